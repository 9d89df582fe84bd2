"""The harmonic scan in words and tables: resonances, distortion and each bank's duty."""

from jaxcap.model.errors import count
from jaxcap.model.harmonics import DUTY_LIMITS, HIGHEST_ORDER, Combination, Distortion, Scan
from jaxcap.model.plan import Plan
from jaxcap.report.document import Section, Table, listing, number, trimmed

MOST_ROWS = 16
MOST_SITES_LISTED = 6
SAME_RESONANCE = 0.5
"""In orders. Each site sees one resonance at a slightly different order."""


def harmonic_scan(plan: Plan) -> Section | None:
    if (scan := plan.harmonics) is None:
        return None
    groups = alike(scan)
    sentences = [_what_was_scanned(scan, len(groups)), _distortion(scan)]
    if avoided := (terms := plan.study.get("harmonics", {})).get("avoid"):
        orders = listing(f"{order:g}" for order in avoided)
        sentences.insert(
            1, f"The study forbids resonance within {terms['margin']:g} of order {orders}."
        )
    if not groups:
        return Section("Harmonics", sentences)
    shown = sorted(groups, key=lambda group: -max(severity(scan, each) for each in group))
    shown = sorted(shown[:MOST_ROWS], key=lambda group: sum(group[0].kvar))
    sites = list(dict.fromkeys(bank.bus for bank in scan.banks))
    is_listed = len(sites) <= MOST_SITES_LISTED
    header = [
        "kvar on",
        "Levels",
        "Resonates at order",
        "Highest peak\n(ohm)",
        "at bus",
        "THD\n(%)",
    ]
    table = Table(header, [_row(scan, group, sites if is_listed else []) for group in shown], 3)
    notes = [
        f"The kvar are at {'bus' if len(sites) == 1 else 'buses'} {listing(sites)}."
    ] * is_listed
    notes.append("Orders and peaks are at the level with the least damping.")
    if len(shown) < len(groups):
        notes.append(f"These are the worst {len(shown)}; the workbook has them all.")
    table = table if scan.worst else table.columns(range(5))
    return Section("Harmonics", sentences, table, footnote=" ".join(notes))


def past_standards(plan: Plan) -> str:
    """For the decision, which must not read as if all were well. No study limits these."""
    if (scan := plan.harmonics) is None:
        return ""
    past = []
    if scan.worst and scan.worst.distortion and scan.worst.distortion.share > 1:
        past.append("voltage distortion exceeds IEEE 519")
    if any(value > DUTY_LIMITS[name] for bank in scan.banks for name, value in bank.duty or ()):
        past.append("a bank's duty exceeds IEEE 18")
    return f"With this plan, {listing(past)}: see Harmonics." if past else ""


def alike(scan: Scan) -> list[list[Combination]]:
    """Those with the same banks on, at different levels. With none on, nothing resonates."""
    groups: dict[tuple[float, ...], list[Combination]] = {}
    for combination in scan.combinations:
        if any(combination.kvar):
            groups.setdefault(combination.kvar, []).append(combination)
    return list(groups.values())


def severity(scan: Scan, combination: Combination) -> float:
    """Its distortion if that is known, or else the most that it magnifies."""
    if combination.distortion:
        return combination.distortion.share
    return max((found.peak.magnification for found in scan.resonances(combination)), default=0)


def _what_was_scanned(scan: Scan, combinations: int) -> str:
    if not combinations:
        return "No bank is on at any level, so there is nothing to scan."
    return (
        f"The impedance at each bank was scanned to the {HIGHEST_ORDER}th harmonic, for the "
        f"{count(combinations, 'combination')} of banks in use."
    )


def _distortion(scan: Scan) -> str:
    if not (worst := scan.worst) or not (found := worst.distortion):
        return "For distortion and the banks' duty, give the loads' harmonics.currents."
    verdict = "is within the limits" if found.share <= 1 else "exceeds a limit"
    before = f" Before the plan: {_figures(scan.base_distortion)}." if scan.base_distortion else ""
    return (
        f"Voltage distortion {verdict} of IEEE 519: {found.total_limit:g}% in all (THD), "
        f"and {found.single_limit:g}% for one harmonic. At worst: {_figures(found)}.{before}"
    )


def _figures(found: Distortion) -> str:
    elsewhere = f" at bus {found.single_bus}" * (found.single_bus != found.bus)
    return (
        f"THD of {found.total:.2f}% at bus {found.bus}, and {found.single:.2f}% at order "
        f"{found.order}{elsewhere}"
    )


def _row(scan: Scan, group: list[Combination], sites: list[str]) -> list[str]:
    on = scan.on(group[0])
    kvar = " + ".join(trimmed(on.get(bus, 0)) for bus in sites) or trimmed(sum(on.values()))
    levels = ", ".join(map(str, sorted({each.level for each in group})))
    thd = max((each.distortion.total for each in group if each.distortion), default=None)
    highest = sorted(
        (found for each in group for found in scan.resonances(each)), key=lambda r: -r.peak.ohm
    )
    if not highest:
        return [kvar, levels, "none", "-", "-", number(thd, 2)]
    orders: list[float] = []
    for combination, _, peak in highest:
        is_new = all(abs(peak.order - order) > SAME_RESONANCE for order in orders)
        if combination is highest[0].combination and is_new:
            orders.append(peak.order)
    listed = ", ".join(number(order, 1) for order in sorted(orders))
    return [
        kvar,
        levels,
        listed,
        number(highest[0].peak.ohm, 1),
        highest[0].site.bus,
        number(thd, 2),
    ]


def duty(plan: Plan) -> Section | None:
    banks = plan.harmonics.banks if plan.harmonics else ()
    rows = [
        [
            bank.bus,
            "existing" if bank.existing else "new",
            trimmed(bank.kvar),
            *(number(value, 1) for _, value in bank.duty),
            "yes" if all(value <= DUTY_LIMITS[name] for name, value in bank.duty) else "NO",
        ]
        for bank in banks
        if bank.duty and bank.duty.voltage
    ]
    if not rows:
        return None
    rows.append(["Allowed", "", "", *(number(limit) for limit in DUTY_LIMITS.values()), ""])
    header = ["Bus", "Bank", "kvar", "RMS voltage\n(%)", "Crest voltage\n(%)", "RMS current\n(%)"]
    return Section(
        "Each bank's duty, against IEEE 18",
        table=Table([*header, "kvar\n(%)", "Within\nlimits"], rows, 2, total=True),
        footnote="In percent of the bank's rating, with harmonics, in the worst combination.",
    )
