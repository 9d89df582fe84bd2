"""What sizing, search and operation know of a feeder: places and limits by number, in per unit.

A *place* is where a bank or a regulator may stand. A `Network` answers five questions:

1. What are the loss and the limits at these settings? `respond`, and `settle`.
2. What are their slopes at every place? `respond` is differentiable, so one adjoint gives each.
3. What is the loss's curvature between these places and all the others? `curvature`.
4. Which places are near this one? `distance`.
5. What does a meter read here? `meter`.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple, Protocol, Self

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxcap.distflow import Circuit, Solution
from jaxcap.model import InputError
from jaxcap.runtime.precision import by_precision

NO_LIMIT = 10.0
"""Slack, in pu, that stands for a limit that does not apply."""

PyTree = Any


def plan_tolerance() -> float:
    """A plan keeps a limit if it passes it by no more than this, in pu."""
    return by_precision(1e-6, 5e-5)


class NetworkModel(Protocol):
    """A differentiable JAX function from a balanced circuit to its flows; NaN if there are none."""

    def __call__(self, circuit: Circuit, /) -> Solution: ...


class Controls(NamedTuple):
    """Settings at each place, shape (levels, places)."""

    kvar: Array
    boost: Array | None = None
    """A regulator multiplies the voltage beyond it by 1 + boost. None in a study with none."""


class Response(NamedTuple):
    """The flow at each level. Where there is none, the loss is NaN."""

    loss: Array
    """Shape (levels,)."""
    excess: Array
    """How far each limit is passed, shape (levels, limits); zero or less where it is kept.

    Limits that are neighbours on the feeder stand side by side, so that peaks can be told.
    """
    voltage: Array | None = None
    """At each place, shape (levels, places). A search needs nothing from here on."""
    extremes: Array | None = None
    """The lowest and the highest of the voltages that are limited, shape (levels, 2)."""
    details: PyTree = None
    """The network's own state, which only it and its statement read. Levels come first."""
    state: Array | None = None
    """Where `settle` left the feeder's own taps and banks: whole numbers, shape (levels, k)."""
    hunts: Array | None = None
    """Whether they never came to rest, shape (levels,)."""


class Meter(NamedTuple):
    """What instruments read on the line that feeds a place. Shape (levels, places asked)."""

    voltage: Array
    current: Array
    p: Array
    """Arriving, on all phases together; `q` likewise."""
    q: Array
    q_sent: Array
    """Into the line at its other end, where OpenDSS's kvar controls must read it."""


