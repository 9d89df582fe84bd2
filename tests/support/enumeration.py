"""The best plan of whole banks and taps, by trying every one on the independent power flow."""

import itertools

import numpy as np

from tests.support.complex_flow import complex_flow

KEPT_WITHIN = 1e-7


def least_cost(feeder, study):
    """Infinite if no plan keeps the limits. It takes a few candidates with a few steps each."""
    rules, new = study.capacitors, study.new_regulators
    added = [()]
    if new:
        counts = range(new.max_count + 1)
        added = [c for count in counts for c in itertools.combinations(new.candidates, count)]
    best = np.inf
    for buses in added:
        taps = {regulator.bus: regulator for regulator in study.regulator} | dict.fromkeys(
            buses, new
        )
        by_level = [_loss_costs(feeder, study, level, taps) for level in study.levels]
        options = [_site_options(study, bus) for bus in rules.candidates]
        for sites in itertools.product(*options):
            spent = sum(price for price, _ in sites) + (new.cost * len(buses) if new else 0)
            built = sum(allowed != [0] for _, allowed in sites)
            too_many = rules.max_sites is not None and built > rules.max_sites
            if not too_many and (rules.budget is None or spent <= rules.budget):
                within = np.ix_(*(allowed for _, allowed in sites))
                best = min(best, spent + sum(costs[within].min() for costs in by_level))
    return best


def _grid(rules):
    step = rules.step_kvar or np.gcd.reduce([round(entry.kvar) for entry in rules.catalogue])
    return step, int(rules.max_kvar // step)


def _site_options(study, bus):
    """Each thing that can be built at a bus: its price, and the settings it has, in steps."""
    rules = study.capacitors
    step, most = _grid(rules)
    rule = next((rule for rule in rules.at if bus in rule.buses), None)
    if rule and rule.max_kvar is not None:
        most = min(most, int(rule.max_kvar // step))
    site_cost = rules.site_cost if rule is None or rule.site_cost is None else rule.site_cost
    premium = (rules.switched_site_cost or rules.site_cost) - rules.site_cost
    per_kvar = rules.cost_per_kvar, rules.switched_cost_per_kvar or rules.cost_per_kvar
    fixed, switched = ({k: k * step * price for k in range(most + 1)} for price in per_kvar)
    if rules.catalogue:
        listed = {round(entry.kvar / step): entry for entry in rules.catalogue}
        fixed = {0: 0} | {k: entry.cost for k, entry in listed.items()}
        switched = {0: 0} | {k: entry.switched_cost or entry.cost for k, entry in listed.items()}
    options = []
    for f, s in itertools.product(
        [0] if rules.type == "switched" else fixed, [0] if rules.type == "fixed" else switched
    ):
        if f + s <= most:
            price = fixed[f] + switched[s] + site_cost * bool(f + s) + premium * bool(s)
            on = range(s + 1) if rules.step_kvar else sorted({0, s})
            options.append((price, [f + k for k in on]))
    return options


def _loss_costs(feeder, study, level, taps):
    """By each candidate's setting: the level's cost at the best taps that keep the limits."""
    rules, limits = study.capacitors, study.limits
    step, most = _grid(rules)
    axes = [np.arange(most + 1) * step] * len(rules.candidates)
    axes += [np.arange(t.min_tap, t.max_tap + 1) * t.step for t in taps.values()]
    values = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    count = len(rules.candidates)
    kvar, boost = np.zeros((2, *values.shape[:-1], len(feeder.buses)))
    kvar[..., feeder.indices(rules.candidates)] = values[..., :count]
    boost[..., feeder.indices(taps)] = values[..., count:]
    flow = complex_flow(
        feeder,
        kvar,
        level.scale,
        level.source_voltage,
        boost=boost,
        generation=level.generation,
        impedance=rules.model == "constant-impedance",
    )
    voltage = flow.voltage[..., ~feeder.is_source]
    kept = voltage.min(axis=-1) >= study.voltage.min - KEPT_WITHIN
    kept &= voltage.max(axis=-1) <= study.voltage.max + KEPT_WITHIN
    for rating in limits.rating:
        kept &= flow.current_a[..., feeder.indices([rating.bus])[0]] <= rating.amps
    if limits.min_leading_power_factor == 1:
        kept &= flow.source_kva.imag >= 0
    is_peak = level.scale == max(other.scale for other in study.levels)
    price = study.prices.energy_per_kwh * level.hours + study.prices.peak_per_kw * is_peak
    costs = np.where(kept, price * flow.loss_kw, np.inf)
    return costs.min(axis=tuple(range(count, costs.ndim)))
