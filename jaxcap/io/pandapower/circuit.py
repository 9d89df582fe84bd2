"""A network's branches and shunts, as pandapower's own converter models them.

Taps, iron loss, phase shifts, three-winding transformers and open switches are all its work.
Only closed bus-bus switches are kept from it: it would fuse their buses and lose their names.
"""

import cmath
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxcap.io.pandapower.checks import BUS_COLUMNS
from jaxcap.io.pandapower.library import Net, Table, empty_network, has_rows, module
from jaxcap.model.errors import InputError, some
from jaxcap.model.feeder import Floats
from jaxcap.model.radial import Branch

_PASSIVE = ("line", "trafo", "trafo3w", "impedance", "switch", "shunt", "ward")
_CHARACTERISTICS = ("trafo_characteristic_table", "shunt_characteristic_table")
_MODEL_OPTIONS = (
    *("trafo_model", "trafo3w_losses", "switch_rx_ratio"),
    *("consider_line_temperature", "neglect_open_switch_branches"),
)
# Going from a T to a pi model makes a lossless winding's resistance negative, by about x·g/4.
_NEGLIGIBLE_R_OVER_X = 1e-3


@dataclass
class Circuit:
    """Powers are the complex kVA drawn at 1 pu. `kv` lists the buses, star points last."""

    kv: dict[str, float]
    shunts: dict[str, complex] = field(default_factory=dict)
    branch_shunts: dict[str, complex] = field(default_factory=dict)
    """Those of open-ended branches and star points, whose real part is loss."""
    branches: list[Branch] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def star_name(index: Any) -> str:
    """The bus at the star point of a three-winding transformer."""
    return f"trafo3w {index} star"


def bus_ties(net: Net) -> Table:
    """The closed switches that join two buses in service with no impedance."""
    switch, live = net["switch"], net["bus"].index[net["bus"]["in_service"].astype(bool)]
    return switch[
        (switch["et"] == "b")
        & switch["closed"].astype(bool)
        & ~(switch["z_ohm"].astype(float) > 0)
        & switch["bus"].isin(live)
        & switch["element"].isin(live)
    ]


def convert(net: Net, source: Any) -> Circuit:
    """The passive part of a checked network. `source` is the index of any source bus."""
    work = _passive_copy(net, source)
    # to_ppc sets the options, but returns too little to tell which row is which element.
    to_ppc = module("pandapower.converter.pypower").to_ppc
    to_ppc(work, init="flat", mode="pf", check_connectivity=False)
    work["_options"] |= {k: v for k, v in net["user_pf_options"].items() if k in _MODEL_OPTIONS}
    ppc, _ = module("pandapower.pd2ppc")._pd2ppc(work)
    lookups = work["_pd2ppc_lookups"]
    at = module("pandapower.pypower.idx_bus")

    rows = lookups["bus"][: len(net["bus"])]
    live = net["bus"]["in_service"].to_numpy(bool)
    names = dict(zip(rows[live].tolist(), map(str, net["bus"].index[live]), strict=True))
    stars = zip(net["trafo3w"].index, lookups["aux"].get("trafo3w", ()), strict=True)
    for (index, star), on in zip(stars, net["trafo3w"]["in_service"], strict=True):
        if on:
            names[int(lookups["bus"][star])] = star_name(index)
    base_kv = ppc["bus"][:, at.BASE_KV].tolist()
    drawn = (1e3 * (ppc["bus"][:, at.GS] - 1j * ppc["bus"][:, at.BS])).tolist()
    circuit = Circuit(
        kv={name: base_kv[row] for row, name in names.items()},
        shunts={name: drawn[row] for row, name in names.items()},
        branch_shunts=dict.fromkeys(names.values(), 0j),
    )
    for star in list(circuit.kv)[live.sum() :]:
        circuit.branch_shunts[star], circuit.shunts[star] = circuit.shunts[star], 0j
    _add_branches(circuit, work, ppc["branch"], names, dead=set(rows[~live].tolist()))
    ties = bus_ties(net)
    for index, a, b, amps in zip(
        ties.index, ties["bus"], ties["element"], _amps(ties), strict=True
    ):
        start, end = (str(net["bus"].index[net["bus"].index.get_loc(bus)]) for bus in (a, b))
        if a != b:
            circuit.branches.append(
                Branch(start, end, 0.0, 0.0, rating_a=amps, label=f"switch {index}")
            )
    return circuit


def _passive_copy(net: Net, source: Any) -> Net:
    """A copy to convert. Buses count from 0, as pandapower sizes arrays by the largest index."""
    work = empty_network()
    work.update(f_hz=net["f_hz"], sn_mva=net["sn_mva"])
    position = net["bus"].index.get_indexer
    work["bus"] = net["bus"].reset_index(drop=True).astype({"in_service": bool, "vn_kv": float})
    for name in (*_PASSIVE, *_CHARACTERISTICS):
        if has_rows(net, name):
            table = net[name].drop(bus_ties(net).index) if name == "switch" else net[name].copy()
            for column in BUS_COLUMNS.get(name, ()):
                table[column] = position(table[column])
            for column in {"in_service", "closed"} & set(table.columns):
                table[column] = table[column].astype(bool)
            work[name] = table
    switch = work["switch"]
    ends = switch["element"].to_numpy(np.int64)
    switch["element"] = np.where(switch["et"] == "b", position(ends), ends)
    module().create_ext_grid(work, position([source])[0])
    return work


