"""A whole plan at once: the best sites under the quadratic loss model.

The model's cost is a sum over branches, so a dynamic programme finds its global optimum. That gets
past the local optima where single steps stop, and lands a large plan near its end in one move.
"""

import numpy as np

from jaxcap.model.feeder import Floats
from jaxcap.search.estimates import LossModel, as_kind
from jaxcap.search.explorer import TIE, Child, Explorer, Node
from jaxcap.search.menu import Kind, Slot
from jaxcap.search.prices import PriceList
from jaxcap.search.programme import Offer, best_sizes
from jaxcap.search.switched_programme import best_settings, useful_totals
from jaxcap.sizing.problem import FIXED, SIZES, SWITCHED

FEWEST_STEPS, MOST_STEPS = 64, 640
"""Of the grid, which grows with the feeder since larger feeders take more banks."""
MOST_ENTRIES = 8_000_000
"""Buses times steps. It bounds the memory on the very largest feeders."""
SITE_FACTORS = (0.7, 1.4)
"""Seeds at these multiples of the site costs have a few more or fewer sites."""
MOST_STATES, MOST_AXES = 6000, 4
"""Of a table with an axis for each level. Joining two takes the product of their states."""
LIMIT_FACTORS = (1.0, 1.15, 0.85, 1.4)
"""Times the shadow prices, for seeds that ease a binding limit more or less."""


