"""The controls that a three-phase feeder already has, with OpenDSS's meanings.

Terminals and phases are counted from 0. Settings are on the secondary side of their instrument
transformers, as they are keyed into a controller.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from jaxcap.model.elements import Across, Complexes

Phase = int | Literal["max", "min", "avg"]


@dataclass(frozen=True, slots=True)
class SetPoint:
    """A regulator holds |V - (r + jx) I|, or |V| - z |I| if z is set, at `volts` ± `band` / 2."""

    volts: float = 120.0
    band: float = 3.0
    r: float = 0.0
    x: float = 0.0
    z: float = 0.0


@dataclass(frozen=True, eq=False, slots=True)
class RegControl:
    """The tap changer of one transformer. All the transformer's phases move together.

    Attributes:
        name: Without its kind, as a plan shows it.
        element: Name of the transformer.
        y_terms: The transformer's `y` at a ratio t is the sum of `y_terms[k] / t**k`, for k of 0,
            1 and 2. `tap_terms` finds them.
        across: The voltage of each phase of the watched winding.
        winding_volts: Rated voltage across that winding.
        terminal: The watched winding, whose current feeds the compensator.
        tap_terminal: The winding that has the taps.
        ratio: The present tap, in pu. Taps are numbered from the middle of the range.
        max_change: Most taps moved at once; 0 holds the tap.
        remote: Voltages at another bus, watched in place of `across` and with no compensator.
        remote_pt_ratio: Default: `pt_ratio`.
        v_limit: Highest voltage allowed at the regulator itself, if above 0.
        delay: Seconds before it acts. Those with the shortest act first.
        inverse_time: Whether the delay shrinks as the error grows.
        reverse: What it does once `reverse_kw` flows backwards: nothing new; regulate its other
            side ("reverse") or the same side ("cogen") to `reverse_point`; or go to "neutral".
    """

    name: str
    element: str
    y_terms: Complexes
    across: Across
    winding_volts: float
    point: SetPoint = SetPoint()
    terminal: int = 1
    tap_terminal: int = 1
    ratio: float = 1.0
    step: float = 0.00625
    min_ratio: float = 0.9
    max_ratio: float = 1.1
    max_change: int = 16
    pt_ratio: float = 60.0
    ct_amps: float = 300.0
    pt_phase: Phase = 0
    remote: Across = ()
    remote_pt_ratio: float | None = None
    v_limit: float = 0.0
    delay: float = 15.0
    inverse_time: bool = False
    reverse: Literal["reverse", "cogen", "neutral"] | None = None
    reverse_point: SetPoint = SetPoint()
    reverse_kw: float = 100.0
    reverse_delay: float = 60.0


def tap_terms(ratios: Sequence[float], admittances: Sequence[Complexes]) -> Complexes:
    """`RegControl.y_terms`, from the transformer's primitive admittance at three ratios.

    A tap divides its winding's rows and columns by the ratio, so three samples are exact. Ratios
    far apart, such as 0.5, 1 and 2, lose the fewest digits.
    """
    powers = np.vander(1 / np.asarray(ratios, float), 3, increasing=True)
    return np.tensordot(np.linalg.inv(powers), np.asarray(admittances), 1)


@dataclass(frozen=True, slots=True)
class CapControl:
    """The controller of one `ShuntBank`, which it switches a step at a time.

    Attributes:
        name: Without its kind.
        bank: Name of the bank.
        element, terminal: Where it measures: at an `Element`, a `ShuntBank` or a source.
        on, off: In volts, amperes, kvar, hours, or power factor with leading ones negative.
        override: Voltages below which it closes and above which it opens, whatever it measures.
        override_nodes: Where that voltage is measured, by phase. Default: at the terminal.
        min_kvar_share: A power-factor control closes only on this share of the bank's kvar.
        delay, delay_off: Seconds before it closes, and opens.
    """

    name: str
    bank: str
    element: str
    type: Literal["current", "voltage", "kvar", "pf", "time"]
    on: float
    off: float
    terminal: int = 0
    pt_ratio: float = 60.0
    ct_ratio: float = 60.0
    pt_phase: Phase = 0
    ct_phase: Phase = 0
    override: tuple[float, float] | None = None
    override_nodes: tuple[int, ...] = ()
    min_kvar_share: float = 0.5
    delay: float = 15.0
    delay_off: float = 15.0
    dead_time: float = 300.0
