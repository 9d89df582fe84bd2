import dataclasses

import numpy as np
import pytest

import jaxcap
from jaxcap.model.plausible import check_flow
from tests.support.feeders import random_feeder

FEEDER = random_feeder(3, 12)
LIGHT = dataclasses.replace(FEEDER, p_kw=FEEDER.p_kw / 50, q_kvar=FEEDER.q_kvar / 50)


@pytest.mark.parametrize(
    "slip",
    [
        {"source_voltage": 11},
        {"source_voltage": 0.4},
        {"ratio": np.where(np.arange(12) == 9, 3, 1)},
    ],
)
def test_voltages_that_no_feeder_has_are_refused_whatever_the_limits(slip):
    feeder = dataclasses.replace(LIGHT, **slip)
    flow = jaxcap.power_flow(feeder)
    with pytest.raises(jaxcap.InputError, match="pu, which is not plausible"):
        check_flow(feeder, flow.voltage, flow.current_a)
    with pytest.raises(jaxcap.InputError, match=r"at level 1, with nothing built, .*not plausible"):
        jaxcap.evaluate(feeder, jaxcap.Study(voltage={"min": 0, "max": 10}), {"banks": []})


def test_overloads_are_named_the_worst_first():
    rating_a = np.array([np.inf, 230, 10, *[np.inf] * 9])
    feeder = dataclasses.replace(FEEDER, rating_a=rating_a)
    (warning,) = check_flow(feeder, np.ones(12), [0, 302, 20, *[5] * 9])
    assert "bus 3 (20 A on 10 A, 200.0%), 2 (302 A on 230 A, 131.3%)" in warning
    assert not check_flow(feeder, np.ones(12), np.minimum(rating_a, 500))
