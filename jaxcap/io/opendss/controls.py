"""The engine's `RegControl`s and `CapControl`s, as the model's."""

from math import sqrt
from typing import Literal

import numpy as np

from jaxcap.io.opendss.child import TAP_SAMPLES, Circuit, Row
from jaxcap.io.opendss.parts import matrix, nodes
from jaxcap.model.elements import GROUND, Across
from jaxcap.model.errors import InputError
from jaxcap.model.feeder_controls import CapControl, Phase, RegControl, SetPoint, tap_terms

CAP_TYPES: dict[str, Literal["current", "voltage", "kvar", "pf", "time"]] = {
    "current": "current",
    "voltage": "voltage",
    "kvar": "kvar",
    "powerfactor": "pf",
    "time": "time",
}
_PHASES: dict[str, Phase] = {"max": "max", "min": "min", "avg": "avg"}


def reg_controls(circuit: Circuit) -> list[RegControl]:
    """Those whose transformer is in service. With ControlMode=Off, they hold their taps."""
    rows = {row["name"]: row for kind in ("transformer", "autotrans") for row in circuit.rows[kind]}
    return [
        _reg_control(row, rows[row["element"]], circuit)
        for row in circuit.rows["regcontrol"]
        if "element" in row
    ]


def cap_controls(circuit: Circuit) -> list[CapControl]:
    """Those whose bank is in service; none with the script's controls off."""
    banks = {row["name"] for row in circuit.rows["capacitor"]}
    return [
        _cap_control(row, circuit)
        for row in circuit.rows["capcontrol"]
        if f"capacitor.{row['capacitor']}" in banks and circuit.options["controlmode"] != "off"
    ]


def _reg_control(row: Row, transformer: Row, circuit: Circuit) -> RegControl:
    winding, phases = row["winding"] - 1, transformer["phases"]
    at = nodes(transformer)
    conductors = len(at) // transformer["terminals"]
    at = at[winding * conductors : (winding + 1) * conductors]
    is_delta = transformer["conns"][winding] == 1
    turn = _delta_turn(transformer) if is_delta and phases > 1 else 0
    remote: Across = ()
    if row["bus"]:
        there = _named_nodes(row["bus"], phases, circuit, row["name"])
        remote = _across((*there, GROUND), phases, turn)
    # Three samples give the terms, and the fourth shows whether the transformer follows them.
    *y_taps, y_last = map(matrix, row["y_taps"])
    y_terms = tap_terms(TAP_SAMPLES[:3], y_taps)
    error = np.tensordot(TAP_SAMPLES[3] ** -np.arange(3.0), y_terms, 1) - y_last
    if abs(error).max() > 1e-9 * abs(y_last).max():
        raise InputError(
            f"{row['name']}: the taps of {transformer['name']} are not modelled. Disable this "
            "control, or write the regulator as a Transformer."
        )
    reverse: Literal["reverse", "cogen", "neutral"] | None = None
    if row["reversible"]:
        reverse = "neutral" if row["revneutral"] else "reverse"
    elif row["cogen"]:
        reverse = "cogen"
    return RegControl(
        name=row["name"].partition(".")[2],
        element=transformer["name"],
        y_terms=y_terms,
        across=_across(at, phases, turn),
        winding_volts=1000 * transformer["kvs"][winding] / (1 if turn or phases == 1 else sqrt(3)),
        point=SetPoint(row["vreg"], row["band"], row["r"], row["x"], row["ldc_z"]),
        terminal=winding,
        tap_terminal=row["tapwinding"] - 1,
        ratio=row["tap"],
        step=(row["maxtap"] - row["mintap"]) / row["numtaps"],
        min_ratio=row["mintap"],
        max_ratio=row["maxtap"],
        max_change=0 if circuit.options["controlmode"] == "off" else row["maxtapchange"],
        pt_ratio=row["ptratio"],
        ct_amps=row["ctprim"],
        pt_phase=_phase(row["ptphase"]),
        remote=remote,
        remote_pt_ratio=row["remoteptratio"],
        v_limit=row["vlimit"],
        delay=row["delay"],
        inverse_time=bool(row["inversetime"]),
        reverse=reverse,
        reverse_point=SetPoint(
            row["revvreg"], row["revband"], row["revr"], row["revx"], row["rev_z"]
        ),
        reverse_kw=row["revthreshold"],
        reverse_delay=row["revdelay"],
    )


def _delta_turn(transformer: Row) -> int:
    """Whether a delta's windings run to the next phase or the last, to give the standard shift."""
    (first, second, *_), kvs = transformer["conns"], transformer["kvs"]
    if first == second:
        return 1
    is_high_delta = (first if kvs[0] >= kvs[1] else second) == 1
    return 1 if is_high_delta == (transformer["leadlag"] in ("lead", "euro")) else -1


def _across(at: tuple[int, ...], phases: int, turn: int) -> Across:
    return tuple((at[k], at[(k + turn) % phases if turn else phases]) for k in range(phases))


def _phase(text: str) -> Phase:
    return _PHASES[text] if text in _PHASES else int(text) - 1


def _named_nodes(bus: str, count: int, circuit: Circuit, control: str) -> tuple[int, ...]:
    """The first nodes of `bus.2.3`. Those not listed are 1, 2, 3 by their position."""
    name, *listed = bus.split(".")
    numbers = [*listed, *map(str, range(len(listed) + 1, count + 1))][:count]
    try:
        return tuple(circuit.nodes.index(f"{name}.{number}") for number in numbers)
    except ValueError:
        raise InputError(f"{control}: there is no bus {bus} to watch. Correct the name.") from None


def _cap_control(row: Row, circuit: Circuit) -> CapControl:
    override_nodes: tuple[int, ...] = ()
    if row["voltoverride"] and row["vbus"]:
        at_bus = (k for k, node in enumerate(circuit.nodes) if node.startswith(f"{row['vbus']}."))
        override_nodes = tuple(at_bus)
    return CapControl(
        name=row["name"].partition(".")[2],
        bank=f"capacitor.{row['capacitor']}",
        element=row["element"],
        type=CAP_TYPES[row["type"]],
        on=row["onsetting"],
        off=row["offsetting"],
        terminal=row["terminal"] - 1,
        pt_ratio=row["ptratio"],
        ct_ratio=row["ctratio"],
        pt_phase=_phase(row["ptphase"]),
        ct_phase=_phase(row["ctphase"]),
        override=(row["vmin"], row["vmax"]) if row["voltoverride"] else None,
        override_nodes=override_nodes,
        min_kvar_share=row["pctminkvar"] / 100,
        delay=row["delay"],
        delay_off=row["delayoff"],
        dead_time=row["deadtime"],
    )
