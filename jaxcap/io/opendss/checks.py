"""What a circuit holds that is not modelled, and what looks wrong in it."""

from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np

from jaxcap.io.opendss.buses import Paths, line_kv, terminal_nodes
from jaxcap.io.opendss.child import Circuit, Row
from jaxcap.io.opendss.controls import CAP_TYPES
from jaxcap.io.opendss.loads import GENERATOR_LAWS, INVERTER_LAWS
from jaxcap.io.opendss.parts import is_rated
from jaxcap.model.errors import some
from jaxcap.model.three_phase import ThreePhaseFeeder

_PROTECTION = "relay", "recloser", "fuse"
_WINDINGS = "transformer", "autotrans"
_GENERATION = "generator", "pvsystem", "storage"
# Wide enough for 13.8 kV equipment at 12.47 kV, or 240 V at 208 V; a slip of √3 is far outside.
_FITS = 1.2
_LEAST_BANK_KVAR = 1.0


def refusals(circuit: Circuit) -> list[str]:
    """Each thing that would change the flow and is not modelled, by name."""
    rows, is_controlled = circuit.rows, circuit.options["controlmode"] != "off"
    problems = []
    if circuit.options["cktmodel"] == "positive":
        problems.append("CktModel=Positive is not modelled. Give the model with all its phases.")
    for row in rows["vsource"]:
        if abs(row["frequency"] - circuit.frequency_hz) > 1e-3:
            problems.append(
                f"{row['name']} is at {row['frequency']:g} Hz and the circuit at "
                f"{circuit.frequency_hz:g} Hz, so it supplies nothing. Set DefaultBaseFrequency "
                "before New Circuit, or give the source that frequency."
            )
    for kind, names in circuit.others.items():
        is_control = "control" in kind or kind == "gendispatcher"
        if kind not in (*_PROTECTION, "storagecontroller") and (is_controlled or not is_control):
            remedy = "Disable it, or end the script with Solve and Set ControlMode=Off."
            problems += _said(
                (f"{kind}.{name}" for name in names),
                f"this kind of element is not modelled. {remedy if is_control else 'Disable it.'}",
            )
    tapped = Counter(row.get("element") for row in rows["regcontrol"])
    powers = [row for kind in ("load", *_GENERATION) for row in rows[kind]]
    drawing = set(_names(powers))
    inverters = [*rows["pvsystem"], *rows["storage"]]
    limited = [row for row in rows["generator"] if row["model"] == 7]
    for found, problem in (
        (
            (r for r in rows["isource"] if r["amps"] and r["frequency"] == circuit.frequency_hz),
            "a current source is not modelled. Write it as a Generator, or disable it.",
        ),
        (
            [r for r in rows["generator"] if r["model"] not in GENERATOR_LAWS]
            + [r for r in inverters if r["model"] not in INVERTER_LAWS],
            "a user-written model is not run. Choose one of OpenDSS's own, such as Model=1.",
        ),
        (
            (r for r in inverters + limited if r["balanced"] and r["phases"] == 3),
            "Balanced=Yes is not modelled. Remove it.",
        ),
        (
            (r for r in powers if 0 < len(r["open"]) < r["phases"]),
            "some of its phases are open, which is not modelled. Write it with the others only.",
        ),
        (
            (r for r in rows["load"] if r["model"] == 8 and not any(r["zipv"][:6])),
            "Model=8 has no weights. Give it ZIPV.",
        ),
        (
            (r for r in rows["capcontrol"] if r["type"] not in CAP_TYPES and is_controlled),
            f"its type is not modelled. Choose among {', '.join(CAP_TYPES)}.",
        ),
        (
            (r for r in rows["capcontrol"] if r["element"] in drawing and is_controlled),
            "watching a load or generator is not modelled. Name the line that feeds it.",
        ),
        (
            (r for kind in _WINDINGS for r in rows[kind] if not min(r["kvs"]) > 0),
            "a winding has no voltage. Give each a kV above zero.",
        ),
        (
            (r for r in rows["regcontrol"] if "element" in r and tapped[r["element"]] > 1),
            "two controls of one transformer are not modelled. Disable one.",
        ),
        (
            (r for r in rows["regcontrol"] if "element" in r and not _has_taps(r)),
            "its transformer has no taps. Give that NumTaps, and a MaxTap above its MinTap.",
        ),
    ):
        problems += _said(_names(found), problem)
    return problems


