"""The parts of a three-phase feeder, in volts, amperes, siemens, kW and kvar.

A part is joined to the feeder by `nodes`: for each of its conductors, terminal after terminal,
a position in `ThreePhaseFeeder.nodes`, or `GROUND`. Its primitive admittance `y` turns those
conductors' voltages into the currents that flow into them. Names carry the kind, as in
`line.650632`.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

Complexes = NDArray[np.complexfloating[Any, Any]]
Across = tuple[tuple[int, int], ...]
"""Pairs of nodes. Each stands for the voltage of the first less that of the second."""

GROUND = -1


@dataclass(frozen=True, eq=False, slots=True)
class Element:
    """A line, switch, transformer, reactor or series capacitor.

    Attributes:
        y: At the feeder's frequency, and at the present tap.
        phases: How many of each terminal's conductors, from the first, are phases.
        charging: The part of `y` that is shunt capacitance, if any. The rest is R + jX.
        rating_a: Of each phase at the first terminal; infinite if unknown.
        counts_loss: False for shunts, whose power is not counted as loss.
        y_eleventh: `y` at the 11th harmonic, if known. Sources and banks may have it too.
        y_twenty_third: Likewise, for a line whose skin effect may show there.
    """

    name: str
    nodes: tuple[int, ...]
    y: Complexes
    phases: int
    terminals: int = 2
    charging: Complexes | None = None
    rating_a: float = np.inf
    counts_loss: bool = True
    y_eleventh: Complexes | None = None
    y_twenty_third: Complexes | None = None


@dataclass(frozen=True, eq=False, slots=True)
class VoltageSource:
    """An EMF behind an impedance: the currents into it are `y @ (v - voltage * emf)`.

    Attributes:
        emf: For each conductor, at 1 pu. Zero on those of the second terminal.
        voltage: The present setting, in pu.
    """

    name: str
    nodes: tuple[int, ...]
    y: Complexes
    emf: Complexes
    voltage: float = 1.0
    phases: int = 3
    terminals: int = 2
    y_eleventh: Complexes | None = None


class Law(IntEnum):
    """How power follows voltage inside a load's band. 1 to 8 are OpenDSS's load models."""

    POWER = 1
    IMPEDANCE = 2
    MOTOR = 3
    """Constant P; Q as an impedance."""
    EXPONENTS = 4
    CURRENT = 5
    FIXED_KVAR = 6
    """Constant P and Q; no multiplier changes Q."""
    FIXED_REACTANCE = 7
    """Constant P; Q as an impedance that no multiplier changes."""
    ZIP = 8
    INVERTER = 9
    """Constant power down to `v_min`, and constant current below it. It has no upper edge."""


@dataclass(frozen=True, slots=True)
class Load:
    """A load, generator, PV system or store: power that is shared equally by its branches.

    Attributes:
        across: Its branches: each phase to the neutral in a wye, or to the next in a delta.
        kw, kvar: Drawn in all, with no multiplier. Generation is negative.
        volts: Rated voltage across one branch. `v_min`, `v_max` and `v_low` are in pu of it.
        follows: Which of a level's multipliers scales it, if either.
        v_min, v_max: Outside them it turns into an impedance.
        v_low: From `v_min` down to here, that impedance eases to the rated one. A generator's
            does not, which 0 expresses.
        exponents: Of P and Q, for `Law.EXPONENTS`.
        zipv: For `Law.ZIP`: P's impedance, current and power shares, Q's, and the cut-off in pu.
        holds_voltage: The mean voltage, in pu of `volts`, that a generator holds across its
            branches by changing its kvar, which then replaces `kvar`.
        kvar_range: The least and most that such a generator draws.
        series_share: To harmonics, this share is R and X in series, and the rest in parallel.
        harmonic_ohm: R + jX, at the fundamental, that one branch of a machine or inverter shows
            to harmonics. For a motor load, it stands for the series share.
    """

    name: str
    across: Across
    kw: float
    kvar: float
    volts: float
    law: Law = Law.POWER
    follows: Literal["scale", "generation"] | None = "scale"
    v_min: float = 0.95
    v_max: float = 1.05
    v_low: float = 0.5
    exponents: tuple[float, float] = (1.0, 2.0)
    zipv: tuple[float, ...] = (0.0, 0.0, 1.0, 0.0, 0.0, 1.0, 0.0)
    holds_voltage: float | None = None
    kvar_range: tuple[float, float] = (-np.inf, np.inf)
    series_share: float = 0.5
    harmonic_ohm: complex | None = None

    @property
    def generates(self) -> bool:
        """Whether it is a generator, PV system or store rather than a customer's load."""
        return not self.name.startswith("load.")


@dataclass(frozen=True, eq=False, slots=True)
class ShuntBank:
    """A capacitor bank that the feeder already has.

    Attributes:
        y_steps: What each step adds to its primitive admittance; shape (steps, n, n).
        kvar: Rating of each step, over all phases.
        states: Whether each step is closed at present.
    """

    name: str
    nodes: tuple[int, ...]
    y_steps: Complexes
    kvar: tuple[float, ...]
    states: tuple[bool, ...]
    phases: int = 3
    terminals: int = 2
    connection: Literal["wye", "delta"] = "wye"
    y_steps_eleventh: Complexes | None = None

    @property
    def y(self) -> Complexes:
        """The primitive admittance in the present states."""
        return self.y_steps[np.array(self.states, bool)].sum(axis=0)
