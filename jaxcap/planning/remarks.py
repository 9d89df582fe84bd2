"""What a plan says aloud about its study: rules broken, keys with no effect, and assumptions."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from jaxcap.model import Bank
from jaxcap.model.errors import some
from jaxcap.model.levels import HOURS_IN_YEAR
from jaxcap.model.plan import RegulatorSetting, Solve
from jaxcap.model.schedule import SAME_KVAR, in_whole_steps
from jaxcap.network.statement import Statement
from jaxcap.planning.defaults import defaults_used
from jaxcap.search.menu import Menu

HOURS_IN_LEAP_YEAR = 8784
ONE_CENT = 0.01


def warnings(
    menu: Menu, banks: Sequence[Bank], regulators: Sequence[RegulatorSetting], spent: float
) -> list[str]:
    """Each rule on equipment that a plan does not keep, and each doubtful key of its study."""
    new = [bank for bank in banks if bank.existing is None]
    return [
        *_broken_bank_rules(menu, new),
        *_broken_totals(menu, new, regulators, spent),
        *_doubtful_keys(menu),
    ]


def assumptions(statement: Statement, banks: Sequence[Bank], solve: Solve | None) -> list[str]:
    """The defaults used, and what was assumed in reading the files."""
    study = statement.study
    found = defaults_used(statement, banks, solve.search if solve else None)
    if study.regulator:
        found.append("Figures with nothing built have every regulator at tap 0.")
    found += statement.assumptions()
    if profile := study.profile:
        found += profile.notes
        hours = len(profile.scale) * profile.step_hours
        if round(hours) != HOURS_IN_YEAR:
            found.append(
                f"The profile covers {hours:,.6g} hours, and is weighted to {HOURS_IN_YEAR:,.0f}."
            )
        if study.level:
            found.append(
                "The plan is for the study's own levels. In the profile's rows, the source voltage "
                "is interpolated between them, and whatever else has no column is the nearest's."
            )
    return found


def _broken_bank_rules(menu: Menu, banks: Sequence[Bank]) -> Iterator[str]:
    statement, capacitors = menu.statement, menu.statement.study.capacitors
    installed: dict[str, float] = defaultdict(float)
    faults: dict[str, list[str]] = defaultdict(list)
    step = capacitors.step_kvar
    for bank in banks:
        if bank.kvar:
            installed[bank.bus] += bank.kvar
        if step and not in_whole_steps((bank.kvar, *bank.settings), step):
            faults["is not in whole steps of step_kvar"].append(bank.bus)
        if capacitors.type not in ("mixed", bank.type):
            faults[f"is not of the study's type, {capacitors.type}"].append(bank.bus)
    candidates = set(menu.candidates.tolist())
    places = statement.places(list(installed), "bus").tolist()
    for (bus, kvar), place in zip(installed.items(), places, strict=True):
        if kvar > menu.largest[place] * statement.base_kva + SAME_KVAR:
            faults["is above max_kvar"].append(bus)
        if place not in candidates:
            faults["is not at a candidate"].append(bus)
    return (f"The bank at bus {some(buses)} {fault}." for fault, buses in faults.items())


def _broken_totals(
    menu: Menu, banks: Sequence[Bank], regulators: Sequence[RegulatorSetting], spent: float
) -> Iterator[str]:
    statement, study = menu.statement, menu.statement.study
    sites, most = len({bank.bus for bank in banks if bank.kvar}), study.capacitors.max_sites
    if most is not None and sites > most:
        yield f"The plan has {sites} sites, more than max_sites ({most})."
    if spent > menu.budget * statement.cost_unit + ONE_CENT:
        yield f"The plan costs more than the budget of {study.capacitors.budget:,.2f}."
    if (rules := study.new_regulators) is None:
        return
    new = [regulator.bus for regulator in regulators if regulator.new]
    if len(new) > rules.max_count:
        yield f"The plan has {len(new)} new regulators, more than max_count ({rules.max_count})."
    if elsewhere := [bus for bus in new if rules.candidates and bus not in rules.candidates]:
        yield f"The new regulator at bus {some(elsewhere)} is not at a candidate."


def _doubtful_keys(menu: Menu) -> Iterator[str]:
    statement = menu.statement
    feeder, study = statement.feeder, statement.study
    hours = sum(level.hours or 0 for level in statement.levels)
    if round(hours, 6) > HOURS_IN_LEAP_YEAR:
        yield (
            f"level.hours add up to {hours:,.0f}, but prices are for a year of "
            f"{HOURS_IN_YEAR:,.0f} hours."
        )
    if not len(menu.candidates):
        yield "capacitors.exclude and max_kvar leave no bus where a bank may be built."

    if study.profile:
        yield from study.profile.warnings or ()
    if study.profile and study.profile.generation:
        key = "profile.generation"
    else:
        key = "level.generation" * any(level.generation != 1 for level in study.level)
    if key and not statement.has_power("generation"):
        yield f"{key} has no effect: {feeder.name} has no generation."
    for i, group in enumerate(study.classes, 1):
        if not statement.has_power(group.kind, group.buses):
            yield f"class[{i}] has no effect: its buses have no {group.kind}."
