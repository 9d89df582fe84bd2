"""Each controller's settings, and what the controllers achieve beside perfect switching."""

from jaxcap.model.controllers import Controller, Stage
from jaxcap.model.plan import Plan, Year
from jaxcap.report.document import Section, Table, Units, number, trimmed


def controllers(plan: Plan) -> Section | None:
    controlled = [(bank.bus, bank.controller) for bank in plan.banks if bank.controller]
    if not controlled:
        return None
    header = ["Bus", "Control", "Close", "Open", "Override\n(V)", "kvar", "Delay (s)\nclose, open"]
    rows = []
    for bus, controller in controlled:
        low, high = controller.low_volts, controller.high_volts
        override = f"{trimmed(low)}, {trimmed(high)}" if low and high else "-"
        for stage in controller.stages:
            own = [trimmed(stage.kvar), _delays(stage), number(stage.operations)]
            rows.append([bus, controller.type, *_settings(controller, stage), override, *own])
    notes = ["Each row is one switch. Volts are on a 120 V base."]
    if any(controller.sensor for _, controller in controlled):
        notes.append("Kvar and amperes are those of the line that feeds the bank, with it counted.")
    if any(controller.low_volts for _, controller in controlled):
        notes.append("The override closes below its first figure, and opens above its second.")
    notes += [
        f"The bank at bus {bus} operates {number(controller.operations)} times a year in all."
        for bus, controller in controlled
        if len(controller.stages) > 1
    ]
    busiest = max(stage.most_in_a_day or 0 for _, each in controlled for stage in each.stages)
    notes.append(f"The most that any switch operates in a day is {busiest}.")
    table = Table([*header, "Operations\na year"], rows, 4)
    return Section("Controller settings", table=table, footnote=" ".join(notes))


def _settings(controller: Controller, stage: Stage) -> list[str]:
    if stage.close is None or stage.open is None:
        return ["always", "never"]
    pair = stage.close, stage.open
    if controller.type == "time":
        return ["at {:02d}:{:02d}".format(*divmod(round(60 * hour), 60)) for hour in pair]
    sides = ("below", "above") if controller.type == "voltage" else ("above", "below")
    return [f"{s} {trimmed(at, 2)} {controller.unit}" for s, at in zip(sides, pair, strict=True)]


def _delays(stage: Stage) -> str:
    if stage.close_delay is None or stage.open_delay is None:
        return "-"
    return f"{trimmed(stage.close_delay)}, {trimmed(stage.open_delay)}"


def against_perfect(plan: Plan) -> Section | None:
    year = plan.year
    if not year or year.perfect_saving is None or not any(bank.controller for bank in plan.banks):
        return None
    money = Units.of(plan).money
    hours = year.perfect_hours_out_of_limits or 0, year.hours_out_of_limits
    rows = [
        ["Yearly saving", money(year.perfect_saving), money(year.saving)],
        ["Hours out of limits", *(trimmed(value, 2) for value in hours)],
    ]
    if year.hours_hunting:
        rows.append(["Hours of hunting", "-", trimmed(year.hours_hunting, 2)])
    return Section(
        "Controllers beside perfect switching",
        [_kept(year, year.perfect_saving, Units.of(plan))],
        Table(["", "Perfect", "Controllers"], rows),
        items=year.shortfall or (),
        footnote="Perfect switching has each of these banks at its best setting at every load.",
    )


def _kept(year: Year, perfect: float, units: Units) -> str:
    if year.saving > perfect + 0.005:
        return "The controllers cost less than perfect switching only because they break limits."
    if year.saving > 0:
        # Rounding up would claim a share that was not reached.
        share = int(1000 * year.saving / perfect + 1e-6) / 10
        return f"The controllers keep {share:.1f}% of the saving of perfect switching."
    more = units.money(perfect - year.saving)
    return f"The controllers cost {more} a year more than perfect switching."
