"""What a table of buses is for. Any purpose but loads needs a name or a heading as evidence."""

import re
from collections.abc import Collection
from itertools import pairwise

from jaxcap.io.tables.headings import squash
from jaxcap.io.tables.quantities import UNITS
from jaxcap.io.tables.table import GENERATION_ROLES, LOAD_ROLES, POWER_ROLES, Column, Table
from jaxcap.io.tables.topics import EQUIPMENT, NOT_INPUT
from jaxcap.io.text.cells import bus_name, looks_numeric
from jaxcap.model.errors import InputError

PRICE = re.compile(r"cost|price|[$€£₹]|usd|eur\b", re.IGNORECASE)
LEAVE_OUT = "To leave it out, put 'unused' in its name or title."
_MOST_SOURCES = 4
_NOT_LOADS = EQUIPMENT | {"transformers", "source"}


def is_named_for_others(about: set[str]) -> bool:
    """Whether a name says that a table's powers are not the feeder's loads."""
    return bool(about & NOT_INPUT or (about & _NOT_LOADS and "loads" not in about))


def reason_by_name(about: set[str]) -> str:
    """Why a table of this name is no input, if it is none."""
    if "offer" in about:
        return "named for prices or proposals"
    return "named for results or notes" if about & NOT_INPUT else ""


def take_for_loads(table: Table) -> None:
    """Under the name of loads, a size is a load's."""
    for column in table.all("size") if not table.has_loads else ():
        table.recast(column, _role_by_unit(table, column) or "p")
    # Where the loads have their kvar, a power factor just after the generation is that of it.
    for before, column in pairwise(table.columns if table.has("q") else ()):
        if column.role == "power_factor" and before.role in ("gen_p", "gen_s"):
            table.recast(column, "gen_power_factor")
    table.purpose = "loads"


def give_purpose(table: Table, about: set[str], buses: Collection[str]) -> str:
    """Settle what a table that is not of loads is for; or return why it is left out.

    Raises:
        InputError: If it could change the flow, but its meaning is in doubt.
    """
    powers = [column for column in table.all(*POWER_ROLES) if _has_figures(table, column)]
    is_priced = any(PRICE.search(column.text) for column in table.unknown)
    is_dated = about & NOT_INPUT == {"occasion"}
    if is_dated and "capacitors" in about and powers and _lists_buses(table, buses):
        raise InputError(
            f"{table}: these capacitors may be installed, or be those of another time or case. Put "
            "'existing' or 'unused' in its name or title."
        )
    if reason := reason_by_name(about):
        return reason
    is_placed = "regulators" in about or ("transformers" in about and _has_impedance(table))
    if is_placed and "catalogue" not in about:
        raise InputError(equipment_refusal(table, about))
    is_vague = table.has(*POWER_ROLES) and not any(key.names_buses for key in table.all("bus"))
    if is_vague and (is_priced or "catalogue" in about or not _lists_buses(table, buses)):
        return "a list of sizes, with no buses"
    if "transformers" in about and not table.has("p"):
        return "sizes alone change no flow"
    if "source" in about and len(table.rows) <= _MOST_SOURCES:
        table.disregard(*table.all(*POWER_ROLES, "type", "east", "north"))
        table.purpose = "source"
    elif "generation" in about or (table.has(*GENERATION_ROLES) and not table.has("p")):
        _take_for_generation(table, is_named="generation" in about)
    elif "capacitors" in about and powers:
        if is_priced and "existing" not in about:
            raise InputError(
                f"{table}: it has buses and prices, so these capacitors may be installed or only "
                "proposed. Put 'existing' or 'proposed' in its name or title."
            )
        _take_for_capacitors(table)
    elif doubtful := [column for column in powers if _is_doubtful(table, column, about)]:
        raise InputError(
            f"{table}: column {doubtful[0].text!r} may be drawn or given. Name the table for "
            "loads, generation or capacitors; or head it Pg or Qg for power given, or Qc for a "
            f"capacitor (negative for a reactor). {LEAVE_OUT}"
        )
    else:
        table.disregard(*table.all(*LOAD_ROLES, "size"))
    is_useful = table.purpose == "source" or any(c.role != "bus" for c in table.columns)
    return "" if is_useful else "nothing in it changes the flow"


def equipment_refusal(table: Table, about: set[str]) -> str:
    """The message for transformers or regulators that cannot be placed."""
    if "transformers" in about:
        remedy = "Head its columns From, To, kVA, HV (kV), LV (kV), Z (%) and X/R."
    else:
        remedy = (
            "Give a fixed ratio in a column tap of the branches, or a [[regulator]] in the study, "
            "and leave this table out."
        )
    kind = "transformers" if "transformers" in about else "regulators"
    return f"{table}: its {kind} would change the flow, but cannot be read. {remedy} {LEAVE_OUT}"


def _has_figures(table: Table, column: Column) -> bool:
    return any(looks_numeric(cell) and re.search("[1-9]", cell) for cell in table.cells(column))


def _has_impedance(table: Table) -> bool:
    words = (squash(column.text) for column in table.every_column)
    return any(re.match("(?:[rxz]|[uv]kr?)(?:$|p|ohm)|.*(?:imped|react|tap)", w) for w in words)


def _lists_buses(table: Table, buses: Collection[str]) -> bool:
    """Whether a column such as `No.` holds buses, and does not just count a few rows."""
    for key in table.all("bus"):
        names = [bus_name(cell) for cell in table.cells(key) if cell]
        counts = names == [str(i + 1) for i in range(len(names))] and len(names) < len(buses) - 1
        if not counts and 2 * sum(name in buses for name in names) > len(names):
            return True
    return False


def _role_by_unit(table: Table, column: Column) -> str:
    """p, q or s, by the unit in a size's heading or cells."""
    typed = (squash(cell.lstrip("0123456789.,+- ")) for cell in table.cells(column))
    unit = column.unit or next(filter(None, map(UNITS["size"].get, typed)), None)
    name = unit.name.lower() if unit else ""
    return "q" if name.endswith("var") else "s" if name.endswith("va") else "p" if name else ""


def _is_doubtful(table: Table, column: Column, about: set[str]) -> bool:
    if column.role == "size":
        # A battery's or a transformer's rating is not power that flows.
        return _role_by_unit(table, column) in ("p", "q") and "storage" not in about
    return column.role in ("p", "q", "p_a", "q_a")


def _take_for_generation(table: Table, is_named: bool) -> None:
    """What a unit gives outranks its rating."""
    for column in table.all(*LOAD_ROLES):
        if table.has(f"gen_{column.role}"):
            table.disregard(column)
    for column in table.all(*LOAD_ROLES):
        table.recast(column, f"gen_{column.role}")
    for column in sorted(table.all("size"), key=lambda c: "output" not in squash(c.text)):
        role = f"gen_{_role_by_unit(table, column) or 'p'}"
        if "output" in squash(column.text) or not table.has(role):
            table.disregard(*table.all(role))
            table.recast(column, role)
    if is_named:
        # An inverter's own voltage and kind say nothing of its bus.
        table.disregard(*table.all("kv", "type", "source"))
        table.purpose = "generation"


def _take_for_capacitors(table: Table) -> None:
    sizes = table.all("shunt_q") or table.all("q") or table.all("size") or table.all("s")
    if not sizes and not table.has("q_a"):
        raise InputError(
            f"{table}: no column gives the capacitors' size. Head one kvar. {LEAVE_OUT}"
        )
    for column in sizes:
        table.recast(column, "shunt_q")
    table.disregard(*table.all(*LOAD_ROLES, "size", "type", "source", "voltage", "set_voltage"))
    table.purpose = "capacitors"
