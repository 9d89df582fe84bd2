"""A plan's power flows and switching rules, worked out again from its published fields alone."""

import numpy as np
from scipy.optimize import brentq

from tests.support.complex_flow import complex_flow


def by_bus(feeder, pairs, cases):
    """Shape (cases, buses), from pairs of a bus and its values."""
    table = np.zeros((cases, len(feeder.buses)))
    for bus, values in pairs:
        table[:, feeder.buses.index(bus)] += values
    return table


def level_flows(feeder, plan, banks=None, extra_kvar=0.0, **loading):
    """The complex power flow at a plan's levels; with other banks or loading, if given."""
    levels, count = plan.study["level"], len(plan.levels)
    banks = plan.banks if banks is None else banks
    kvar = by_bus(feeder, [(bank.bus, bank.settings) for bank in banks], count) + extra_kvar
    boost = by_bus(feeder, [(r.bus, np.multiply(r.taps, r.step)) for r in plan.regulators], count)
    loading = {
        "scale": np.array([[level["scale"]] for level in levels]),
        "generation": np.array([[level["generation"]] for level in levels]),
        "source_voltage": np.array([[level.get("source_voltage", 1.0)] for level in levels]),
        "impedance": plan.capacitor_model == "constant-impedance",
    } | loading
    return complex_flow(feeder, kvar, boost=boost, **loading)


def rescored(feeder, study, plan):
    """The cost of a plan with one bank at each site and one price list, and its voltages."""
    flow, rules = level_flows(feeder, plan), study.capacitors
    cost = study.prices.energy_per_kwh * flow.loss_kw @ [level.hours for level in study.levels]
    cost += sum(rules.site_cost + rules.cost_per_kvar * bank.kvar for bank in plan.banks)
    return cost, flow.voltage[:, ~feeder.is_source]


def path_to(feeder, bus):
    """The index of a bus and of each one that feeds it, the source last."""
    path = [feeder.buses.index(bus)]
    while feeder.parent[path[-1]] >= 0:
        path.append(feeder.parent[path[-1]])
    return path


def signal_of(feeder, device, scale, generation=1.0):
    """What a bank's or regulator's control reads; `scale` has shape (cases, 1 or buses)."""
    carried = scale * (feeder.p_kw + 1j * feeder.q_kvar)
    carried = carried - generation * (feeder.gen_kw + 1j * feeder.gen_kvar)
    for bus in feeder.order[::-1]:
        if feeder.parent[bus] >= 0:
            carried[:, feeder.parent[bus]] += carried[:, bus]
    if device.switching_signal == "voltage drop %":
        drop = (feeder.r_ohm * carried.real + feeder.x_ohm * carried.imag) / (10 * feeder.kv**2)
        return drop[:, path_to(feeder, device.switching_bus)].sum(axis=1)
    where, unit = (device.switching_signal or "feeder kW").split()
    power = carried[:, path_to(feeder, device.bus)[-1 if where == "feeder" else 0]]
    return power.real if unit == "kW" else power.imag


def ruled(feeder, device, scale, generation=1.0):
    """The kvar or tap that a device's rule gives in each case."""
    if not device.switching:
        return np.full(len(scale), device.kvar)
    settings = []
    for value in signal_of(feeder, device, scale, generation).round(6):
        *_, step = (s for s in device.switching if s.at is None or s.at <= value)
        settings.append(step.tap if hasattr(step, "tap") else step.kvar)
    return np.array(settings)


def ruled_flows(feeder, plan, scale, generation=1.0, extra_kvar=0.0, **options):
    """The complex power flow in each case, under a plan's rules."""
    kvar = [(bank.bus, ruled(feeder, bank, scale, generation)) for bank in plan.banks]
    boost = [(r.bus, r.step * ruled(feeder, r, scale, generation)) for r in plan.regulators]
    kvar, boost = (by_bus(feeder, pairs, len(scale)) for pairs in (kvar, boost))
    return complex_flow(
        feeder, kvar + extra_kvar, scale, boost=boost, generation=generation, **options
    )


def break_even(feeder, plan, bank, below, step, source_voltage=lambda scale: None):
    """The load in kW at which a step starts to pay, with the other banks as the rules have them."""
    scale = np.array([[step.at / feeder.p_kw.sum()]])
    others = [(b.bus, ruled(feeder, b, scale)) for b in plan.banks if b is not bank]
    kvar = by_bus(feeder, [*others, (bank.bus, [below.kvar, step.kvar])], 2)

    def extra_loss(scale):
        return np.diff(complex_flow(feeder, kvar, scale, source_voltage(scale)).loss_kw)[0]

    return brentq(extra_loss, 0.1, 2) * feeder.p_kw.sum()
