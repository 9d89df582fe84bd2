"""Take the built circuit out of the engine as plain data. What it means is left to the parent."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from dss_python_backend import ffi, lib

from jaxcap.io.opendss.child import (
    HARMONIC,
    HIGH_HARMONIC,
    TAP_SAMPLES,
    Circuit,
    Row,
    ScriptError,
    engine,
)
from jaxcap.io.opendss.child.engine import Handle
from jaxcap.io.opendss.child.script import Script

_INVERTER = "kv kw kvar conn model vminpu vmaxpu balanced %r %x kva"
_PROPERTIES = {
    "vsource": "basekv pu angle frequency sequence",
    "line": "length units normamps",
    "transformer": "kvs conns normamps leadlag",
    "autotrans": "kvs conns normamps leadlag",
    "reactor": "normamps",
    "fault": "normamps",
    "capacitor": "kv kvar cuf conn states normamps",
    "load": "kv kw kvar conn model status vminpu vmaxpu vlowpu cvrwatts cvrvars zipv rneut "
    "%seriesrl puxharm xrharm",
    "generator": "kv kw kvar conn model status vminpu vmaxpu balanced vpu minkvar maxkvar kva "
    "xdpp xrdp",
    "pvsystem": _INVERTER.replace("kw ", ""),
    "storage": _INVERTER,
    "isource": "amps frequency",
    "regcontrol": "winding tapwinding vreg band r x ldc_z ptratio ctprim ptphase bus "
    "remoteptratio maxtapchange vlimit delay inversetime reversible revneutral cogen revvreg "
    "revband revr revx rev_z revthreshold revdelay",
    "capcontrol": "element terminal capacitor type onsetting offsetting ptratio ctratio ptphase "
    "ctphase voltoverride vmin vmax vbus pctminkvar delay delayoff deadtime",
}
_PASSIVE = "vsource", "line", "transformer", "autotrans", "reactor", "fault", "capacitor"
# Of these only the names are taken, to be refused or noted.
_CONTROLS = (
    "storagecontroller gendispatcher invcontrol expcontrol espvlcontrol upfccontrol relay "
    "recloser fuse"
)
_DEVICES = "vccs upfc indmach012 vsconverter gicsource gicline gictransformer"
_WHOLE_MATRIX = 2


class _Taken(NamedTuple):
    handle: Handle
    row: Row


def take_circuit(script: Script) -> Circuit:
    """This changes the engine's circuit as it goes, and so comes last."""
    if not lib.DSS_Get_NumCircuits():
        raise ScriptError("no circuit is defined. Name the master file, which has New Circuit.")
    options = {name: engine.option(name) for name in ("controlmode", "loadmodel")}
    options["cktmodel"] = "positive" if lib.Settings_Get_CktModel() else "multiphase"
    others = {
        kind: [engine.name(handle) for handle in engine.enabled(kind)]
        for kind in f"{_CONTROLS} {_DEVICES}".split()
    }
    handles = {kind: engine.enabled(kind) for kind in _PROPERTIES}
    load_multiplier, frequency = lib.Solution_Get_LoadMult(), lib.Solution_Get_Frequency()
    engine.run("reprocessbuses")
    if script.gives_bases and not script.sets_bases:
        engine.run("calcvoltagebases")
    _throw_switches(is_controlled=options["controlmode"] != "off")
    taken = {kind: [_Taken(h, _row(kind, h)) for h in found] for kind, found in handles.items()}
    _take_outputs(taken)
    bases = dict(_bases())
    circuit = Circuit(
        name=engine.text(lib.Circuit_Get_Name()),
        nodes=_nodes(bases),
        base_kv=bases,
        coordinates=script.coordinates,
        rows={kind: [row for _, row in found] for kind, found in taken.items()},
        others=others,
        options=options,
        frequency_hz=frequency,
        load_multiplier=load_multiplier,
        hour=lib.Solution_Get_dblHour(),
        notes=list(script.notes),
        files=script.files_read,
    )
    if lib.LineGeometries_Get_Count() or lib.LineSpacings_Get_Count():
        # Above 1 kHz the engine works out such lines in another way.
        lib.Solution_Set_Frequency(HIGH_HARMONIC * frequency)
        _take_admittances({kind: taken[kind] * (kind == "line") for kind in taken}, "y_high")
    for key, order in (("y_harmonic", HARMONIC), ("y", 1)):
        lib.Solution_Set_Frequency(order * frequency)
        _take_admittances(taken, key)
    _take_taps(taken)
    return circuit


def _throw_switches(is_controlled: bool) -> None:
    """Solve with every control held, but for switches that wait on a solve to open or close."""
    for kind in f"{_CONTROLS} regcontrol capcontrol".split():
        for handle in engine.enabled(kind):
            engine.write(kind, handle, "enabled", 0)
    mode = "static" if is_controlled else "off"
    # The voltages are of no use, and controls act only on a solve that has converged.
    engine.run(f"set controlmode={mode} maxcontroliter=20 tolerance=1e30 miniterations=1")
    engine.run("set loadmult=1 algorithm=normal")
    _rebuild()
    try:
        engine.run("solve")
    except engine.EngineError as error:
        # The parent refuses such an element, with all else that it refuses.
        if error.number != engine.NO_USER_MODEL:
            raise


def _rebuild() -> None:
    lib.YMatrix_BuildYMatrixD(_WHOLE_MATRIX, True)
    engine.check()


