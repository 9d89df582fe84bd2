"""A plan as sections of text and tables, most important first."""

from jaxcap.model.plan import Bank, Plan, RegulatorSetting, SwitchingStep, TapStep
from jaxcap.report.decision import binding_limits, decision, kvar_decimals, violations
from jaxcap.report.document import Section, Table, count, facts, listing, money, number, trimmed

# More levels than this do not fit side by side, so a schedule lists them down the page.
MOST_LEVELS_ACROSS = 8

_REASONS = {None: "-", "saving": "pays", "limit": "a limit", "level": "a level"}


def plan_sections(plan: Plan) -> dict[str, Section]:
    """Each section that has something to say, by the name of the function that wrote it."""
    writers = (
        decision,
        violations,
        levels,
        costs,
        investment,
        schedule,
        switching_rule,
        bank_checks,
        year,
        binding_limits,
        warnings,
        method,
        assumptions,
    )
    return {write.__name__: section for write in writers if (section := write(plan))}


def level_name(plan: Plan, level: int) -> str:
    """A level's number, counted from 1, and its name if the study gives one."""
    listed = plan.study.get("level", ())
    name = listed[level].get("name") if level < len(listed) else None
    return f"{level + 1} {name}" if name else str(level + 1)


def causes(plan: Plan) -> list[tuple[str, float, float]]:
    """Each cause of cost that applies, with its yearly cost before and after."""
    before, after = plan.base_costs, plan.costs
    rows = [
        ("Energy lost", before.energy, after.energy),
        ("Peak loss", before.peak, after.peak),
        ("Capacitors", before.capacitors, after.capacitors),
        ("Regulators", before.regulators, after.regulators),
    ]
    return [rows[0], *(row for row in rows[1:] if row[1] or row[2])]


def levels(plan: Plan) -> Section:
    header = ["Level", "Load\nscale", "Hours", "Loss kW\nbefore", "Loss kW\nafter"]
    header += ["Min pu\nbefore", "Min pu\nafter", "at bus", "Max pu\nafter"]
    rows = [
        [
            level_name(plan, i),
            trimmed(after.scale, 3),
            trimmed(after.hours),
            number(before.loss_kw, 2),
            number(after.loss_kw, 2),
            number(before.v_min, 4),
            number(after.v_min, 4),
            after.v_min_bus,
            number(after.v_max, 4),
        ]
        for i, (before, after) in enumerate(zip(plan.base_levels, plan.levels, strict=True))
    ]
    limits = plan.study.get("voltage")
    footnote = f"Voltage limits: {limits['min']:g} to {limits['max']:g} pu." if limits else ""
    return Section("Loss and voltage, before and after", (), Table(header, rows), footnote=footnote)


def costs(plan: Plan) -> Section:
    figures = [*causes(plan), ("Total", plan.base_cost, plan.cost)]
    rows = [[name, money(old), money(new), money(old - new)] for name, old, new in figures]
    changes = {"Loss": -plan.loss_saved_mwh, "Energy delivered": plan.delivered_change_mwh}
    footnote = " ".join(
        f"{name} {'rises' if mwh > 0 else 'falls'} by {number(abs(mwh), 2)} MWh a year."
        for name, mwh in changes.items()
        if mwh and round(mwh, 2)
    )
    table = Table(["Cause", "Before", "After", "Saving"], rows, total=True)
    return Section("Yearly cost by cause", table=table, footnote=footnote)


def investment(plan: Plan) -> Section | None:
    if plan.money is None:
        return None
    years = plan.money.payback_years
    rows = [
        ["Investment", money(plan.money.investment)],
        ["Upkeep, yearly", money(plan.money.upkeep)],
        ["Loss saved less upkeep, yearly", money(plan.money.net_yearly_saving)],
        ["Payback in years, undiscounted", "never" if years is None else number(years, 1)],
        ["Net present value", money(plan.money.net_present_value)],
    ]
    return Section(
        "As an investment", table=Table((), rows if plan.money.investment else rows[2::2])
    )


def schedule(plan: Plan) -> Section | None:
    decimals = kvar_decimals(plan)
    units = [
        (b.bus, f"{b.type} kvar", [number(s, decimals) for s in b.settings]) for b in plan.banks
    ]
    units += [(r.bus, "regulator tap", list(map(_tap, r.taps))) for r in plan.regulators]
    if not units:
        return None
    numbers = range(len(plan.levels))
    if len(numbers) <= MOST_LEVELS_ACROSS:
        header = ["Bus", "Setting", *(f"Level {i + 1}" for i in numbers)]
        table = Table(header, [[bus, kind, *cells] for bus, kind, cells in units], 2)
    else:
        header = ["Level", *(f"{_one_line(bus)}\n{kind.split()[0]}" for bus, kind, _ in units)]
        rows = [[level_name(plan, i), *(cells[i] for *_, cells in units)] for i in numbers]
        table = Table(header, rows)
    notes = ["Banks are in kvar, by bus."] if len(numbers) > MOST_LEVELS_ACROSS else []
    if steps := dict.fromkeys(f"{trimmed(100 * r.step, 4)}%" for r in plan.regulators if r.step):
        notes.append(f"Each tap moves the voltage by {listing(steps)}.")
    return Section("Switching schedule", table=table, footnote=" ".join(notes))