class Seeder:
    """Plans of one kind of site, under one model.

    Every bank is taken to follow one pattern over the levels, so that one total describes a branch.
    """

    def __init__(self, model: LossModel, kind: Kind, *, whole: bool = False) -> None:
        self.model, self.kind = model, kind
        menu, tree = model.explorer.menu, model.tree
        part = FIXED if kind == Kind.FIXED else SWITCHED
        prices, (price, intercept) = menu.parts[part], model.lines[part]
        self.step, count = _grid(model, prices if whole else None)
        self.totals = self.step * np.arange(count + 1)[:, None]
        self.step_price = model.markup * price * self.step

        self.curvature = model.weight[:, None] * model.curvature
        """Of each branch's cost at each level, by its total; `slope` likewise, at no total."""
        self.slope = model.gradient - model.gradient[:, tree.parent]
        self.slope -= self.curvature * tree.subtree_sum(model.settings_by_bus)
        self.shape = model.shape(kind)
        self.branch_cost = self.cost_of(self.shape)
        self.branch_cost[:, 0] = self.step_price * np.arange(count + 1)

        largest = np.zeros(len(tree.parent), int)
        largest[menu.candidates] = menu.largest[menu.candidates] / self.step + 1e-9
        # Free sites would each take a bank, however many the study allows.
        least = TIE - 1e-4 * tree.path_sum(self.branch_cost[:: max(count // 16, 1)]).min()
        site_cost = np.maximum(model.markup * (menu.site_cost[part] + intercept), least)
        catalogue = None
        if whole and prices.sizes is not None:
            over_line = {
                size: prices.cost(size) - price * size - intercept for size in prices.sizes
            }
            catalogue = {round(s / self.step): model.markup * c for s, c in over_line.items() if s}
        self.offer = Offer(site_cost, largest, catalogue)

    def cost_of(self, shape: Floats) -> Floats:
        """Each branch's cost of each total, shape (totals, n), with this share on at each level."""
        return self.totals * (shape @ self.slope + self.totals * (shape**2 @ self.curvature) / 2)

    def seeds(self, site_factors: tuple[float, ...] = ()) -> list[Child]:
        """The best seed, with site costs raised until it has few enough sites; and the others."""
        most, factor = self.model.explorer.menu.max_sites, 1.0
        while len(first := self._settings(factor)) > most:
            # Along a uniform line the number of banks falls as the cube root of their cost.
            factor *= max((len(first) / most) ** 3, 1.6)
        others = [self._settings(factor * other) for other in site_factors]
        return [self._child(each) for each in (first, *others) if 0 < len(each) <= most]

    def _offer(self, site_factor: float) -> Offer:
        return self.offer._replace(site_cost=self.offer.site_cost * site_factor)

    def _settings(self, site_factor: float) -> dict[int, Floats]:
        """At each chosen place, in grid steps, with site costs multiplied by `site_factor`."""
        sizes = best_sizes(self.model.tree, self.branch_cost, self._offer(site_factor))
        return {place: size * self.shape for place, size in sizes.items()}

    def _child(self, settings: dict[int, Floats]) -> Child:
        model = self.model
        add = [
            (Slot(place, self.kind), as_kind(np.r_[0, 0, on] * self.step, self.kind, model.weight))
            for place, on in settings.items()
        ]
        child = model.explorer.child(model.node, model.slots, add)
        return child._replace(step="choose all sites afresh")


class LevelSeeder(Seeder):
    """Whole switched banks, with a whole setting of its own at each level.

    Where that would make the tables too large, levels of like need share their settings.
    """

    def __init__(self, model: LossModel, kind: Kind) -> None:
        super().__init__(model, kind, whole=True)
        groups = np.eye(len(model.weight))
        need = useful_totals(model.tree, [self.cost_of(level) for level in groups]).max(axis=0)
        groups, need = groups[np.argsort(need)], np.sort(need) + 1.0
        room = min(MOST_STATES, MOST_ENTRIES / len(model.tree.parent))
        while len(groups) > MOST_AXES or (len(groups) > 1 and need.prod() > room):
            weight = groups @ model.weight
            at = np.argmin(np.diff(need) ** 2 / (1 / weight[1:] + 1 / weight[:-1]))
            groups[at + 1] += groups[at]
            groups, need = np.delete(groups, at, axis=0), np.delete(need, at)
        self.groups = groups
        """1 where a level is in a group, shape (groups, levels)."""
        self.lengths = need.astype(int) + 1
        """Of the tables' axes. Little more than one bank could use is ever of use in all."""

    def _settings(self, site_factor: float) -> dict[int, Floats]:
        costs = [self.cost_of(g)[:n] for g, n in zip(self.groups, self.lengths, strict=True)]
        found = best_settings(self.model.tree, costs, self._offer(site_factor), self.step_price)
        return {place: settings @ self.groups for place, settings in found.items()}


def other_site_factors(explorer: Explorer) -> tuple[float, ...]:
    """As many of `SITE_FACTORS` as the problem's size leaves time for."""
    return SITE_FACTORS[: explorer.allowance(32, 1) - 1]


def whole_seeds(explorer: Explorer, node: Node, kinds: tuple[Kind, ...]) -> list[Child]:
    """Plans of whole sizes, from the model around the best plan of free sizes."""
    # Whole banks overshoot or miss a binding limit, so its price is only roughly right for them.
    factors = LIMIT_FACTORS if node.sizing.multipliers.any() else (1.0,)
    seeds = []
    for factor in factors[: explorer.allowance(24, 1)]:
        sizing = node.sizing._replace(multipliers=node.sizing.multipliers * factor)
        model = LossModel(explorer, Node(node.job, sizing, node.parent, node.step))
        for kind in kinds:
            seeds += Seeder(model, kind, whole=True).seeds(other_site_factors(explorer))
            if kind != Kind.FIXED and explorer.menu.parts[SWITCHED].step:
                seeds += LevelSeeder(model, kind).seeds()
    distinct = {(seed.choice, np.asarray(seed.start)[SIZES].tobytes()): seed for seed in seeds}
    return [seed._replace(parent=node) for seed in distinct.values()]


def _grid(model: LossModel, whole: PriceList | None) -> tuple[float, int]:
    """The step, and how many reach the most that could be of use."""
    menu = model.explorer.menu
    circuits, buses = menu.statement.network.circuits, len(menu.largest)
    reactive = np.abs(circuits.q).sum(axis=1).max() + np.abs(circuits.b).sum(axis=1).max()
    if circuits.power_law is not None:
        reactive += np.abs(circuits.power_law.q).sum(axis=1).max()
    largest = menu.largest[menu.candidates].max()
    total = float(max(reactive, 1.5 * model.settings.sum(axis=1).max()) or largest)
    count = int(min(np.clip(8 * np.sqrt(buses), FEWEST_STEPS, MOST_STEPS), MOST_ENTRIES / buses))
    if whole is None:
        return min(total / count, largest), count
    unit = whole.step or whole.smallest / (1 + 3 * (whole.smallest > 4 * total / count))
    step = unit * np.ceil(total / (unit * count))
    return step, int(np.ceil(total / step)) + 1
