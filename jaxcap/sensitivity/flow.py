"""Derivatives of one power flow, labelled by bus. Each row or column costs one more solve."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal, get_args

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxcap.distflow import Flow, power_flow
from jaxcap.distflow.flow import CapacitorModel, as_numbers
from jaxcap.model import Feeder, InputError, ThreePhaseFeeder
from jaxcap.model.equipment import TapRange
from jaxcap.model.errors import suggestion
from jaxcap.model.feeder import Floats

Quantity = Literal["kvar", "p_kw", "q_kvar", "r_ohm", "x_ohm", "tap"]
QUANTITIES: tuple[Quantity, ...] = get_args(Quantity)
Buses = Iterable[str | int]

COLUMNS_AT_ONCE = 64
"""Bounds the working memory of a matrix to this many tangents."""


class FlowSensitivity:
    """How loss (kW) and voltages (pu) change with a quantity at any bus, at one operating point.

    The quantities are "kvar", a capacitor's setting; "p_kw" and "q_kvar", the load as it is after
    `scale`; "r_ohm" and "x_ohm", of the branch that feeds the bus; and "tap", one step of a
    regulator at the head of that branch, or of the substation's at a source.

    Args:
        kvar: Settings by bus name, or an array that follows `feeder.buses`. `taps` likewise.
        tap_step: At tap t a regulator multiplies the voltage by 1 + t × tap_step.

    The other arguments are those of `power_flow`.

    Raises:
        SolveError: The power flow has no solution.
    """

    def __init__(
        self,
        feeder: Feeder,
        kvar: Mapping[Any, float] | ArrayLike = 0.0,
        *,
        scale: ArrayLike = 1.0,
        source_voltage: ArrayLike | None = None,
        generation: ArrayLike = 1.0,
        taps: Mapping[Any, float] | ArrayLike = 0.0,
        tap_step: float = TapRange.model_fields["step"].default,
        p_exponent: ArrayLike | None = None,
        q_exponent: ArrayLike | None = None,
        capacitor_model: CapacitorModel = "constant-power",
    ) -> None:
        if isinstance(feeder, ThreePhaseFeeder):
            raise InputError(
                "FlowSensitivity needs a balanced radial feeder. On a three-phase one, use "
                "jax.grad or jax.jacfwd of power_flow, or plan_sensitivity."
            )
        if not isinstance(feeder, Feeder):
            raise InputError(f"feeder is a {type(feeder).__name__}. Use read_feeder to make one.")
        self.feeder = feeder
        held = feeder.source_voltage if source_voltage is None else source_voltage
        held, scale = self._by_bus("source_voltage", held), self._by_bus("scale", scale)

        def solve(point: Array) -> tuple[tuple[Array, Array], Flow]:
            at = dict(zip(QUANTITIES, point, strict=True))
            boost = 1 + tap_step * at.pop("tap")
            # No branch feeds a source, so there is no impedance to change.
            at |= {name: at[name] * ~feeder.is_source for name in ("r_ohm", "x_ohm")}
            flow = power_flow(
                feeder,
                source_voltage=held * boost,
                ratio=feeder.ratio * boost,
                generation=generation,
                p_exponent=p_exponent,
                q_exponent=q_exponent,
                capacitor_model=capacitor_model,
                **at,
            )
            return (flow.loss_kw, flow.voltage), flow

        loads = feeder.p_kw * scale, feeder.q_kvar * scale
        kvar, taps = self._by_bus("kvar", kvar), self._by_bus("taps", taps)
        self._point = np.array([kvar, *loads, feeder.r_ohm, feeder.x_ohm, taps])
        _, self._forward, flow = jax.linearize(solve, self._point, has_aux=True)
        self.flow: Flow = flow.check()
        """The power flow at the operating point."""

    def loss(self, quantity: Quantity) -> dict[str, float]:
        """The change in loss for one unit more of `quantity`, at each bus in turn."""
        return self._backward(quantity, 1.0, np.zeros(len(self.feeder.buses)))

    def voltage(self, quantity: Quantity, *, of: str | int) -> dict[str, float]:
        """The change in one bus's voltage for one unit more of `quantity`, at each bus in turn."""
        return self._backward(quantity, 0.0, self._by_bus("of", {of: 1.0}))

    def voltages(
        self, quantity: Quantity, *, at: str | int | Mapping[Any, float]
    ) -> dict[str, float]:
        """The change in every voltage for one unit more at a bus; or for amounts by bus name."""
        nudge = np.zeros_like(self._point)
        nudge[_row(quantity)] = self._by_bus("at", at if isinstance(at, Mapping) else {at: 1.0})
        return self._labelled(self._forward(nudge)[1])

    def voltage_matrix(self, quantity: Quantity, *, at: Buses | None = None) -> Floats:
        """A row for the voltage of each of `feeder.buses`, and a column for each bus in `at`.

        Without `at` it is n × n.
        """
        names = self.feeder.buses if at is None else [at] if isinstance(at, str | int) else at
        row, buses = _row(quantity), self.feeder.indices(names, "at")
        matrix = np.empty((len(self.feeder.buses), len(buses)))
        for start in range(0, len(buses), COLUMNS_AT_ONCE):
            part = buses[start : start + COLUMNS_AT_ONCE]
            # Every batch has one shape, so that it is compiled once.
            nudges = np.zeros((COLUMNS_AT_ONCE, *self._point.shape))
            nudges[np.arange(len(part)), row, part] = 1
            columns = np.asarray(jax.vmap(self._forward)(nudges)[1])
            matrix[:, start : start + len(part)] = columns[: len(part)].T
        return matrix

    def _backward(self, quantity: Quantity, of_loss: float, of_voltage: Floats) -> dict[str, float]:
        row = _row(quantity)
        (slopes,) = jax.linear_transpose(self._forward, self._point)((of_loss, of_voltage))
        return self._labelled(np.asarray(slopes)[row])

    def _labelled(self, values: ArrayLike) -> dict[str, float]:
        return dict(zip(self.feeder.buses, np.asarray(values).tolist(), strict=True))

    def _by_bus(self, name: str, values: Any) -> Floats:
        spread = np.zeros(len(self.feeder.buses))
        if isinstance(values, Mapping):
            spread[self.feeder.indices(values, name)] = as_numbers(name, list(values.values()))
        elif (values := as_numbers(name, values)).shape in ((), spread.shape):
            spread[:] = values
        else:
            raise InputError(
                f"{name} has shape {values.shape}. Give one number, or one for each of the "
                f"feeder's {len(spread)} buses."
            )
        if not np.isfinite(spread).all():
            raise InputError(f"{name} must be finite numbers.")
        return spread


def _row(quantity: Quantity) -> int:
    if quantity not in QUANTITIES:
        raise InputError(
            f"there is no quantity {quantity!r}.{suggestion(str(quantity), QUANTITIES)} "
            f"The choices are {', '.join(QUANTITIES)}."
        )
    return QUANTITIES.index(quantity)
