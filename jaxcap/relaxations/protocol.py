"""What a researcher's own relaxation of the site choice is given, and what it must return."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxcap.model import InputError
from jaxcap.model.feeder import Floats, Ints
from jaxcap.network import Controls, Network
from jaxcap.relaxations.relaxed import relax
from jaxcap.relaxations.rounding import rounded
from jaxcap.search.explorer import Explorer, Node
from jaxcap.search.menu import Kind, Menu

_STATIC = {"static": True}


@jax.jit
def _respond(network: Network, controls: Controls) -> tuple[Array, Array]:
    response = network.respond(controls)
    return jnp.sum(network.loss_price * response.loss), response.excess


class _Units(NamedTuple):
    """From the user's order and units to the network's."""

    places: Ints
    regulator_places: Ints
    tap_step: Floats
    base_kva: float
    cost_unit: float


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


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class SiteProblem:
    """The site choice for banks of one type, in kvar and yearly money. `place` makes it.

    It is a pytree. Prices, sizes and the network are its data; all else is compiled in.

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

    site_cost: Floats
    max_kvar: Floats
    cost_per_kvar: float
    budget: float
    _units: _Units
    _network: Network
    feeder: Any = field(metadata=_STATIC)
    study: Any = field(metadata=_STATIC)
    buses: tuple[str, ...] = field(metadata=_STATIC)
    level_count: int = field(metadata=_STATIC)
    switched: bool = field(metadata=_STATIC)
    max_sites: int = field(metadata=_STATIC)
    regulators: tuple[str, ...] = field(metadata=_STATIC)

    def without_study(self) -> "SiteProblem":
        """With `feeder` and `study` None, so that studies of one shape share a `jit`'s program."""
        return replace(self, feeder=None, study=None)

    def outcome(self, kvar: ArrayLike, *, taps: ArrayLike = 0.0) -> Outcome:
        """Solve every level on the study's network model. A pure JAX function, O(buses).

        Args:
            kvar: Settings, of shape (levels, candidates); or (candidates,) for all levels.
            taps: Of shape (levels, regulators), or (regulators,). They need not be whole.
        """
        network, units = self._network, self._units
        nothing = jnp.zeros((self.level_count, network.place_count))
        settings = self._by_level("kvar", kvar, len(self.buses)) / units.base_kva
        boost = self._by_level("taps", taps, len(self.regulators)) * units.tap_step
        controls = Controls(
            nothing.at[:, units.places].set(settings),
            nothing.at[:, units.regulator_places].set(boost) if self.regulators else None,
        )
        loss_cost, excess = _respond(network, controls)
        return Outcome(loss_cost * units.cost_unit, excess)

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


def _problem(menu: Menu, kind: Kind, network: Network) -> SiteProblem:
    statement, places = menu.statement, _in_feeder_order(menu)
    relaxed, unit, base = relax(network, menu, kind), statement.cost_unit, statement.base_kva
    steps = np.array([regulator.step for regulator in menu.regulators.values()])
    return SiteProblem(
        site_cost=np.asarray(relaxed.site_cost)[places] * unit,
        max_kvar=np.asarray(relaxed.largest)[places] * base,
        cost_per_kvar=float(relaxed.price) * unit / base,
        budget=np.inf if statement.study.capacitors.budget is None else menu.budget * unit,
        _units=_Units(places, np.array(list(menu.regulators), int), steps, base, unit),
        _network=network,
        feeder=statement.feeder,
        study=statement.study,
        buses=tuple(map(statement.bus_name, places)),
        level_count=len(statement.levels),
        switched=kind != Kind.FIXED,
        max_sites=min(menu.max_sites, len(places)),
        regulators=tuple(map(statement.bus_name, menu.regulators)),
    )


def _scores(relaxation: SiteRelaxation, explorer: Explorer, kind: Kind) -> Floats:
    menu, count = explorer.menu, len(explorer.menu.candidates)
    answer = relaxation(_problem(menu, kind, explorer.engine.network))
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
