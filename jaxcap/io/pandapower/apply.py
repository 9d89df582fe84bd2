"""A plan applied to a pandapower network."""

import copy
import math
import warnings
from typing import Any

import numpy as np

from jaxcap.io.pandapower.checks import BUS_COLUMNS, SWITCHED_TABLES
from jaxcap.io.pandapower.circuit import bus_ties, convert, star_name
from jaxcap.io.pandapower.library import Net, Table, guarded, in_service, module
from jaxcap.io.pandapower.read import connected, controlled_generators, from_pandapower
from jaxcap.io.snapshot import Capacitor, Snapshot
from jaxcap.model.branches import orient
from jaxcap.model.errors import InputError, some
from jaxcap.model.feeder import NO_PARENT, Feeder
from jaxcap.model.plan import Plan, RegulatorSetting

# pandapower has no ideal transformer, and runpp diverges on a nearly ideal one off its neutral
# tap. So a regulator is an ordinary transformer, then a reactance that cancels its own.
_REGULATOR_VK_PERCENT = 10.0

_SCALED = {"load": "load", "motor": "load", "sgen": "generation", "storage": "generation"}


def apply_to_pandapower(plan: Plan, net: Net, *, level: int = 0, loading: bool = True) -> Net:
    """A copy of the network with the plan in it, so that `runpp` gives the plan's loss.

    Constant-impedance banks become shunts, and constant-power ones sgens. A regulator becomes an
    ideal tap changer at the head of its branch; at a source it changes `vm_pu`.

    Args:
        net: The network that the plan was made for. It is not changed.
        level: Index of the level whose settings and taps to use, counted from 0.
        loading: Also give the copy the level's loads, generation and source voltage, and the
            study's load model. If False, only capacitors and regulators are added.
    """
    snapshot = Snapshot(plan, level)
    if not isinstance(net, module().pandapowerNet):
        raise InputError(f"a pandapower network is needed, not {type(net).__name__}.")
    index = {str(bus): bus for bus in net["bus"].index}
    stars = {star_name(i) for i in net["trafo3w"].index}
    snapshot.check_buses([*index, *stars], "this network")
    if inside := [bank.bus for bank in snapshot.capacitors if bank.bus in stars]:
        raise InputError(
            f"the plan has a bank at {some(inside)}, inside a transformer. List that bus under "
            "capacitors.exclude, and plan again."
        )
    feeder = from_pandapower(net, fixed_generators=True) if plan.regulators else None
    held: list[str] = []
    with guarded("apply the plan"):
        net = copy.deepcopy(net)
        module().reset_results(net)
        if loading:
            _set_level(net, snapshot)
        for old in snapshot.taken_out:
            _take_out(net, index[old.bus], old.kvar)
        for capacitor in snapshot.capacitors:
            _add_capacitor(net, index[capacitor.bus], capacitor, snapshot)
        if loading:
            held = _set_load_model(net, snapshot)
        if feeder is not None:
            _add_regulators(net, feeder, index, snapshot)
    if held:
        warnings.warn(
            f"runpp cannot follow the load model at bus {some(held)}, so the loads there are held "
            "at what they draw under the plan.",
            stacklevel=2,
        )
    return net


def _names(table: Table) -> list[str]:
    return [str(int(bus)) for bus in table["bus"]]


def _set_level(net: Net, snapshot: Snapshot) -> None:
    # A plan can only have been made with these taken as fixed injections.
    for i, gen in controlled_generators(net).iterrows():
        module().create_sgen(net, gen["bus"], gen["p_mw"], scaling=gen["scaling"], name=gen["name"])
        net["gen"].loc[i, "in_service"] = False
    kind: Any
    for name, kind in _SCALED.items():
        net[name]["scaling"] = net[name]["scaling"] * snapshot.factors(_names(net[name]), kind)
    for column in ("ps_mw", "qs_mvar"):
        net["ward"][column] = net["ward"][column] * snapshot.factors(_names(net["ward"]), "load")
    if snapshot.level.source_voltage is not None:
        net["ext_grid"]["vm_pu"] = snapshot.level.source_voltage
        net["gen"].loc[net["gen"]["slack"].eq(True), "vm_pu"] = snapshot.level.source_voltage


