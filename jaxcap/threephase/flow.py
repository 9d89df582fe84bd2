"""One unbalanced power flow, in the user's units and node order, as a pure JAX function."""

from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxcap.distflow.flow import Flow, as_numbers
from jaxcap.distflow.layout import AnyArray, bucket, pad
from jaxcap.distflow.solver import FlowStatus
from jaxcap.model import InputError
from jaxcap.model.elements import GROUND
from jaxcap.model.three_phase import ThreePhaseFeeder
from jaxcap.runtime.masking import maskable
from jaxcap.runtime.precision import is_double
from jaxcap.threephase.equations import Case, Solution
from jaxcap.threephase.grid import Branches, Built, Grid, build, kept, wiring_of
from jaxcap.threephase.laws import squared
from jaxcap.threephase.solver import Accuracy, Outcome, full_accuracy, solve


class ThreePhaseFlow(NamedTuple):
    """A solved unbalanced flow. Where it did not converge, every figure is NaN."""

    loss_kw: Array
    """In lines, transformers and series reactors: what OpenDSS's `Circuit.Losses` counts."""
    voltage: Array
    """In pu to ground, following `feeder.nodes`. Zero at a dead node."""
    converged: Array
    status: Array
    """A `FlowStatus`: 0 converged, 1 no solution, 2 not converged."""
    source_kw: Array
    source_kvar: Array
    taps: Array
    """Following `feeder.reg_controls`."""
    steps: Array
    """The last closed step of each bank, following `feeder.cap_controls`."""
    hunting: Array
    """Whether each never came to rest: `feeder.reg_controls`, and then `feeder.cap_controls`."""
    on_edge: Array
    """How many branches of load are at a jump of their law, so that other solutions may be near."""

    def check(self) -> Self:
        """This flow, or a `SolveError` that says why it failed. Not for use under `jit`."""
        Flow(*self[:6]).check()
        return self


class Prepared(NamedTuple):
    """All that a compiled flow needs of a feeder."""

    grid: Grid
    branches: Branches
    base_kva: AnyArray


class Inputs(NamedTuple):
    """What a caller varies. Each has the lanes last, and one row or one for each branch or site."""

    scale: AnyArray
    generation: AnyArray
    source_voltage: AnyArray
    kvar: AnyArray


def power_flow(
    feeder: ThreePhaseFeeder,
    kvar: ArrayLike | None = None,
    scale: ArrayLike | None = None,
    source_voltage: ArrayLike | None = None,
    *,
    generation: ArrayLike = 1.0,
    controls: bool = True,
) -> ThreePhaseFlow:
    """Solve an unbalanced flow. It composes with `jit`, `vmap`, `grad`, `hessian` and the like.

    Derivatives are exact, with the taps and banks where they came to rest.

    Args:
        kvar: Ratings of new constant-impedance banks: one for each of `feeder.buses`, shared by
            its live phases; or one for each of `feeder.nodes`.
        scale: OpenDSS's load multiplier: one number, or one for each bus. Default: the model's.
        source_voltage: In pu, at the first source. Default: the model's.
        generation: Times the generators' output: one number, or one for each bus.
        controls: Whether the model's `RegControl`s and `CapControl`s act. They start from where
            they rest at the model's own load, as after OpenDSS's first `Solve`.
    """
    given = defaults(feeder, scale, generation, source_voltage, kvar)
    for name, values in zip(Inputs._fields, given, strict=True):
        if values is not None and values.shape not in shapes_of(feeder, name):
            raise InputError(
                f"{name} has shape {values.shape}. {advice(feeder, name)}. For many cases, use "
                "power_flow_batch or jax.vmap."
            )
    sites = 0 if given.kvar is None else len(given.kvar)
    built, prepared = prepare(feeder, controls, sites)
    return labelled(feeder, built, _one_flow(built, prepared, given))


def _one_flow(built: Built, prepared: Prepared, given: Inputs) -> ThreePhaseFlow:
    inputs = in_lanes(built, jax.tree.map(lambda values: values.reshape(1, -1), given))
    return _padded_flow(prepared, inputs, full_accuracy())


def defaults(
    feeder: ThreePhaseFeeder, scale: Any, generation: Any, source: Any, kvar: Any
) -> Inputs:
    scale = feeder.load_multiplier if scale is None else scale
    source = feeder.supplies[0].voltage if source is None else source
    named = zip(Inputs._fields, (scale, generation, source, kvar), strict=True)
    return Inputs(*(None if values is None else as_numbers(name, values) for name, values in named))


