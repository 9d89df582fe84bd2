"""A PyPSA network as `export_to_csv_folder` or `export_to_excel` saves it."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jaxcap.io.layouts.components import Components, Export
from jaxcap.io.layouts.pypsa_branches import line_branches, transformer_branches
from jaxcap.io.tables.options import Sources, named_sources
from jaxcap.io.tables.plausible import check_units
from jaxcap.io.tables.sources import find_sources
from jaxcap.io.tables.values import Log
from jaxcap.io.text.cells import bus_name
from jaxcap.io.text.sheets import Sheet
from jaxcap.model import Feeder, InputError, build_feeder
from jaxcap.model.elements import Complexes
from jaxcap.model.errors import some
from jaxcap.model.feeder import Ints
from jaxcap.model.inventory import InstalledBank


@np.errstate(all="ignore")  # `Feeder` refuses whatever overflows
def sheets_feeder(
    sheets: Sequence[Sheet],
    name: str,
    fixed_generators: bool,
    kv: float | None,
    source: Sources | None,
) -> Feeder:
    """The feeder that PyPSA's `pf` would solve. `kv` stands in where there is no `v_nom`."""
    export = Export(sheets)
    buses, notes = export["buses"], export.notes
    position = {bus: i for i, bus in enumerate(buses.names)}
    if "v_nom" not in buses.columns and not kv:
        notes.append("The buses have no v_nom; took 1 kV, as PyPSA does. --kv gives another.")
    elif "v_nom" in buses.columns and kv:
        notes.append("--kv was not used: the buses have a v_nom.")
    bus_kv = buses.numbers("v_nom", 1.0 if "v_nom" in buses.columns else kv or 1.0)
    for i, carrier in enumerate(buses.texts("carrier")):
        if carrier == "DC":
            raise buses.fault(i, "carrier", "jaxcap models AC feeders only. Remove the bus.")
    if export.varying("links", "p_set").any():
        raise InputError(
            f"{export['links'].place}: a link carries power, which jaxcap does not model. Replace "
            "it with a load and a generator at its ends."
        )

    def at(table: Components, column: str = "bus") -> Ints:
        named = [bus_name(text) for text in table.texts(column)]
        for i in (i for i, bus in enumerate(named) if bus not in position):
            raise table.fault(i, column, f"{buses.place} has no bus {named[i][:30]!r}. Add it.")
        return np.array([position[bus] for bus in named], int)

    def given(kind: str, sign: float) -> Complexes:
        """kVA into each bus."""
        kva = 1e3 * (export.varying(kind, "p_set") + 1j * export.varying(kind, "q_set"))
        total = np.zeros(len(bus_kv), complex)
        np.add.at(total, at(export[kind]), kva * export[kind].numbers("sign", sign))
        return total

    branches = []
    for kind, convert in (("lines", line_branches), ("transformers", transformer_branches)):
        branches += convert(export, *(bus_kv[at(export[kind], end)] for end in ("bus0", "bus1")))
    load = -given("loads", -1.0)
    generation = sum(given(kind, 1.0) for kind in ("generators", "storage_units", "stores"))
    shunts, shunt_kva = export["shunt_impedances"], np.zeros(len(bus_kv), complex)
    siemens = shunts.numbers("g") + 1j * shunts.numbers("b")
    np.add.at(shunt_kva, at(shunts), 1e3 * siemens * bus_kv[at(shunts)] ** 2)

    generators = export["generators"]
    controls = list(zip(at(generators).tolist(), generators.texts("control"), strict=True))
    controls += zip(
        at(export["storage_units"]), export["storage_units"].texts("control"), strict=True
    )
    slacks = [i for i, control in controls if control == "Slack"]
    slacks = slacks or [i for i, control in enumerate(buses.texts("control")) if control == "Slack"]
    if source is not None:
        sources = named_sources(source, position)
    elif slacks:
        sources = list(dict.fromkeys(buses.names[i] for i in slacks))
    elif generators.rows:
        sources = [buses.names[controls[0][0]]]
        notes.append(f"Took bus {sources[0]} as the source: PyPSA takes the first generator's.")
    else:
        ends, log = [(branch.from_bus, branch.to_bus) for branch in branches], Log(notes=notes)
        sources = find_sources(ends, [True] * len(ends), {}, (), buses.place, log)
        log.check()
    holding = some(
        buses.names[i] for i, c in controls if c == "PV" and buses.names[i] not in sources
    )
    if holding and not fixed_generators:
        raise InputError(
            f"the generator at bus {holding} controls its voltage, which jaxcap does not model. "
            "Hold it at its P and Q with --fixed-generators."
        )
    notes += [f"Held the generator at bus {holding} at its P and Q."] * bool(holding)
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
    account = export.account()
    if inactive := export.inactive():
        notes.append(f"Left out {some(inactive)}: not active.")
    kvar = dict(zip(buses.names, shunt_kva.imag.tolist(), strict=True))
    return replace(
        feeder,
        notes=(*dict.fromkeys(notes), *feeder.notes, *check_units(feeder, ())),
        installed=tuple(InstalledBank(bus, kvar[bus]) for bus in feeder.buses if kvar[bus] > 0),
        account=tuple(account),
    )
