"""What a network must be before it is converted: balanced, whole, and of elements we model."""

from numbers import Real

import numpy as np

from jaxcap.io.pandapower.library import Net, Table, has_rows, in_service, module
from jaxcap.model.errors import some

SIDES = ("hv", "mv", "lv")

BUS_COLUMNS = {
    "line": ("from_bus", "to_bus"),
    "impedance": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
    **dict.fromkeys(
        ("switch", "ext_grid", "gen", "sgen", "storage", "load", "motor", "shunt", "ward"), ("bus",)
    ),
}
SWITCHED_TABLES = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}

_POSITIVE = {
    "bus": ("vn_kv",),
    "ext_grid": ("vm_pu",),
    "line": ("parallel",),
    "impedance": ("sn_mva",),
    "trafo": ("sn_mva", "vn_hv_kv", "vn_lv_kv", "parallel"),
    "trafo3w": (*(f"sn_{side}_mva" for side in SIDES), *(f"vn_{side}_kv" for side in SIDES)),
    "motor": ("cos_phi", "efficiency_percent"),
}
_NOT_NEGATIVE = {
    "line": ("length_km", "r_ohm_per_km"),
    "impedance": ("rft_pu",),
    "trafo": ("vkr_percent", "pfe_kw"),
}
_POWER = ("p_mw", "q_mvar", "scaling")
_FINITE = {
    "line": ("x_ohm_per_km", "c_nf_per_km", "g_us_per_km"),
    "impedance": ("xft_pu", "rtf_pu", "xtf_pu"),
    "trafo": ("vk_percent", "i0_percent", "shift_degree"),
    "trafo3w": tuple(f"{part}_{side}_percent" for part in ("vk", "vkr") for side in SIDES),
    "load": (*_POWER, *(f"const_{kind}_{part}_percent" for kind in "zi" for part in "pq")),
    "sgen": _POWER,
    "storage": _POWER,
    "gen": ("p_mw", "scaling"),
    "motor": ("pn_mech_mw", "loading_percent", "scaling"),
    "shunt": ("p_mw", "q_mvar", "step"),
    "ward": ("ps_mw", "qs_mvar", "pz_mw", "qz_mvar"),
}
TAP_COLUMNS = ("tap_pos", "tap_neutral", "tap_step_percent", "tap_step_degree")
_OPTIONAL = {
    "line": ("max_i_ka", "df"),
    "trafo": (*TAP_COLUMNS, "df"),
    "trafo3w": TAP_COLUMNS,
    "switch": ("z_ohm", "in_ka"),
    "shunt": ("vn_kv",),
}
_UNBALANCED = ("asymmetric_load", "asymmetric_sgen")


def network_problems(net: Net) -> list[str]:
    """Every fault that would stop the conversion, or make it wrong."""
    problems = _unmodelled(net)
    for key in ("f_hz", "sn_mva"):
        if not (isinstance(value := net.get(key), Real) and 0 < float(value) < np.inf):
            problems.append(f"the network's {key} is {value!s:.40}. Give a number above zero.")
    tables = [name for name in ("bus", *BUS_COLUMNS) if has_rows(net, name)]
    if "bus" not in tables:
        return [*problems, "the network has no buses. Check that it is the right one."]
    for name in tables:
        index = net[name].index
        if index.has_duplicates:
            twice = elements(name, net[name][index.duplicated()])
            problems.append(f"{twice} is listed twice. Give each its own index.")
        problems += _flag_problems(net[name], name) + _value_problems(net, name)
        for column in BUS_COLUMNS.get(name, ()):
            problems += _dangling(name, net[name], column, net["bus"], "bus")
    for kind, target in SWITCHED_TABLES.items():
        switches = net["switch"][net["switch"]["et"] == kind]
        problems += _dangling("switch", switches, "element", net[target], target)
    for name in ("trafo", "trafo3w"):
        table = in_service(net, name)
        for vkr in table.filter(regex="^vkr(_.v)?_percent$"):
            vk = vkr.replace("vkr", "vk")
            whole = numbers(table[vk]).abs()
            if len(bad := table[(whole == 0) | (whole < numbers(table[vkr]))]):
                problems.append(f"{elements(name, bad)}: {vk} is 0, or below {vkr}. Raise it.")
        if "tap_dependent_impedance" in table and table["tap_dependent_impedance"].eq(True).any():
            problems.append(
                f"{elements(name, table[table['tap_dependent_impedance'].eq(True)])} has "
                "pandapower 2's tap_dependent_impedance. Move it to trafo_characteristic_table, "
                "or give the impedance at the present tap."
            )
    return problems


