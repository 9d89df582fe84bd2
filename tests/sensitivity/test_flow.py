from dataclasses import replace

import numpy as np
import pytest

from jaxcap import InputError, SolveError
from jaxcap.sensitivity import FlowSensitivity
from tests.support.cases import matpower_feeder
from tests.support.complex_flow import complex_flow
from tests.support.feeders import random_feeder

# In case69's bucket, so that both share compiled code.
FEEDER = random_feeder(3, 70, sources=2)
FEEDER = replace(FEEDER, ratio=np.where(np.arange(70) == 9, 1.02, 1), gen_kw=np.eye(70)[40] * 300)
KVAR, TAPS = np.eye(70)[30] * 400, np.eye(70)[12] * 3
SCALE, SOURCE, TAP_STEP = 1.3, 1.02, 0.00625
STEPS = {"kvar": 0.5, "p_kw": 0.5, "q_kvar": 0.5, "r_ohm": 1e-4, "x_ohm": 1e-4, "tap": 0.01}


@pytest.fixture(scope="module")
def at_point():
    return FlowSensitivity(
        FEEDER,
        {"31": 400},
        scale=SCALE,
        source_voltage=SOURCE,
        taps={13: 3},
        capacitor_model="constant-impedance",
    )


def independent_slopes(quantity, bus):
    def flow(amount):
        change, feeder = amount * np.eye(70)[bus], FEEDER
        if quantity not in ("kvar", "tap"):
            own = change / (SCALE if quantity in ("p_kw", "q_kvar") else 1)
            feeder = replace(FEEDER, **{quantity: getattr(FEEDER, quantity) + own})
        kvar, taps = KVAR + change * (quantity == "kvar"), TAPS + change * (quantity == "tap")
        return complex_flow(feeder, kvar, SCALE, SOURCE, boost=taps * TAP_STEP, impedance=True)

    step = STEPS[quantity]
    up, down = flow(step), flow(-step)
    return (up.loss_kw - down.loss_kw) / (2 * step), (up.voltage - down.voltage) / (2 * step)


def test_case69_matches_matpower():
    slopes = FlowSensitivity(matpower_feeder("case69"))
    loss, voltage = slopes.loss("kvar"), slopes.voltage("kvar", of=65)
    buses = "18", "61", "65"
    assert [loss[b] for b in buses] == pytest.approx([-0.0484215, -0.1125164, -0.1169564], 2e-6)
    assert [voltage[b] for b in buses] == pytest.approx([3.64295e-6, 1.76294e-5, 2.47988e-5], 5e-6)


@pytest.mark.parametrize("quantity", STEPS)
def test_rows_columns_and_the_matrix_match_an_independent_flow(at_point, quantity):
    matrix, loss = at_point.voltage_matrix(quantity), at_point.loss(quantity)
    row = at_point.voltage(quantity, of="70")
    assert matrix.shape == (70, 70)
    for bus in (9, 12, 69, *([1] if quantity == "tap" else [])):
        name, (of_loss, of_voltage) = FEEDER.buses[bus], independent_slopes(quantity, bus)
        close = {"rel": 1e-5, "abs": 1e-7 * abs(of_voltage).max()}
        assert loss[name] == pytest.approx(of_loss, rel=1e-5)
        assert list(at_point.voltages(quantity, at=name).values()) == pytest.approx(
            of_voltage, **close
        )
        assert matrix[:, bus] == pytest.approx(of_voltage, **close)
        assert row[name] == pytest.approx(of_voltage[69], **close)


def test_several_changes_add_up(at_point):
    together = at_point.voltages("kvar", at={"20": 100, "50": -30})
    columns = at_point.voltage_matrix("kvar", at=["20", 50])
    assert list(together.values()) == pytest.approx(columns @ [100, -30])


def test_a_source_has_no_branch_to_change(at_point):
    assert at_point.loss("r_ohm")["1"] == 0


def test_faults_are_named(at_point):
    with pytest.raises(SolveError, match="voltage collapse"):
        FlowSensitivity(matpower_feeder("case69"), scale=3.3)
    with pytest.raises(InputError, match="Did you mean 'tap'"):
        at_point.loss("taps")
    with pytest.raises(InputError, match="of: random-3 has no bus '99'"):
        at_point.voltage("kvar", of=99)
    with pytest.raises(InputError, match=r"kvar has shape \(2,\)"):
        FlowSensitivity(FEEDER, [1, 2])
    with pytest.raises(InputError, match="scale must be finite"):
        FlowSensitivity(FEEDER, scale=np.nan)