def _add_branches(
    circuit: Circuit, work: Net, table: Floats, names: dict[int, str], dead: set[int]
) -> None:
    at = module("pandapower.pypower.idx_brch")
    base_kva = 1e3 * float(work["sn_mva"])
    problems, left_out, open_ended, rounded = [], [], [], []
    for (label, start_amps, end_amps), row in zip(_described(work), table.tolist(), strict=True):
        ends = int(row[at.F_BUS]), int(row[at.T_BUS])
        start, end = map(names.get, ends)
        if not row[at.BR_STATUS] or dead.intersection(ends) or not (start or end):
            left_out.append(label)
            continue
        z, tap = complex(row[at.BR_R], row[at.BR_X]), row[at.TAP] or 1.0
        y_start = complex(row[at.BR_G], row[at.BR_B]) / 2
        y_end = y_start + complex(row[at.BR_G_ASYM], row[at.BR_B_ASYM]) / 2
        if row[at.BR_R_ASYM] or row[at.BR_X_ASYM]:
            problems.append(
                f"{label} has another impedance in each direction, which jaxcap does not model. "
                "Make rft_pu equal rtf_pu, and xft_pu equal xtf_pu."
            )
        elif not cmath.isfinite(z + y_end + tap):
            problems.append(f"{label}: its data give no finite impedance or ratio. Check them.")
        if start and end:
            if -_NEGLIGIBLE_R_OVER_X * abs(z.imag) < z.real < 0 and label.startswith("trafo"):
                z = complex(0, z.imag)
                rounded.append(label)
            ohms = z * 1e3 * circuit.kv[end] ** 2 / base_kva
            branch = Branch(
                *(start, end, ohms.real, ohms.imag, tap, row[at.SHIFT]),
                charging_kvar=2 * base_kva * y_start.imag,
                no_load_loss_kw=2 * base_kva * y_start.real,
                to_shunt_kva=base_kva * (y_end - y_start).conjugate(),
                from_rating_a=start_amps,
                rating_a=end_amps,
                label=label,
            )
            circuit.branches.append(branch)
            continue
        # An open end carries no load, so the whole branch is a shunt at its live end.
        y_start, y_end = y_start + y_end / (1 + z * y_end), y_end + y_start / (1 + z * y_start)
        open_ended.append(label)
        for bus, admittance in ((start, y_start / tap**2), (end, y_end)):
            if bus:
                circuit.branch_shunts[bus] += base_kva * admittance.conjugate()
    if problems:
        raise InputError(*problems)
    for labels, note in (
        (left_out, "Left out {}: out of service, or cut off at both ends."),
        (open_ended, "Open at one end, so only drawing charging or no-load current: {}."),
        (rounded, "Took the resistance of {} as 0: its pi model's is slightly negative."),
    ):
        if labels:
            circuit.notes.append(note.format(some(labels)))


def _described(work: Net) -> Iterator[tuple[str, float, float]]:
    """Each converted branch's label and the ratings of its two ends, in the converter's order."""
    for name in work["_pd2ppc_lookups"]["branch"]:
        table = work[name]
        if name == "switch":
            table = table[np.asarray(work["_impedance_bb_switches"], bool)]
        if name == "trafo3w":
            for side in ("hv", "mv", "lv"):
                ka = table[f"sn_{side}_mva"] / (math.sqrt(3) * table[f"vn_{side}_kv"])
                # Only the terminals are rated, and the star point is the `to` end of hv alone.
                for index, amps in zip(table.index, (1e3 * ka).tolist(), strict=True):
                    start, end = (amps, math.inf) if side == "hv" else (math.inf, amps)
                    yield f"trafo3w {index} {side}", start, end
        else:
            labels = (f"{name} {index}" for index in table.index)
            yield from zip(labels, _amps(table, "hv"), _amps(table, "lv"), strict=True)


def _amps(table: Table, winding: str = "lv") -> list[float]:
    """Current ratings, which a transformer has for each winding; infinite where there is none."""
    if "vn_lv_kv" in table:
        ka = table["sn_mva"] / (math.sqrt(3) * table[f"vn_{winding}_kv"])
    else:
        ka = table.get("max_i_ka", table.get("in_ka", np.full(len(table), np.nan)))
    derating = np.nan_to_num(np.asarray(table.get("df", 1), float), nan=1)
    amps = 1e3 * derating * np.asarray(ka * table.get("parallel", 1), float)
    return np.where(amps > 0, amps, np.inf).tolist()
