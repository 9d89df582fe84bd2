"""Where each bus of a one-line diagram goes. Nothing here recurses, or is quadratic in buses."""

import numpy as np

from jaxcap.model import Feeder
from jaxcap.model.feeder import NO_PARENT, Floats, Ints
from jaxcap.report.outline import Outline

Tree = Feeder | Outline

# Width over height of a diagram that fills a printed page.
PAGE_ASPECT = 0.85
# How far the trunk may stretch, as shares of its laterals' length, to set them side by side.
STRETCHES = (0.0, 0.1, 0.2, 0.35, 0.5, 1.0)
# A feeder with no more rows than this is legible with its trunk unstretched.
FEW_ROWS = 30
# With fewer of its buses located than this, a map would be mostly guesses.
LEAST_LOCATED = 0.8
# In widths of the feeder.
FARTHEST_ORIGIN = 3.0


def depths(feeder: Tree) -> Ints:
    """Branches between each bus and its source."""
    parent, depth = feeder.parent.tolist(), [0] * len(feeder.buses)
    for bus in feeder.order.tolist():
        if parent[bus] != NO_PARENT:
            depth[bus] = depth[parent[bus]] + 1
    return np.array(depth)


def map_positions(feeder: Tree) -> Floats | None:
    """The file's coordinates, if it has enough. A bus without any sits on a neighbour."""
    located = np.isfinite(feeder.coordinates.sum(axis=1))
    # Exports put a bus that has no place at the origin, which on a map's grid is far away.
    placed = feeder.coordinates[located & feeder.coordinates.any(axis=1)]
    if len(placed) and np.abs(placed).max(axis=1).min() > FARTHEST_ORIGIN * np.ptp(placed, 0).max():
        located &= feeder.coordinates.any(axis=1)
    distinct = len(np.unique(feeder.coordinates[located], axis=0))
    if located.mean() < LEAST_LOCATED or distinct < max(2, located.sum() / 3):
        return None
    positions = feeder.coordinates.copy()
    fed = feeder.order[~feeder.is_source[feeder.order]]
    pairs = list(zip(fed.tolist(), feeder.parent[fed].tolist(), strict=True))
    for bus, neighbour in [*pairs, *(pair[::-1] for pair in reversed(pairs))]:
        if located[neighbour] and not located[bus]:
            positions[bus], located[bus] = positions[neighbour], True
    return positions if located.all() else None


def tree_positions(feeder: Tree) -> Floats:
    """A schematic on a grid, shape (n, 2), in which no two branches cross.

    The longest path from each source is a level trunk. A lateral leaves its parent up or down,
    then runs level too.
    """
    tree = _Chains(feeder)
    plain = tree.place(0.0)
    if np.ptp(plain[:, 1]) <= FEW_ROWS:
        return plain
    return min(
        [plain, *map(tree.place, STRETCHES[1:])],
        key=lambda grid: max(np.ptp(grid[:, 0]) / PAGE_ASPECT, np.ptp(grid[:, 1])),
    )


class _Chains:
    """A feeder cut into chains, each of which follows its longest way on."""

    def __init__(self, feeder: Tree) -> None:
        self.parent: list[int] = feeder.parent.tolist()
        self.sources: list[int] = np.flatnonzero(feeder.is_source).tolist()
        self.reach = [1] * len(self.parent)
        self.children: list[list[int]] = [[] for _ in self.parent]
        for bus in feeder.order[::-1].tolist():
            self.children[bus].sort(key=lambda child: (-self.reach[child], child))
            if (above := self.parent[bus]) != NO_PARENT:
                self.children[above].append(bus)
                self.reach[above] = max(self.reach[above], self.reach[bus] + 1)

    def chain(self, first: int) -> list[int]:
        buses = [first]
        while self.children[buses[-1]]:
            buses.append(self.children[buses[-1]][0])
        return buses

    def laterals(self, chain: list[int]) -> list[int]:
        """The first bus of each lateral, nearest the source first."""
        return [child for bus in chain for child in self.children[bus][1:]]

    def place(self, stretch: float) -> Floats:
        grid = np.zeros((len(self.parent), 2), np.int64)
        top = 0
        for source in self.sources:
            buses = self.place_tree(source, stretch, grid)
            grid[buses, 1] += top - grid[buses, 1].max()
            top = grid[buses, 1].min() - 2
        return grid.astype(float)

    def place_tree(self, source: int, stretch: float, grid: Ints) -> list[int]:
        placed = self.chain(source)
        room = [max((self.reach[c] for c in self.children[bus][1:]), default=0) for bus in placed]
        steps = [1 + round(stretch * length) for length in room]
        grid[placed, 0] = np.cumsum([0, *steps[:-1]])
        # Rows taken in each column, above and below the trunk. Laterals far from the source go
        # first, so that the nearer ones pass outside them and nothing crosses.
        taken = np.zeros((2, sum(steps) + 1), np.int64)
        stack, side = self.laterals(placed), 1
        while stack:
            first = stack.pop()
            chain, (start, parent_row) = self.chain(first), grid[self.parent[first]]
            span = slice(start, start + len(chain) + 1)
            rows = taken[:, span].max(axis=1) + 1
            # Off the trunk, take the side with more room; where they tie, take turns.
            emptier = rows.argmin() if rows[0] != rows[1] else side == 0
            side = int(emptier if parent_row == 0 else parent_row < 0)
            taken[side, span] = rows[side]
            grid[chain, 0] = np.arange(start + 1, span.stop)
            grid[chain, 1] = -rows[side] if side else rows[side]
            placed += chain
            stack += self.laterals(chain)
        return placed
