import numpy as np
import pytest

import jaxcap
from jaxcap.io.examples import example_feeder, example_study
from jaxcap.model.errors import InputError
from tests.support.cases import matpower_feeder

CASES = {"baran-wu-9": "case10ba", "baran-wu-69": "case69", "baran-wu-33": "case33bw"}


@pytest.mark.parametrize("name", CASES)
def test_each_is_matpowers_case(name):
    ours, theirs = example_feeder(name), matpower_feeder(CASES[name])
    assert (ours.name, ours.buses) == (name, theirs.buses)
    for column in ("parent", "kv", "r_ohm", "x_ohm", "p_kw", "q_kvar", "source_voltage"):
        np.testing.assert_allclose(getattr(ours, column), getattr(theirs, column), rtol=1e-12)


# Yearly costs without capacitors, from a complex-voltage power flow.
@pytest.mark.parametrize(
    ("name", "cost"), [("baran-wu-9", 156_908.43), ("baran-wu-69", 139_642.33)]
)
def test_the_papers_studies_give_their_known_costs(name, cost):
    feeder, study = example_feeder(name), example_study(name)
    kwh = sum(
        level.hours * jaxcap.power_flow(feeder, None, level.scale, level.source_voltage).loss_kw
        for level in study.levels
    )
    assert kwh * study.prices.energy_per_kwh == pytest.approx(cost, abs=0.005)


def test_the_33_bus_feeder_has_no_study():
    assert example_study("baran-wu-33") is None


def test_a_mistyped_name_gets_the_right_one():
    with pytest.raises(InputError, match="Did you mean 'baran-wu-69'"):
        example_feeder("baranwu-69")