def elements(name: str, rows: Table) -> str:
    """Rows of a table as a message names them: `load 3, 7`."""
    return f"{name} {some(map(str, rows.index))}"


def _unmodelled(net: Net) -> list[str]:
    """Any other table with elements in service at a bus, so that a new kind cannot slip past."""
    problems = []
    for name in net:
        if name in BUS_COLUMNS or name.startswith(("_", "res_")) or not has_rows(net, name):
            continue
        columns = {str(column) for column in net[name].columns}
        connected = any(
            column == "bus" or column.endswith(("_bus", "bus_dc")) for column in columns
        )
        if not connected or "in_service" not in columns or not len(rows := in_service(net, name)):
            continue
        if name in _UNBALANCED:
            problems.append(
                f"{elements(name, rows)} makes the network unbalanced, and jaxcap models balanced "
                f"feeders. If a balanced model will do, make each a {name.partition('_')[2]}."
            )
        else:
            problems.append(
                f"{elements(name, rows)} is in service, and jaxcap has no model for it. Replace it "
                "with loads or sgens of the power that it draws, or take it out of service."
            )
    return problems


def _flag_problems(table: Table, name: str) -> list[str]:
    flag = "closed" if name == "switch" else "in_service"
    if flag not in table:
        return [f"{name} has no column {flag}. Add it."]
    bad = table[~table[flag].isin([True, False])]
    return [f"{elements(name, bad)}: {flag} must be True or False."] if len(bad) else []


def _value_problems(net: Net, name: str) -> list[str]:
    table, problems = in_service(net, name), []
    rules = (
        (_POSITIVE, lambda values: values > 0, "a number above zero"),
        (_NOT_NEGATIVE, lambda values: values >= 0, "a number, zero or more"),
        (_FINITE, np.isfinite, "a finite number"),
    )
    for columns, allowed, wanted in rules:
        for column in columns.get(name, ()):
            if column not in table:
                problems.append(
                    f"{name} has no column {column}. Add it; for a network from an older "
                    "pandapower, call pandapower.convert_format first."
                )
                continue
            values = numbers(table[column])
            if len(bad := table[~(np.isfinite(values) & allowed(values))]):
                shown = str(bad[column].iloc[0])[:40]
                problems.append(f"{elements(name, bad)}: {column} is {shown}. Give {wanted}.")
    for column in table.columns.intersection(_OPTIONAL.get(name, ())):
        if len(bad := table[numbers(table[column]).isna() & table[column].notna()]):
            shown = str(bad[column].iloc[0])[:40]
            problems.append(f"{elements(name, bad)}: {column} is {shown}. Give a number, or none.")
    return problems


def numbers(column: Table) -> Table:
    """A column as floats, with NaN for whatever is no number."""
    return module("pandas").to_numeric(column, errors="coerce").astype(float)


def _dangling(name: str, table: Table, column: str, target: Table, kind: str) -> list[str]:
    if column not in table:
        return [f"{name} has no column {column}. Add it."]
    lost = table[~table[column].isin(target.index)]
    if not len(lost):
        return []
    return [
        f"{elements(name, lost)}: {column} is {str(lost[column].iloc[0])[:40]}, but there is no "
        f"such {kind}. Add it, or correct the index."
    ]
