"""A plan as CSV and as a workbook. Names stay text, and are never taken for formulas."""

import re
from collections.abc import Mapping
from io import BytesIO
from typing import Any

from jaxcap._version import __version__
from jaxcap.io import work_orders
from jaxcap.io.controller_table import controller_rows
from jaxcap.io.harmonic_tables import harmonic_sheets
from jaxcap.io.text.csv_text import csv_text
from jaxcap.model import Plan
from jaxcap.model.paperwork import BranchLoad
from jaxcap.model.plan import LevelResult, Limit

Rows = list[list[Any]]

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_WIDEST_COLUMN = 100
_FATES = {"keep": "existing", "change control": "existing, new control", "remove": "removed"}


def _per_level(plan: Plan, name: str) -> list[str]:
    return [f"{name}_level_{number}" for number in range(1, len(plan.levels) + 1)]


def _equipment(plan: Plan) -> Rows:
    """A row for each new bank, for each existing one where it ends up, and for each regulator."""
    taps = _per_level(plan, "tap") if plan.regulators else []
    rows: Rows = [["bus", "type", "kvar", *_per_level(plan, "kvar"), *taps, "yearly_cost"]]
    no_taps = [None] * len(taps)
    for bank in plan.new_banks:
        rows.append([bank.bus, bank.type, bank.kvar, *bank.settings, *no_taps, bank.cost])
    for old in plan.existing:
        kind = f"existing, moved from {old.bus}" if old.to_bus else _FATES[old.action]
        rows.append([old.to_bus or old.bus, kind, old.kvar, *old.settings, *no_taps, old.cost])
    for regulator in plan.regulators:
        kind = "new regulator" if regulator.new else f"regulator {regulator.name or ''}".strip()
        no_kvar = [None] * (1 + len(plan.levels))
        rows.append([regulator.bus, kind, *no_kvar, *regulator.taps, regulator.cost])
    return rows


def plan_csv(plan: Plan) -> str:
    """The equipment as CSV."""
    header, *rows = _equipment(plan)
    return csv_text(header, rows)


def _existing(plan: Plan) -> Rows:
    keys = ["name", "bus", "type", "control", "kvar", "rated_kvar", "phases"]
    keys += ["action", "to_bus", "cost", "contribution"]
    header = [*keys, *_per_level(plan, "base_kvar"), *_per_level(plan, "kvar")]
    return [header] + [
        [*(getattr(old, key) for key in keys), *old.base_settings, *old.settings]
        for old in plan.existing
    ]


def _summary(plan: Plan) -> Rows:
    keys = ["feeder", "feasible", "cost", "base_cost", "saving", "loss_saved_mwh"]
    keys += ["delivered_change_mwh", "lower_bound", "gap", "capacitor_model"]
    figures = {key: getattr(plan, key) for key in keys}
    for name in ("costs", "base_costs", "money", "year"):
        figures |= {f"{name}.{key}": value for key, value in getattr(plan, name) or ()}
    figures |= {"date": work_orders.today(), **plan.study.get("report", {})}
    kept = ([k, v] for k, v in figures.items() if v is not None and not isinstance(v, tuple))
    return [["figure", "value"], *kept]


def _switching(plan: Plan) -> Rows:
    """A row for each step. A device's first step has no threshold."""
    rows: Rows = [["bus", "kvar", "tap", "at", "signal", "signal_bus", "reason", "reading"]]
    for bank in plan.banks:
        signal = bank.switching_signal, bank.switching_bus
        rows += [
            [bank.bus, s.kvar, None, s.at, *signal, s.reason, s.reading] for s in bank.switching
        ]
    for unit in plan.regulators:
        signal = unit.switching_signal, unit.switching_bus
        rows += [
            [unit.bus, None, s.tap, s.at, *signal, s.reason, s.reading] for s in unit.switching
        ]
    return rows


def _work_orders(plan: Plan) -> Rows:
    currency = plan.study.get("report", {}).get("currency")
    price = ("Price" if plan.money else "Yearly cost") + f" ({currency})" * bool(currency)
    header = ["Order", "Action", "Bus", "From bus", "Existing bank", "Type", "Phases", "kvar", "kV"]
    rows: Rows = [[*header, price, "Settings", "Done by", "Date"]]
    for number, order in enumerate(plan.work_orders, 1):
        what = [work_orders.action(order), order.bus, order.from_bus, order.existing, order.type]
        what.append(work_orders.phases(order))
        settings = "\n".join(work_orders.settings(plan, order))
        rows.append(
            [number, *what, order.kvar, round(order.kv, 3), order.price, settings, None, None]
        )
    return rows