def notes(circuit: Circuit, paths: Paths) -> Iterator[str]:
    """What was assumed, or left out because it cannot change a snapshot."""
    rows, buses = circuit.rows, list(circuit.base_kv)
    banks = {row["name"] for row in rows["capacitor"]}
    if circuit.options["controlmode"] == "off" and (rows["regcontrol"] or rows["capcontrol"]):
        yield "The script sets ControlMode=Off, so its taps and banks stay as it left them."
    if circuit.options["loadmodel"] == "admittance":
        yield "The script sets LoadModel=Admittance, so every load is a constant impedance."
    yield from _said(
        (f"{kind}.{name}" for kind in _PROTECTION for name in circuit.others[kind]),
        "protection stays open or closed as the script left it.",
    )
    yield from _said(_names(rows["storage"]), "storage stays at its present output.")
    yield from _said(_names(rows["isource"]), "left out, with no current at this frequency.")
    idle = [row for row in rows["regcontrol"] if "element" not in row]
    idle += [row for row in rows["capcontrol"] if f"capacitor.{row['capacitor']}" not in banks]
    yield from _said(_names(idle), "left out, as what it controls is not in service.")
    is_live = np.isfinite(paths.distance_km)
    if dead := [buses[i] for i in np.flatnonzero(~is_live)]:
        yield f"No closed path leads from a source to bus {some(dead)}."
    if bare := [
        bus for bus, live in zip(buses, is_live, strict=True) if live and not circuit.base_kv[bus]
    ]:
        which = "its buses" if len(bare) == is_live.sum() else f"bus {some(bare)}"
        yield f"The script gives {which} no voltage base, so the transformers' ratings set it."
    # A switch has a token length with no unit.
    if any(row["units"] == "none" and row["length"] > 0.001 for row in rows["line"]):
        yield "Some lines' lengths have no unit. Distances in drawings take them as km."


def warnings(circuit: Circuit, feeder: ThreePhaseFeeder, paths: Paths) -> Iterator[str]:
    """What OpenDSS accepts, and is modelled as it has it, but is probably a mistake."""
    rows, base_kv = circuit.rows, feeder.kv[feeder.node_bus].tolist()
    is_live = np.isfinite(paths.distance_km)[feeder.node_bus].tolist()
    if circuit.load_multiplier != 1:
        yield (
            f"The script sets LoadMult={circuit.load_multiplier:g}. A level's scale takes its "
            "place: it does not multiply it."
        )
    if len(unfit := np.flatnonzero(_misfits(paths.nominal_kv / feeder.kv))):
        yield (
            f"Bus {some(feeder.buses[i] for i in unfit)}: the voltage base does not fit the "
            f"supply, as with {feeder.kv[unfit[0]]:.4g} kV for {paths.nominal_kv[unfit[0]]:.4g} kV "
            "at the first. Add that to VoltageBases."
        )
    # Ratings are held to the supply's voltage where the base is itself at fault.
    for node in np.flatnonzero(np.isin(feeder.node_bus, unfit)):
        base_kv[node] = paths.nominal_kv[feeder.node_bus[node]]
    for kind in ("capacitor", "load", *_GENERATION, "transformer"):
        misfits = [
            (row["name"], rated, base_kv[node] * rated / as_base)
            for row in rows[kind]
            if kind != "capacitor" or is_rated(row, circuit.frequency_hz)
            for node, rated, as_base in _ratings(row)
            if is_live[node] and as_base > 0 and _misfits(as_base / base_kv[node])
        ]
        if misfits:
            _, rated, fitting = misfits[0]
            effect = f", so it gives {(fitting / rated) ** 2:.0%} of its kvar" * (
                kind == "capacitor"
            )
            yield (
                f"{some(dict.fromkeys(name for name, _, _ in misfits))}: the rating does not fit "
                f"the bus. The first is rated {rated:.4g} kV and has {fitting:.4g} kV across "
                f"it{effect}. Check its kV."
            )
    for found, warning in (
        (
            (r for r in rows["capacitor"] if sum(r["kvar"]) < _LEAST_BANK_KVAR),
            f"rated under {_LEAST_BANK_KVAR:g} kvar. Check the unit.",
        ),
        (
            (r for r in rows["capacitor"] if r["conn"] == "delta" and len(r["states"]) > 1),
            "OpenDSS counts a delta bank's second step twice, its third three times, and so on. "
            "Write each step as a bank of its own.",
        ),
        (
            (r for r in rows["load"] if r["rneut"] >= 0 and r["conn"] == "wye" and r["nodes"][-1]),
            "Rneut does not earth a load in OpenDSS's power flow. Use a Reactor.",
        ),
        (rows["fault"], "a fault is applied. Disable it to plan for normal service."),
    ):
        yield from _said(_names(found), warning)
    yield from _said(
        (f"storagecontroller.{name}" for name in circuit.others["storagecontroller"]),
        "not followed, so its stores stay at their present output.",
    )


def _ratings(row: Row) -> Iterator[tuple[int, float, float]]:
    """For each rated terminal: a node, its rating, and the bus's base that would fit that."""
    for terminal, node in terminal_nodes(row):
        if "kvs" in row:
            yield node, row["kvs"][terminal], line_kv(row, row["kvs"][terminal], terminal)
        elif terminal == 0 and row.get("is_shunt", True):
            yield node, row["kv"], line_kv(row, row["kv"], terminal)


def _misfits(ratio: float | np.ndarray) -> bool | np.ndarray:
    return (ratio > _FITS) | (ratio < 1 / _FITS)


def _has_taps(row: Row) -> bool:
    return row["numtaps"] > 0 and row["maxtap"] > row["mintap"] and row["tap"] > 0


def _names(rows: Iterable[Row]) -> list[str]:
    return [row["name"] for row in rows]


def _said(names: Iterable[str], sentence: str) -> list[str]:
    listed = some(names, 4)
    return [f"{listed}: {sentence}"] if listed else []
