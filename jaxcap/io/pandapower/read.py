"""From a pandapower network to a feeder."""

import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxcap.io.pandapower.checks import BUS_COLUMNS, elements, network_problems
from jaxcap.io.pandapower.circuit import convert, star_name
from jaxcap.io.pandapower.controls import controller_notes, tap_notes
from jaxcap.io.pandapower.jsonfile import load_net
from jaxcap.io.pandapower.library import Net, Table, guarded, has_rows, in_service, module
from jaxcap.io.text.files import PathLike, naming
from jaxcap.model.errors import InputError, some
from jaxcap.model.feeder import MAX_BUSES, Feeder, Floats
from jaxcap.model.inventory import shunt_banks
from jaxcap.model.radial import build_feeder

# Options of runpp that would change its result, and that are not followed here.
_UNFOLLOWED_OPTIONS = ("tdpf", "distributed_slack", "enforce_p_lims", "enforce_q_lims")


def read_pandapower(path: PathLike, *, fixed_generators: bool = False) -> Feeder:
    """Read a file saved by `pandapower.to_json`, without building any class that it names.

    See `from_pandapower`.
    """
    path = Path(path)
    net, notes = load_net(path)
    with naming(path):
        return net_feeder(net, path.stem, fixed_generators, notes)


def from_pandapower(net: Net, *, fixed_generators: bool = False) -> Feeder:
    """The feeder that `pandapower.runpp` would solve. Bus names are the bus indices, as text.

    Args:
        net: A balanced network that is radial as its switches stand. It is not changed.
        fixed_generators: Take each `gen` as a fixed injection of its `p_mw` at unity power
            factor, where it would otherwise be refused.

    Raises:
        InputError: With each element at fault, or that jaxcap has no model for, and a remedy.
    """
    if not isinstance(net, module().pandapowerNet):
        raise InputError(f"a pandapower network is needed, not {type(net).__name__}.")
    return net_feeder(net, str(net.get("name") or "pandapower network"), fixed_generators, [])


def net_feeder(net: Net, name: str, fixed_generators: bool, notes: list[str]) -> Feeder:
    """The feeder of a network, whose notes start with these."""
    with guarded("convert the network"):
        if len(net["bus"]) > MAX_BUSES:
            raise InputError(f"the network has over {MAX_BUSES:,} buses. Split it at its sources.")
        if problems := network_problems(net):
            raise InputError(*problems)
        sources = _sources(net)
        controlled = controlled_generators(net)
        if len(controlled) and fixed_generators:
            notes.append(
                f"Took {elements('gen', controlled)} as fixed p_mw, at unity power factor."
            )
        elif len(controlled):
            problems.append(
                f"{elements('gen', controlled)} controls its voltage, which jaxcap does not model. "
                "To take it as a fixed injection of its p_mw, pass --fixed-generators (in Python, "
                "fixed_generators=True), or make it an sgen."
            )
        circuit = convert(net, next(iter(sources)))
        notes += circuit.notes + _left_aside(net)
        stars = len(circuit.kv) - len(live := in_service(net, "bus"))
        columns = _injections(net, notes) | {"coordinates": _coordinates(net, live)}
        for key, values in columns.items():
            fill = np.nan if key == "coordinates" else 0.0
            columns[key] = np.concatenate([values, np.full((stars, *values.shape[1:]), fill)])
        held = {str(bus): voltage for bus, voltage in sources.items()}
    shunts = np.array(list(circuit.shunts.values()))
    branch_shunts = np.array(list(circuit.branch_shunts.values()))
    try:
        feeder = build_feeder(
            list(circuit.kv),
            circuit.branches,
            held,
            kv=list(circuit.kv.values()),
            name=name,
            notes=notes,
            shunt_kw=shunts.real,
            shunt_kvar=-(shunts + branch_shunts).imag,
            no_load_loss_kw=branch_shunts.real,
            **columns,
        )
    except InputError as error:
        raise InputError(*error.problems, *problems) from None
    if problems:
        raise InputError(*problems)
    banks = shunt_banks(circuit.kv, (-shunts.imag).tolist(), feeder.buses)
    return replace(feeder, installed=banks)


def connected(net: Net, name: str) -> Table:
    """The elements of a table that are in service, at a bus that is too."""
    table = in_service(net, name)
    return table[table["bus"].isin(in_service(net, "bus").index)]


def controlled_generators(net: Net) -> Table:
    """The generators that hold a voltage but are not a source."""
    table = connected(net, "gen")
    return table[~table["slack"].eq(True)]


