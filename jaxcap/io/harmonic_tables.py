"""A harmonic scan as sheets of a workbook. Combinations are numbered from 1, alike on each."""

from typing import Any

from jaxcap.model.harmonics import DUTY_LIMITS, SCANNED_ORDERS, Distortion, Scan

Rows = list[list[Any]]


def harmonic_sheets(scan: Scan | None) -> dict[str, Rows]:
    if scan is None:
        return {}
    sites = [(n, site) for n, each in enumerate(scan.combinations, 1) for site in each.sites]
    curves = {f"ohm at {site.bus} in {n}": site.ohm for n, site in sites if site.ohm}
    by_order = zip(SCANNED_ORDERS, *curves.values(), strict=True) if curves else ()
    limits = [f"{name}_percent (at most {limit:g})" for name, limit in DUTY_LIMITS.items()]
    return {
        "Combinations": _combinations(scan),
        "Resonances": [["combination", "bus", "order", "ohm", "magnification"]]
        + [[n, site.bus, *dict(peak).values()] for n, site in sites for peak in site.peaks],
        "Impedance": [["order", *curves], *map(list, by_order)],
        "Duty": [["bus", "kvar", "existing", *limits]]
        + [[b.bus, b.kvar, b.existing, *dict(b.duty).values()] for b in scan.banks if b.duty],
    }


def _combinations(scan: Scan) -> Rows:
    banks = [f"kvar at {bank.bus}" + " (existing)" * bank.existing for bank in scan.banks]
    figures = [f"distortion.{key}" for key in Distortion.model_fields] if scan.worst else []
    rows: Rows = [["combination", "level", *banks, *figures]]
    for number, each in enumerate(scan.combinations, 1):
        rows.append([number, each.level, *each.kvar, *dict(each.distortion or {}).values()])
    if scan.base_distortion:
        rows.append(["before", None, *[None] * len(banks), *dict(scan.base_distortion).values()])
    return rows
