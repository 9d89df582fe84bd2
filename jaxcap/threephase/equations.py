"""The unbalanced power flow as a fixed point, and what follows from its solution.

The unknowns are the ports' readings, with the continuous taps and the generators' kvar among
them. Every array has the lanes last: one for each case that is solved.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcap.threephase import regulators, switches
from jaxcap.threephase.grid import Grid
from jaxcap.threephase.laws import admittance
from jaxcap.threephase.linear import opened


class Case(NamedTuple):
    """What may differ between the flows of one grid, in pu."""

    power: Array
    """Drawn by each of the loads' branches at its rated voltage."""
    source: Array
    """The first source's voltage."""
    susceptance: Array | None = None
    """Of the new bank at each site."""
    is_held: Array | None = None
    """Whether the feeder's own controls must stay as they start."""


class Discrete(NamedTuple):
    """What moves in whole steps, and so has no slope."""

    state: Array
    """Of the feeder's own controls, as `Grid.start`."""
    side: Array | None
    """Of its band, for each branch whose law jumps."""


class Solution(NamedTuple):
    loss: Array
    nodes: Array
    """Complex voltages, padded. The last is ground."""
    supplied: Array
    """Complex power into the network at each pair of the gauges that is a source's."""
    loads: Array
    """The voltage across each of the loads' branches."""
    drawn: Array
    """The real power of each."""
    currents: Array
    """Those that the grid was built with."""


Response = tuple[Array, Array]
"""The rows of the linear network's core, and the currents that were drawn."""


def first_guess(grid: Grid, case: Case, state: Array) -> Array:
    ports = opened(grid.linear.open_ports, case.source)
    if grid.regulators:
        ports = ports.at[grid.rows.ratios].set(grid.regulators.ratio(grid.split(state)[0]))
    return ports


def ratios(grid: Grid, ports: Array, state: Array, whole_taps: bool) -> Array:
    assert grid.regulators
    return (
        grid.regulators.ratio(grid.split(state)[0]) if whole_taps else ports[grid.rows.ratios].real
    )


def response(
    grid: Grid, case: Case, discrete: Discrete, whole_taps: bool, ports: Array
) -> Response:
    """To the current at each port, beyond what the factored admittances draw."""
    rows, power = grid.rows, case.power
    if grid.holders:
        power = power + grid.holders.power(ports[rows.holders])
    v = ports[rows.loads]
    parts = [(admittance(grid.laws, power, v, discrete.side) - grid.factored) * v]
    if grid.sites:
        assert case.susceptance is not None
        v, (site, share) = ports[rows.sites], grid.sites
        parts.append(1j * (case.susceptance[site] * share[:, None]) * v)
    if grid.switches:
        closed = grid.split(discrete.state)[2]
        parts.append(switches.drawn(grid.switches, ports[rows.switches], closed))
    if grid.regulators and grid.windings:
        off = (
            grid.regulators.factored[:, None] / ratios(grid, ports, discrete.state, whole_taps) - 1
        )
        off = off[grid.windings.regulator]
        parts += [off * grid.windings.current.read(ports)[:, 0], off * ports[rows.windings]]
    return grid.linear.through_core(parts)


def sweep(
    grid: Grid,
    case: Case,
    discrete: Discrete,
    whole_taps: bool,
    ports: Array,
    linear: Response | None = None,
) -> Array:
    """One step of the iteration. The `response` to these readings may be at hand."""
    rows = grid.rows
    new = grid.linear.at_ports(
        *(linear or response(grid, case, discrete, whole_taps, ports)), case.source
    )
    if (own := grid.regulators) and not whole_taps:
        ratio = ports[rows.ratios].real
        reading = regulators.read(own, new, ratio, grid.split(discrete.state)[1] > 0)
        ratio = regulators.followed(own, reading, ratio)
        if case.is_held is not None:
            ratio = jnp.where(case.is_held, own.ratio(grid.split(discrete.state)[0]), ratio)
        new = new.at[rows.ratios].set(ratio)
    if grid.holders:
        new = new.at[rows.holders].set(grid.holders.followed(new, ports[rows.holders]))
    return new


def solution_at(grid: Grid, case: Case, linear: Response) -> Solution:
    """The loss is what the sources supply and nothing draws, which needs no sum over the lines."""
    rows, pairs, currents = grid.rows, grid.counts.shape[1], linear[1]
    ports = grid.linear.at_ports(*linear, case.source)
    nodes, gauges = grid.linear.beyond(linear[0], case.source)
    into = gauges[:pairs] * gauges[pairs : 2 * pairs].conj()
    supplied, shunts = -into * grid.counts[0, :, None], into.real * grid.counts[1, :, None]
    v = ports[rows.loads]
    loads = (v * (currents[rows.loads] + grid.factored * v).conj()).real
    # A product, since XLA's CPU backend would sum down each column in turn.
    loss = (supplied.real - shunts).sum(axis=0) - jnp.ones(len(loads)) @ loads
    return Solution(loss, nodes, supplied, v, loads, gauges[2 * pairs :])
