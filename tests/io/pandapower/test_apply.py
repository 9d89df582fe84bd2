import copy

import pandapower as pp
import pandapower.networks as networks
import pytest
from pandapower.toolbox import nets_equal

import jaxcap
from jaxcap.io.examples import example_feeder
from jaxcap.io.pandapower import apply_to_pandapower, from_pandapower
from jaxcap.model.errors import InputError
from tests.support.networks import CABLE, assert_runpp_gives, substation

LEVELS = [{"scale": 1.3, "source_voltage": 1.04, "generation": 0.2}, {"scale": 0.5}]
BANKS = [{"bus": "32", "settings": [900, 300]}, {"bus": "40", "settings": [600, 0]}]


def scored(net, regulators=(), **keys):
    study = jaxcap.Study(level=LEVELS, **keys) if "level" not in keys else jaxcap.Study(**keys)
    feeder = from_pandapower(net, fixed_generators=True)
    return jaxcap.evaluate(feeder, study, {"banks": BANKS, "regulators": regulators})


def assert_kept(plan, net):
    before = copy.deepcopy(net)
    for level, result in enumerate(plan.levels):
        applied = apply_to_pandapower(plan, net, level=level)
        assert_runpp_gives(applied, plan.buses, result.voltage, result.loss_kw)
    assert nets_equal(net, before)


def test_a_plan_for_oberrhein_gives_the_loss_that_it_promised():
    net = networks.mv_oberrhein()
    study = jaxcap.Study(capacitors={"site_cost": 100, "cost_per_kvar": 0.3, "max_sites": 3})
    plan = jaxcap.place(from_pandapower(net), study)
    assert plan.banks
    assert_kept(plan, net)


@pytest.mark.parametrize("model", ["constant-power", "constant-impedance"])
def test_levels_classes_generation_and_existing_capacitors(model):
    net = substation()
    pp.create_sgen(net, 31, 1.0, 0.2)
    pp.create_gen(net, 40, 0.7)
    pp.create_storage(net, 32, 0.2, 1)
    pp.create_motor(net, 31, 0.3, 0.8)
    pp.create_ward(net, 40, 0.1, 0.2, 0.3, 0.4)
    keys = {
        "level": [LEVELS[0] | {"factors": {"works": 0.7, "wind": 1.5}}, LEVELS[1]],
        "class": [
            {"name": "works", "buses": ["32"]},
            {"name": "wind", "buses": ["40"], "kind": "generation"},
        ],
        "existing": [{"bus": "31", "kvar": 450, "settings": [450, 150]}],
    }
    assert_kept(scored(net, capacitors={"model": model}, **keys), net)


def test_whole_banks_become_a_shunts_steps():
    net = substation()
    plan = scored(net, capacitors={"model": "constant-impedance", "step_kvar": 300})
    shunts = apply_to_pandapower(plan, net, level=1).shunt
    assert shunts[["bus", "step", "max_step"]].to_numpy().tolist() == [[32, 1, 3], [40, 0, 2]]
    assert shunts.q_mvar.tolist() == pytest.approx([-0.3, -0.3])


def test_zip_loads_go_on_following_voltage():
    net = substation()
    loads = {"p_zip": [0.3, 0.2, 0.5], "q_exponent": 2}
    plan = scored(net, loads=loads, capacitors={"model": "constant-impedance"})
    assert_kept(plan, net)
    assert apply_to_pandapower(plan, net).load.const_z_q_percent.tolist() == [100] * 3


@pytest.mark.parametrize(
    "loads", [{}, {"p_exponent": 1.3, "at": [{"buses": [31], "q_exponent": 3}]}]
)
def test_loads_that_runpp_cannot_follow_are_held_with_a_warning(loads):
    net = substation()
    pp.create_load(net, 31, 1, 0.5, const_z_p_percent=80, const_i_q_percent=50)
    pp.create_load(net, 32, 1, 0.5, const_z_p_percent=80)
    pp.create_motor(net, 31, 0.3, 0.8)
    pp.create_ward(net, 40, 0.1, 0.2, 0.3, 0.4)
    with pytest.warns(UserWarning, match="load model at bus 31, 32"):
        assert_kept(scored(net, loads=loads), net)


@pytest.mark.parametrize("buses", [["10"], ["20"], ["31", "32"], ["50"]])
def test_regulators(buses):
    net = substation()
    pp.create_switch(net, 20, 0, "l")
    pp.create_switch(net, 40, pp.create_bus(net, 20, index=50), "b")
    pp.create_load(net, 50, 0.5, 0.2)
    pp.create_switch(net, 31, pp.create_line(net, 20, 31, 2, CABLE), "l", closed=False)
    taps = [{"bus": bus, "taps": [16, -9]} for bus in buses]
    plan = scored(net, taps, regulator=[{"bus": bus} for bus in buses])
    assert_kept(plan, net)


def test_without_loading_only_the_banks_are_added():
    net = substation()
    applied = apply_to_pandapower(scored(net), net, loading=False)
    assert applied.sgen.q_mvar.tolist() == [0.9, 0.6]
    assert nets_equal(applied, net, exclude_elms=["sgen"])


def test_another_numbering_of_the_feeder_is_refused():
    plan = jaxcap.evaluate(example_feeder("baran-wu-33"), None, {"banks": []})
    with pytest.raises(InputError, match="bus 33 is not in this network"):
        apply_to_pandapower(plan, networks.case33bw())


@pytest.mark.parametrize("level", [-1, 2, 0.5, "peak"])
def test_a_level_that_the_plan_lacks_is_refused(level):
    net = substation()
    with pytest.raises(InputError, match="from 0 to 1"):
        apply_to_pandapower(scored(net), net, level=level)
