"""An unbalanced feeder as a `Network`. A place is a bus, or one node, where a bank may stand."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxcap.distflow import path_sum, subtree_sum
from jaxcap.network.protocol import Controls, Meter, Network, Response
from jaxcap.network.unbalanced_limits import Limits, Pairs
from jaxcap.runtime.machine import on_cpu
from jaxcap.threephase.equations import Case
from jaxcap.threephase.grid import SMALL, Grid
from jaxcap.threephase.laws import magnitude
from jaxcap.threephase.solver import Accuracy, solve


class Loading(NamedTuple):
    """Levels come first."""

    power: Array
    """Drawn by each of the loads' branches, at its rated voltage."""
    source: Array
    existing: Array
    """The study's existing kvar at each place."""


class Details(NamedTuple):
    """Levels come first."""

    nodes: Array
    """Complex voltages, padded."""
    currents: Array
    """Those that are limited."""
    supplied: Array
    """Complex power at each conductor of the sources."""
    drawn: Array
    """Real power of each of the loads' branches."""
    status: Array
    hunting: Array
    on_edge: Array


class Paths(NamedTuple):
    """The tree that leads to the places. Its bus 0 is a root above the sources."""

    parent: Array
    resistance: Array
    """Between phases, shape (buses, 3, 3)."""
    bus: Array
    """Of each place."""
    current: Array
    """That one pu of kvar draws there on each phase, real and imaginary: shape (places, 3, 2)."""


class Meters(NamedTuple):
    """Of each place, and of the one element that feeds it; zeros where there is no such."""

    voltage: Pairs
    """Shape (places, 3), weighted to give a mean."""
    phases: Array
    """The nodes at which a control reads the voltage, always to ground."""
    nodes: Array
    """The element's, shape (places, conductors)."""
    y: Array
    weights: Array
    """Of its conductors: in the mean current; at the place's end; at the other. (places, 3, n)."""


class _Arrays(NamedTuple):
    grid: Grid
    levels: Loading
    loss_price: Array
    limits: Limits
    paths: Paths
    meters: Meters
    accuracy: Accuracy
    start: Array
    """Of the feeder's own controls, shape (levels, k)."""
    is_held: Array
    """Whether they must stay there."""


class Unbalanced(_Arrays, Network):
    """The feeder at each level, and what holds whatever the sites are."""

    __slots__ = ()

    @property
    def place_count(self) -> int:
        return len(self.paths.bus)

    def respond(self, controls: Controls) -> Response:
        """Its own banks follow their controls here too, since the loss depends on them."""
        return self._flows(controls, self.start, whole_taps=False)._replace(state=None, hunts=None)

    def settle(self, controls: Controls, before: Response | None = None) -> Response:
        if not self.reacts:
            return self.respond(controls)
        start = self.start if before is None or before.state is None else before.state
        return self._flows(controls, start, whole_taps=True)

    def _flows(self, controls: Controls, start: Array, whole_taps: bool) -> Response:
        power, source, existing = self.levels
        is_held = jnp.broadcast_to(self.is_held, source.shape)
        case = Case(power.T, source, (existing + controls.kvar).T, is_held)
        solution, outcome = solve(self.grid, case, self.accuracy, whole_taps, start.T)
        lanes_last = Details(
            solution.nodes,
            solution.currents,
            solution.supplied,
            solution.drawn,
            outcome.status,
            outcome.hunting,
            self.grid.laws.on_edge(solution.loads),
        )
        excess, extremes = self.limits.judge(*lanes_last[:3])
        voltage = self.meters.voltage.size(solution.nodes).sum(axis=1)
        figures = solution.loss, excess, voltage, extremes, lanes_last, outcome.discrete.state
        return Response(*jax.tree.map(jnp.transpose, (*figures, outcome.hunting.any(axis=0))))

    def curvature(self, places: ArrayLike) -> Array:
        parent, r, bus, current = map(jnp.asarray, self.paths)
        at_place = jnp.arange(len(parent))[:, None] == bus[places]
        carried = subtree_sum(
            parent, at_place[:, None, None] * jnp.moveaxis(current[places], 0, -1)
        )
        drop = path_sum(parent, 2 * (r[..., None, None] * carried[:, None]).sum(axis=2))
        return (drop[bus] * current[..., None]).sum(axis=(1, 2)).T

    def own_curvature(self) -> Array:
        parent, r, bus, current = self.paths
        return 2 * jnp.einsum("pak,pab,pbk->p", current, path_sum(parent, r)[bus], current)

    def meter(self, response: Response, places: ArrayLike) -> Meter:
        _, phases, nodes, y, weights = jax.tree.map(lambda x: jnp.asarray(x)[places], self.meters)
        v = jnp.asarray(response.details.nodes).T
        i = (y[..., None] * v[nodes][:, None]).sum(axis=2)
        mean, here, there = jnp.moveaxis(weights, 1, 0)[..., None]
        into = v[nodes] * i.conj()
        volts = magnitude(v[phases]) / jnp.maximum((phases >= 0).sum(axis=1), 1)[:, None, None]
        each = volts, mean * magnitude(i), -here * into.real, -here * into.imag
        return Meter(*(x.sum(axis=1).T for x in (*each, there * into.imag)))

    @property
    def reacts(self) -> bool:
        return len(self.grid.start) > 0

    @property
    def jumps(self) -> bool:
        """A small feeder has room for jumping loads whether or not it has any."""
        return bool(self.grid.switches) or (self.grid.laws.jump and len(self.grid.factored) > SMALL)

    @property
    def own_state(self) -> Array:
        return self.grid.start

    @property
    def own_taps(self) -> Array:
        return np.arange(len(self.grid.start)) < len(self.grid.split(self.grid.start)[0])  # type: ignore[return-value]

    @property
    def limit_count(self) -> int:
        return sum(self.limits.counts.values())

    @property
    def work(self) -> int:
        linear = self.grid.linear
        return linear.open_ports.shape[1] + len(linear.core_nodes)

    @property
    def gains_by_lanes(self) -> bool:
        """The levels are lanes already. On a CPU, more only take longer to compile."""
        return not on_cpu()

    @property
    def phase_count(self) -> int:
        return 3

    @property
    def reactive_demand(self) -> Array:
        return self.levels.power.imag.sum(axis=1) - self.levels.existing.sum(axis=1)

    @property
    def loading(self) -> Loading:
        return self.levels

    def with_loading(self, loading: Loading, loss_price: ArrayLike) -> Self:
        start = self.grid.start + np.zeros((len(loading.source), 1), np.int32)
        return self._replace(levels=loading, loss_price=loss_price, start=start)  # type: ignore[arg-type]

    def without_limits(self) -> Self:
        return self._replace(limits=self.limits.set_aside())

    def held(self, state: Array) -> Self:
        """With its own controls kept in this state, of shape (levels, k)."""
        return self._replace(start=state, is_held=np.True_)  # type: ignore[arg-type]
