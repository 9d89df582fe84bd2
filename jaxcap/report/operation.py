"""How a plan is run: its settings by level, its switching rule, and the year replayed."""

from jaxcap.model.plan import Bank, Plan, RegulatorSetting, SwitchingStep, TapStep
from jaxcap.report.decision import kvar_decimals
from jaxcap.report.document import Section, Table, count, listing, money, number, trimmed

# More levels than this do not fit side by side, so a schedule lists them down the page.
MOST_LEVELS_ACROSS = 8

_REASONS = {None: "-", "saving": "starts to pay", "limit": "a limit", "level": "as scheduled"}


def level_name(plan: Plan, level: int) -> str:
    """A level's number, counted from 1, and its name if the study gives one."""
    listed = plan.study.get("level", ())
    name = listed[level].get("name") if level < len(listed) else None
    return f"{level + 1} {name}" if name else str(level + 1)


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
