"""What a researcher's own relaxation of the site choice is given, and what it must return."""

from functools import partial
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxcap.model import InputError
from jaxcap.model.feeder import Floats
from jaxcap.network import Controls, Network
from jaxcap.relaxations.relaxed import relax, respond
from jaxcap.relaxations.rounding import rounded
from jaxcap.search.explorer import Explorer, Node
from jaxcap.search.menu import Kind, Menu

_respond = jax.jit(respond)


class Outcome(NamedTuple):
    """What some settings do to the feeder. It is NaN if there is no power flow."""

    loss_cost: Array
    """Yearly, for energy and peak loss over all levels."""
    excess: Array
    """How far each limit is passed, shape (levels, limits): in pu, and zero or less if kept."""

    @property
    def violation(self) -> Array:
        """The largest excess, or zero."""
        return jnp.maximum(self.excess.max(), 0)


class SiteProblem:
    """The site choice for banks of one type, in kvar and yearly money. `place` makes it.

    Attributes:
        feeder, study: As given to `place`.
        buses: The candidates, in the feeder's order. Per-bus arrays follow them.
        level_count: How many levels there are.
        switched: Whether a bank's setting may differ between levels.
        site_cost, max_kvar: At each candidate.
        cost_per_kvar: With a catalogue, its average.
        max_sites: The most that a plan may have.
        budget: Most to spend each year on sites and kvar; infinite if there is none.
        regulators: The buses of the study's regulators, in its order.
    """

    def __init__(self, menu: Menu, kind: Kind, network: Network) -> None:
        statement = menu.statement
        unit, base = statement.cost_unit, statement.base_kva
        self._relaxed, self._menu = relax(network, menu, kind), menu
        self._places = _in_feeder_order(menu)
        self.feeder, self.study = statement.feeder, statement.study
        self.buses: tuple[str, ...] = tuple(map(statement.bus_name, self._places))
        self.level_count: int = len(statement.levels)
        self.switched: bool = kind != Kind.FIXED
        self.site_cost: Floats = np.asarray(self._relaxed.site_cost)[self._places] * unit
        self.max_kvar: Floats = np.asarray(self._relaxed.largest)[self._places] * base
        self.cost_per_kvar: float = float(self._relaxed.price) * unit / base
        self.max_sites: int = min(menu.max_sites, len(self.buses))
        self.budget: float = np.inf if self.study.capacitors.budget is None else menu.budget * unit
        self.regulators: tuple[str, ...] = tuple(map(statement.bus_name, menu.regulators))

    def outcome(self, kvar: ArrayLike, *, taps: ArrayLike = 0.0) -> Outcome:
        """Solve every level on the study's network model. A pure JAX function, O(buses).

        Args:
            kvar: Settings, of shape (levels, candidates); or (candidates,) for all levels.
            taps: Of shape (levels, regulators), or (regulators,). They need not be whole.
        """
        statement, regulators = self._menu.statement, self._menu.regulators
        nothing = jnp.zeros((self.level_count, statement.network.place_count))
        settings = self._by_level("kvar", kvar, len(self.buses)) / statement.base_kva
        boost = self._by_level("taps", taps, len(regulators))
        boost *= np.array([regulator.step for regulator in regulators.values()])
        controls = Controls(
            nothing.at[:, self._places].set(settings),
            nothing.at[:, list(regulators)].set(boost) if regulators else None,
        )
        loss_cost, excess = _respond(self._relaxed, controls)
        return Outcome(loss_cost * statement.cost_unit, excess)

    def _by_level(self, name: str, values: ArrayLike, count: int) -> Array:
        values, shape = jnp.asarray(values, float), (self.level_count, count)
        if values.shape not in ((), (count,), shape):
            raise InputError(f"{name} has shape {values.shape}. Give {shape} or {(count,)}.")
        return jnp.broadcast_to(values, shape)


class SiteRelaxation(Protocol):
    """Scores each candidate: higher is better, and zero or less rules it out.

    The result has shape (candidates,), or (answers, candidates) to offer several. A relaxed size
    in kvar makes a good score. With mixed types it is called twice, once for each type.
    """

    def __call__(self, problem: SiteProblem, /) -> ArrayLike: ...


def search_with(relaxation: SiteRelaxation, explorer: Explorer) -> Node:
    """The plan that a caller's relaxation leads to."""
    return rounded(explorer, partial(_scores, relaxation, explorer))


def _in_feeder_order(menu: Menu) -> np.ndarray:
    return menu.candidates[np.argsort(menu.statement.rank[menu.candidates])]


def _scores(relaxation: SiteRelaxation, explorer: Explorer, kind: Kind) -> Floats:
    menu, count = explorer.menu, len(explorer.menu.candidates)
    answer = relaxation(SiteProblem(menu, kind, explorer.engine.network))
    wanted = f"Return a score for each of problem.buses: shape ({count},) or (answers, {count})."
    try:
        given = np.atleast_2d(np.asarray(answer, float))
        fits = given.ndim == 2 and given.shape[1] == count and len(given) > 0
        found = "None" if answer is None else f"shape {np.shape(answer)}"
    except (TypeError, ValueError):
        fits, found = False, f"{answer!r:.60}"
    if not fits:
        raise InputError(f"search: the relaxation returned {found}. {wanted}")
    if np.isnan(given).any():
        raise InputError(
            "search: the relaxation returned NaN. An outcome is NaN where the power flow has no "
            "solution, so try smaller settings or steps."
        )
    scores = np.zeros((len(given), len(menu.largest)))
    scores[:, _in_feeder_order(menu)] = given
    return scores
