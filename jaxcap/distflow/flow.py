"""One power flow, in the user's units and bus order, as a pure JAX function."""

from functools import partial
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxcap.distflow.ends import Ends, ends_of, rated_current_squared
from jaxcap.distflow.layout import (
    AnyArray,
    Dependence,
    Elements,
    Layout,
    lay_out,
    pad,
    to_circuit,
    zip_dependence,
)
from jaxcap.distflow.solver import Accuracy, FlowStatus, full_accuracy, solve
from jaxcap.model import Feeder, InputError, SolveError
from jaxcap.model.errors import some
from jaxcap.runtime.masking import maskable

CapacitorModel = Literal["constant-power", "constant-impedance"]

FAILURES = {
    FlowStatus.NO_SOLUTION: (
        "has no solution: the feeder cannot carry this load (voltage collapse). "
        "Lower the load, or check the units of the loads, the impedances and the kV."
    ),
    FlowStatus.NOT_CONVERGED: (
        "did not converge: the load is at the very edge of voltage collapse. Lower it a little."
    ),
}


class Flow(NamedTuple):
    """A solved power flow. Where it did not converge, every figure is NaN."""

    loss_kw: Array
    voltage: Array
    """In pu, following `feeder.buses`."""
    converged: Array
    status: Array
    """A `FlowStatus`: 0 converged, 1 no solution, 2 not converged."""
    source_kw: Array
    """Supplied by all the sources together; `source_kvar` likewise."""
    source_kvar: Array
    current_a: Array | None = None
    """In the branch that feeds each bus, at its most loaded end, so that over `feeder.rating_a`
    it is the branch's loading. `power_flow_batch` leaves it out."""

    def check(self) -> "Flow":
        """This flow, or a `SolveError` that says why it failed. Not for use under `jit`."""
        status = np.ravel(self.status)
        if len(failed := np.flatnonzero(status)):
            cases = f" of case {some(map(str, failed))}" if np.ndim(self.status) else ""
            raise SolveError(f"the power flow{cases} {FAILURES[FlowStatus(status[failed[0]])]}")
        return self


class Inputs(NamedTuple):
    """What a caller varies, on top of the feeder's elements. Per-bus arrays are padded."""

    kvar: AnyArray
    scale: AnyArray
    generation: AnyArray
    source_voltage: AnyArray
    """None keeps the feeder's own."""
    is_impedance: AnyArray


def power_flow(
    feeder: Feeder,
    kvar: ArrayLike | None = None,
    scale: ArrayLike = 1.0,
    source_voltage: ArrayLike | None = None,
    *,
    generation: ArrayLike = 1.0,
    p_kw: ArrayLike | None = None,
    q_kvar: ArrayLike | None = None,
    r_ohm: ArrayLike | None = None,
    x_ohm: ArrayLike | None = None,
    ratio: ArrayLike | None = None,
    p_exponent: ArrayLike | None = None,
    q_exponent: ArrayLike | None = None,
    capacitor_model: CapacitorModel = "constant-power",
) -> Flow:
    """Solve the DistFlow equations. It composes with `jit`, `vmap`, `grad` and the like.

    It never raises for want of a solution: see `Flow.converged` and `Flow.check`. Derivatives are
    exact, with respect to any numeric argument.

    Args:
        kvar: Capacitor setting at each bus, following `feeder.buses`.
        scale: Times the loads: one number, or one for each bus.
        source_voltage: In pu, at every source; or one for each bus, read at the sources.
        generation: Times the feeder's generation.
        p_kw, q_kvar, r_ohm, x_ohm, ratio: Per-bus arrays to use in place of the feeder's.
        p_exponent, q_exponent: Load follows voltage to this power, in place of the feeder's ZIP.
        capacitor_model: With "constant-impedance", `kvar` is the output at 1 pu.
    """
    replaced = {"p_kw": p_kw, "q_kvar": q_kvar, "r_ohm": r_ohm, "x_ohm": x_ohm, "ratio": ratio}
    layout, elements = lay_out(feeder)
    size = len(layout.order)

    def padded(name: str, values: Any, fill: float = 0.0, shared: bool = False) -> AnyArray:
        values = as_numbers(name, values)
        if values.shape != (len(feeder.buses),) and not (shared and values.ndim == 0):
            raise InputError(
                f"{name} has shape {values.shape}, but needs one value for each of the feeder's "
                f"{len(feeder.buses)} buses. For many cases, use power_flow_batch or jax.vmap."
            )
        return pad(values * np.ones(len(feeder.buses)), size, fill)

    given = {
        name: padded(name, values, float(name == "ratio"))
        for name, values in replaced.items()
        if values is not None
    }
    if ratio is not None:
        # A source has no feeding branch; its place in `ratio` holds its voltage.
        at_source = pad(feeder.is_source, size)
        given["ratio"] = given["ratio"] * (1 - at_source) + elements.ratio * at_source
    if p_exponent is not None or q_exponent is not None:
        given["dependence"] = tuple(
            zip_dependence(shares, size)
            if exponent is None
            else Dependence(np.zeros(size), np.ones(size), padded(name, exponent, shared=True))
            for name, exponent, shares in (
                ("p_exponent", p_exponent, feeder.p_zip),
                ("q_exponent", q_exponent, feeder.q_zip),
            )
        )
    held = feeder.source_voltage if source_voltage is None else source_voltage
    inputs = Inputs(
        kvar=np.zeros(size) if kvar is None else padded("kvar", kvar),
        scale=padded("scale", scale, shared=True),
        generation=padded("generation", generation, shared=True),
        source_voltage=padded("source_voltage", held, 1.0, shared=True),
        is_impedance=is_impedance(capacitor_model),
    )
    ends = ends_of(feeder, layout)
    flow = padded_flow(layout, elements._replace(**given), inputs, ends, full_accuracy())
    return _trim(flow, len(feeder.buses))