def _sources(net: Net) -> dict[Any, float]:
    index = net["bus"].index
    slacks = connected(net, "gen").drop(controlled_generators(net).index)
    sources: dict[Any, float] = {}
    for table in (connected(net, "ext_grid"), slacks):
        for bus, voltage in zip(
            index[index.get_indexer(table["bus"])], table["vm_pu"], strict=True
        ):
            if sources.setdefault(bus, float(voltage)) != float(voltage):
                raise InputError(f"the sources at bus {bus} differ in vm_pu. Make them agree.")
    if not sources:
        raise InputError("the network has no source. Put an ext_grid in service at the substation.")
    return sources


def _injections(net: Net, notes: list[str]) -> dict[str, Floats]:
    """Load and generation at each bus in service."""
    index = in_service(net, "bus").index

    def by_bus(table: Table, mw: Any) -> Floats:
        kw = 1e3 * np.asarray(mw, float) * np.asarray(table.get("scaling", 1.0), float)
        return np.bincount(index.get_indexer(table["bus"]), kw, len(index)).astype(float)

    load, motor, ward, sgen, storage = (
        connected(net, name) for name in ("load", "motor", "ward", "sgen", "storage")
    )
    gen = controlled_generators(net)
    motor_mw = motor["pn_mech_mw"] * motor["loading_percent"] / motor["efficiency_percent"]
    motor_mvar = motor_mw * np.tan(np.arccos(motor["cos_phi"].astype(float)))
    columns: dict[str, Floats] = {
        "p_kw": by_bus(load, load["p_mw"]) + by_bus(motor, motor_mw) + by_bus(ward, ward["ps_mw"]),
        "q_kvar": by_bus(load, load["q_mvar"])
        + by_bus(motor, motor_mvar)
        + by_bus(ward, ward["qs_mvar"]),
        "gen_kw": by_bus(sgen, sgen["p_mw"])
        + by_bus(gen, gen["p_mw"])
        - by_bus(storage, storage["p_mw"]),
        "gen_kvar": by_bus(sgen, sgen["q_mvar"]) - by_bus(storage, storage["q_mvar"]),
    }
    if len(storage):
        notes.append(f"Took {elements('storage', storage)} as generation at its present power.")
    if not len(load) or not net["user_pf_options"].get("voltage_depend_loads", True):
        return columns
    for part, power, total in (("p", "p_mw", "p_kw"), ("q", "q_mvar", "q_kvar")):
        shares = (load[f"const_{kind}_{part}_percent"].astype(float) / 100 for kind in "zi")
        kw = np.stack([by_bus(load, load[power].astype(float) * share) for share in shares], 1)
        whole = columns[total][:, None]
        if len(cancelling := index[((whole == 0) & (kw != 0)).any(axis=1)]):
            raise InputError(
                f"the loads at bus {some(map(str, cancelling))} cancel at 1 pu but follow voltage "
                "differently. Make the negative ones sgens."
            )
        columns[f"{part}_zip"] = np.divide(kw, whole, np.zeros_like(kw), where=whole != 0)
    if columns["p_zip"].any() or columns["q_zip"].any():
        notes.append(
            "Each load follows voltage by its own shares. runpp averages the shares at a bus and "
            "applies them to generation there too, so it can differ where a bus has several "
            "elements."
        )
    return columns


def _left_aside(net: Net) -> list[str]:
    """Notes on what the network holds that the feeder does not."""
    notes = []
    dead = net["bus"].drop(in_service(net, "bus").index)
    if len(dead):
        notes.append(f"Left out {elements('bus', dead)}: out of service.")
    for name, columns in BUS_COLUMNS.items():
        if columns == ("bus",) and name != "switch":
            unused = net[name].drop(connected(net, name).index)
            if len(unused):
                notes.append(f"Left out {elements(name, unused)}: it or its bus is out of service.")
    notes += controller_notes(net) + tap_notes(net)
    if options := [key for key in _UNFOLLOWED_OPTIONS if net["user_pf_options"].get(key)]:
        notes.append(f"Did not follow the network's power-flow option {some(options)}.")
    if stars := [repr(star_name(index)) for index in in_service(net, "trafo3w").index]:
        notes.append(
            f"Bus {some(stars)} is inside a three-winding transformer, where nothing can be "
            "built. List it under capacitors.exclude."
        )
    return notes


def _coordinates(net: Net, buses: Table) -> Floats:
    if has_rows(net, "bus_geodata"):
        return net["bus_geodata"][["x", "y"]].reindex(buses.index).to_numpy(float)
    return np.array([_point(geo) for geo in buses.get("geo", [None] * len(buses))])


def _point(geo: Any) -> tuple[float, float]:
    """A GeoJSON point, or a busbar's first one. A drawing is no reason to refuse a network."""
    try:
        point = (geo if isinstance(geo, Mapping) else json.loads(geo))["coordinates"]
        x, y = np.ravel(np.array(point, float))[:2]
    except (TypeError, ValueError, LookupError, RecursionError):
        return np.nan, np.nan
    return x, y