class Network(ABC):
    """A feeder at some levels. It is a JAX pytree, and each method is a pure JAX function.

    A search needs only the abstract methods.
    """

    __slots__ = ()

    loss_price: Array
    """Yearly cost of one pu of loss, shape (levels,)."""

    @property
    @abstractmethod
    def place_count(self) -> int:
        """Padding included."""

    @abstractmethod
    def respond(self, controls: Controls) -> Response:
        """Exact, differentiable and fit for `vmap`. Each level depends on its own settings alone.

        The feeder's own regulators hold their set points here, as if their taps were continuous.
        """

    @abstractmethod
    def curvature(self, places: ArrayLike) -> Array:
        """The loss's second derivative by the kvar at these places and at each, shape (k, places).

        It is symmetric, positive semidefinite, and the same at every level: on a tree, twice the
        resistance that the two paths share. It only guides, so a tenth out does no harm.
        """

    def own_curvature(self) -> Array:
        """Each place's curvature with itself. A large network has a quicker way than this."""
        return jnp.diagonal(self.curvature(jnp.arange(self.place_count)))

    def distance(self, places: ArrayLike) -> Array:
        """From these places to each, shape (k, places): the curvature of a move between them."""
        own = self.own_curvature()
        return own[places][:, None] + own - 2 * self.curvature(places)

    @property
    def reacts(self) -> bool:
        """Whether the feeder has controls of its own, so that `settle` differs from `respond`."""
        return False

    @property
    def own_state(self) -> Array:
        """`Response.state` as the feeder gives it, shape (k,)."""
        return jnp.zeros(0, jnp.int32)

    @property
    def own_taps(self) -> Array:
        """Which entries of that state are taps."""
        return jnp.zeros(0, bool)

    @property
    def jumps(self) -> bool:
        """Whether `respond` has steps in it, as where a bank of the feeder's own switches."""
        return False

    def settle(self, controls: Controls, before: Response | None = None) -> Response:
        """The flow once the feeder's own controls have come to rest, at whole taps.

        They start at `before.state`, which is all that `before` need hold; by default, as the
        feeder gives them. It has no slopes.
        """
        return self.respond(controls)

    def meter(self, response: Response, places: ArrayLike) -> Meter:
        raise NotImplementedError(f"{type(self).__name__} has no meters")

    @property
    def limit_count(self) -> int:
        """Length of `excess` at one level."""
        kvar = jax.ShapeDtypeStruct((len(self.loss_price), self.place_count), float)
        return jax.eval_shape(self.respond, Controls(kvar)).excess.shape[1]  # type: ignore[arg-type]

    @property
    def work(self) -> int:
        """A measure of one level's flow: as many buses as a balanced feeder of equal cost has."""
        return self.place_count

    @property
    def phase_count(self) -> int:
        """How many phases have limits of their own, which a search must each watch."""
        return 1

    @property
    def fits_one_kernel(self) -> bool:
        """Whether `respond` is plain enough for a small sizing to be compiled as one kernel."""
        return False

    @property
    def gains_by_lanes(self) -> bool:
        """Whether many flows are quicker side by side, in a `vmap`, than one after another."""
        return True

    @property
    def reactive_demand(self) -> Array:
        """By level, in any unit. It orders the levels from light to peak."""
        nothing = Controls(jnp.zeros((len(self.loss_price), self.place_count)))
        slope = jax.grad(lambda controls: self.respond(controls).loss.sum())(nothing)
        return -slope.kvar.sum(axis=1)

    @property
    def loading(self) -> PyTree:
        """All that differs between levels, levels first. It is linear in a level's factors."""
        raise NotImplementedError(f"{type(self).__name__} has no other levels than its own")

    def with_loading(self, loading: PyTree, loss_price: ArrayLike) -> Self:
        """The same network at other levels, or at other prices."""
        raise NotImplementedError(f"{type(self).__name__} has no other levels than its own")

    def at_levels(self, levels: ArrayLike) -> Self:
        """With only these levels, in this order."""
        taken = jax.tree.map(lambda x: jnp.asarray(x)[levels], (self.loading, self.loss_price))
        return self.with_loading(*taken)

    def without_limits(self) -> Self:
        """Of the same shape, so that it runs the same compiled programs."""
        self.require_tree("A search that sets the limits aside")
        raise NotImplementedError

    def blend(self, weights: Array) -> Self:
        """At unpriced levels that mix its own. Each row of `weights` adds up to 1."""

        def mixed(values: Array) -> Array:
            rows = weights @ values.reshape(len(values), -1)
            return rows.reshape(len(weights), *values.shape[1:])

        return self.with_loading(jax.tree.map(mixed, self.loading), 0 * weights[:, 0])

    def require_tree(self, purpose: str) -> None:
        """For a method that needs a balanced tree: any other network refuses it by name."""
        raise InputError(
            f"{purpose} needs a balanced radial feeder, and this one is not. "
            "Use the default methods, which plan any feeder."
        )

    def using(self, model: NetworkModel | None) -> "Network":
        """With its flows from another model of a balanced circuit; None keeps its own."""
        if model is not None:
            name = getattr(model, "__name__", type(model).__name__)
            self.require_tree(f"The network model {name!r}")
        return self

    @property
    def circuit_model(self) -> NetworkModel | None:
        """What a sizing solver is handed beside the network, and passes on to `respond`."""
        return None