def _one_line(name: str) -> str:
    return name.replace("\n", "\\n")


def switching_rule(plan: Plan) -> Section | None:
    signals = [bank.switching_signal for bank in plan.banks]
    if not any(signals + [regulator.switching_signal for regulator in plan.regulators]):
        return None
    decimals = kvar_decimals(plan)
    rows = [
        [*_condition(bank, step), f"{number(step.kvar, decimals)} kvar"]
        for bank in plan.banks
        for step in bank.switching
    ]
    rows += [
        [*_condition(regulator, step), f"tap {_tap(step.tap)}"]
        for regulator in plan.regulators
        for step in regulator.switching
    ]
    return Section(
        "Switching steps",
        table=Table(["Bus", "Signal", "Why there", "From", "Set to"], rows, 3),
        footnote=(
            "A step holds from its figure up to the next. Signals are load less generation, "
            "without losses or capacitors, on the whole feeder or the branch to the bus, or the "
            "voltage drop that it causes. The figures are estimated between the levels."
        ),
    )


def _condition(device: Bank | RegulatorSetting, step: SwitchingStep | TapStep) -> list[str]:
    """The cells that say when a step holds."""
    signal = device.switching_signal
    if signal is None:
        return [device.bus, "-", "-", "always"]
    to_bus = f" to bus {device.switching_bus}" if device.switching_bus else ""
    start = "lowest" if step.at is None else trimmed(step.at, 9)
    return [device.bus, signal + to_bus, _REASONS[step.reason], start]


def _tap(tap: int) -> str:
    return f"{tap:+d}" if tap else "0"


def bank_checks(plan: Plan) -> Section | None:
    banks = [bank for bank in plan.banks if bank.voltage_step or bank.resonance_orders]
    if not banks:
        return None
    rows = [[bank.bus, bank.type, _voltage_step(bank), _resonance(bank)] for bank in banks]
    table = Table(["Bus", "Type", "Voltage step (%)", "Resonant harmonic"], rows, 2)
    if not any(bank.resonance_orders for bank in banks):
        return Section("Voltage step on switching", table=table.columns(range(3)))
    return Section("Voltage step and resonance", table=table)


def _voltage_step(bank: Bank) -> str:
    return number(100 * bank.voltage_step if bank.voltage_step else None, 2)


def _resonance(bank: Bank) -> str:
    orders = [number(order, 1) for order in sorted(bank.resonance_orders)]
    return f"{orders[0]} to {orders[-1]}" if len(orders) > 3 else ", ".join(orders) or "-"


def year(plan: Plan) -> Section | None:
    if (replay := plan.year) is None:
        return None
    hours = replay.base_hours_out_of_limits, replay.hours_out_of_limits
    rows = [
        ["Yearly cost", money(replay.base_cost), money(replay.cost)],
        ["Loss (MWh)", number(replay.base_loss_mwh, 2), number(replay.loss_mwh, 2)],
        ["Hours out of limits", *(trimmed(value, 2) for value in hours)],
    ]
    if replay.hours_without_flow:
        rows.append(["Hours left out: no power flow", *[trimmed(replay.hours_without_flow, 2)] * 2])
    outcome = "saves" if replay.saving >= 0 else "costs an extra"
    moves = [count(replay.switchings, "switching")]
    moves += [count(replay.tap_changes, "tap change")] * bool(plan.regulators)
    sentence = (
        f"Over {count(replay.rows, 'row')} of the profile, with {listing(moves)}, the plan "
        f"{outcome} {money(abs(replay.saving))} a year. Voltages stay between "
        f"{replay.v_min:.4f} and {replay.v_max:.4f} pu."
    )
    broken = ", ".join(map(str, replay.rows_out_of_limits[:12]))
    return Section(
        "The year replayed",
        [sentence],
        Table(["", "Before", "After"], rows),
        footnote=f"The first rows out of limits: {broken}." if broken else "",
    )


def warnings(plan: Plan) -> Section | None:
    return Section("Warnings", items=plan.warnings, alert=True) if plan.warnings else None


def method(plan: Plan) -> Section | None:
    sentences, table = [], None
    if plan.lower_bound is not None:
        gap = "" if plan.gap is None else f", a gap of {trimmed(100 * plan.gap, 4)}%"
        sentences.append(f"Proven: no plan costs less than {money(plan.lower_bound)}{gap}.")
    if solve := plan.solve:
        last = f"the last ended {solve.status}, in {count(solve.iterations, 'iteration')}"
        names = [("Search", solve.search), ("Network", solve.network)]
        table = facts(
            [*names, ("Sizing", f"{solve.sizing}, {count(solve.sizings, 'run')}; {last}")]
        )
    return Section("How it was found", sentences, table) if sentences or table else None


def assumptions(plan: Plan) -> Section | None:
    return Section("Assumptions", items=plan.assumptions) if plan.assumptions else None
