"""Small seeded studies, and the cheapest of all their plans by the complex power flow."""

import dataclasses
import itertools

import numpy as np

from jaxcap import Study
from tests.support.complex_flow import complex_flow
from tests.support.feeders import random_feeder

BUSES = 7
LEVELS = [
    {"scale": 1.2, "hours": 1000, "generation": 0.2},
    {"scale": 0.7, "hours": 5000, "generation": 0.6},
    {"scale": 0.3, "hours": 2760},
]
BANKS = {"step_kvar": 400, "max_kvar": 1200, "site_cost": 400, "cost_per_kvar": 1.5}
CATALOGUE = [
    {"kvar": 300, "cost": 800, "switched_cost": 900},
    {"kvar": 600, "cost": 850, "switched_cost": 1300},
    {"kvar": 1200, "cost": 2100},
]
TAPS = {"step": 0.02, "min_tap": -1, "max_tap": 1}


def _at(bus, value, elsewhere=0.0):
    return np.where(np.arange(BUSES) == bus, value, elsewhere)


def _halfway_voltage(feeder):
    """A lower limit that the feeder breaks, and that capacitors can usually mend."""
    return float(complex_flow(feeder, scale=1.2).voltage.min() + 0.012)


def _generating(feeder, headroom):
    """An upper limit this far above what a generator causes, which slack cones could evade."""
    changes = {"gen_kw": _at(6, 3000)}
    highest = complex_flow(dataclasses.replace(feeder, **changes), scale=0.3).voltage.max()
    return changes, {"capacitors": {"type": "fixed"}, "voltage": {"max": highest + headroom}}