def _take_out(net: Net, bus: Any, kvar: float) -> None:
    """A bus's bank is all its shunts together. Where they are more than capacitors, cancel it."""
    shunts = in_service(net, "shunt")
    here = shunts[(shunts["bus"] == bus) & (shunts["q_mvar"] < 0) & (shunts["p_mw"] == 0)]
    rebased = (net["bus"].at[bus, "vn_kv"] / here["vn_kv"]) ** 2
    if math.isclose(-1e3 * (here["q_mvar"] * here["step"] * rebased).sum(), kvar, rel_tol=1e-6):
        net["shunt"].loc[here.index, "in_service"] = False
    else:
        module().create_shunt(net, bus, kvar / 1e3, name=f"jaxcap takes out the bank at {bus}")


def _add_capacitor(net: Net, bus: Any, capacitor: Capacitor, snapshot: Snapshot) -> None:
    name = f"jaxcap {capacitor.kind} capacitor at {capacitor.bus}"
    size, setting = capacitor.kvar / 1e3, capacitor.settings[snapshot.index] / 1e3
    if not snapshot.is_impedance:
        module().create_sgen(net, bus, 0.0, setting, sn_mva=size, name=name, type="capacitor")
    elif steps := snapshot.whole_steps(capacitor):
        on = round(steps * setting / size)
        module().create_shunt(net, bus, -size / steps, step=on, max_step=steps, name=name)
    else:
        module().create_shunt(net, bus, -(setting or size), step=int(setting > 0), name=name)


def _set_load_model(net: Net, snapshot: Snapshot) -> list[str]:
    """Give loads the study's ZIP shares, and return the buses where they are held instead.

    runpp has no exponents. It also averages the shares at a bus and applies them to everything
    there, so it is right only where a bus has nothing but loads of one kind.
    """
    load, buses = net["load"], _names(net["load"])
    follows = net["user_pf_options"].get("voltage_depend_loads", True)
    columns = {part: [f"const_{kind}_{part}_percent" for kind in "zi"] for part in "pq"}
    models = {
        part: snapshot.dependence(buses, part, follows * load[names].to_numpy(float) / 100)
        for part, names in columns.items()
    }
    exact = np.full(len(load), bool(follows))
    for part, model in models.items():
        load[columns[part]] = 100 * np.column_stack([model.z, model.share])
        exact &= (model.exponent == 1) & (load[columns[part]].sum(axis=1).to_numpy() <= 100)
    shares = columns["p"] + columns["q"]
    ties = bus_ties(net)
    kinds = in_service(net, "load").drop_duplicates(["bus", *shares])["bus"]
    crowded = {*ties["bus"], *ties["element"], *kinds[kinds.duplicated()], *load["bus"][~exact]}
    for name in ("sgen", "storage", "motor", "ward"):
        crowded.update(connected(net, name)["bus"])
    holds = load["bus"].isin(crowded).to_numpy() & load[shares].to_numpy().any(axis=1)
    voltage = snapshot.voltages(buses)
    for part, power in (("p", "p_mw"), ("q", "q_mvar")):
        load[power] = load[power] * np.where(holds, models[part].at(voltage), 1)
    load.loc[holds, shares] = 0.0
    held = _names(load[holds])

    for name in ("motor", "ward"):
        table, buses = net[name], _names(net[name])
        p, q = (snapshot.dependence(buses, part).at(snapshot.voltages(buses)) for part in "pq")
        held += _names(table[(p != 1) | (q != 1)])
        if name == "ward":
            table["ps_mw"], table["qs_mvar"] = table["ps_mw"] * p, table["qs_mvar"] * q
        elif (p != 1).any() or (q != 1).any():
            table["scaling"] = table["scaling"] * p
            table["cos_phi"] = np.cos(np.arctan(np.tan(np.arccos(table["cos_phi"])) * q / p))
    return list(dict.fromkeys(held))


def _add_regulators(net: Net, feeder: Feeder, index: dict[str, Any], snapshot: Snapshot) -> None:
    fused = module("networkx").Graph(bus_ties(net)[["bus", "element"]].to_numpy().tolist())

    def tied_to(bus: Any) -> set[Any]:
        return module("networkx").node_connected_component(fused, bus) if bus in fused else {bus}

    # Every branch is found before any is moved.
    moves = []
    for regulator in snapshot.plan.regulators:
        (i,) = feeder.indices([regulator.bus])
        bus = index.get(regulator.bus)
        if feeder.parent[i] == NO_PARENT:
            for table in (net["ext_grid"], net["gen"]):
                table.loc[table["bus"].isin(tied_to(bus)), "vm_pu"] *= snapshot.ratios[
                    regulator.bus
                ]
            continue
        parent = index.get(feeder.buses[feeder.parent[i]])
        if parent is None or bus is None:
            raise InputError(
                f"the regulator at bus {regulator.bus} is on a three-winding transformer, where "
                "it cannot be added. Remove it from the study, and set the transformer's tap."
            )
        sides = ({parent}, {bus}) if bus in tied_to(parent) else (tied_to(parent), tied_to(bus))
        moves.append((regulator, parent, _branch_ends(net, *sides)))
    shunts = _end_shunts(net, index[feeder.sources[0]]) if moves else {}
    for regulator, parent, ends in moves:
        shunt_kva = sum(shunts.get((f"{name} {row}", column), 0j) for name, row, column in ends)
        head = _add_regulator(net, parent, regulator, snapshot, shunt_kva)
        switch = net["switch"]
        for name, row, column in ends:
            kinds = [kind for kind, table in SWITCHED_TABLES.items() if table == name]
            own = switch["et"].isin(kinds) & (switch["element"] == row)
            switch.loc[own & (switch["bus"] == net[name].at[row, column]), "bus"] = head
            net[name].at[row, column] = head


