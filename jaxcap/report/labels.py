"""Labels that keep clear of each other, at whatever size the figure is drawn."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.text import Annotation
from matplotlib.transforms import Affine2D

from jaxcap.model.feeder import Floats
from jaxcap.report.style import INK, LITERAL

# Lengths are in points, and the map of what is taken has one cell to the point.
MARGIN, ELBOW_ROOM = 1.5, 7.0
REACHES = (0, 5, 12, 22, 34, 48, 66, 90)
DIRECTIONS = np.array([(0, 1), (0, -1), (1, 1), (-1, 1), (1, -1), (-1, -1), (1, 0), (-1, 0)])
# How far a key label moves to uncover one point of line, or to keep its leader off one of text.
REACH_PER_COVERED, REACH_PER_CROSSED = 0.6, 4.0


class _Label(NamedTuple):
    text: Annotation
    clearance: float
    key: bool


class _Place(NamedTuple):
    badness: float
    centre: Floats
    leader: Floats
    """From what is named to the label, shape (2, 2)."""


class Labels(Artist):
    """Moves an axes' labels into place just before they are drawn, and draws their leaders.

    Labels take their places in the order added. A key label may stand off on a leader line, and
    may cover lines. Any label that finds no room is hidden.
    """

    zorder = 4

    def __init__(self, ax: Axes) -> None:
        super().__init__()
        self._ax = ax
        self._labels: list[_Label] = []
        self._markers: list[tuple[Floats, float]] = []
        self._segments: list[Floats] = []
        self.set_in_layout(False)
        ax.add_artist(self)

    def avoid_markers(self, positions: Floats, radius: float) -> None:
        """Keep every label off markers at these positions, shape (n, 2)."""
        self._markers.append((positions, radius))

    def avoid_lines(self, paths: Floats) -> None:
        """Keep labels off these paths where there is room, shape (n, points, 2)."""
        self._segments += [paths[:, i : i + 2] for i in range(paths.shape[1] - 1)]

    def add(self, text: str, at: Floats, clearance: float, *, key: bool, **look: Any) -> None:
        """Label a position, at least `clearance` points from it."""
        if key:
            look["bbox"] = {"facecolor": "white", "edgecolor": "none", "alpha": 0.85, "pad": 1}
        look |= {"ha": "center", "va": "center", "zorder": self.zorder + 2, "in_layout": False}
        annotation = self._ax.annotate(
            text, (at[0], at[1]), (0, clearance), textcoords="offset points", **LITERAL, **look
        )
        self._labels.append(_Label(annotation, clearance, key))

    def draw(self, renderer: Any) -> None:
        to_pixels = Affine2D().scale(self._ax.figure.dpi / 72).translate(*self._ax.bbox.p0)
        to_points = self._ax.transData + to_pixels.inverted()
        room = _Room(to_pixels.inverted().transform(self._ax.bbox.p1))
        for positions, radius in self._markers:
            for centre in to_points.transform(positions):
                room.taken[room.box(centre, radius)] = True
        for segments in self._segments:
            ends = to_points.transform(segments.reshape(-1, 2)).reshape(-1, 2, 2)
            room.inked[room.along(ends)] = True
        leaders = []
        for label in self._labels:
            label.text.set_visible(True)
            size = np.array(label.text.get_window_extent(renderer).size) * 72 / self._ax.figure.dpi
            anchor = to_points.transform(label.text.xy)
            place = room.claim(label, anchor, size / 2 + MARGIN)
            label.text.set_visible(place is not None)
            if place is not None:
                label.text.xyann = tuple(place.centre - anchor)
                leaders += [place.leader] * label.key
        lines = LineCollection(leaders, colors=INK, linewidths=0.6, transform=to_pixels)
        lines.set_figure(self._ax.figure)
        lines.draw(renderer)


class _Room:
    """Which points of the axes hold text or a marker, and which a line."""

    def __init__(self, size: Floats) -> None:
        self.size = np.maximum(np.ceil(size), 1).astype(int)
        self.taken, self.inked = np.zeros(self.size, bool), np.zeros(self.size, bool)

    def box(self, centre: Floats, half: Any) -> tuple[slice, slice]:
        low, high = np.maximum(np.round([centre - half, centre + half]), 0).astype(int)
        return slice(low[0], high[0]), slice(low[1], high[1])

    def along(self, segments: Floats) -> tuple[Any, Any]:
        """The cells that straight lines pass through, from their ends, shape (n, 2, 2)."""
        starts, spans = segments[:, 0], segments[:, 1] - segments[:, 0]
        lengths = np.clip(np.abs(spans).max(axis=1), 1, self.size.max()).astype(int) + 1
        line = np.repeat(np.arange(len(starts)), lengths)
        share = (np.arange(len(line)) - (np.cumsum(lengths) - lengths)[line]) / lengths[line]
        cells = (starts[line] + share[:, None] * spans[line]).astype(int)
        inside = ((cells >= 0) & (cells < self.size)).all(axis=1)
        return cells[inside, 0], cells[inside, 1]

    def claim(self, label: _Label, anchor: Floats, half: Floats) -> _Place | None:
        """Take the best free place for a label."""
        places = self.free_places(label, anchor, half)
        place = min(places, key=lambda place: place.badness, default=None)
        if place is not None:
            self.taken[self.box(place.centre, half)] = True
            self.taken[self.along(place.leader[None])] |= label.key
        return place

    def free_places(self, label: _Label, anchor: Floats, half: Floats) -> Iterator[_Place]:
        for reach in REACHES if label.key else REACHES[:1]:
            for direction in DIRECTIONS:
                near = anchor + direction * (label.clearance + reach)
                centre = near + direction * half
                if (centre < half).any() or (centre + half > self.size).any():
                    continue
                cells = self.box(centre, half)
                covered = self.inked[cells].sum()
                if self.taken[cells].any() or (covered and not label.key):
                    continue
                start = anchor + direction * label.clearance / 2
                leader = np.array([start, near + direction * MARGIN])
                crossed = self.taken[self.along(leader[None])].sum() if label.key else 0
                # Beside another marker, a label that stands off would seem to be that one's.
                crowding = self.taken[self.box(centre, half + ELBOW_ROOM)].sum() if reach else 0
                badness = (
                    reach + REACH_PER_COVERED * (covered + crowding) + REACH_PER_CROSSED * crossed
                )
                yield _Place(badness, centre, leader)
