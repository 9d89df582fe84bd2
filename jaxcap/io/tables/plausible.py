"""A rough check that a feeder's units make sense, and which other unit would."""

from collections.abc import Collection

import numpy as np

from jaxcap.model import Feeder, InputError
from jaxcap.model.feeder import Floats

# A first-order drop of a half is the nose of the PV curve even for a single resistive line.
COLLAPSING_DROP = 0.5
HEAVY_DROP = 0.25
# Real feeders drop a few percent at their nominal load.
LIGHT_DROP = 1e-2
SLIGHT_DROP = 1e-3
# A feeder whose largest load draws under 0.3 A is no feeder.
SLIGHT_KW_PER_KV = 0.5


def voltage_drop(feeder: Feeder, impedance_scale: Floats | float = 1.0) -> float:
    """The largest drop from a source in pu, to first order: the sum of (rP + xQ) / V² on a path."""
    order, parent = feeder.order.tolist(), feeder.parent.tolist()
    # The entry past the last bus is index -1, the parent of every source.
    power = [*(feeder.p_kw + 1j * feeder.q_kvar).tolist(), 0j]
    for bus in reversed(order):
        power[parent[bus]] += power[bus]
    flow = np.array(power[:-1])
    ohms_kw = impedance_scale * (feeder.r_ohm * flow.real + feeder.x_ohm * flow.imag)
    drop = [*(ohms_kw / (1e3 * feeder.kv**2)).tolist(), 0.0]
    for bus in order:
        drop[bus] += drop[parent[bus]]
    return float(np.nan_to_num(np.abs(drop), nan=np.inf, posinf=np.inf).max())


def loads_are_slight(feeder: Feeder) -> bool:
    """Whether the loads are so small that they must be in MW."""
    largest = np.abs(feeder.p_kw / feeder.kv).max()
    return 0 < largest < SLIGHT_KW_PER_KV and voltage_drop(feeder) < SLIGHT_DROP


def impedances_are_per_unit(feeder: Feeder, base_mva: float, base_is_option: bool) -> bool:
    """Whether impedances with no unit, here read as ohms, are in per unit on this base.

    Tables in ohms often state a base too, so per unit is taken only where the caller gave the
    base and the voltage drop is likelier that way. Where that leaves a doubt, it is refused.
    """
    ohms_per_unit = feeder.kv**2 / base_mva
    if np.allclose(ohms_per_unit, 1):
        return False
    as_ohms, as_pu = voltage_drop(feeder), voltage_drop(feeder, ohms_per_unit)
    ohms_fit, pu_fit = _likelihood(as_ohms), _likelihood(as_pu)
    if base_is_option and pu_fit > ohms_fit:
        return True
    if pu_fit > ohms_fit or (base_is_option and pu_fit == ohms_fit > 0):
        raise InputError(
            f"R and X have no unit. In ohms they drop the voltage by about {100 * as_ohms:.3g}%, "
            f"and in per unit on {base_mva:g} MVA by {100 * as_pu:.3g}%. Head them r_ohm and "
            "x_ohm, or r_pu and x_pu; or name them so in --columns."
        )
    return False


def _likelihood(drop: float) -> int:
    """2 for a drop that real feeders have, 1 for one that they could have, and else 0."""
    return (LIGHT_DROP < drop < HEAVY_DROP) + (SLIGHT_DROP < drop < COLLAPSING_DROP)


def check_units(feeder: Feeder, assumed: Collection[str]) -> list[str]:
    """Refuse an absurd feeder whose units were assumed; for a doubtful one, return a note.

    Args:
        assumed: The columns that gave no unit, such as "p" and "r".
    """
    drop = voltage_drop(feeder)
    guessed = bool({"p", "s", "r", "length"} & set(assumed))
    # Per unit on 10 MVA, read as ohms, makes a usual drop about a tenth of what it is.
    least = LIGHT_DROP if "r" in assumed and "base" not in assumed else SLIGHT_DROP
    if not (drop > HEAVY_DROP or (guessed and 0 < drop < least)):
        return []
    kv = float(feeder.kv[feeder.order[0]])
    changes = {
        "loads in W (head them p_w and q_var)": 1e-3,
        "loads in MW (head them p_mw and q_mvar)": 1e3,
        "loads in pu (head them p_pu and q_pu, and give --base-mva)": 1e4,
    }
    changes = changes if {"p", "s"} & set(assumed) else {}
    if "r" in assumed and "base" in assumed:
        changes["impedances in ohms (head them r_ohm and x_ohm)"] = 0.1
        changes["loads in kW (head them p_kw and q_kvar)"] = 1e-3
    elif "r" in assumed:
        changes["impedances in milliohms (head them r_mohm and x_mohm)"] = 1e-3
        changes["impedances in pu (head them r_pu and x_pu, and give --base-mva)"] = kv**2 / 10
    if "length" in assumed:
        changes["lengths in metres or feet (head them length_m or length_ft)"] = 1e-3
    changes[f"a voltage of {kv / 1e3:g} kV"] = 1e6
    fitting = [name for name, times in changes.items() if SLIGHT_DROP < drop * times < HEAVY_DROP]
    finding = (
        f"as read, {feeder.p_kw.sum():,.6g} kW at {kv:g} kV would drop the voltage by about "
        f"{100 * drop:,.3g}%. "
    )
    finding += f"These would fit: {'; or '.join(fitting)}." if fitting else "Check units and kV."
    slight = bool({"p", "s"} & set(assumed)) and loads_are_slight(feeder)
    if slight or (guessed and drop > COLLAPSING_DROP):
        raise InputError(
            f"{finding} If it was read rightly, put the units in the headings, or in --columns."
        )
    return [f"Check the units: {finding}"]