def _bases() -> Iterator[tuple[str, float]]:
    """Each bus's base voltage to ground, in kV; 0 where the script gave it none."""
    context = lib.ctx_Get_Prime()
    for bus in ffi.unpack(lib.Alt_Bus_GetListPtr(context), lib.Circuit_Get_NumBuses()):
        name = engine.text(lib.Alt_Bus_Get_Name(context, bus))
        yield name, lib.Alt_Bus_Get_kVBase(context, bus)


def _nodes(buses: Iterable[str]) -> list[str]:
    """The engine gives these in upper case, from which not every letter finds its way back."""
    spelled = {bus.casefold(): bus for bus in buses}
    named = (node.rpartition(".") for node in engine.texts(lib.Circuit_Get_YNodeOrder))
    return [f"{spelled[bus.casefold()]}.{number}" for bus, _, number in named]


def _row(kind: str, handle: Handle) -> Row:
    row: dict[str, Any] = {
        key: read(handle) for key, read in engine.readers(kind, _PROPERTIES[kind])
    }
    row["name"] = f"{kind}.{engine.name(handle)}"
    if kind.endswith("control"):
        return row
    row["nodes"] = engine.integers(lib.Alt_CE_Get_NodeRef, handle)
    row["numbers"] = engine.integers(lib.Alt_CE_Get_NodeOrder, handle)
    row["phases"] = phases = lib.Alt_CE_Get_NumPhases(handle)
    row["terminals"] = terminals = lib.Alt_CE_Get_NumTerminals(handle)
    row["open"] = [
        (terminal, phase)
        for terminal in range(terminals)
        if lib.Alt_CE_IsOpen(handle, terminal + 1, 0)
        for phase in range(phases)
        if lib.Alt_CE_IsOpen(handle, terminal + 1, phase + 1)
    ]
    if kind == "capacitor":
        # Unless it was given, the matrix reads as whatever the memory held.
        row["has_matrix"] = engine.is_given(kind, handle, "cmatrix")
    if kind in ("reactor", "capacitor", "fault"):
        # Otherwise the engine works a rating out from a kvar and kV that may be mere defaults.
        row["normamps"] *= engine.is_given(kind, handle, "normamps")
        row["is_shunt"] = bool(lib.Alt_PDE_Get_IsShunt(handle))
    if (
        kind == "line"
        and row["units"] == "none"
        and (code := engine.linked(kind, handle, "linecode"))
    ):
        row["units"] = engine.reader("linecode", "units")(code)
    return row


def _take_outputs(taken: dict[str, list[_Taken]]) -> None:
    """What dispatch, inverters' limits and load growth have made of the stated powers."""
    for kind, select, kw, kvar in (
        ("generator", lib.Generators_Set_idx, lib.Generators_Get_kW, lib.Generators_Get_kvar),
        ("pvsystem", lib.PVSystems_Set_idx, lib.PVSystems_Get_kW, lib.PVSystems_Get_kvar),
    ):
        for handle, row in taken[kind]:
            select(lib.Obj_GetIdx(handle))
            row["stated_kvar"], row["kw"], row["kvar"] = row["kvar"], kw(), kvar()
    if lib.Solution_Get_Year():
        # The engine shows a load's growth only in its nominal admittance, renewed by an edit.
        for handle, row in taken["load"]:
            engine.write("load", handle, "vminpu", row["vminpu"])
            engine.write("load", handle, "phases", row["phases"])
        _rebuild()
        for handle, row in taken["load"]:
            row["y"] = engine.admittance(handle)


def _take_admittances(taken: dict[str, list[_Taken]], key: str) -> None:
    """A bank's admittance is taken with one step closed, then two, and so on."""
    banks = taken["capacitor"]
    for closed in range(1, max((len(row["states"]) for _, row in banks), default=1) + 1):
        stepped = [(handle, row) for handle, row in banks if closed <= len(row["states"])]
        for handle, row in stepped:
            states = [int(step < closed) for step in range(len(row["states"]))]
            # Written as a property, the states would leave the old admittance in place.
            lib.Capacitors_Set_Name(engine.name(handle).encode())
            lib.Capacitors_Set_States(states, len(states))
            if sum(terminal == 0 for terminal, _ in row["open"]) == row["phases"]:
                lib.Alt_CE_Close(handle, 1, 0)
        _rebuild()
        for handle, row in stepped:
            row.setdefault(key, []).append(engine.admittance(handle))
    for kind in set(_PASSIVE) - {"capacitor"}:
        for handle, row in taken[kind]:
            row[key] = engine.admittance(handle)


def _take_taps(taken: dict[str, list[_Taken]]) -> None:
    """Each regulator's range, and its transformer's admittance at a few ratios."""
    in_service = {row["name"] for kind in ("autotrans", "transformer") for _, row in taken[kind]}
    tapped = []
    for control, row in taken["regcontrol"]:
        handle = engine.linked("regcontrol", control, "transformer")
        if (element := engine.full_name(handle)) in in_service:
            kind = element.partition(".")[0]
            engine.write(kind, handle, "wdg", row["tapwinding"])
            readers = engine.readers(kind, "tap mintap maxtap numtaps")
            row |= {key: read(handle) for key, read in readers}
            row |= {"element": element, "y_taps": []}
            tapped.append((kind, handle, row))
    for ratio in TAP_SAMPLES if tapped else ():
        for kind, handle, _ in tapped:
            engine.write(kind, handle, "tap", ratio)
        _rebuild()
        for _, handle, row in tapped:
            row["y_taps"].append(engine.admittance(handle))
