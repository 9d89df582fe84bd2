"""The verbs and the exports agree with one another, over seeded mixes of study keys."""

import dataclasses

import numpy as np
import pandapower as pp
import pytest
from opendssdirect import dss

import jaxcap
from jaxcap.batch import study_grid
from jaxcap.io import apply_to_pandapower, write_matpower, write_opendss
from jaxcap.io.matpower.case import load_case
from jaxcap.model.equipment import Capacitors
from tests.support import nodal
from tests.support.feeders import random_feeder
from tests.support.networks import assert_runpp_gives, substation
from tests.support.studies import factor_of, profile_of_levels, random_study

NAMES = ("sub", "12/3", "P-7", "a+b", "T#4", "7", "n_1", "x:2", "Q&A", "9b", "w~", "end")
_PLAIN = random_feeder(3, len(NAMES))
FEEDER = dataclasses.replace(
    _PLAIN, buses=NAMES, gen_kw=0.3 * _PLAIN.p_kw[::-1] * ~_PLAIN.is_source
)


def study_of(seed, **keys):
    return random_study(seed, NAMES[1:], **keys)


def schedule(seed, study, buses):
    """A fixed bank, and a switched one that is larger at heavier levels."""
    rng = np.random.default_rng(seed)
    fixed, switched = rng.permutation(buses)[:2].tolist()
    banks = [
        {"bus": fixed, "settings": [300] * 3, "type": "fixed"},
        {"bus": switched, "settings": [600, 300, 0]},
    ]
    taps = [{"bus": each.bus, "taps": rng.integers(-8, 9, 3).tolist()} for each in study.regulator]
    return {"banks": banks, "regulators": taps}


def assert_same(plan, other):
    assert (plan.cost, plan.base_cost) == pytest.approx((other.cost, other.base_cost), rel=1e-7)
    assert plan.feasible == other.feasible
    for bank, same in zip(plan.banks, other.banks, strict=True):
        assert (bank.bus, bank.type) == (same.bus, same.type)
        assert bank.settings == pytest.approx(same.settings, abs=0.5)
        assert bank.voltage_step == pytest.approx(same.voltage_step, rel=1e-3)


