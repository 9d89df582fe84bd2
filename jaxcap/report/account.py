"""How a feeder's file was read: what each sheet was taken for, and what was left out."""

from jaxcap.model import Feeder
from jaxcap.model.errors import some
from jaxcap.model.inventory import Reading
from jaxcap.report.document import Section, facts, number

_MOST_COLUMNS = 30


def totals(feeder: Feeder) -> dict[str, float]:
    """The sums by which a planner checks that nothing was lost or counted twice."""
    return {
        "load_kw": float(feeder.p_kw.sum()),
        "load_kvar": float(feeder.q_kvar.sum()),
        "generation_kw": float(feeder.gen_kw.sum()),
        "generation_kvar": float(feeder.gen_kvar.sum()),
        "installed_kvar": float(sum(bank.kvar for bank in feeder.installed)),
    }


def account(feeder: Feeder) -> Section:
    """The totals, and a line for each sheet, file or field."""
    total = {key: number(value, 1) for key, value in totals(feeder).items()}
    buses = some(dict.fromkeys(bank.bus for bank in feeder.installed))
    generation = f"{total['generation_kw']} kW, {total['generation_kvar']} kvar"
    rows = [
        ("Total load", f"{total['load_kw']} kW, {total['load_kvar']} kvar"),
        (
            "Total generation",
            generation if feeder.gen_kw.any() or feeder.gen_kvar.any() else "none",
        ),
        (
            "Installed capacitors",
            f"{total['installed_kvar']} kvar, at bus {buses}" if buses else "none",
        ),
    ]
    return Section("What was read", table=facts(rows), items=[*map(_line, feeder.account)])


def _line(reading: Reading) -> str:
    if not reading.read_as:
        return f"{reading.place}: left out ({reading.reason})."
    used, left = (some(names, _MOST_COLUMNS) for names in (reading.used, reading.left_out))
    line = f"{reading.place}: {reading.read_as}{', from ' if used else ''}{used}."
    return f"{line} Left out: {left}." if left else line
