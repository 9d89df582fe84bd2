"""How a plan is run: its settings by level, its switching rule, and the year replayed."""

from jaxcap.io.work_orders import load_ranges
from jaxcap.model.errors import count
from jaxcap.model.plan import Bank, Plan, RegulatorSetting
from jaxcap.report.decision import kvar_decimals
from jaxcap.report.document import Section, Table, Units, listing, number, trimmed

# More levels than this do not fit side by side, so a schedule lists them down the page.
MOST_LEVELS_ACROSS = 8

_REASONS = {
    None: "-",
    "saving": "lowers the loss",
    "limit": "keeps within limits",
    "level": "matches the schedule",
}

_SIGNALS = {
    "feeder kW": "Feeder kW is all the customers' load in the model, less generation.",
    "feeder kvar": "Feeder kvar is all the customers' reactive load in the model, less generation.",
    "branch kW": "Branch kW is the load at the bus and beyond it, less generation.",
    "branch kvar": "Branch kvar is the reactive load at the bus and beyond it, less generation.",
    "voltage drop %": "The voltage drop is what the load causes from the source to that bus.",
}


def level_name(plan: Plan, level: int) -> str:
    """A level's number, counted from 1, and its name if the study gives one."""
    listed = plan.study.get("level", ())
    name = listed[level].get("name") if level < len(listed) else None
    return f"{level + 1} {name}" if name else str(level + 1)


def schedule(plan: Plan) -> Section | None:
    decimals = kvar_decimals(plan)
    units = [
        (b.bus, f"{b.type} kvar", [number(s, decimals) for s in b.settings]) for b in plan.new_banks
    ]
    units += [
        (old.to_bus or old.bus, "existing kvar", [number(s, decimals) for s in old.settings])
        for old in plan.existing
        if old.action != "remove"
    ]
    units += [
        (r.bus, f"{r.name or 'regulator'} tap", list(map(_tap, r.taps))) for r in plan.regulators
    ]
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
    if any(regulator.name for regulator in plan.regulators):
        notes.append("Named regulators need no change: their own controls reach these taps.")
    return Section("Switching schedule", table=table, footnote=" ".join(notes))


def _one_line(name: str) -> str:
    return name.replace("\n", "\\n")


def switching_rule(plan: Plan) -> Section | None:
    devices: list[Bank | RegulatorSetting] = [*plan.banks, *plan.regulators]
    signals = {device.switching_signal for device in devices} - {None}
    if not signals:
        return None
    decimals = kvar_decimals(plan)
    settings = [f"{number(s.kvar, decimals)} kvar" for bank in plan.banks for s in bank.switching]
    settings += [f"tap {_tap(s.tap)}" for unit in plan.regulators for s in unit.switching]
    rows = [row for device in devices for row in _conditions(device)]
    header = ["Bus", "Watch", "When it is", "The meter then reads", "Reason", "Set to"]
    table = Table(header, [[*row, to] for row, to in zip(rows, settings, strict=True)], 5)
    if not any(step.reading is not None for device in devices for step in device.switching):
        table = table.columns([0, 1, 2, 4, 5])
    notes = [note for signal, note in _SIGNALS.items() if signal in signals]
    notes.append("Losses and capacitors are not counted, and the figures are estimates.")
    if "controls" not in plan.study:
        notes.append("For settings that a controller takes, add [controls] to the study.")
    return Section("When to switch", table=table, footnote=" ".join(notes))


def _conditions(device: Bank | RegulatorSetting) -> list[list[str]]:
    to_bus = f" to bus {device.switching_bus}" if device.switching_bus else ""
    watched = f"{device.switching_signal}{to_bus}" if device.switching_signal else "-"
    ranges = zip(load_ranges(device, "at"), load_ranges(device, "reading"), strict=True)
    return [
        [device.bus, watched, modelled or "any load", read or "-", _REASONS[step.reason]]
        for step, (modelled, read) in zip(device.switching, ranges, strict=True)
    ]


def _tap(tap: int) -> str:
    return f"{tap:+d}" if tap else "0"


def bank_checks(plan: Plan) -> Section | None:
    """A plan with a scan shows its resonances there."""
    has_orders = plan.harmonics is None and any(bank.resonance_orders for bank in plan.banks)
    banks = [bank for bank in plan.banks if bank.voltage_step or has_orders]
    if not banks:
        return None
    base = Units.of(plan).voltage_base
    header = ["Bus", "Type", "Voltage step (%)", "Voltage step (V)", "Resonant harmonic"]
    rows = [
        [bank.bus, bank.type, _step(bank, 100), _step(bank, base or 1), _resonance(bank)]
        for bank in banks
    ]
    table = Table(header, rows, 2).columns([0, 1, 2, *[3] * bool(base), *[4] * has_orders])
    notes = ["The change at the bank's own bus when its largest step closes or opens."]
    if limit := plan.study.get("limits", {}).get("voltage_step"):
        notes.append(f"A switched bank is allowed {trimmed(100 * limit, 3)}%.")
    if plan.harmonics is None and not has_orders:
        notes.append(
            "Resonance was not checked. For a scan, give source.short_circuit_mva; or, with an "
            "OpenDSS model, an empty [harmonics]."
        )
    return Section("Voltage step on switching", table=table, footnote=" ".join(notes))


def _step(bank: Bank, base: float) -> str:
    return number(base * bank.voltage_step if bank.voltage_step else None, 2)


def _resonance(bank: Bank) -> str:
    orders = [number(order, 1) for order in sorted(bank.resonance_orders)]
    return f"{orders[0]} to {orders[-1]}" if len(orders) > 3 else ", ".join(orders) or "-"


def year(plan: Plan) -> Section | None:
    if (replay := plan.year) is None:
        return None
    units = Units.of(plan)
    money = units.money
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
    span = f"{count(replay.rows, 'row')} of the profile"
    if not replay.profiled:
        span = "a year of days that rise and fall through the levels"
    sentence = (
        f"Over {span}, with {listing(moves)}, the plan "
        f"{outcome} {money(abs(replay.saving))} a year. Voltages stay between "
        f"{units.voltage(replay.v_min)} and {units.with_unit(replay.v_max)}."
    )
    broken = ", ".join(map(str, replay.rows_out_of_limits[:12]))
    return Section(
        "The year replayed",
        [sentence],
        Table(["", "Before", "After"], rows),
        footnote=f"The first rows out of limits: {broken}." if broken else "",
    )
