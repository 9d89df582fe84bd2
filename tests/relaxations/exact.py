"""Rescoring a plan with the independent power flow."""

import numpy as np
import pytest

from tests.support.cases import matpower_feeder
from tests.support.complex_flow import complex_flow

NINE = matpower_feeder("case10ba")


def level_columns(study):
    scale, source, hours = np.array([(k.scale, k.source_voltage, k.hours) for k in study.levels]).T
    return scale[:, None], source[:, None], hours


def assert_exact(feeder, study, plan):
    """The plan's cost, voltages and verdict are those of its banks on the real network."""
    scale, source, hours = level_columns(study)
    kvar = sum(np.outer(b.settings, np.array(feeder.buses) == b.bus) for b in plan.banks)
    flow, prices = complex_flow(feeder, kvar, scale, source), study.capacitors
    equipment = sum(prices.site_cost + prices.cost_per_kvar * bank.kvar for bank in plan.banks)
    energy = study.prices.energy_per_kwh * hours @ flow.loss_kw
    assert plan.cost == pytest.approx(energy + equipment, rel=1e-8)
    np.testing.assert_allclose([level.voltage for level in plan.levels], flow.voltage, atol=1e-8)
    limited = flow.voltage[:, ~feeder.is_source]
    worst = max(study.voltage.min - limited.min(), limited.max() - study.voltage.max)
    assert plan.feasible == (worst <= 1e-6)