def _branches(plan: Plan) -> Rows:
    rows: Rows = [[*BranchLoad.model_fields, "percent_of_rating"]]
    for branch in plan.loaded_branches:
        rows.append(
            [*dict(branch).values(), branch.rating_a and 100 * branch.amps / branch.rating_a]
        )
    return rows


def _voltages(plan: Plan) -> Rows:
    """With volts as well, if the study asks for a base."""
    header = ["bus", *_per_level(plan, "pu"), *_per_level(plan, "base_pu")]
    columns = [list(level.shown_voltage) for level in (*plan.levels, *plan.base_levels)]
    if base := plan.study.get("report", {}).get("voltage_base"):
        header += [*_per_level(plan, "volts"), *_per_level(plan, "base_volts")]
        columns += [[base * voltage for voltage in column] for column in columns]
    return [header, *map(list, zip(plan.buses, *columns, strict=True))]


def _sheets(plan: Plan, inputs: Mapping[str, str]) -> dict[str, Rows]:
    keys = [key for key in LevelResult.model_fields if not key.endswith("voltage")] + [
        "power_factor"
    ]
    cases = {"with the plan": plan.levels, "before": plan.base_levels}
    limits = {"broken": plan.violations, "binding": plan.binding}
    return {
        "Banks": _equipment(plan),
        "Existing banks": _existing(plan),
        "Work orders": _work_orders(plan),
        "Summary": _summary(plan),
        "Levels": [["case", "level", *keys]]
        + [
            [case, number, *(getattr(level, key) for key in keys)]
            for case, levels in cases.items()
            for number, level in enumerate(levels, 1)
        ],
        "Voltages": _voltages(plan),
        "Branches": _branches(plan),
        "Switching": _switching(plan),
        "Controllers": controller_rows(plan),
        "Limits": [["state", *Limit.model_fields]]
        + [[state, *dict(limit).values()] for state, found in limits.items() for limit in found],
        **harmonic_sheets(plan.harmonics),
        "Notes": [["kind", "text"]]
        + [["warning", text] for text in plan.warnings]
        + [["shortfall", text] for text in (plan.year and plan.year.shortfall) or ()]
        + [["assumption", text] for text in plan.assumptions],
        "Inputs": [["input", "value"], *map(list, inputs.items()), ["jaxcap", __version__]],
        "Approval": [["Role", "Name", "Signature", "Date"]]
        + [[role, None, None, None] for role in work_orders.SIGNATORIES],
    }


def _width(value: Any) -> int:
    return max(map(len, value.split("\n"))) if isinstance(value, str) else 10


def plan_workbook(plan: Plan, inputs: Mapping[str, str]) -> bytes:
    """The plan as an .xlsx file, with a sheet for each table that has rows."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Alignment, Font
    from openpyxl.utils import get_column_letter

    def cell(sheet: Any, value: Any, *, bold: bool = False) -> Any:
        if not isinstance(value, str):
            return value
        text = WriteOnlyCell(sheet, _NOT_IN_XML.sub("\ufffd", value))
        text.data_type, text.number_format = "s", "@"
        if "\n" in value:
            text.alignment = Alignment(wrap_text=True, vertical="top")
        if bold:
            text.font = Font(bold=True)
        return text

    book = Workbook(write_only=True)
    for title, (header, *rows) in _sheets(plan, inputs).items():
        if not rows and title != "Banks":
            continue
        sheet = book.create_sheet(title)
        sheet.freeze_panes = "A2"
        for number, column in enumerate(zip(header, *rows[:100], strict=False), 1):
            width = max(map(_width, column)) + 2
            sheet.column_dimensions[get_column_letter(number)].width = min(width, _WIDEST_COLUMN)
        sheet.append([cell(sheet, heading, bold=True) for heading in header])
        for row in rows:
            sheet.append([cell(sheet, value) for value in row])
    out = BytesIO()
    book.save(out)
    return out.getvalue()
