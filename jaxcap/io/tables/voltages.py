"""Each bus's nominal voltage, and the voltage that each source holds."""

import math
from collections.abc import Collection, Sequence

from jaxcap.io.options import MAX_KV
from jaxcap.io.tables.headings import PER_PHASE
from jaxcap.io.tables.lines import Lines
from jaxcap.io.tables.transformers import voltage_levels
from jaxcap.io.tables.values import Log, Values
from jaxcap.model.errors import some

# A figure outside this range is not a substation's voltage in pu.
_LOW, _HIGH = 0.8, 1.2


def nominal_kv(
    buses: Collection[str],
    lines: Sequence[Lines],
    tables: Sequence[Values],
    given: float | None,
    stated: dict[str, float],
) -> dict[str, float]:
    """From the tables, the option, or a line such as `Base kV, 11`."""
    log, place = lines[0].values.log, lines[0].values.place
    plain = [table for table in lines if table.purpose == "branches"]
    found: dict[str, float] = {}
    for values in (*tables, *(table.values for table in plain)):
        if values.table.purpose not in ("capacitors", "source"):
            _read_kv(values, buses, found)
    usual = stated.get("kv")
    if not found and not given and not usual:
        for values in (values for values in tables if values.table.purpose == "source"):
            _read_kv(values, buses, found)
        usual = stated.get("source_kv")
    for table in (table for table in plain if table.values.table.has("kv")):
        found = {start: found[end] for start, end in table.ends[::-1] if end in found} | found
    if any(table.purpose == "transformers" for table in lines):
        found = voltage_levels(lines, found, given or usual)
    levels = set(found.values())
    if len(levels) > 1:
        if given and given not in levels:
            log.notes.append("--kv was not used: the table gives several voltages.")
        if missing := [bus for bus in buses if not found.get(bus)]:
            log.fault(f"{place}: bus {some(missing)} has no kV. Fill it in.")
        return {bus: found.get(bus) or 1.0 for bus in buses}
    in_file = min(levels, default=usual)
    if given and in_file and not math.isclose(given, in_file, rel_tol=1e-5):
        log.notes.append(f"Used --kv {given:g} in place of the file's {in_file:g} kV.")
    elif not given and not levels and usual:
        log.notes.append(f"Took {usual:g} kV from the text beside the table.")
    kv = given or in_file
    if not kv or kv > MAX_KV:
        log.fault(
            f"{place}: the voltage is not given in kV. Give the line-to-line kV with --kv, or in "
            "a column kv."
        )
    return dict.fromkeys(buses, kv or 1.0)


def _read_kv(values: Values, buses: Collection[str], found: dict[str, float]) -> None:
    if (column := values.column("kv")) is None:
        return
    numbers = values.quantity(column)
    if PER_PHASE.search(column.text):
        values.note(f"Took {column.text!r} as line to neutral.")
        numbers = numbers * math.sqrt(3)
    names = values.names(values.keys[-1])
    for row, bus, kv in zip(values.rows, names, numbers.tolist(), strict=True):
        if not 0 <= kv <= MAX_KV:
            values.fault(row, column, f"{kv:g} kV is no voltage. For volts, head it vn_v.")
        elif kv and bus in buses and found.setdefault(bus, kv) != kv:
            values.fault(row, column, f"bus {bus} is also at {found[bus]:g} kV. Keep one.")


def source_voltages(
    tables: Sequence[Values], kv: dict[str, float], stated: dict[str, float], log: Log
) -> dict[str, float]:
    """A set point, or the bus's own voltage, or 1 pu. `kv` holds the sources' nominal voltages."""
    voltages = dict.fromkeys(kv, 1.0)

    def hold(bus: str, figure: float, origin: str, in_kv: bool) -> None:
        """A figure is in whichever of pu and kV fits."""
        fitting = [v for v in (figure, figure / kv[bus])[in_kv:] if _LOW <= v <= _HIGH]
        if not fitting:
            log.notes.append(f"Ignored {origin}: {figure:g} is no voltage of a {kv[bus]:g} kV bus.")
        elif fitting[0] != 1 or not in_kv:
            voltages[bus] = fitting[0]
            log.notes.append(f"Source {bus} is at {fitting[0]:g} pu, from {origin}.")

    for role in ("kv", "voltage", "set_voltage"):
        for values in (v for v in tables if role != "kv" or v.table.purpose == "source"):
            if column := values.column(role):
                figures = values.quantity(column)
                for bus, figure in zip(values.names(values.keys[0]), figures.tolist(), strict=True):
                    if bus in voltages and figure:
                        hold(bus, figure, f"column {column.text!r} of {values.place}", role == "kv")
    for key in stated.keys() & {"source_kv"} or stated.keys() & {"source_pu"}:
        for bus in kv:
            hold(bus, stated[key], "the text beside the table", key == "source_kv")
    return voltages
