"""Resonant orders, against the textbook formula and a frequency scan of the admittance matrix."""

import dataclasses

import numpy as np
import pytest

import jaxcap
from jaxcap import Study
from tests.support.feeders import random_feeder

FEEDER = dataclasses.replace(random_feeder(3, 12), ratio=np.where(np.arange(12) == 3, 1.05, 1))
ORDERS = np.arange(2, 40, 0.005)


def scan(feeder, short_circuit_mva, kvar, bus):
    """The lowest order at which a bus's impedance peaks. Resistance is small, for a sharp peak."""
    h, count = ORDERS[:, None, None], len(feeder.buses)
    matrix = np.zeros((len(ORDERS), count, count), complex)
    matrix[:, :1, :1] = 1e3 * short_circuit_mva / (1j * h)
    for to in range(1, count):
        ends, incidence = [feeder.parent[to], to], np.array([feeder.ratio[to], -1])
        admittance = 1e3 * feeder.kv[to] ** 2 / (1e-3 + 1j * h * feeder.x_ohm[to])
        matrix[:, *np.ix_(ends, ends)] += admittance * np.outer(incidence, incidence)
    for name, size in kvar.items():
        matrix[:, int(name) - 1, int(name) - 1] += 1j * ORDERS * size
    impedance = abs(np.linalg.inv(matrix)[:, int(bus) - 1, int(bus) - 1])
    return ORDERS[np.argmax(np.diff(impedance) < 0)]


def evaluate(feeder, mva, banks, **keys):
    banks = [{"bus": bus, "settings": settings} for bus, settings in banks]
    study = Study(source={"short_circuit_mva": mva}, **keys)
    return jaxcap.evaluate(feeder, study, {"banks": banks})


@pytest.mark.parametrize(
    ("order", "near"),
    [(4.2, None), (4.6, 5), (5.4, 5), (6, None), (7.1, 7), (9, None), (10.7, 11), (13.3, 13)],
)
def test_at_the_substation_it_is_the_root_of_the_short_circuit_ratio(order, near):
    feeder = jaxcap.Feeder("12", [-1, 0], 10, p_kw=[0, 1000], q_kvar=[0, 1000])
    plan = evaluate(feeder, order**2, [("2", [1000] * 3)])
    assert plan.banks[0].resonance_orders == pytest.approx([order])
    assert [f"near the {near}th harmonic" in said for said in plan.warnings] == [True] * bool(near)


def test_each_step_in_use_counts_all_that_is_on_at_its_site():
    banks = [("7", [900, 300, 0]), ("7", [150] * 3)]
    keys = {
        "capacitors": {"type": "mixed", "step_kvar": 150},
        "existing": [{"bus": 7, "kvar": 100}],
    }
    switched, fixed = evaluate(FEEDER, 80, banks, **keys).banks
    expected = [scan(FEEDER, 80, {"7": 250 + step.kvar}, "7") for step in switched.switching]
    assert switched.resonance_orders == pytest.approx(expected[1:], abs=0.01)
    assert fixed.resonance_orders[0] == pytest.approx(expected[0], abs=0.01)


def test_banks_that_resonate_only_together_are_warned_of():
    kvar = {"7": 600, "12": 700}
    plan = evaluate(FEEDER, 80, [(bus, [size, 0, 0]) for bus, size in kvar.items()])
    (warning,) = plan.warnings
    assert warning.startswith("Together")
    assert f"order {scan(FEEDER, 80, kvar, '12'):.1f} at level 1" in warning


def test_without_a_short_circuit_level_none_is_given():
    assert evaluate(FEEDER, None, [("7", [900] * 3)]).banks[0].resonance_orders == ()
