"""A plan's banks in service under controllers: their settings, their year, and what goes wrong."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxcap.model import Bank
from jaxcap.model.controllers import CONTROL_TYPES, GOOD_SHARE
from jaxcap.model.errors import count, some
from jaxcap.model.feeder import Floats
from jaxcap.model.plan import Year
from jaxcap.model.schedule import KVAR_DECIMALS, SAME_KVAR
from jaxcap.network.statement import Statement
from jaxcap.operation.combinations import Cases
from jaxcap.operation.controllers import shortfall
from jaxcap.operation.controllers.commission import (
    Commissioned,
    Switched,
    commission,
    possible_kinds,
)
from jaxcap.operation.controllers.replay import Course, by_day, replay
from jaxcap.operation.controllers.settings import Panel
from jaxcap.operation.controllers.timeline import Timeline
from jaxcap.operation.devices import Device
from jaxcap.operation.effects import Effects
from jaxcap.operation.staircase.rules import Rule
from jaxcap.operation.year import Flows, year_of, year_warnings


class Service(NamedTuple):
    banks: list[Bank]
    """With their controllers, and at each level with the setting that those come to."""
    year: Year | None
    occurring: Cases
    warnings: list[str]
    faults: float
    """Hours of hunting, or out of limits that other switching would keep; and extra operations."""
    worst_bus: str | None
    """Of the bank whose controller falls shortest."""
    causes: Callable[[], tuple[str, ...]] | None
    """Finds `Year.shortfall`, which takes more tuning; None if the controllers keep enough."""


def in_service(
    statement: Statement,
    banks: Sequence[Bank],
    devices: Sequence[Device],
    effects: Effects,
    tap_rules: Sequence[Rule],
    equipment_cost: float,
    before: Flows | None = None,
) -> Service:
    """`devices` are the banks, and then the study's regulators, which follow `tap_rules`.

    `before` is the year today; by default, the statement's with nothing built.
    """
    chosen = [
        k for k, bank in enumerate(banks) if bank.type == "switched" and bank.kvar > SAME_KVAR
    ]
    others = [device for k, device in enumerate(devices) if k not in chosen]
    rules = [Rule(None, [])] * (len(banks) - len(chosen)) + list(tap_rules)
    timeline = Timeline(statement, [devices[k] for k in chosen], others, rules)
    banks, found = list(banks), None
    kvar = np.array([bank.kvar for bank in banks]) * np.ones((len(timeline), 1))
    if chosen:
        switched = [
            _switched(statement, banks[k], devices[k], effects.voltage_slope[k]) for k in chosen
        ]
        found = commission(statement, timeline, switched, equipment_cost)
        kvar[:, chosen] = (found.kvar * statement.base_kva).round(KVAR_DECIMALS)
        for position, k in enumerate(chosen):
            banks[k] = _controlled(banks[k], position, found, kvar[:, k])
    none = Panel([], [], statement.base_kva).switches([])
    course = (
        found.course if found else replay(timeline, timeline.loading, none, None, len(timeline))
    )
    before = before or replay(timeline, timeline.unbuilt, none, course.own, timeline.year).flows

    after, hours = (
        Flows(*(x[: timeline.year] for x in course.flows)),
        timeline.hours[: timeline.year],
    )
    prices = timeline.energy_price, timeline.gross_kw
    year = year_of(statement, hours, *prices, after, before, equipment_cost)
    buses = [banks[k].bus for k in chosen]
    taps = timeline.others[: timeline.year, : len(others)][:, [d.is_tap for d in others]]
    year = year and _completed(year, timeline, course, taps, found)
    warnings = year_warnings(statement, after, before, hours) if timeline.profiled else []
    warnings += _warnings(statement, timeline, course, year, [banks[k] for k in chosen])
    faults, worst = _faults(found) if found else (0.0, None)
    cases = Cases(timeline.level, kvar)
    service = Service(banks, year, cases, warnings, faults, None, None)
    if found is None or year is None or worst is None:
        return service
    perfect = year.perfect_saving or 0.0
    is_short = perfect - year.saving > (1 - GOOD_SHARE) * abs(perfect)
    causes = (lambda: tuple(shortfall.causes(statement, found, buses))) if is_short else None
    return service._replace(worst_bus=buses[worst], causes=causes)


def _switched(statement: Statement, bank: Bank, device: Device, slopes: Floats) -> Switched:
    limit, slope = statement.study.limits.voltage_step, np.abs(np.nan_to_num(slopes)).max()
    return Switched(
        bank, statement.pole(device.place), limit / slope if limit and slope else np.inf
    )


def _controlled(bank: Bank, position: int, found: Commissioned, kvar: Floats) -> Bank:
    """A level is met twice, rising and falling. Its setting is the one within limits, and then the
    one nearer to the plan's."""
    timeline, course = found.task.timeline, found.course
    own = found.task.panel.switches(found.dials).bank == position
    daily = by_day(timeline, course.moves[: timeline.year, own])
    operations = (daily.sum(axis=0) * timeline.repeats).round(1)
    controller = found.task.panel.controller(
        position, found.dials[position], operations, daily.max(0)
    )
    visits = timeline.visits
    away = np.abs(found.kvar[visits] - found.planned).sum(axis=2)
    side = np.lexsort((away, course.flows.out_of_limits[visits]), axis=0)[0]
    settings = kvar[np.where(side, visits[1], visits[0])]
    settings = np.where(np.abs(settings - bank.settings) <= SAME_KVAR, bank.settings, settings)
    return bank.model_copy(update={"controller": controller, "settings": tuple(settings.tolist())})


