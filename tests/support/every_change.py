"""Small seeded studies with two existing banks, and the cheapest of all their plans.

One bank is the feeder's own, and fixed. The other is the study's, and has two steps.
"""

import dataclasses
import itertools

import numpy as np

from jaxcap import Study
from jaxcap.model.inventory import InstalledBank
from tests.support.complex_flow import complex_flow
from tests.support.feeders import random_feeder

BUSES, STEP = 7, 400
SCALES, HOURS = np.array([1.2, 0.7, 0.3]), np.array([1000, 5000, 2760])
KINDS = ("free", "low voltage", "high voltage", "budget", "no removal", "fixed")


def seeded_case(seed, kind="free"):
    """A feeder and a study, with drawn banks and prices."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    feeder = random_feeder(seed, BUSES)
    own, listed = rng.choice(np.arange(1, BUSES), 2, replace=False).tolist()
    kvar, half = float(rng.choice([600, 900, 1500, 2400])), float(rng.choice([300, 600]))
    feeder = dataclasses.replace(
        feeder,
        shunt_kvar=kvar * (np.arange(BUSES) == own),
        installed=(InstalledBank(feeder.buses[own], kvar),),
    )
    settings = (half * rng.permutation([2, 1, rng.integers(3)])).tolist()
    prices = dict(
        zip(("control_cost", "move_cost", "remove_cost"), rng.uniform(50, 1500, 3), strict=True)
    )
    capacitors = {
        "step_kvar": STEP,
        "max_kvar": 2400,
        "max_sites": 2,
        "model": "constant-impedance",
    }
    capacitors |= {"site_cost": 400, "cost_per_kvar": rng.uniform(0.5, 3), "type": "switched"}
    voltage = {"min": 0.8, "max": 1.2}
    if kind == "low voltage":
        voltage["min"] = complex_flow(feeder, scale=1.2).voltage.min() + rng.uniform(0.012, 0.025)
    if kind == "high voltage":
        unaided = complex_flow(feeder, -feeder.shunt_kvar, 0.3, impedance=True).voltage[1:].max()
        voltage["max"] = unaided + (1 - unaided) * rng.uniform(0.02, 0.2)
        capacitors["cost_per_kvar"] /= 3
    if kind == "budget":
        capacitors["budget"] = rng.uniform(500, 2500)
    if kind == "no removal":
        del prices["remove_cost"]
    if kind == "fixed":
        capacitors["type"] = "fixed"
        del prices["control_cost"]
    return feeder, Study(
        level=[{"scale": s, "hours": h} for s, h in zip(SCALES, HOURS.tolist(), strict=True)],
        voltage=voltage,
        capacitors=capacitors,
        existing=[{"bus": feeder.buses[listed], "kvar": 2 * half, "settings": settings}],
        changes=prices,
    )


def _ways(home, rungs, today, is_fixed, changes):
    """Each fate of a bank: its price, its bus, and the kvar that it may give at each level."""
    control, move, remove = (
        np.inf if price is None else price
        for price in (changes.control_cost, changes.move_cost, changes.remove_cost)
    )
    yield 0, home, [[kvar] for kvar in today]
    yield control, home, [rungs] * 3
    yield remove, home, [[0]] * 3
    for bus in set(range(1, BUSES)) - {home}:
        yield move, bus, [rungs[-1:] if is_fixed else rungs] * 3
        if is_fixed:
            yield move + control, bus, [rungs] * 3


def _new(capacitors):
    """The same for one new site."""
    yield 0, 1, [[0]] * 3
    sizes = range(STEP, int(capacitors.max_kvar) + 1, STEP)
    for bus, size in itertools.product(range(1, BUSES), sizes):
        rungs = [size] if capacitors.type == "fixed" else range(0, size + 1, STEP)
        yield capacitors.site_cost + capacitors.cost_per_kvar * size, bus, [list(rungs)] * 3


def cheapest(feeder, study):
    """By the complex power flow; infinite if no plan keeps the limits."""
    (own,), (listed,) = feeder.installed, study.existing
    at, bare = feeder.buses.index, dataclasses.replace(feeder, shunt_kvar=0.0, installed=())
    halves = [0, listed.kvar / 2, listed.kvar]
    devices = [
        list(_ways(at(own.bus), [0, own.kvar], [own.kvar] * 3, True, study.changes)),
        list(_ways(at(listed.bus), halves, listed.settings, False, study.changes)),
        *[list(_new(study.capacitors))] * 2,
    ]
    # A state is a bus and a kvar. Every combination of states is solved once for each level.
    states = [
        sorted({(bus * bool(k), k) for _, bus, levels in ways for each in levels for k in each})
        for ways in devices
    ]
    kvar = np.zeros([*map(len, states), BUSES])
    for axis, each in enumerate(states):
        injected = np.array([k * (np.arange(BUSES) == bus) for bus, k in each])
        kvar += np.expand_dims(injected, [other for other in range(4) if other != axis])
    distinct, where = np.unique(kvar.reshape(-1, BUSES), axis=0, return_inverse=True)
    spent = sum(np.ix_(*([price for price, _, _ in ways] for ways in devices)))
    total = np.where(spent <= (study.capacitors.budget or np.inf), spent, np.inf)
    for level, (scale, hours) in enumerate(zip(SCALES, HOURS, strict=True)):
        flow = complex_flow(bare, distinct, scale, impedance=True)
        voltage = flow.voltage[:, 1:]
        is_kept = (voltage >= study.voltage.min) & (voltage <= study.voltage.max)
        cost = np.where(is_kept.all(axis=1), flow.loss_kw * hours * 0.06, np.inf)
        cost = cost[where].reshape(kvar.shape[:-1])
        for axis, (ways, each) in enumerate(zip(devices, states, strict=True)):
            open_to = [[each.index((b * bool(k), k)) for k in on[level]] for _, b, on in ways]
            cost = np.stack([cost.take(own, axis).min(axis) for own in open_to], axis)
        total = total + cost
    buses = np.array([bus * bool(price) for price, bus, _ in devices[-1]])
    return total[..., (buses[:, None] != buses) | (buses == 0)].min()
