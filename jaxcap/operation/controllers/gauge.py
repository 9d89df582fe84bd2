"""First settings for one bank and one kind of controller, and the changes worth trying to them."""

import math
from collections.abc import Iterator

import numpy as np

from jaxcap.model.feeder import Floats
from jaxcap.operation.controllers.settings import Dial, stays_closed
from jaxcap.operation.controllers.switches import TIME, VOLTAGE

BAND_OVER_STEP = 1.2
"""The gap between close and open, at least, over what the stage itself moves the reading by."""
LEAST_BAND = 0.02
"""Of the readings' range: what a controller needs beyond that, so that noise does not switch it."""
LEAST_BAND_VOLTS = 0.3
WIDENINGS = (0.03, 0.07, 0.15, 0.3)
"""Of the readings' range."""


class Gauge:
    """A reading at a bank's pole that rises with the need for kvar."""

    def __init__(self, blank: Dial, readings: Floats, gains: Floats, caution: float) -> None:
        """`readings` has a row for each number of stages on, and `gains` one for each stage."""
        self.blank, self.readings, self.gains = blank, readings, gains
        self.span = float(np.ptp(readings, axis=1).max()) or 1.0
        self.decimals = int(blank.kind == VOLTAGE or self.span < 100)
        self.tick = 10.0**-self.decimals
        own = np.maximum(-np.diff(readings, axis=0), 0).max(axis=1)
        floor = LEAST_BAND_VOLTS if blank.kind == VOLTAGE else 2 * self.tick
        band = np.maximum(own * BAND_OVER_STEP, own + max(LEAST_BAND * self.span, floor))
        self.band = np.ceil(caution * band / self.tick) * self.tick

    def starts(self) -> Iterator[Dial]:
        """Where each stage begins to pay, with gaps of several widths; and stages at rest."""
        close, opens = (
            np.array([_break_even(x, gain) for x, gain in zip(side, self.gains, strict=True)])
            for side in (self.readings[:-1], self.readings[1:])
        )
        lacking = np.maximum(self.band - (close - opens), 0)
        for widening in (0, *WIDENINGS):
            wider = lacking + widening * self.span
            for upwards in (0, 0.5, 1):
                raised = close + upwards * wider
                yield self._set(_rising(raised), _rising(opens - (1 - upwards) * wider))
            # Where a limit calls for a stage, it may close sooner but never later.
            yield self._set(_never_later(close) - self.tick, _never_later(opens - wider))
        beyond = self.span / 10 + self.band
        lowest, highest = self.readings.min() - beyond, self.readings.max() + beyond
        for count in range(len(beyond) + 1):
            close = np.where(np.arange(len(beyond)) < count, lowest, highest + self.band)
            yield self._set(close, close - self.band)

    def changes(self, dial: Dial, reach: float) -> Iterator[Dial]:
        """Of each stage and of all together: close, open or both, by a share of the range."""
        step, count = max(reach * self.span, self.tick), len(dial.kvar)
        for moved in [*np.eye(count), *[np.ones(count)] * (count > 1)]:
            for by in (moved * step, -moved * step):
                yield self._set(dial.close + by, dial.open + by)
                yield self._set(np.maximum(dial.close + by, dial.open + self.band), dial.open)
                yield self._set(dial.close, dial.open + by)

    def _set(self, close: Floats, opens: Floats) -> Dial:
        close = close.round(self.decimals)
        opens = np.minimum(opens, close - self.band).round(self.decimals)
        return self.blank._replace(close=close, open=opens)


class Clock:
    """The time of day, as a gauge."""

    def __init__(self, blank: Dial, hours: Floats, gains: Floats, step_hours: float) -> None:
        self.blank = blank
        # A quarter of an hour is exact in binary, so every program puts a row on the same side.
        self.tick = min(max(math.floor(4 * step_hours) / 4, 0.25), 1.0)
        self.slots = round(24 / self.tick)
        slot = np.floor(hours / self.tick + 1e-9).astype(int) % self.slots
        self.gains = np.array([np.bincount(slot, gain, self.slots) for gain in gains])

    def starts(self) -> Iterator[Dial]:
        """Each stage's best part of the day; and the same with its first stages left closed."""
        running = np.cumsum(np.hstack([self.gains, self.gains]), axis=1)
        begin, length = np.mgrid[1 : self.slots, 1 : self.slots].reshape(2, -1)
        best = (running[:, begin + length - 1] - running[:, begin - 1]).argmax(axis=1)
        close, opens = begin[best] * self.tick, (begin + length)[best] * self.tick
        for count in range(len(close) + 1):
            is_held = np.arange(len(close)) < count
            yield self._set(np.where(is_held, -np.inf, close), opens)

    def changes(self, dial: Dial, reach: float) -> Iterator[Dial]:
        step = max(round(reach * self.slots), 1) * self.tick
        for moved in np.eye(len(dial.kvar))[np.isfinite(dial.close)]:
            for by in (moved * step, -moved * step):
                yield self._set(dial.close + by, dial.open)
                yield self._set(dial.close, dial.open + by)

    def _set(self, close: Floats, opens: Floats) -> Dial:
        """Programs differ on whether midnight is 0 or 24, so no window begins then."""
        is_held = np.isinf(close)
        close, opens = np.where(is_held, 1, close) % 24, 24 - (-np.where(is_held, 2, opens) % 24)
        close = np.maximum(close, self.tick)
        never, always = stays_closed(TIME)
        is_held |= close == opens
        return self.blank._replace(
            close=np.where(is_held, never, close), open=np.where(is_held, always, opens)
        )


def _break_even(readings: Floats, gains: Floats) -> float:
    """The reading above which the rows gain most in all."""
    order = np.argsort(-readings)
    x, span = readings[order], np.ptp(readings)
    edges = np.concatenate([[x[0] + span / 10], (x[1:] + x[:-1]) / 2, [x[-1] - span / 10]])
    return float(edges[np.concatenate([[0], np.cumsum(gains[order])]).argmax()])


def _rising(values: Floats) -> Floats:
    """Stages on one meter close in the order of their settings, so those must not fall."""
    return (np.maximum.accumulate(values) + _never_later(values)) / 2


def _never_later(values: Floats) -> Floats:
    return np.minimum.accumulate(values[::-1])[::-1]