def _completed(
    year: Year,
    timeline: Timeline,
    course: Course,
    taps: Floats,
    found: Commissioned | None,
) -> Year:
    """With what controllers add to it. `taps` are those of the study's regulators."""
    own = course.own[: timeline.year, np.asarray(timeline.loading.basis.own_taps)]
    lost = shortfall.given_up(found, found.perfect) if found else 0.0
    # With no profile the rows are one day, which comes round every day.
    days = 1 if timeline.profiled else timeline.repeats
    return year.replace(
        profiled=bool(timeline.profiled),
        switchings=int(course.moves[1 : timeline.year].sum() * days),
        tap_changes=round(np.abs(np.diff(np.hstack([taps, own]), axis=0)).sum() * days),
        perfect_saving=year.saving + lost,
        perfect_hours_out_of_limits=(
            timeline.hours @ shortfall.is_unavoidable(found) if found else year.hours_out_of_limits
        ),
        hours_hunting=timeline.hours @ course.hunts,
    )


def _faults(found: Commissioned) -> tuple[float, int]:
    """`Service.faults`, and the position of the bank that falls shortest."""
    timeline, course = found.task.timeline, found.course
    is_avoidable = course.flows.out_of_limits & ~shortfall.is_unavoidable(found)
    extra = np.maximum(by_day(timeline, course.moves) - found.task.most_operations, 0).sum()
    # A level counts as an hour, even where it lasts none.
    hours = np.maximum(timeline.hours, timeline.stake == 1) @ (is_avoidable | course.switches_hunt)
    return float(hours + extra), int(shortfall.by_bank(found).argmax())


def _warnings(
    statement: Statement, timeline: Timeline, course: Course, year: Year | None, banks: list[Bank]
) -> Iterator[str]:
    rules = statement.study.controls
    assert rules is not None
    controllers = [(bank.bus, bank.controller) for bank in banks if bank.controller]
    bus_of = np.array([bus for bus, controller in controllers for _ in controller.stages])
    if course.hunts.any():
        row = int(course.hunts.argmax())
        where = f"row {row + 1} of the profile" if row < timeline.profiled else "some loads"
        moving = dict.fromkeys(bus_of[course.moves[row] > 1].tolist())
        who = f"The controllers at bus {some(moving)}" if moving else "The feeder's own controls"
        yield (
            f"{who} hunt: they never come to rest in {where}"
            + (
                f", and for {count(year.hours_hunting, 'hour')} a year"
                if year and year.hours_hunting
                else ""
            )
            + ". Set close and open further apart, or widen the override or the band."
        )
    busiest = by_day(timeline, course.moves).max(axis=0)
    if busy := dict.fromkeys(bus_of[busiest > rules.max_operations_per_day].tolist()):
        yield (
            f"A switch at bus {some(busy)} operates {busiest.max()} times in a day, and "
            f"controls.max_operations_per_day is {rules.max_operations_per_day}."
        )
    if year and (more := year.hours_out_of_limits - (year.perfect_hours_out_of_limits or 0)) > 1e-9:
        yield (
            f"The controllers leave {count(more, 'hour')} a year out of limits that perfect "
            "switching would keep. Allow more types, stages or operations a day under [controls]."
        )
    is_between = timeline.stake < 1
    if course.is_broken[is_between].any() and not course.is_broken[~is_between].any():
        row = int(np.nanargmax(course.flows.worst_excess))
        yield (
            f"Between the levels, at a load of {timeline.load_kw[row]:,.0f} kW, the controllers "
            f"break {statement.limit_name(int(course.flows.worst_limit[row]))} by "
            f"{course.flows.worst_excess[row]:.2g} pu. Add a level there."
        )
    delays = [
        delay
        for _, controller in controllers
        for stage in controller.stages
        for delay in (stage.close_delay, stage.open_delay)
        if delay is not None
    ]
    if statement.own_delay and min(delays, default=np.inf) <= statement.own_delay:
        yield (
            "The replay lets the feeder's own controls act first, but a controller's delay is no "
            f"longer than their {statement.own_delay:g} s. Lengthen it."
        )
    for bus, controller in controllers:
        if controller.is_set:
            if controller.type not in rules.types:
                yield f"The {controller.type} controller at bus {bus} is not one of controls.types."
            continue
        kinds = possible_kinds(statement, statement.pole(statement.places([bus], "bus").item()))
        if not any(CONTROL_TYPES[kind] in rules.types for kind in kinds):
            yield (
                f"The bank at bus {bus} stays closed: no one line with just its phases feeds it, "
                'so no allowed controller has anything to read. Add "voltage" to controls.types.'
            )
