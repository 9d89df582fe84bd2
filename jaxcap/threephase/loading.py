"""What meters on an unbalanced feeder would show, and which branches are over their ratings."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxcap.model.elements import GROUND, Complexes
from jaxcap.model.feeder import Bools, Floats, Ints
from jaxcap.model.plausible import OVERLOADED, overloads
from jaxcap.model.three_phase import PRIMARY_KV, ThreePhaseFeeder
from jaxcap.threephase import flow as one
from jaxcap.threephase.grid import build, wiring_of
from jaxcap.threephase.regulators import ratio_at
from jaxcap.threephase.solver import Accuracy, full_accuracy, solve
from jaxcap.threephase.wiring import Wiring

DEFAULT_AMPS = 400


def loaded_flow(
    feeder: ThreePhaseFeeder, scale: float, source_voltage: float | None
) -> tuple[one.ThreePhaseFlow, Floats, Floats]:
    """`power_flow` on the host, with its `judged_voltages` and its `amperes`."""
    built, wiring = build(feeder), wiring_of(feeder)

    def solved(start: Any, scale: Any, source: Any) -> tuple[one.ThreePhaseFlow, Complexes]:
        given = one.defaults(feeder, scale, 1.0, source, None)
        inputs = one.in_lanes(built, jax.tree.map(lambda x: np.reshape(x, (1, 1)), given))
        grid = built.grid._replace(start=start)
        prepared = one.Prepared(grid, built.branches, np.float64(wiring.base_kva))
        return jax.tree.map(lambda x: np.asarray(x)[..., 0], _solve(prepared, inputs, accuracy))

    start, accuracy = built.grid.start, full_accuracy()
    if len(start) and (first := solved(start, None, None)[0]).converged:
        start = first.taps
    padded, nodes = solved(start, scale, source_voltage)
    flow = one.labelled(feeder, built, padded)
    amps = amperes(feeder, wiring, nodes[None], np.asarray(flow.taps)[None])[0]
    return flow, judged_voltages(feeder, wiring, nodes), amps


@jax.jit
def _solve(
    prepared: one.Prepared, inputs: one.Inputs, accuracy: Accuracy
) -> tuple[one.ThreePhaseFlow, Array]:
    case = one.case_of(prepared, inputs, 1)
    solution, outcome = solve(prepared.grid, case, accuracy, whole_taps=True)
    return one.flow_of(prepared, solution, outcome), solution.nodes


def customers_neutrals(feeder: ThreePhaseFeeder) -> Ints:
    """Each bus's neutral wire below the primary, where it may be some percent away from earth."""
    return np.where(feeder.kv < PRIMARY_KV[0], feeder.neutrals, GROUND)


def references(feeder: ThreePhaseFeeder, wiring: Wiring) -> Ints:
    """The node from which each is judged: the customers' neutral if there is one, and otherwise the
    next phase where the bus has no ground reference. Padded with ground."""
    found, neutral = np.full(wiring.count + 1, GROUND), customers_neutrals(feeder)
    found[wiring.live_phases] = neutral[:, None]
    for bus in np.flatnonzero(wiring.floats & (neutral == GROUND)).tolist():
        nodes = wiring.live_phases[bus][wiring.live_phases[bus] != GROUND]
        found[nodes] = np.roll(nodes, -1) if len(nodes) > 1 else GROUND
    found[GROUND] = GROUND
    return found


def per_base(feeder: ThreePhaseFeeder, reference: Ints) -> Floats:
    """What turns a voltage from these nodes into pu: less if it is between two phases."""
    return np.where((reference != GROUND) & (feeder.node_phase[reference] <= 3), 3**-0.5, 1.0)


def judged_voltages(feeder: ThreePhaseFeeder, wiring: Wiring, nodes: Complexes) -> Floats:
    """In pu from each node's reference. `nodes` are padded, with any cases first."""
    reference = references(feeder, wiring)[:-1]
    return np.abs(nodes[..., : wiring.count] - nodes[..., reference]) * per_base(feeder, reference)


def amperes(feeder: ThreePhaseFeeder, wiring: Wiring, nodes: Complexes, taps: Ints) -> Floats:
    """In each element's most loaded phase, at its first terminal, where OpenDSS rates it.

    `nodes` are voltages in pu, and `taps` follow the `RegControl`s. Cases come first in all three.
    """
    volts = nodes[:, [*range(wiring.count), GROUND]] * wiring.volts
    amps = np.zeros((len(volts), len(feeder.elements)))
    for which, at, y in wiring.first_terminals:
        amps[:, which] = np.abs(np.einsum("epc,lec->lep", y, volts[:, at])).max(axis=2)
    number = {element.name: k for k, element in enumerate(feeder.elements)}
    for control, own in zip(feeder.reg_controls, taps.T, strict=True):
        element = feeder.elements[number[control.element]]
        if control.max_change and wiring.is_live[list(element.nodes)].any():
            y = np.tensordot(ratio_at(control, own)[:, None] ** -np.arange(3.0), control.y_terms, 1)
            into = np.einsum("lpc,lc->lp", y[:, : element.phases], volts[:, element.nodes])
            amps[:, number[element.name]] = np.abs(into).max(axis=1)
    return amps


def ratings(feeder: ThreePhaseFeeder) -> Floats:
    """In amperes, for each element; infinite where it has none."""
    return np.array([element.rating_a or np.inf for element in feeder.elements], float)


def is_service(feeder: ThreePhaseFeeder) -> Bools:
    """Whether each element is a service transformer or a secondary, in a feeder with a primary.

    A bank on the primary takes no current off these, and most utilities' models overload a few.
    """
    is_low = np.append(feeder.kv[feeder.node_bus] < PRIMARY_KV[0], False).tolist()
    found = [any(is_low[node] for node in element.nodes) for element in feeder.elements]
    return np.array(found, bool) & feeder.is_primary.any()


def overload_warnings(
    feeder: ThreePhaseFeeder, amps: Floats, rating_a: Floats, services: Bools, advice: str = ""
) -> Iterator[str]:
    """One for the mains, which ends with `advice`, and one for the `services`."""
    names = [element.name for element in feeder.elements]
    if over := overloads(names, amps * ~services, rating_a):
        if f" on {DEFAULT_AMPS} A" in over and not feeder.has_ideal_source:
            over += f". OpenDSS rates a line at {DEFAULT_AMPS} A unless it is given NormAmps"
        yield f"A branch {OVERLOADED}: {over}.{advice}"
    if over := overloads(names, amps * services, rating_a):
        yield (
            f"Service transformers or secondaries are overloaded: {over}. Banks on the primary do "
            "not relieve them."
        )
