"""A batch, and one plan's scenarios, as sections of text and tables."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from statistics import fmean
from typing import Any

from jaxcap.model import Plan
from jaxcap.model.batch import BatchSummary, CaseSummary, Status
from jaxcap.model.errors import count
from jaxcap.report.document import Section, Table, listing, money, number, trimmed
from jaxcap.report.sections import plan_sections

MOST_ROWS = 40
"""Of one table or list. The JSON has them all."""
MOST_SITES_LISTED = 6

_OUTCOMES: dict[Status, str] = {
    "feasible": "with a plan that meets the limits",
    "infeasible": "with no plan that meets them",
    "bad input": "with bad input",
    "unsolved": "unsolved",
    "pending": "not yet run",
}


def batch_sections(summary: BatchSummary) -> list[Section]:
    """Each section that has something to say."""
    writers = (_outcome, _failures, _sites, _cases, _warnings)
    return [_shortened(section) for write in writers if (section := write(summary))]


def case_name(feeder: str | None, study: str | None, parameters: Mapping[str, Any]) -> str:
    """Such as "north.csv, dear.toml, scale=1.1"."""
    values = (f"{key}={_value(value)}" for key, value in parameters.items())
    return ", ".join(filter(None, [feeder, study, *values]))


def scenario_sections(
    average: Plan, plans: Sequence[Plan], weights: Sequence[float], names: Sequence[str]
) -> list[Section]:
    """The shared plan, with a row for each scenario in place of one for each of their levels."""
    rows = [
        [
            name,
            f"{weight:.1%}",
            money(plan.cost),
            money(plan.saving),
            number(min(level.v_min for level in plan.levels), 4),
            number(max(level.v_max for level in plan.levels), 4),
            "met" if plan.feasible else "broken",
        ]
        for name, weight, plan in zip(names, weights, plans, strict=True)
    ]
    header = ["Scenario", "Weight", "Yearly cost", "Saving", "Min pu", "Max pu", "Limits"]
    note = "Other figures are weighted means. Levels are numbered on through all the scenarios."
    sections = plan_sections(average)
    table = Table(header, rows)
    sections["levels"] = Section("The plan in each scenario", table=table, footnote=note)
    return [_shortened(section) for section in sections.values()]


def _shortened(section: Section) -> Section:
    """The section with only the first rows of a long table or list, and a note that says so."""
    table = section.table
    length = len(table.rows if table else section.items)
    if length <= MOST_ROWS or (table and table.total):
        return section
    return replace(
        section,
        table=table and replace(table, rows=table.rows[:MOST_ROWS]),
        items=section.items[:MOST_ROWS],
        footnote=f"These are the first {MOST_ROWS} of {length:,}. {section.footnote}".strip(),
    )


def _outcome(summary: BatchSummary) -> Section:
    tally = Counter(case.status for case in summary.cases)
    parts = [f"{tally[status]:,} {words}" for status, words in _OUTCOMES.items() if tally[status]]
    sentences = [f"{count(len(summary.cases), 'case')}: {listing(parts) or 'nothing to do'}."]
    if summary.reused:
        sentences.append(f"{count(summary.reused, 'plan')} came from an earlier run.")
    savings = [case.saving or 0 for case in summary.cases if case.status == "feasible"]
    if len(savings) > 1:
        sentences.append(
            f"The plans that meet the limits save from {money(min(savings))} to "
            f"{money(max(savings))} a year, and {money(fmean(savings))} on average."
        )
    return Section("Batch", sentences)


def _failures(summary: BatchSummary) -> Section | None:
    items = [f"{_titled(case)}: {case.error}" for case in summary.cases if case.error]
    if not items:
        return None
    return Section("Failed", items=[item.replace("\n", " ") for item in items], alert=True)


def _sites(summary: BatchSummary) -> Section | None:
    if not summary.sites:
        return None
    header = ["Feeder", "Bus", "Plans", "Share", "Least\nkvar", "Mean\nkvar", "Most\nkvar"]
    rows = [
        [
            site.feeder,
            site.bus,
            number(site.count),
            f"{site.share:.1%}",
            *map(number, (site.min_kvar, site.mean_kvar, site.max_kvar)),
        ]
        for site in summary.sites
    ]
    table = Table(header, rows, text_columns=2)
    note = "Shares are of the feeder's plans that meet the limits."
    return Section("How often each site is chosen", table=table, footnote=note)


def _cases(summary: BatchSummary) -> Section | None:
    cases = summary.cases
    if not cases:
        return None
    varied = list(dict.fromkeys(key for case in cases for key in case.parameters))
    named = ["feeder"] + ["study"] * (len({case.study for case in cases}) > 1)
    rows = [
        [
            str(case.index),
            *(getattr(case, name) or "-" for name in named),
            *(_value(case.parameters.get(key)) for key in varied),
            case.status,
            listing(case.kvar, MOST_SITES_LISTED) or "-",
            "-" if case.cost is None else trimmed(sum(case.kvar.values())) or "0",
            money(case.cost),
            money(case.saving),
        ]
        for case in cases
    ]
    names = ["Case", *map(str.capitalize, named), *varied, "Result", "Sites"]
    table = Table([*names, "kvar", "Yearly cost", "Saving"], rows, text_columns=len(names))
    return Section("Cases", table=table)


def _warnings(summary: BatchSummary) -> Section | None:
    cases: dict[str, list[str]] = {}
    for case in summary.cases:
        for warning in case.warnings:
            cases.setdefault(warning, []).append(str(case.index))
    items = [f"Case {listing(indices)}: {warning}" for warning, indices in cases.items()]
    if not items:
        return None
    return Section("Warnings", items=items, alert=True)


def _titled(case: CaseSummary) -> str:
    return f"Case {case.index} ({case_name(case.feeder, case.study, case.parameters)})"


def _value(value: Any) -> str:
    return "none" if value is None else f"{value:.12g}" if isinstance(value, float) else str(value)