# Each gives changes to a feeder, and keys of the study.
OPTIONS = {
    "switched banks": lambda f: ({}, {}),
    "fixed banks": lambda f: ({}, {"capacitors": {"type": "fixed"}}),
    "any size": lambda f: ({}, {"capacitors": {"type": "fixed", "step_kvar": None}}),
    "mixed": lambda f: (
        {},
        {"capacitors": {"type": "mixed", "switched_site_cost": 600, "switched_cost_per_kvar": 2}},
    ),
    "cheap switching": lambda f: ({}, {"capacitors": {"type": "mixed", "switched_site_cost": 100}}),
    "catalogue": lambda f: ({}, {"capacitors": {"catalogue": CATALOGUE, "step_kvar": None}}),
    "catalogue in steps": lambda f: (
        {},
        {"capacitors": {"catalogue": CATALOGUE, "step_kvar": 300}},
    ),
    "mixed catalogue": lambda f: (
        {},
        {"capacitors": {"catalogue": CATALOGUE, "step_kvar": None, "type": "mixed"}},
    ),
    "max_sites": lambda f: ({}, {"capacitors": {"max_sites": 1, "site_cost": 0}}),
    "budget": lambda f: ({}, {"capacitors": {"budget": 1700}}),
    "finance": lambda f: (
        {},
        {"capacitors": {"site_cost": 3000, "cost_per_kvar": 12, "budget": 16000}, "finance": {}},
    ),
    "rules by bus": lambda f: (
        {},
        {
            "capacitors": {
                "at": [{"buses": [7], "max_kvar": 500}, {"buses": [5], "site_cost": 1500}]
            }
        },
    ),
    "peak price": lambda f: ({}, {"prices": {"peak_per_kw": 150, "energy_per_kwh": 0.01}}),
    "low voltage": lambda f: (
        {},
        {"voltage": {"min": _halfway_voltage(f)}, "capacitors": {"cost_per_kvar": 12}},
    ),
    "wide limits": lambda f: ({}, {"voltage": {"min": 0, "max": 10}}),
    "reverse flow": lambda f: ({"gen_kw": _at(6, 4000), "gen_kvar": _at(4, 500)}, {}),
    "high voltage": lambda f: _generating(f, headroom=0.008),
    "overvoltage": lambda f: _generating(f, headroom=-0.0005),
    "series capacitor": lambda f: ({"x_ohm": f.x_ohm * _at(2, -2, 1)}, {}),
    "switch": lambda f: ({"r_ohm": f.r_ohm * _at(3, 0, 1), "x_ohm": f.x_ohm * _at(3, 0, 1)}, {}),
    "shunts": lambda f: (
        {"shunt_kvar": _at(3, 500, -40), "shunt_kw": 30.0, "no_load_loss_kw": _at(2, 10)},
        {},
    ),
    "ratios": lambda f: ({"ratio": _at(2, 1.04, 1) * _at(5, 0.98, 1), "source_voltage": 1.02}, {}),
    "two sources": lambda f: (
        {"parent": _at(3, -1, f.parent), "r_ohm": _at(3, 0, f.r_ohm), "x_ohm": _at(3, 0, f.x_ohm)},
        {},
    ),
    "source impedance": lambda f: (
        {"r_ohm": _at(0, 0.1, f.r_ohm), "x_ohm": _at(0, 0.5, f.x_ohm)},
        {},
    ),
    "existing": lambda f: ({}, {"existing": [{"bus": 4, "kvar": 500, "settings": [500, 300, 0]}]}),
    "rating": lambda f: (
        {"rating_a": _at(1, 0.88 * complex_flow(f, scale=1.2).current_a[1], np.inf)},
        {"limits": {"currents": True}, "capacitors": {"cost_per_kvar": 8}},
    ),
    "power factor": lambda f: (
        {},
        {"limits": {"min_lagging_power_factor": 0.95, "min_leading_power_factor": 1}},
    ),
    "exporting power factor": lambda f: (
        {"gen_kw": _at(6, 3000)},
        {"limits": {"min_lagging_power_factor": 0.9}},
    ),
    "impedance capacitors": lambda f: ({}, {"capacitors": {"model": "constant-impedance"}}),
    "load exponents": lambda f: ({}, {"loads": {"p_exponent": 0.8, "q_exponent": 3}}),
    "negative exponent": lambda f: ({}, {"loads": {"p_exponent": -0.5, "q_exponent": 2}}),
    "zip loads": lambda f: ({"p_zip": (0.3, 0.4), "q_zip": (1.2, -0.5)}, {}),
    "regulator": lambda f: ({}, {"regulator": [{"bus": 3, **TAPS}], "voltage": {"max": 1.005}}),
    "substation taps": lambda f: (
        {},
        {"regulator": [{"bus": 1, **TAPS}], "voltage": {"max": 1.01}},
    ),
    "new regulators": lambda f: (
        {},
        {"new_regulators": {"cost": 150, "candidates": [2, 4], **TAPS}},
    ),
}


def small_case(option, seed):
    """A feeder of seven buses, and a study of three candidates that uses one of the `OPTIONS`."""
    feeder = random_feeder(seed, BUSES, branching=0.4)
    changes, keys = OPTIONS[option](feeder)
    study = Study(level=LEVELS, capacitors={**BANKS, "candidates": [3, 5, 7]})
    return dataclasses.replace(feeder, **changes), study.replace(**keys)


def cheapest_cost(feeder, study):
    """Infinite if no plan keeps the limits. Sizes that are free are tried every 50 kvar."""
    terms = study.capacitors
    sites = feeder.indices(terms.candidates)
    offers = [list(_site_offers(study, bus)) for bus in terms.candidates]
    outputs = sorted({kvar for site in offers for _, kvars in site for kvar in kvars})
    kvar = np.zeros((len(outputs) ** len(sites), len(feeder.buses)))
    kvar[:, sites] = list(itertools.product(outputs, repeat=len(sites)))
    kvar = kvar.reshape(*[len(outputs)] * len(sites), -1)
    share = study.finance.yearly_share if study.finance else 1
    best = np.inf
    for regulator_cost, boosts in _regulator_offers(feeder, study):
        # Once the equipment is chosen, each level takes its own best settings.
        by_level = [
            _loss_cost(feeder, study, level, kvar[..., None, :], boosts).min(axis=-1)
            for level in range(len(study.levels))
        ]
        for plan in itertools.product(*offers):
            spent = regulator_cost + sum(cost for cost, _ in plan)
            too_many = sum(max(kvars) > 0 for _, kvars in plan) > (terms.max_sites or np.inf)
            if too_many or spent > (terms.budget or np.inf):
                continue
            reachable = np.ix_(*(np.searchsorted(outputs, kvars) for _, kvars in plan))
            best = min(best, share * spent + sum(costs[reachable].min() for costs in by_level))
    return best