def _end_shunts(net: Net, source: Any) -> dict[tuple[str, str], complex]:
    """The kVA that each branch draws at each end at 1 pu, by its label and that end's column."""
    shunts = {}
    for branch in convert(net, source).branches:
        link, columns = orient(branch, True, 1.0), BUS_COLUMNS[branch.label.split()[0]]
        for column, kva in zip(columns, (link.parent_shunt, link.child_shunt), strict=False):
            shunts[branch.label, column] = kva
    return shunts


def _branch_ends(net: Net, above: set[Any], below: set[Any]) -> list[tuple[str, Any, str]]:
    """The table, row and column of the upper end of each closed branch between two sets."""
    switch, ends = net["switch"], []
    closed = switch["closed"].astype(bool)
    tables = {"switch": (switch[closed & (switch["et"] == "b")], ("bus", "element"))}
    for name, kind in (("line", "l"), ("trafo", "t"), ("impedance", None)):
        opened = switch["element"][~closed & (switch["et"] == kind)]
        table, (start, end) = in_service(net, name), BUS_COLUMNS[name]
        tables[name] = (table[~table.index.isin(opened)], (start, end))
    for name, (table, columns) in tables.items():
        for upper, lower in (columns, columns[::-1]):
            rows = table.index[table[upper].isin(above) & table[lower].isin(below)]
            ends += [(name, row, upper) for row in rows]
    return ends


def _add_regulator(
    net: Net, parent: Any, regulator: RegulatorSetting, snapshot: Snapshot, shunt_kva: complex
) -> Any:
    """Add a tap changer from `parent` to a new bus, and return that bus.

    A plan has the branch's own `shunt_kva` ahead of the regulator, and pandapower has it behind.
    The regulator makes up the difference.
    """
    name, kv = f"jaxcap regulator for {regulator.bus}", net["bus"].at[parent, "vn_kv"]
    limits = [table for table in snapshot.study.regulator if table.bus == regulator.bus]
    taps = limits[0] if limits else snapshot.study.new_regulators
    kva = max(math.hypot(level.source_kw, level.source_kvar) for level in snapshot.plan.levels)
    mva, tap = math.ceil(2 * kva / 100 + 1) / 10, regulator.taps[snapshot.index]
    inside, head = module().create_buses(net, 2, kv, name=[f"{name}, inside", name])
    module().create_transformer_from_parameters(
        net,
        parent,
        inside,
        sn_mva=mva,
        vn_hv_kv=kv,
        vn_lv_kv=kv,
        vkr_percent=0.0,
        vk_percent=_REGULATOR_VK_PERCENT,
        pfe_kw=0.0,
        i0_percent=0.0,
        tap_side="lv",
        tap_neutral=0,
        tap_min=taps.min_tap if taps else min(0, *regulator.taps),
        tap_max=taps.max_tap if taps else max(0, *regulator.taps),
        tap_pos=tap,
        tap_step_percent=100 * snapshot.tap_step(regulator),
        tap_changer_type="Ratio",
        name=name,
    )
    # A tap on the low-voltage side refers the transformer's reactance through its ratio.
    reactance = _REGULATOR_VK_PERCENT / 100 * snapshot.ratios[regulator.bus] ** 2
    rest = shunt_kva * (snapshot.ratios[regulator.bus] ** -2 - 1) / (1e3 * mva)
    shunt = {"gf_pu": 0.0, "bf_pu": 0.0, "gt_pu": rest.real, "bt_pu": -rest.imag}
    module().create_impedance(net, inside, head, 0.0, -reactance, mva, name=name, **shunt)
    return head
