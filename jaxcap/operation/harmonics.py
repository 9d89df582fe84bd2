"""A plan's harmonic scan: each combination of banks that occurs, its distortion and their duty."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxcap.harmonics import distortion
from jaxcap.harmonics.circuit import Circuit
from jaxcap.harmonics.feeders import BalancedHarmonics, HarmonicFeeder
from jaxcap.harmonics.parts import BASE_KVA, Capacitor
from jaxcap.harmonics.sweep import Ports, Sweep, scanned
from jaxcap.model import Bank
from jaxcap.model.elements import Complexes
from jaxcap.model.feeder import Floats
from jaxcap.model.harmonics import (
    DUTY_LIMITS,
    SCANNED_ORDERS,
    Combination,
    Distortion,
    Duty,
    Impedance,
    Peak,
    Scan,
    ScannedBank,
)
from jaxcap.model.plan import RegulatorSetting
from jaxcap.model.schedule import KVAR_DECIMALS
from jaxcap.network import Response
from jaxcap.network.resonance import Standing, circuit_at, harmonic_feeder, standing
from jaxcap.network.statement import Statement
from jaxcap.operation.combinations import Cases

MOST_COMBINATIONS = 512
MOST_WORK = 3e7
"""Combinations times the cube of the banks' nodes: about ten seconds."""
MOST_CURVES = 256
"""That a plan keeps. Every peak is kept."""


class Scanned(NamedTuple):
    scan: Scan
    site_orders: list[tuple[float, ...]]
    """Each new bank's `resonance_orders`."""
    warnings: list[str]


def scan(
    statement: Statement,
    banks: Sequence[Bank],
    regulators: Sequence[RegulatorSetting],
    occurring: Cases,
    flows: tuple[Response, Response],
    today: Statement,
) -> Scanned:
    """`occurring` are the settings of the plan's banks between the levels, and `flows` are with the
    plan and of `today`."""
    model, (response, base) = harmonic_feeder(statement), flows
    old, count = standing(statement, model, response), len(statement.levels)
    capacitors = [model.bank(bank.bus, bank.connection) for bank in banks]
    capacitors += [each.capacitor for each in old]
    every: list[Bank | Standing] = [*banks, *old]
    settings = np.array([each.settings for each in every]).reshape(-1, count).T
    level = np.append(np.arange(count), occurring.level)
    kvar = settings[level]
    kvar[count:, : len(banks)] = occurring.kvar
    ports = Ports(capacitors) if capacitors else None
    cases, warnings = _distinct(Cases(level, kvar), count, len(ports.nodes) if ports else 1)

    taps = [*regulators, *statement.own_regulators(response)]
    circuits = [circuit_at(statement, model, k, taps) for k in range(count)]
    sites = _impedances(circuits, ports, cases) if ports else [()] * len(cases.level)
    spectra, of_spectra = _spectra(model)
    distortions: Sequence[Distortion | None] = [None] * len(sites)
    duties: Sequence[Duty | None] = [None] * len(capacitors)
    before = None
    if len(spectra[0]):
        magnitudes = _magnitudes(statement, response)
        distortions, duties = _distorted(circuits, magnitudes, spectra, ports, settings, cases)
        before = _before(
            today, model if today is statement else harmonic_feeder(today), base, spectra
        )
    is_old = [bank.existing is not None for bank in banks] + [True] * len(old)
    listed = [
        ScannedBank(bus=capacitor.bus, kvar=bank.kvar, existing=is_old[k], duty=duties[k])
        for k, (capacitor, bank) in enumerate(zip(capacitors, every, strict=True))
    ]
    combinations = [
        Combination(level=k + 1, kvar=on, sites=at_sites, distortion=distorted)
        for k, on, at_sites, distorted in zip(
            cases.level.tolist(), cases.kvar.tolist(), sites, distortions, strict=True
        )
    ]
    found = Scan(banks=listed, combinations=combinations, base_distortion=before)
    return Scanned(
        found, _site_orders(model, capacitors, cases)[: len(banks)], warnings + of_spectra
    )


def _distinct(cases: Cases, levels: int, nodes: int) -> tuple[Cases, list[str]]:
    """The levels' own come first, and are kept where there are too many to scan."""
    rows = np.column_stack([cases.level, cases.kvar.round(KVAR_DECIMALS)])
    (changes,) = np.nonzero(np.diff(rows, axis=0, prepend=-1).any(axis=1))
    first = changes[np.sort(np.unique(rows[changes], axis=0, return_index=True)[1])]
    most, warnings = max(min(MOST_COMBINATIONS, int(MOST_WORK / nodes**3)), levels), []
    if len(first) > most:
        warnings.append(
            f"Banks occur in {len(first):,} combinations with the levels' loads. The harmonic scan "
            f"covers {most:,}: each level's own, and an even sample of the rest."
        )
        sample = np.linspace(levels, len(first) - 1, most - levels).astype(int)
        first = first[np.append(np.arange(levels), sample)]
    return Cases(cases.level[first], rows[first, 1:]), warnings


