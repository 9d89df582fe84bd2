"""A PyPSA network as `export_to_csv_folder` or `export_to_excel` saves it."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jaxcap.io.layouts.components import Export
from jaxcap.io.layouts.pypsa_branches import line_branches, transformer_branches
from jaxcap.io.options import Options
from jaxcap.io.tables.plausible import check_units
from jaxcap.io.tables.sources import find_sources
from jaxcap.io.tables.values import Log
from jaxcap.io.text.sheets import Sheet
from jaxcap.model import Branch, Feeder, InputError, build_feeder
from jaxcap.model.elements import Complexes
from jaxcap.model.errors import some
from jaxcap.model.feeder import Floats
from jaxcap.model.inventory import shunt_banks

_GENERATING = ("generators", "storage_units", "stores")


@np.errstate(all="ignore")  # `Feeder` refuses whatever overflows
def sheets_feeder(name: str, sheets: Sequence[Sheet], options: Options) -> Feeder:
    """The feeder that PyPSA's `pf` would solve."""
    export = Export(sheets)
    buses, notes = export["buses"], export.notes
    bus_kv = _nominal_kv(export, options.kv)
    _refuse_unmodelled(export)
    branches = []
    for kind, convert in (("lines", line_branches), ("transformers", transformer_branches)):
        branches += convert(export, *(bus_kv[export.at(kind, end)] for end in ("bus0", "bus1")))
    load = -_injected_kva(export, "loads", -1.0)
    generation = sum(_injected_kva(export, kind, 1.0) for kind in _GENERATING)
    shunts = export["shunt_impedances"]
    siemens = export.by_bus("shunt_impedances", shunts.numbers("g") + 1j * shunts.numbers("b"))
    shunt_kva = 1e3 * siemens * bus_kv**2

    sources = _sources(export, branches, options)
    holding = [bus for bus, control in _controls(export) if control == "PV" and bus not in sources]
    if holding and not options.fixed_generators:
        raise InputError(
            f"the generator at bus {some(holding)} controls its voltage, which jaxcap does not "
            "model. Hold it at its P and Q with --fixed-generators."
        )
    if holding:
        notes.append(f"Held the generator at bus {some(holding)} at its P and Q.")
    generation = np.where(np.isin(buses.names, sources), 0, generation)
    set_points = dict(zip(buses.names, export.varying("buses", "v_mag_pu_set", 1.0), strict=True))
    feeder = build_feeder(
        buses.names,
        branches,
        {bus: float(set_points.get(bus, 1.0)) for bus in sources},
        kv=bus_kv,
        name=name,
        p_kw=load.real,
        q_kvar=load.imag,
        gen_kw=generation.real,
        gen_kvar=generation.imag,
        shunt_kw=shunt_kva.real,
        shunt_kvar=shunt_kva.imag,
        coordinates=np.transpose([buses.numbers(axis, math.nan) for axis in "xy"]),
    )
    if not load.any():
        raise InputError("no load has a p_set or q_set. Set those, and export the network again.")
    if inactive := export.inactive():
        notes.append(f"Left out {some(inactive)}: not active.")
    return replace(
        feeder,
        notes=(*dict.fromkeys(notes), *feeder.notes, *check_units(feeder, ())),
        installed=shunt_banks(buses.names, shunt_kva.imag.tolist(), feeder.buses),
        account=tuple(export.account()),
    )


def _nominal_kv(export: Export, kv: float | None) -> Floats:
    """The option stands in where there is no `v_nom`."""
    buses, notes = export["buses"], export.notes
    if "v_nom" in buses.columns:
        if kv:
            notes.append("--kv was not used: the buses have a v_nom.")
        return buses.numbers("v_nom", 1.0)
    if not kv:
        notes.append("The buses have no v_nom; took 1 kV, as PyPSA does. --kv gives another.")
    return np.full(len(buses.rows), kv or 1.0)


def _refuse_unmodelled(export: Export) -> None:
    buses = export["buses"]
    for i, carrier in enumerate(buses.texts("carrier")):
        if carrier == "DC":
            raise buses.fault(i, "carrier", "jaxcap models AC feeders only. Remove the bus.")
    if export.varying("links", "p_set").any():
        raise InputError(
            f"{export['links'].place}: a link carries power, which jaxcap does not model. Replace "
            "it with a load and a generator at its ends."
        )


def _injected_kva(export: Export, kind: str, sign: float) -> Complexes:
    """What a kind of component gives to each bus."""
    kva = 1e3 * (export.varying(kind, "p_set") + 1j * export.varying(kind, "q_set"))
    return export.by_bus(kind, kva * export[kind].numbers("sign", sign))


def _controls(export: Export) -> list[tuple[str, str]]:
    """The bus and the control of each generator, and then of each storage unit."""
    return [
        (export["buses"].names[i], control)
        for kind in ("generators", "storage_units")
        for i, control in zip(export.at(kind), export[kind].texts("control"), strict=True)
    ]


def _sources(export: Export, branches: Sequence[Branch], options: Options) -> list[str]:
    buses, controls = export["buses"], _controls(export)
    if options.source is not None:
        return options.named_sources(buses.names)
    for listed in (controls, zip(buses.names, buses.texts("control"), strict=True)):
        if slacks := {bus: None for bus, control in listed if control == "Slack"}:
            return list(slacks)
    if export["generators"].rows:
        first = controls[0][0]
        export.notes.append(f"Took bus {first} as the source: PyPSA takes the first generator's.")
        return [first]
    ends, log = [(branch.from_bus, branch.to_bus) for branch in branches], Log(notes=export.notes)
    sources = find_sources(ends, [True] * len(ends), {}, (), buses.place, log)
    log.check()
    return sources