def shapes_of(feeder: ThreePhaseFeeder, name: str) -> list[tuple[int, ...]]:
    """Those that an argument may have in one case."""
    by_bus, by_node = (len(feeder.buses),), feeder.node_bus.shape
    return {"kvar": [by_bus, by_node], "source_voltage": [()]}.get(name, [(), by_bus])


def advice(feeder: ThreePhaseFeeder, name: str) -> str:
    buses = f"one for each of the feeder's {len(feeder.buses)} buses"
    wanted = {"kvar": f"{buses} or {len(feeder.node_bus)} nodes", "source_voltage": "one number"}
    return "A case takes " + wanted.get(name, f"one number, or {buses}")


def prepare(feeder: ThreePhaseFeeder, controls: bool, sites: int) -> tuple[Built, Prepared]:
    """With a site at each bus or each node, if `sites` is their number."""

    def make() -> tuple[Built, Prepared]:
        wiring = wiring_of(feeder)
        across: Any = [((k, GROUND),) * int(wiring.is_live[k]) for k in range(sites)]
        if sites == len(feeder.buses):
            across = [wiring.across(bus) for bus in range(sites)]
        built = build(feeder, controls, across)
        with jax.ensure_compile_time_eval():
            arrays = Prepared(built.grid, built.branches, np.float64(wiring.base_kva))
            prepared = jax.tree.map(jnp.asarray, arrays)
        if len(built.grid.start):
            own = defaults(feeder, None, 1.0, None, np.zeros(sites) if sites else None)
            with jax.core.eval_context():
                flow = _one_flow(built, prepared, own)
            if np.asarray(flow.converged):
                prepared = prepared._replace(grid=prepared.grid._replace(start=flow.taps))
        return built, prepared

    acts = bool(controls and (feeder.reg_controls or feeder.cap_controls))
    return kept(feeder, ("flow", acts, sites, is_double()), make)


def in_lanes(built: Built, given: Inputs) -> Inputs:
    """From arrays of shape (cases or 1, buses, nodes or 1)."""

    def by_branch(values: AnyArray) -> AnyArray:
        return (values[:, built.branches.bus] if values.shape[1] > 1 else values).T

    kvar = None if given.kvar is None else pad(given.kvar, bucket(max(given.kvar.shape[1], 80))).T
    return Inputs(by_branch(given.scale), by_branch(given.generation), given.source_voltage.T, kvar)


def case_of(prepared: Prepared, inputs: Inputs, lanes: int) -> Case:
    power = prepared.branches.loaded(inputs.scale.T, inputs.generation.T).T
    kvar = None if inputs.kvar is None else inputs.kvar / prepared.base_kva
    case = Case(power, inputs.source_voltage[0], kvar)
    return jax.tree.map(lambda x: jnp.broadcast_to(x, (*x.shape[:-1], lanes)), case)


def flow_of(prepared: Prepared, solution: Solution, outcome: Outcome) -> ThreePhaseFlow:
    """Padded, with the lanes last, and with the controls' whole state in place of the taps."""
    converged = outcome.status == FlowStatus.CONVERGED
    kva = jnp.where(converged, prepared.base_kva, jnp.nan)
    supplied, size = solution.supplied.sum(axis=0) * kva, squared(solution.nodes)
    voltage = jnp.where(size == 0, 0, jnp.sqrt(jnp.where(size == 0, 1, size)))
    return ThreePhaseFlow(
        loss_kw=solution.loss * kva,
        voltage=jnp.where(converged, voltage, jnp.nan),
        converged=converged,
        status=outcome.status,
        source_kw=supplied.real,
        source_kvar=supplied.imag,
        taps=outcome.discrete.state,
        steps=None,  # type: ignore[arg-type]
        hunting=outcome.hunting,
        on_edge=prepared.grid.laws.on_edge(solution.loads),
    )


@jax.jit
@maskable
def _padded_flow(prepared: Prepared, inputs: Inputs, accuracy: Accuracy) -> ThreePhaseFlow:
    solved = solve(prepared.grid, case_of(prepared, inputs, 1), accuracy, whole_taps=True)
    return jax.tree.map(lambda values: values[..., 0], flow_of(prepared, *solved))


def labelled(feeder: ThreePhaseFeeder, built: Built, flow: ThreePhaseFlow) -> ThreePhaseFlow:
    """From `flow_of` with any cases first: without padding, and with every control."""
    taps, steps, hunting = built.by_control(flow.taps, flow.hunting)
    voltage = flow.voltage[..., : len(feeder.node_bus)]
    return flow._replace(voltage=voltage, taps=taps, steps=steps, hunting=hunting)
