"""A study's network as the cone model reads it: in per unit, without padding, by level and bus."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jaxcap.distflow.ends import Ends
from jaxcap.model import SolveError
from jaxcap.model.feeder import Floats, Ints
from jaxcap.network.balanced_statement import balanced
from jaxcap.runtime.precision import by_precision
from jaxcap.search.menu import Menu


def limit_allowance() -> float:
    """A plan that passes a limit by this much is called feasible, so bounds must cover it."""
    return by_precision(1e-6, 5e-5)


class Law(NamedTuple):
    """Demand of size · v ^ exponent."""

    size: Floats
    exponent: Floats


class Grid:
    """Arrays have shape (levels, places) and are named as in `Circuit`. Place 0 is the root."""

    def __init__(self, menu: Menu, allowance: float = 0.0) -> None:
        self.menu, self.statement, self.allowance = (
            menu,
            balanced(menu.statement, "The cone model"),
            allowance,
        )
        problem: Any = self.statement.network
        self.count = len(menu.statement.feeder.buses) + 1
        c, real = problem.circuits, self._without_padding
        self.parent: Ints = np.asarray(c.parent[: self.count], int)
        self.r, self.x, self.p, self.q = real(c.r), real(c.x), real(c.p), real(c.q)
        self.g, self.b, self.g_loss = real(c.g), real(c.b), real(c.g_loss)
        self.gain = real(c.ratio) ** 2
        self.shape = self.r.shape
        self.z_squared = self.r**2 + self.x**2
        self.is_held = (self.parent == 0) & (self.z_squared == 0)
        """The root, and each source that has no impedance of its own."""
        self.laws = (Law(np.zeros(self.shape), np.ones(self.shape)),) * 2
        """Of P and of Q."""
        if (law := c.power_law) is not None:
            self.laws = (
                Law(real(law.p), real(law.p_exponent) / 2),
                Law(real(law.q), real(law.q_exponent) / 2),
            )
        self.loss_price = np.asarray(problem.loss_price, float)[:, None]
        self.is_impedance = bool(problem.is_impedance)

        self.v_min = np.maximum(real(problem.v_min) - allowance, 0) ** 2
        self.v_max = (real(problem.v_max) + allowance) ** 2
        inverse_rating = 0 * c.r if problem.inverse_rating is None else problem.inverse_rating
        with np.errstate(divide="ignore"):
            self.rating = (1 + 2 * allowance) / real(inverse_rating) ** 2
        """Squared, as every current here. It holds at each end of a branch."""
        self.most_current = self.rating
        """In a branch's impedance."""
        self.ends = None
        if problem.ends is not None:
            self.ends = ends = Ends(*(part[:, : self.count] for part in problem.ends))
            shunted = np.hypot(ends.g, ends.b) * np.sqrt(self.v_max[:, None])
            with np.errstate(divide="ignore"):
                self.most_current = ((np.sqrt(self.rating[:, None]) + shunted) / ends.a).min(1) ** 2

        new = menu.statement.study.new_regulators
        self.new_regulators = menu.new_regulator_places if new and new.max_count else []
        self.tap_places = np.array([*menu.regulators, *self.new_regulators], int)

    def check_bounded(self) -> None:
        """Raise a `SolveError` if the study puts no bound on its loads."""
        may_collapse = (self.v_min == 0) & ~self.is_held
        if any((may_collapse & (law.size != 0) & (law.exponent < 0)).any() for law in self.laws):
            raise SolveError(
                "a load with a negative exponent grows without limit as the voltage falls to "
                "voltage.min, which is 0. Raise voltage.min."
            )

    def _without_padding(self, values: Floats) -> Floats:
        full = np.broadcast_to(values, self.statement.network.circuits.p.shape)
        return full[:, : self.count].astype(float)

    @cached_property
    def layers(self) -> Sequence[Ints]:
        """Places by their depth, from the sources down."""
        depth = [0] * self.count
        for place, parent in enumerate(self.parent.tolist()[1:], 1):
            depth[place] = depth[parent] + 1
        return np.split(np.argsort(depth, kind="stable"), np.cumsum(np.bincount(depth))[:-1])[1:]

    def subtree_sum(self, places: Ints, values: Floats | float) -> Floats:
        """For each place, the sum of the values at those of `places` that it feeds."""
        spread = np.zeros((*np.shape(values)[:-1], len(self.statement.layout.order)))
        spread[..., places] = values
        return self.statement.tree.subtree_sum(spread)[..., : self.count]

    def boost_range(self) -> Floats:
        """The least and the most that a regulator adds to the ratio at each of `tap_places`."""
        boost = np.zeros((2, len(self.tap_places)))
        for k, place in enumerate(self.tap_places.tolist()):
            taps = self.menu.tap_range(place)
            boost[:, k] = taps.min_tap * taps.step, taps.max_tap * taps.step
        return boost