@pytest.mark.parametrize("seed", range(20))
def test_a_profile_of_just_the_levels_costs_what_the_levels_cost(seed):
    study = study_of(seed)
    study = study.replace(profile=profile_of_levels(seed, study))
    (grown,) = study_grid(study, {"scale": [1.1], "generation": [1.5]})
    for each in (study, grown):
        plan = jaxcap.evaluate(FEEDER, each, schedule(seed, each, NAMES[1:]))
        assert plan.year.base_cost == pytest.approx(plan.base_cost, rel=1e-8)
        assert plan.year.cost == pytest.approx(plan.cost, rel=1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_one_scenario_a_batch_of_one_and_a_grid_of_factor_1_each_equal_place(seed):
    study = study_of(seed)
    if seed % 2:
        study = study.replace(profile=profile_of_levels(seed, study))
    plan = jaxcap.place(FEEDER, study)
    shared = jaxcap.place_for_scenarios(FEEDER, [study])
    (batched,) = jaxcap.place_batch(FEEDER, [study])
    # A factor of exactly 1 may be passed over, so go there and back too.
    (doubled,) = study_grid(study, {"scale": [2], "generation": [2]})
    grid = study_grid(study, {"scale": [1], "generation": [1]})
    grid += study_grid(doubled, {"scale": [0.5], "generation": [0.5]})
    others = [*shared.plans, batched, *(jaxcap.place(FEEDER, each) for each in grid)]
    for other in [shared.average, *others]:
        assert_same(other, plan)
    for other in others if plan.year else ():
        assert other.year.cost == pytest.approx(plan.year.cost, rel=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_scenarios_keep_their_own_classes_capacitors_and_source(seed):
    first, other = study_of(seed), study_of(seed + 100)
    first = first.replace(capacitors=Capacitors(site_cost=200, cost_per_kvar=0.5))
    source = {"short_circuit_mva": 150, "voltage": other.source.voltage}
    first = first.replace(source={"short_circuit_mva": 150})
    other = other.replace(capacitors=first.capacitors, finance=first.finance, source=source)
    shared = jaxcap.place_for_scenarios(FEEDER, [first, other], weights=[1, 3])
    one, two = shared.plans
    assert shared.cost == pytest.approx((one.cost + 3 * two.cost) / 4, rel=1e-8)
    # The study that the mean plan carries is the one that it was scored under.
    again = jaxcap.evaluate(FEEDER, jaxcap.Study.from_dict(shared.average.study), shared.average)
    losses = [level.loss_kw for level in (*one.levels, *two.levels)]
    assert [level.loss_kw for level in again.levels] == pytest.approx(losses)


def test_a_grid_changes_the_sources_voltage_beside_the_load():
    study = jaxcap.Study(source={"voltage": 1.0})
    (varied,) = study_grid(study, {"scale": [2], "source.voltage": [1.05]})
    assert {level.source_voltage for level in varied.levels} == {1.05}


@pytest.mark.parametrize("seed", range(4))
def test_pandapower_and_matpower_give_the_plans_loss(seed, tmp_path):
    net, buses, level = substation(), ["20", "31", "32", "40"], seed % 3
    pp.create_sgens(net, [31, 40], [0.8, 0.5], [0.1, 0])
    feeder, study = jaxcap.read_feeder(net), random_study(seed, buses, regulated=True)
    plan = jaxcap.evaluate(feeder, study, schedule(seed, study, buses))
    result = plan.levels[level]
    applied = apply_to_pandapower(plan, net, level=level)
    assert_runpp_gives(applied, plan.buses, result.voltage, result.loss_kw)
    write_matpower(plan, feeder, tmp_path / "planned.m", level=level)
    case = load_case(tmp_path / "planned.m")
    voltage, loss_kw = nodal.solve_case(case.base_mva, case.bus, case.gen, case.branch)
    np.testing.assert_allclose(voltage, result.voltage, atol=1e-8)
    # A MATPOWER branch has no iron loss, so the case holds that as a shunt.
    assert loss_kw + feeder.no_load_loss_kw @ voltage**2 == pytest.approx(result.loss_kw)


@pytest.mark.parametrize("seed", range(6))
def test_opendss_gives_the_plans_loss_under_the_users_bus_names(seed, tmp_path):
    study, index = study_of(seed, capacitors={"model": "constant-impedance"}), seed % 3
    plan = jaxcap.evaluate(FEEDER, study, schedule(seed, study, NAMES[1:]))
    level, path = study.levels[index], tmp_path / "banks.dss"
    pu = level.source_voltage or 1
    model = [f"New Circuit.c BasekV=12.66 pu={pu} Bus1=sub R1=0 X1=1e-8 R0=0 X0=1e-8"]
    for i, bus in list(enumerate(NAMES))[1:]:
        r, x, above = FEEDER.r_ohm[i], FEEDER.x_ohm[i], NAMES[FEEDER.parent[i]]
        load, generation = (factor_of(study, level, bus, kind) for kind in ("load", "generation"))
        model += [
            f"New Line.{i} Bus1={above} Bus2={bus} R1={r} X1={x} R0={r} X0={x} C1=0 C0=0",
            f"New Load.{i} Bus1={bus} kV=12.66 Vminpu=0.5 Vmaxpu=2 "
            f"kW={FEEDER.p_kw[i] * load - FEEDER.gen_kw[i] * generation} "
            f"kvar={FEEDER.q_kvar[i] * load}",
        ]
    for i, old in enumerate(study.existing):
        if kvar := old.settings[index] if old.settings else old.kvar:
            model.append(f"New Capacitor.old{i} Bus1={old.bus} kV=12.66 kvar={kvar}")
    write_opendss(plan, FEEDER, path, level=index)
    for command in (
        "Clear",
        *model,
        f'Redirect "{path}"',
        "Set Tolerance=1e-10 MaxIter=99",
        "Solve",
    ):
        dss.Text.Command(command)
    assert dss.Circuit.LineLosses()[0] == pytest.approx(plan.levels[index].loss_kw, rel=1e-6)