def _site_offers(study, bus):
    """The price of each thing that can be built at a bus, and the outputs that it can give."""
    terms = study.capacitors
    rule = next((rule for rule in terms.at if bus in rule.buses), terms)
    largest = rule.max_kvar or terms.max_kvar
    site_cost = terms.site_cost if rule.site_cost is None else rule.site_cost
    premium = (terms.switched_site_cost or terms.site_cost) - terms.site_cost
    step = terms.step_kvar or 50
    if terms.catalogue:
        fixed = {entry.kvar: entry.cost for entry in terms.catalogue}
        switched = {entry.kvar: entry.switched_cost or entry.cost for entry in terms.catalogue}
    else:
        sizes = np.arange(step, largest + 1, step)
        fixed = {size: size * terms.cost_per_kvar for size in sizes}
        switched = {s: s * (terms.switched_cost_per_kvar or terms.cost_per_kvar) for s in sizes}
    fixed = {0: 0} | ({} if terms.type == "switched" else fixed)
    switched = {0: 0} | ({} if terms.type == "fixed" else switched)
    for always, size in itertools.product(fixed, switched):
        if always + size <= largest:
            site = max(site_cost + premium, 0) if size else site_cost * (always > 0)
            on = np.arange(0, size + 1, step) if terms.step_kvar else np.array([0, size])
            yield site + fixed[always] + switched[size], always + on


def _regulator_offers(feeder, study):
    """The price of each set of new regulators, and the boosts that are then open."""
    new = study.new_regulators
    for count in range(1 + (new.max_count if new else 0)):
        for bought in itertools.combinations(new.candidates if new else (), count):
            ranges = {regulator.bus: regulator for regulator in study.regulator}
            ranges |= dict.fromkeys(bought, new)
            positions = [np.arange(r.min_tap, r.max_tap + 1) * r.step for r in ranges.values()]
            at_bus = np.eye(len(feeder.buses))[feeder.indices(ranges)]
            boosts = np.array([taps @ at_bus for taps in itertools.product(*positions)])
            yield count and count * new.cost, boosts


def _loss_cost(feeder, study, index, kvar, boost):
    """Infinite where a limit is broken."""
    level, limits = study.levels[index], study.limits
    for old in study.existing:
        kvar = kvar + old.settings[index] * (np.array(feeder.buses) == old.bus)
    flow = complex_flow(
        feeder,
        kvar,
        level.scale,
        level.source_voltage,
        boost=boost,
        generation=level.generation,
        impedance=study.capacitors.model == "constant-impedance",
        exponents=(study.loads.p_exponent or 0, study.loads.q_exponent or 0),
    )
    voltage = flow.voltage[..., ~feeder.is_source]
    kept = ((voltage >= study.voltage.min) & (voltage <= study.voltage.max)).all(axis=-1)
    kept &= (flow.current_a <= feeder.rating_a).all(axis=-1)
    for rating in limits.rating:
        kept &= flow.current_a[..., feeder.buses.index(rating.bus)] <= rating.amps
    factor, lags = abs(flow.source_kva.real) / abs(flow.source_kva), flow.source_kva.imag > 0
    lowest = limits.min_lagging_power_factor or 0, limits.min_leading_power_factor or 0
    kept &= factor >= np.where(lags, *lowest)
    is_peak = index == np.argmax([other.scale for other in study.levels])
    price = study.prices.energy_per_kwh * level.hours + study.prices.peak_per_kw * is_peak
    return np.where(kept, price * flow.loss_kw, np.inf)