def as_numbers(name: str, values: Any) -> AnyArray:
    """A float array, traced or NumPy's."""
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values)):
        return jnp.asarray(values, float)
    try:
        return np.asarray(values, float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers, but is {repr(values)[:60]}.") from None


def is_impedance(capacitor_model: str) -> np.float64:
    """The capacitor model as a number, so that both models share compiled code."""
    if capacitor_model not in ("constant-power", "constant-impedance"):
        raise InputError(
            f"capacitor_model is {capacitor_model!r}. Use 'constant-power' or 'constant-impedance'."
        )
    return np.float64(capacitor_model == "constant-impedance")


def loaded(layout: Layout, elements: Elements, inputs: Inputs) -> Elements:
    """The elements under the caller's loading and settings."""
    e, as_shunt = elements, inputs.kvar * inputs.is_impedance
    ratio = e.ratio
    if inputs.source_voltage is not None:
        hangs_from_root = layout.parent[layout.position] == 0
        ratio = jnp.where(hangs_from_root, inputs.source_voltage, ratio)
    return e._replace(
        ratio=ratio,
        p_kw=e.p_kw * inputs.scale,
        q_kvar=e.q_kvar * inputs.scale,
        gen_kw=e.gen_kw * inputs.generation,
        gen_kvar=e.gen_kvar * inputs.generation + (inputs.kvar - as_shunt),
        shunt_kvar=e.shunt_kvar + as_shunt,
    )


def safe_sqrt(values: Array) -> Array:
    """A square root whose derivative at zero is 0, not NaN."""
    is_zero = values <= 0
    return jnp.where(is_zero, 0, jnp.sqrt(jnp.where(is_zero, 1, values)))


@partial(jax.jit, static_argnames="accuracy")
def padded_flow(
    layout: Layout, elements: Elements, inputs: Inputs, ends: Ends | None, accuracy: Accuracy
) -> Flow:
    """The compiled part of `power_flow`, shared by all feeders in a bucket."""
    return maskable(partial(_flow, accuracy))(layout, elements, inputs, ends)


def _flow(
    accuracy: Accuracy, layout: Layout, elements: Elements, inputs: Inputs, ends: Ends | None
) -> Flow:
    circuit = to_circuit(layout, loaded(layout, elements, inputs))
    solution, status = solve(circuit, accuracy)
    current_squared = rated_current_squared(ends, solution, circuit.r, circuit.x)
    return Flow(
        loss_kw=solution.loss * layout.base_kva,
        voltage=jnp.sqrt(solution.v)[layout.position],
        converged=status == FlowStatus.CONVERGED,
        status=status,
        source_kw=solution.p[0] * layout.base_kva,
        source_kvar=solution.q[0] * layout.base_kva,
        current_a=safe_sqrt(current_squared)[layout.position] * layout.base_a,
    )


@partial(jax.jit, static_argnames="count")
def _trim(flow: Flow, count: int) -> Flow:
    return jax.tree.map(lambda values: values[:count] if values.ndim else values, flow)
