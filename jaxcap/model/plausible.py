"""What must be said of a solved flow, whatever limits a study sets."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from jaxcap.model.errors import InputError, some
from jaxcap.model.feeder import Feeder, Floats

PLAUSIBLE_VOLTAGES = (0.3, 1.5)
"""In pu. Constant-power loads collapse above the first, and no insulation stands the second."""
PLAUSIBLE_HIGHEST = 0.6
"""However heavy the load, the head of a feeder stays above this."""
OVERLOADED = "is over its rating"
"""Every warning of an overload says this, so that a summary can tell that there is one."""
OVERLOAD = 1.0005
"""Of the rating: the least that prints as over 100.0%."""


def check_voltages(buses: Sequence[str], voltage: Floats, case: str = "") -> None:
    """Refuse a flow that no real feeder has. `case` opens the message, as "at level 2, "."""
    low, high = PLAUSIBLE_VOLTAGES
    if voltage.max() > high or voltage.max() < PLAUSIBLE_HIGHEST:
        bus = int(voltage.argmax())
    elif voltage.min() < low:
        bus = int(voltage.argmin())
    else:
        return
    raise InputError(
        f"{case}bus {buses[bus]} is at {voltage[bus]:.3g} pu, which is not plausible. Check that "
        "the source's voltage and the taps are in pu, and the units of loads, generation, "
        "capacitors and kV."
    )


def overloads(branches: Sequence[str], amps: Floats, rating_a: Floats) -> str:
    """Such as "2 (302 A on 230 A, 131.3%)", the worst first; or empty."""
    loading = amps / rating_a
    over = np.flatnonzero(loading > OVERLOAD)
    return some(
        [
            f"{branches[i]} ({_amperes(amps[i])} on {_amperes(rating_a[i])}, {loading[i]:.1%})"
            for i in over[np.argsort(-loading[over], kind="stable")]
        ],
        3,
    )


def check_flow(feeder: Feeder, voltage: ArrayLike, current_a: ArrayLike | None) -> list[str]:
    """Refuse a balanced flow that is not plausible, and give the warnings of one that is."""
    check_voltages(feeder.buses, np.asarray(voltage))
    over = overloads(feeder.buses, np.asarray(current_a), feeder.rating_a)
    return [f"A branch {OVERLOADED}: the one to bus {over}."] if over else []


def _amperes(amps: float) -> str:
    return f"{amps:,.0f} A" if amps >= 100 else f"{amps:.3g} A"
