"""What a sizing solver returns, and the protocol that it follows."""

import enum
from typing import NamedTuple, Protocol

from jax import Array

from jaxcap.network import Network, NetworkModel
from jaxcap.sizing.problem import Sites


class SizingStatus(enum.IntEnum):
    """How a sizing ended."""

    OPTIMAL = 0
    INFEASIBLE = 1
    """No settings keep the limits; these break the worst one least."""
    UNFINISHED = 2
    """The solver stopped early, at the best point that it had found."""
    NO_FLOW = 3
    """The power flow has no solution at the starting point."""


class Sizing(NamedTuple):
    """The best variables at given sites."""

    variables: Array
    """Shape (2 + levels, slots)."""
    cost: Array
    """Of loss and of the sizes; not of the sites."""
    violation: Array
    """The largest `excess`, or zero."""
    status: Array
    iterations: Array
    limits: Array
    """Indices into `excess` of the limits nearest to binding, shape (levels, k)."""
    multipliers: Array
    """Their shadow prices; a limit binds where this is above zero."""
    budget_multiplier: Array


class SizingSolver(Protocol):
    """A JAX function that can run under `jit` and `vmap`. It reports failure by its status."""

    def __call__(
        self, problem: Network, sites: Sites, network: NetworkModel | None, tolerance: Array, /
    ) -> Sizing: ...
