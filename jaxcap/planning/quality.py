"""A plan's harmonic scan and voltage steps, judged by its study and the standards."""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxcap.model import Bank, Feeder, InputError
from jaxcap.model.errors import some
from jaxcap.model.harmonics import COMMON_ORDERS, DUTY_LIMITS, Harmonics, Scan
from jaxcap.model.plan import Limit, RegulatorSetting
from jaxcap.network import Response
from jaxcap.network.protocol import plan_tolerance
from jaxcap.network.statement import Statement
from jaxcap.operation.combinations import Cases

_DUTY_NAMES = {"voltage": "rms voltage", "crest": "crest voltage"}


class Quality(NamedTuple):
    banks: list[Bank]
    """With their `resonance_orders`."""
    scan: Scan | None
    violations: list[Limit]
    warnings: list[str]


def is_scanned(statement: Statement) -> bool:
    """Only an OpenDSS model holds its source's impedance. For any other feeder, the study must."""
    feeder = statement.feeder
    is_ideal = isinstance(feeder, Feeder) or feeder.has_ideal_source
    has_level = statement.study.source.short_circuit_mva is not None
    if statement.study.harmonics and not has_level and is_ideal:
        raise InputError(
            "harmonics: the scan needs the source's impedance. Add source.short_circuit_mva."
        )
    return has_level or statement.study.harmonics is not None


def keeps_resonance_away(statement: Statement, base: Response) -> bool:
    """Whether the feeder does, with nothing built."""
    if not (statement.study.harmonics and statement.study.harmonics.avoid):
        return True
    from jaxcap.network.resonance import ResonanceGuard

    nothing = np.zeros((1, len(statement.levels), statement.network.place_count))
    return bool(ResonanceGuard(statement, base, has_spare=False)(nothing)[0] <= 0)


def judged(
    statement: Statement,
    banks: Sequence[Bank],
    regulators: Sequence[RegulatorSetting],
    occurring: Cases | None,
    flows: tuple[Response, Response],
    today: Statement,
    kept: Collection[str],
) -> Quality:
    """`occurring` is None where the study has no scan. The second of the `flows` is `today`'s.

    The voltage step of a bank that is `kept` is no doing of the plan's.
    """
    violations = list(_large_steps(statement, [b for b in banks if b.existing not in kept]))
    if occurring is None:
        return Quality(list(banks), None, violations, [])
    # Only here: sparse algebra takes a while to load.
    from jaxcap.operation.harmonics import scan

    found, orders, warnings = scan(statement, banks, regulators, occurring, flows, today)
    terms = statement.study.harmonics or Harmonics()
    violations += _forbidden(found, terms)
    warnings = [*_resonances(found, terms), *_past_standards(found), *warnings]
    filled = [
        bank.model_copy(update={"resonance_orders": own})
        for bank, own in zip(banks, orders, strict=True)
    ]
    return Quality(
        filled, found if found.banks or found.base_distortion else None, violations, warnings
    )


def _large_steps(statement: Statement, banks: Sequence[Bank]) -> Iterator[Limit]:
    """A fixed bank is closed once, so only switched ones count."""
    if (limit := statement.study.limits.voltage_step) is None:
        return
    heaviest = int(statement.load_kw.argmax()) + 1
    for bank in banks:
        if bank.type == "switched" and (step := bank.voltage_step or 0) > limit + plan_tolerance():
            yield Limit(kind="voltage step", bus=bank.bus, level=heaviest, value=step, limit=limit)


def _forbidden(scan: Scan, terms: Harmonics) -> Iterator[Limit]:
    """The nearest resonance to each order that is avoided."""
    for order in terms.avoid:
        if near := scan.resonances_near(order, terms.margin):
            combination, site, peak = min(near, key=lambda each: abs(each.peak.order - order))
            yield Limit(
                kind="resonance",
                bus=site.bus,
                level=combination.level,
                value=peak.order,
                limit=order,
            )


def _resonances(scan: Scan, terms: Harmonics) -> Iterator[str]:
    spectra = [terms.currents, *(rule.currents for rule in terms.at)]
    drawn = {order for currents in spectra for order, part in currents.items() if part}
    for order in sorted((drawn or set(COMMON_ORDERS)) - set(terms.avoid)):
        if near := scan.resonances_near(order, terms.margin):
            combination, site, peak = max(near, key=lambda each: each.peak.magnification)
            on = some(f"{kvar:,.0f} kvar at {bus}" for bus, kvar in scan.on(combination).items())
            yield (
                f"The banks resonate near the {_ordinal(order)} harmonic: at order "
                f"{peak.order:.1f}, with {on} on, the impedance at bus {site.bus} is "
                f"{peak.magnification:.1f} times what it is without them. "
                + ("" if drawn else "Give harmonics.currents to estimate the distortion. ")
                + f"To plan around it, add {order} to harmonics.avoid."
            )


def _ordinal(number: int) -> str:
    ending = {1: "st", 2: "nd", 3: "rd"}.get(number % 10 if number // 10 != 1 else 0, "th")
    return f"{number}{ending}"


def _past_standards(scan: Scan) -> Iterator[str]:
    if (worst := scan.worst) and (found := worst.distortion) and found.share > 1:
        past = []
        if found.total > found.total_limit:
            past.append(
                f"{found.total:.1f}% in all at bus {found.bus} ({found.total_limit:g}% allowed)"
            )
        if found.single > found.single_limit:
            past.append(
                f"{found.single:.1f}% of the {_ordinal(found.order)} harmonic at bus "
                f"{found.single_bus} ({found.single_limit:g}% allowed)"
            )
        was = scan.base_distortion
        also = " It is past a limit today too." if was and was.share > 1 else ""
        yield (
            f"Voltage distortion exceeds IEEE 519's limits at level {worst.level}: "
            f"{', and '.join(past)}.{also}"
        )
    for bank in scan.banks:
        if past := [
            f"{_DUTY_NAMES.get(name, name)} {value:.0f}% ({DUTY_LIMITS[name]:g}% allowed)"
            for name, value in bank.duty or ()
            if value > DUTY_LIMITS[name]
        ]:
            yield f"The bank at bus {bank.bus} exceeds IEEE 18's limits on duty: {', '.join(past)}."
