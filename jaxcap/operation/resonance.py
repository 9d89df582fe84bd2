"""Parallel resonance between capacitors and the reactance behind them.

A susceptance B behind a reactance X, both at the fundamental, resonates at order 1 / √(X B). That
is the usual √(short-circuit kVA / kvar), with the short-circuit level from reactance alone:
resistance does not grow with frequency, so it damps the peak but hardly moves it.
"""

from collections.abc import Sequence

import numpy as np

from jaxcap.model.errors import some
from jaxcap.model.feeder import Floats
from jaxcap.model.schedule import KVAR_DECIMALS
from jaxcap.network.balanced_statement import BalancedStatement
from jaxcap.network.statement import Statement
from jaxcap.operation.devices import Device, existing_devices
from jaxcap.operation.staircase.rules import Rule

HARMONICS = (5, 7, 11, 13)
"""What six-pulse converters draw most of."""
NEAR = 0.5
"""In orders. A tenth more capacitance or source reactance moves the 11th this far."""
POWER_ITERATIONS = 40
"""The lowest mode is well apart from the next, unless the two give much the same order."""


def resonances(
    statement: Statement, banks: Sequence[Device], rules: Sequence[Rule]
) -> tuple[list[tuple[float, ...]], list[str]]:
    """Each bank's orders, with all else at its bus and nothing elsewhere; and the warnings."""
    short_circuit_mva = statement.study.source.short_circuit_mva
    if short_circuit_mva is None or not banks or not isinstance(statement, BalancedStatement):
        return [()] * len(banks), []
    branch_x, per_kvar = _referred_to_source(statement, short_circuit_mva)
    path_x, kvar = statement.tree.path_sum(branch_x), _capacitance(statement, banks)
    orders, warnings = [], []
    for bank, rule in zip(banks, rules, strict=True):
        totals = _site_totals(bank, rule, kvar[:, bank.place])
        tuning = path_x[bank.place] * per_kvar[bank.place]
        # A series capacitor can leave no inductance to resonate with.
        orders.append(tuple(((tuning * totals) ** -0.5).tolist()) if tuning > 0 else ())
        cases = [f"with {total:,.0f} kvar on" for total in totals]
        if near := _near_harmonics(orders[-1], cases):
            warnings.append(
                f"The bank at bus {bank.bus} resonates {near}. Check the harmonics there, or "
                "choose another size or a detuned bank."
            )
    several = np.flatnonzero((kvar > 0).sum(axis=1) > 1)
    lowest = _lowest_orders(statement, branch_x, kvar[several] * per_kvar)
    if near := _near_harmonics(lowest.tolist(), [f"at level {level + 1}" for level in several]):
        warnings.append(f"Together, the feeder's capacitors resonate {near}. Check the harmonics.")
    return orders, list(dict.fromkeys(warnings))


def _referred_to_source(
    statement: BalancedStatement, short_circuit_mva: float
) -> tuple[Floats, Floats]:
    """Each branch's reactance, and the susceptance of a kvar at each bus, with taps at neutral."""
    circuits, layout = statement.network.circuits, statement.layout
    is_source = layout.parent == 0
    is_source[0] = False
    ratio = np.where(is_source, 1, circuits.ratio[0])
    gain = np.exp(statement.tree.path_sum(2 * np.log(ratio)))
    source_x = statement.base_kva / (1e3 * short_circuit_mva)
    return np.asarray(circuits.x[0]) / gain + source_x * is_source, gain / statement.base_kva


def _capacitance(statement: BalancedStatement, banks: Sequence[Device]) -> Floats:
    """All the kvar that is on at each level and place: the feeder's own, existing and new."""
    feeder = statement.feeder
    kvar = np.zeros(statement.network.circuits.p.shape)
    kvar[:, statement.layout.position[: len(feeder.buses)]] = np.maximum(feeder.shunt_kvar, 0)
    for bank in (*existing_devices(statement), *banks):
        kvar[:, bank.place] += bank.settings
    return kvar


def _site_totals(bank: Device, rule: Rule, at_site: Floats) -> Floats:
    """The kvar at a bank's bus while the bank is on: at the levels, and at the steps between."""
    rest = at_site - bank.settings
    between = [s.setting for s in rule.steps if s.setting and s.setting not in bank.settings]
    totals = [at_site[bank.settings > 0], np.add.outer(between, [rest.min(), rest.max()]).ravel()]
    return np.unique(np.concatenate(totals).round(KVAR_DECIMALS))


def _lowest_orders(statement: BalancedStatement, branch_x: Floats, susceptance: Floats) -> Floats:
    """Of the whole feeder, for each row of `susceptance`: from the largest eigenvalue of X B."""
    tree, voltage = statement.tree, np.ones_like(susceptance)
    for _ in range(POWER_ITERATIONS):
        current = susceptance * voltage
        current /= np.abs(current).max(axis=1, keepdims=True)
        voltage = tree.path_sum(branch_x * tree.subtree_sum(current))
    eigenvalue = (susceptance * voltage**2).sum(axis=1) / (current * voltage).sum(axis=1)
    return np.where(eigenvalue > 0, eigenvalue, np.inf) ** -0.5


def _near_harmonics(orders: Sequence[float], cases: Sequence[str]) -> str:
    """Such as "near the 5th harmonic (order 5.2 with 900 kvar on)"; empty if none is near."""
    found = []
    for harmonic in HARMONICS:
        near = [
            f"order {order:.1f} {case}"
            for order, case in zip(orders, cases, strict=False)
            if abs(order - harmonic) <= NEAR
        ]
        if near:
            found.append(f"near the {harmonic}th harmonic ({some(near, 3)})")
    return " and ".join(found)