def _impedances(
    circuits: Sequence[Circuit], ports: Ports, cases: Cases
) -> list[tuple[Impedance, ...]]:
    orders, nodes = np.array(SCANNED_ORDERS), circuits[0].wiring.nodes
    ohm = np.array([nodes.base_ohm(bank.phases[0]) for bank in ports.first_bank])
    curves = np.empty((len(cases.level), len(ohm), len(orders)))
    found: list[list[list[Peak]]] = [[[] for _ in ohm] for _ in cases.level]
    # A level at a time, so that only one level's factors are held.
    for level, circuit in enumerate(circuits):
        (own,) = np.nonzero(cases.level == level)
        sweep = Sweep(circuit, orders, ports.nodes.tolist())
        curves[own], peaks = scanned([sweep], ports, 0 * own, cases.kvar[own])
        for case, site, order, height, times in zip(*(a.tolist() for a in peaks), strict=True):
            peak = Peak(order=order, ohm=height * ohm[site], magnification=times)
            found[own[case]][site].append(peak)
    lowest_kept = np.sort(curves.max(axis=2), axis=None)[-MOST_CURVES:][0]
    is_kept = curves.max(axis=2) >= lowest_kept
    curves[:] = _four_digits(curves * ohm[:, None])
    return [
        tuple(
            Impedance(bus=bank.bus, peaks=peaks, ohm=curve.tolist() if kept else ())
            for bank, peaks, curve, kept in zip(ports.first_bank, *of_case, strict=True)
        )
        for of_case in zip(found, curves, is_kept, strict=True)
    ]


def _four_digits(values: Floats) -> Floats:
    scale = 10.0 ** (3 - np.floor(np.log10(values)))
    return np.rint(values * scale) / scale


def _spectra(model: HarmonicFeeder) -> tuple[tuple[Floats, Floats], list[str]]:
    orders, shares = model.spectra()
    is_triplen = (orders % 3 == 0) & isinstance(model, BalancedHarmonics)
    warning = (
        f"Harmonic currents of order {', '.join(f'{h:g}' for h in orders[is_triplen])} are left "
        "out: they return through the neutral, which only a three-phase feeder has."
    )
    return (orders[~is_triplen], shares[~is_triplen]), [warning] * bool(is_triplen.any())


def _magnitudes(statement: Statement, response: Response) -> Floats:
    return np.array([level.voltage for level in statement.level_results(response)])


def _distorted(
    circuits: Sequence[Circuit],
    magnitudes: Floats,
    spectra: tuple[Floats, Floats],
    ports: Ports | None,
    settings: Floats,
    cases: Cases,
) -> tuple[list[Distortion], list[Duty]]:
    """Of each case, and of each bank while it is on."""
    banks, (orders, shares) = ports.banks if ports else [], spectra
    found, duties = {}, np.zeros((len(banks), len(DUTY_LIMITS)))
    for level, circuit in enumerate(circuits):
        (own,) = np.nonzero(cases.level == level)
        voltage = distortion.fundamental(circuit, banks, settings[level], magnitudes[level])
        kvar = cases.kvar[own]
        harmonic = distortion.harmonic_voltages(circuit, voltage, orders, shares, ports, kvar)
        for case, of_case in zip(own.tolist(), harmonic, strict=True):
            found[case] = distortion.distortion(circuit.wiring.nodes, voltage, orders, of_case)
        every: Complexes = np.insert(harmonic, 0, voltage, axis=1)
        for worst, bank, on in zip(duties, banks, kvar.T, strict=True):
            np.maximum(worst, distortion.duty(bank, np.append(1, orders), every[on > 0]), out=worst)
    listed = [Duty(**dict(zip(DUTY_LIMITS, worst, strict=True))) for worst in duties.tolist()]
    return [found[case] for case in sorted(found)], listed


def _before(
    statement: Statement, model: HarmonicFeeder, base: Response, spectra: tuple[Floats, Floats]
) -> Distortion:
    old, levels = standing(statement, model, base), np.arange(len(statement.levels))
    taps = statement.own_regulators(base)
    circuits = [circuit_at(statement, model, level, taps) for level in levels.tolist()]
    ports = Ports([each.capacitor for each in old]) if old else None
    settings = np.array([each.settings for each in old]).reshape(-1, len(levels)).T
    magnitudes, cases = _magnitudes(statement, base), Cases(levels, settings)
    found = _distorted(circuits, magnitudes, spectra, ports, settings, cases)[0]
    return max(found, key=lambda each: each.share)


def _site_orders(
    model: HarmonicFeeder, banks: Sequence[Capacitor], cases: Cases
) -> list[tuple[float, ...]]:
    """√(short-circuit kVA / kvar), as a planner checks it: a site alone, with no load."""
    found = []
    for bank, reactance, own in zip(banks, model.reactance(banks), cases.kvar.T, strict=True):
        kvar = cases.kvar[own > 0] @ [other.phases == bank.phases for other in banks]
        if isinstance(model, BalancedHarmonics):
            kvar += max(model.other_kvar[bank.phases[0]], 0)
        else:
            kvar *= 3 / len(bank.phases)
        tuning = reactance * np.unique(kvar.round(KVAR_DECIMALS)) / BASE_KVA
        # A series capacitor can leave no inductance to resonate with.
        found.append(tuple((tuning[tuning > 0] ** -0.5).tolist()))
    return found
