"""A batch, and one plan's scenarios, as sections of text and tables."""

from collections import Counter
from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import Any

from jaxcap.model import Plan
from jaxcap.model.batch import BatchSummary, CaseSummary
from jaxcap.report.document import Section, Table, count, listing, money, number, trimmed
from jaxcap.report.sections import plan_sections

MOST_ROWS = 40
"""Of one table or list. The summary's files have them all."""
MOST_SITES_LISTED = 6

_OUTCOMES = {
    "feasible": "with a plan that meets the limits",
    "infeasible": "with no plan that meets them",
    "bad input": "with bad input",
    "unsolved": "unsolved",
    "pending": "not yet run",
}


def batch_sections(summary: BatchSummary) -> list[Section]:
    """Each section that has something to say."""
    writers = (_outcome, _failures, _sites, _cases, _warnings)
    return [section for write in writers if (section := write(summary))]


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
    sections["levels"] = Section(
        "The plan in each scenario",
        table=Table(header, rows[:MOST_ROWS]),
        footnote=f"{_left_out(rows)} {note}".strip(),
    )
    if len(average.levels) > MOST_ROWS:
        sections.pop("schedule", None)
    return list(sections.values())


def _outcome(summary: BatchSummary) -> Section:
    tally = Counter(case.status for case in summary.cases)
    parts = [f"{tally[status]:,} {words}" for status, words in _OUTCOMES.items() if status in tally]  # type: ignore[index]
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
    items = [" ".join(item.split("\n")) for item in items]
    return Section("Failed", items=items[:MOST_ROWS], footnote=_left_out(items), alert=True)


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
    table = Table(header, rows[:MOST_ROWS], text_columns=2)
    note = "Shares are of the feeder's plans that meet the limits."
    return Section(
        "How often each site is chosen", table=table, footnote=f"{_left_out(rows)} {note}".strip()
    )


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
        for case in cases[:MOST_ROWS]
    ]
    names = ["Case", *map(str.capitalize, named), *varied, "Result", "Sites"]
    table = Table([*names, "kvar", "Yearly cost", "Saving"], rows, text_columns=len(names))
    return Section("Cases", table=table, footnote=_left_out(cases))


def _warnings(summary: BatchSummary) -> Section | None:
    cases: dict[str, list[str]] = {}
    for case in summary.cases:
        for warning in case.warnings:
            cases.setdefault(warning, []).append(str(case.index))
    items = [f"Case {listing(indices)}: {warning}" for warning, indices in cases.items()]
    if not items:
        return None
    return Section("Warnings", items=items[:MOST_ROWS], footnote=_left_out(items), alert=True)


def _titled(case: CaseSummary) -> str:
    return f"Case {case.index} ({case_name(case.feeder, case.study, case.parameters)})"


def _value(value: Any) -> str:
    return "none" if value is None else f"{value:.12g}" if isinstance(value, float) else str(value)


def _left_out(rows: Sequence[Any]) -> str:
    return f"These are the first {MOST_ROWS} of {len(rows):,}." if len(rows) > MOST_ROWS else ""
