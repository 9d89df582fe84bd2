"""Loadings and voltage steps, against `runpp`."""

import numpy as np
import pandapower as pp
import pytest

import jaxcap
from jaxcap.io import apply_to_pandapower
from tests.support.networks import CABLE, substation

NOTHING = {"banks": []}
ONE_LEVEL = jaxcap.Study(level=[{"scale": 1}])


def transformer(net, rng, high, low):
    return pp.create_transformer_from_parameters(
        *(net, high, low, rng.choice([6.3, 10]), rng.choice([110, 115]), rng.choice([20, 21])),
        *(0.6, rng.uniform(8, 12), 12, 0.4),
        tap_side=rng.choice(["hv", "lv"]),
        tap_neutral=0,
        tap_pos=rng.integers(-4, 5),
        tap_step_percent=1.5,
        tap_changer_type="Ratio",
        parallel=rng.integers(1, 3),
        df=rng.choice([1, 0.9]),
    )


def random_network(seed):
    """And the elements that feed each bus: unlike ones in parallel, and some fed backwards."""
    rng, net = np.random.default_rng(seed), pp.create_empty_network()
    pp.create_buses(net, 8, [110, 20, 20, 20, 110, 110, 20, 10])
    pp.create_ext_grid(net, 0, 1.02)
    count = rng.integers(1, 3, 3)
    feeding = {1: [("trafo", transformer(net, rng, 0, 1)) for _ in range(count[0])]}
    for bus, lines in zip((2, 3), count[1:], strict=True):
        feeding[bus] = [
            ("line", pp.create_line(net, *rng.permutation([bus - 1, bus]), km, CABLE, df=0.8))
            for km in rng.uniform(3, 15, lines)
        ]
    feeding[4] = [("trafo", transformer(net, rng, 4, 2))]
    feeding[5] = [("line", pp.create_line(net, 0, 5, 30, "149-AL1/24-ST1A 110.0"))]
    pp.create_transformer3w(net, 5, 6, 7, "63/25/38 MVA 110/20/10 kV", tap_pos=rng.integers(-5, 6))
    pp.create_loads(net, [1, 2, 3, 4, 6, 7], rng.uniform(-1, 2, 6), rng.uniform(-1, 1, 6))
    return net, feeding


@pytest.mark.parametrize("seed", range(4))
def test_loading_is_what_pandapower_reports(seed):
    net, feeding = random_network(seed)
    feeder = jaxcap.read_feeder(net)
    percent = 100 * np.asarray(jaxcap.power_flow(feeder).current_a) / feeder.rating_a
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    for bus, elements in feeding.items():
        theirs = max(net[f"res_{kind}"].loading_percent[i] for kind, i in elements)
        assert percent[bus] == pytest.approx(theirs, rel=1e-6)
    assert percent[6:].max() == pytest.approx(net.res_trafo3w.loading_percent[0], rel=1e-6)


def long_cable():
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20)
    pp.create_ext_grid(net, 0, 1.04)
    pp.create_line(net, 0, 1, 18, CABLE)
    pp.create_load(net, 1, 6.8, 5.6)
    return net


def test_a_plan_sized_to_a_cables_rating_fills_its_worse_end():
    net = long_cable()
    study = ONE_LEVEL.replace(limits={"currents": True}, capacitors={"cost_per_kvar": 80})
    plan = jaxcap.size(jaxcap.read_feeder(net), study.replace(voltage={"min": 0.8}), ["1"])
    planned = apply_to_pandapower(plan, net)
    pp.runpp(planned, numba=False)
    assert plan.feasible
    assert planned.res_line.loading_percent[0] == pytest.approx(100, abs=1e-3)
    assert plan.binding[0].value == pytest.approx(1e3 * planned.res_line.i_ka[0])


def test_the_winding_that_a_tap_overloads_breaks_the_limit_or_gets_a_warning():
    net = pp.create_empty_network()
    pp.create_buses(net, 2, [110, 20])
    pp.create_ext_grid(net, 0, 0.96)
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV", tap_pos=-7)
    pp.create_load(net, 1, 23, 8)
    pp.runpp(net, numba=False)
    percent, feeder = net.res_trafo.loading_percent[0], jaxcap.read_feeder(net)
    assert 1e3 * net.res_trafo.i_lv_ka[0] < feeder.rating_a[1]

    limited = jaxcap.evaluate(feeder, ONE_LEVEL.replace(limits={"currents": True}), NOTHING)
    (broken,) = limited.violations
    assert 100 * broken.value / broken.limit == pytest.approx(percent)
    assert not limited.warnings

    plan = jaxcap.evaluate(feeder, ONE_LEVEL, NOTHING)
    assert "But a branch is over its rating" in " ".join(str(plan).split())
    (warning,) = plan.warnings
    assert f"to bus 1 ({broken.value:.0f} A on 722 A, {percent:.1f}%)" in warning
    light = jaxcap.Study(level=[{"scale": 0.8}])
    assert not jaxcap.evaluate(feeder, light, NOTHING).warnings


@pytest.mark.parametrize("mva", [60, 400])
def test_a_voltage_step_includes_the_sources_impedance(mva):
    net = substation()
    study = ONE_LEVEL.replace(source={"short_circuit_mva": mva})
    plan = jaxcap.evaluate(jaxcap.read_feeder(net), study, [{"bus": "32", "settings": [1200]}])
    planned = apply_to_pandapower(plan, net)
    pp.runpp(planned, numba=False)
    closed, supplied = planned.res_bus.vm_pu[32], planned.res_ext_grid.iloc[0]

    # The EMF behind the source's reactance that holds its bus at 1.02 pu with the bank on.
    emf = abs(1.02 + 1j * complex(supplied.p_mw, -supplied.q_mvar) / mva / 1.02)
    behind = pp.create_bus(planned, 110)
    pp.create_impedance(planned, behind, 10, 0, 1, sn_mva=mva)
    planned.ext_grid.loc[0, ["bus", "vm_pu"]] = behind, emf
    planned.sgen["in_service"] = False
    pp.runpp(planned, numba=False)
    assert plan.banks[0].voltage_step == pytest.approx(closed - planned.res_bus.vm_pu[32], rel=1e-5)
