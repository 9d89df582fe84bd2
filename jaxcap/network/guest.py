"""A caller's own `Network`, in the units and the form that a search expects of jaxcap's.

It may be any object, in any units of power and money. Here it becomes a pytree whose costs and
settings are near 1, as the solvers' tolerances assume.
"""

import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxcap.model import InputError, Study
from jaxcap.model.errors import some, suggestion
from jaxcap.model.feeder import Ints
from jaxcap.network.protocol import NO_LIMIT, Controls, Network, Response
from jaxcap.runtime.pytrees import Static, as_pytree

FEWEST_LIMITS = 32
"""Solvers watch some of a network's limits, and take it that there are at least so many."""
_STATIC = {"static": True}


@dataclass
class _Asked:
    """A network as a callable, so that it can be made a pytree as a model is."""

    network: Any

    def __call__(self, question: Callable[..., Any], *arguments: Any) -> Any:
        return question(self.network, *arguments)


def _everything(network: Network, controls: Controls, places: Array) -> Any:
    answers = network.respond(controls), network.settle(controls)
    return *answers, network.curvature(places), network.own_curvature()


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Guest(Network):
    """One pu of power here is `scale` of the caller's."""

    ask: Callable[..., Any]
    loss_price: Array
    scale: Array
    count: int = field(metadata=_STATIC)
    limits: int = field(metadata=_STATIC)
    has_controls: bool = field(metadata=_STATIC)
    phases: int = field(metadata=_STATIC)

    @classmethod
    def of(cls, network: Network, has_taps: bool) -> "Guest":
        """In the caller's own units, once its answers have the right shapes."""
        price = np.asarray(getattr(network, "loss_price", np.nan), float)
        if price.ndim != 1 or not len(price) or not (np.isfinite(price) & (price >= 0)).all():
            raise InputError(
                "network.loss_price must give the yearly cost of one unit of loss at each level: "
                "one number for each, zero or more."
            )
        count = operator.index(network.place_count)
        nothing: Any = np.zeros((len(price), count))
        example = (
            Static(_everything),
            Controls(nothing, nothing if has_taps else None),
            np.zeros(2, int),
        )
        ask = as_pytree(_Asked(network), *example)
        response, _, curvature, _ = jax.eval_shape(lambda f, *given: f(*given), ask, *example)
        if not isinstance(response, Response):
            raise InputError("network.respond must return a jaxcap.network.Response.")
        limits = np.shape(response.excess)[-1:]
        for name, found, words, wanted in (
            ("respond's loss", response.loss, "(levels,)", price.shape),
            ("respond's excess", response.excess, "(levels, limits)", (len(price), *limits)),
            ("curvature", curvature, "(places asked, places)", (2, count)),
        ):
            if np.shape(found) != wanted or not limits or np.iscomplexobj(found):
                raise InputError(
                    f"network: {name} is {getattr(found, 'dtype', found)} of shape "
                    f"{np.shape(found)}. It must be real, of shape {words}."
                )
        one: Any = np.float64(1)
        return cls(ask, price, one, count, limits[0], bool(network.reacts), network.phase_count)  # type: ignore[arg-type]

    @property
    def place_count(self) -> int:
        return self.count

    @property
    def limit_count(self) -> int:
        return max(self.limits, FEWEST_LIMITS)

    @property
    def reacts(self) -> bool:
        return self.has_controls

    @property
    def phase_count(self) -> int:
        return self.phases

    def respond(self, controls: Controls) -> Response:
        return self._flow("respond", controls)

    def settle(self, controls: Controls, before: Response | None = None) -> Response:
        return self._flow("settle", controls)

    def _flow(self, method: str, controls: Controls) -> Response:
        theirs = controls._replace(kvar=controls.kvar * self.scale)
        response = self.ask(operator.methodcaller(method, theirs))
        excess = jnp.maximum(response.excess, -NO_LIMIT)
        spare = (0, 0), (0, self.limit_count - self.limits)
        padded = jnp.pad(excess, spare, constant_values=-NO_LIMIT)
        return Response(response.loss / self.scale, padded, details=response)

    def curvature(self, places: ArrayLike) -> Array:
        return self.scale * self.ask(operator.methodcaller("curvature", places))

    def own_curvature(self) -> Array:
        return self.scale * self.ask(operator.methodcaller("own_curvature"))

    @property
    def loading(self) -> NoReturn:
        self.require_tree("A method that takes the levels apart")

    def require_tree(self, purpose: str) -> NoReturn:
        raise InputError(
            f"{purpose} needs one of jaxcap's own networks. Use the default methods, which plan "
            "on any."
        )

    def rescaled(self, scale: float, cost_unit: float) -> "Guest":
        """From the caller's own units."""
        factor: Any = np.float64(scale)
        return replace(self, scale=factor, loss_price=self.loss_price * factor / cost_unit)


@dataclass(frozen=True, eq=False)
class GuestStatement:
    """As much of a `Statement` as a search reads."""

    study: Study
    network: Guest
    names: tuple[str | None, ...]
    """Of each place; None where nothing can stand."""
    base_kva: float
    cost_unit: float
    feeder = None

    @property
    def levels(self) -> Sequence[int]:
        return range(len(self.network.loss_price))

    @cached_property
    def _place_of(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self.names) if name is not None}

    def places(self, buses: Sequence[str], key: str) -> Ints:
        if unknown := [bus for bus in buses if bus not in self._place_of]:
            hint = suggestion(unknown[0], self._place_of)
            raise InputError(f"{key}: the network has no bus {some(unknown)}.{hint}")
        return np.array([self._place_of[bus] for bus in buses], int)

    site_places = covered = places

    def bus_name(self, place: int) -> str:
        return str(self.names[place])

    def connection(self, place: int) -> None:
        return None

    @property
    def rank(self) -> Ints:
        return np.arange(len(self.names))

    @property
    def default_sites(self) -> Ints:
        return np.array(list(self._place_of.values()), int)

    default_branches = default_sites


def place_names(buses: Iterable[str | int | None] | None, count: int) -> tuple[str | None, ...]:
    given = range(count) if buses is None else buses
    names = tuple(None if bus is None else str(bus) for bus in given)
    named = [name for name in names if name is not None]
    if len(names) != count or len(set(named)) < len(named):
        raise InputError(
            f"buses must give each of the network's {count} places a name of its own, or None "
            f"where nothing can stand. It has {len(names)} entries, and {len(set(named))} names."
        )
    return names
