"""A plan's scan on a balanced feeder: against OpenDSS, the textbook formula and enumeration."""

import dataclasses
import itertools

import numpy as np
import pytest

import jaxcap
from jaxcap import InputError, Study
from jaxcap.model.harmonics import SCANNED_ORDERS
from jaxcap.model.inventory import InstalledBank
from jaxcap.network.build import state
from jaxcap.network.resonance import ResonanceGuard, harmonic_feeder
from jaxcap.operation import harmonics
from jaxcap.planning.run import Run
from tests.support import opendss, sweeps
from tests.support.dss_models import write_model
from tests.support.feeders import random_feeder

FEEDER = random_feeder(3, 12)
ORDERS = np.array(SCANNED_ORDERS)
STEPS = {"step_kvar": 300, "model": "constant-impedance"}
TWO_BANKS = [("7", [900, 300, 0]), ("12", [600, 600, 0])]


def evaluate(banks, feeder=FEEDER, mva=80, **keys):
    banks = [{"bus": bus, "settings": settings} for bus, settings in banks]
    study = Study(source={"short_circuit_mva": mva}, **keys)
    return jaxcap.evaluate(feeder, study, {"banks": banks})


def in_opendss(folder, kvar, scale, stiff=False):
    """`FEEDER` behind 80 MVA. With `stiff`, the source's own bus is at 1 pu, as in a plan."""
    f, kv = FEEDER, FEEDER.kv[0]
    z = f"[1e-9 {kv**2 / 80}]"
    lines = [f"New Circuit.c Bus1=1 BasekV={kv} Z1={z} Z0={z}"]
    for i, bus in list(enumerate(f.buses))[1:]:
        r, x = f.r_ohm[i], f.x_ohm[i]
        ends, kw, q = f"Bus1={f.buses[f.parent[i]]} Bus2={bus}", f.p_kw[i] or 1e-9, f.q_kvar[i]
        lines += [
            f"New Line.{bus} {ends} R1={r} X1={x} R0={r} X0={x} C1=0 C0=0",
            f"New Load.{bus} Bus1={bus} kV={kv} kW={kw} kvar={q} VMinpu=0.5",
        ]
    lines += [f"New Capacitor.{bus} Bus1={bus} kV={kv} kvar={on}" for bus, on in kvar.items()]
    (path := folder / "Master.dss").write_text(
        "\n".join([*lines, f"Set VoltageBases=[{kv}]", "CalcV"])
    )
    pu = 1.0
    for _ in range(6 if stiff else 1):
        pu /= opendss.solved(path, f"Vsource.source.pu={pu}", scale=scale).voltage["1.1"]


def test_each_combination_s_peaks_are_those_of_opendss_s_sweep(tmp_path):
    plan = evaluate(TWO_BANKS, capacitors=STEPS, existing=[{"bus": 4, "kvar": 450}])
    for each in plan.harmonics.combinations[::3]:
        for site in each.sites[::2]:
            in_opendss(tmp_path, plan.harmonics.on(each), plan.levels[each.level - 1].scale)
            theirs = sweeps.swept(tmp_path, site.bus, ORDERS[5:])
            sweeps.assert_same_peaks([(p.order, p.ohm) for p in site.peaks], ORDERS[5:], theirs)
            np.testing.assert_allclose(site.ohm[5:], theirs, rtol=0.005)


def test_distortion_and_duty_are_opendss_s_and_passing_a_limit_is_said(tmp_path):
    currents = {5: 15.0, 7: 9.0}
    keys = {"level": [{"scale": 1.0}] * 3, "harmonics": {"currents": currents | {3: 5}}}
    plan = evaluate([("7", [1800] * 3)], capacitors=STEPS, **keys)
    found, (bank,) = plan.harmonics.worst.distortion, plan.harmonics.banks
    in_opendss(tmp_path, {"7": 1800}, 1.0, stiff=True)
    percent, amps = sweeps.distorted(tmp_path, currents, "7")
    assert found.total == pytest.approx(max(np.hypot(*v[1:]) for v in percent.values()), rel=0.005)
    rated = 1800 / (3**0.5 * FEEDER.kv[0])
    assert bank.duty.current == pytest.approx(100 * np.hypot.reduce(amps[:, 0]) / rated, rel=0.005)
    in_opendss(tmp_path, {"7": 1e-6}, 1.0, stiff=True)
    before = max(np.hypot(*v[1:]) for v in sweeps.distorted(tmp_path, currents, "7")[0].values())
    assert plan.harmonics.base_distortion.total == pytest.approx(before, rel=0.005)
    said = " ".join(plan.warnings)
    assert found.total > 5 and f"{found.total:.1f}% in all at bus {found.bus} (5% allowed)" in said
    assert ("IEEE 18" in said) == (bank.duty.current > 135 or bank.duty.crest > 120)
    assert "order 3 are left out" in said
    assert "distortion exceeds IEEE 519" in " ".join(str(plan).split()).partition("Yearly cost")[0]


def test_currents_at_some_buses_replace_those_everywhere():
    def total(**table):
        return evaluate(TWO_BANKS, harmonics=table).harmonics.worst.distortion.total

    everywhere = total(currents={5: 4})
    assert total(currents={7: 9}, at=[{"buses": FEEDER.buses, "currents": {5: 4}}]) == everywhere
    assert total(currents={5: 8}) == pytest.approx(2 * everywhere)
    with pytest.raises(InputError, match=r"harmonics.at\[1\].buses"):
        total(at=[{"buses": ["nowhere"], "currents": {5: 4}}])


@pytest.mark.parametrize(
    ("order", "near"),
    [(4.2, None), (4.63, 5), (5.4, 5), (6, None), (7.1, 7), (9, None), (10.77, 11), (13.3, 13)],
)
def test_with_little_load_it_is_the_root_of_the_short_circuit_ratio(order, near):
    feeder = jaxcap.Feeder("12", [-1, 0], 10, p_kw=[0, 10])
    plan = evaluate([("2", [1000] * 3)], feeder, order**2)
    assert plan.banks[0].resonance_orders == pytest.approx([order])
    # However sharp the peak, its height is the load's resistance.
    (peak,) = plan.harmonics.combinations[0].sites[0].peaks
    assert (peak.order, peak.ohm) == pytest.approx((order, 10_000), rel=0.01)
    assert [f"near the {near}th harmonic" in said for said in plan.warnings] == [True] * bool(near)


def test_resonance_orders_count_all_that_is_on_at_the_site():
    feeder = jaxcap.Feeder("123", [-1, 0, 1], 10, x_ohm=[0, 1, 2], ratio=[1, 1, 1.05], p_kw=9)
    keys = {"capacitors": {"type": "mixed"}, "existing": [{"bus": 3, "kvar": 100}]}
    switched, _ = evaluate([("3", [900, 300, 0]), ("3", [150] * 3)], feeder, 100, **keys).banks
    kva = 1e3 * 10**2 / ((1 + 1) * 1.05**2 + 2)
    assert switched.resonance_orders == pytest.approx(np.sqrt(kva / np.array([550, 1150])))


def test_the_steps_between_levels_are_scanned_too():
    plan = evaluate(TWO_BANKS, capacitors=STEPS)
    thresholds = [step.at + 1e-3 for bank in plan.banks for step in bank.switching[1:]]
    passed = {
        tuple([s.kvar for s in b.switching if s.at is None or s.at <= kw][-1] for b in plan.banks)
        for kw in [0, *thresholds]
    }
    assert len(passed) > 3
    assert {each.kvar for each in plan.harmonics.combinations} == passed


def test_a_scan_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(harmonics, "MOST_COMBINATIONS", 4)
    monkeypatch.setattr(harmonics, "MOST_CURVES", 3)
    plan = evaluate(TWO_BANKS, capacitors=STEPS)
    assert [each.level for each in plan.harmonics.combinations][:3] == [1, 2, 3]
    assert sum(bool(site.ohm) for c in plan.harmonics.combinations for site in c.sites) == 3
    assert any("scan covers 4" in said for said in plan.warnings)


def test_a_feeder_s_own_bank_is_scanned_as_a_study_s_is():
    kvar = 450.0 * (np.arange(12) == 3)
    feeder = dataclasses.replace(FEEDER, shunt_kvar=kvar, installed=[InstalledBank("4", 450.0)])
    listed = evaluate(TWO_BANKS, capacitors=STEPS, existing=[{"bus": 4, "kvar": 450}])
    own = evaluate(TWO_BANKS, feeder, capacitors=STEPS)
    assert own.harmonics.combinations[:3] == listed.harmonics.combinations[:3]


def test_a_regulator_s_tap_acts_as_that_ratio_would():
    study = Study(source={"short_circuit_mva": 80}, regulator=[{"bus": 2}])
    model = harmonic_feeder(state(FEEDER, study))
    ratio = dataclasses.replace(FEEDER, ratio=np.where(np.arange(12) == 1, 1.05, 1))
    fixed = harmonic_feeder(state(ratio, study.replace(regulator=())))
    tapped, wound, neutral = (
        each.circuit(study.levels[0], taps).factored(np.array([5.0])).columns([6])
        for each, taps in ((model, {"2": 1.05}), (fixed, {}), (model, {}))
    )
    np.testing.assert_allclose(tapped, wound)
    assert abs(tapped[0, 6, 0]) > 1.02 * abs(neutral[0, 6, 0])


@pytest.mark.parametrize(
    ("currents", "said"),
    [({"5th": 3}, "5th is not a whole order"), ([3], "as in { 5 ="), ({5: -1}, "currents.5: ")],
)
def test_a_faulty_spectrum_is_explained(currents, said):
    with pytest.raises(InputError, match=said):
        Study(harmonics={"currents": currents})


def test_without_a_short_circuit_level_there_is_no_scan():
    plan = evaluate(TWO_BANKS, mva=None)
    assert (plan.harmonics, plan.banks[0].resonance_orders) == (None, ())
    with pytest.raises(InputError, match=r"Add source.short_circuit_mva"):
        evaluate(TWO_BANKS, mva=None, harmonics={})


def test_the_search_s_guard_forbids_just_the_plans_whose_scan_does():
    keys = {"capacitors": {"type": "fixed"}, "harmonics": {"avoid": [5, 7], "margin": 0.4}}
    statement = state(FEEDER, Study(source={"short_circuit_mva": 80}, **keys))
    guard, verdicts = ResonanceGuard(statement, Run(statement).assessor.base), []
    for sizes in itertools.product([0, 600, 1200, 1800], [0, 450, 900]):
        kvar = np.zeros((1, 3, statement.network.place_count))
        kvar[..., statement.places(["7", "12"], "bus")] = np.array(sizes) / statement.base_kva
        plan = evaluate([("7", [sizes[0]] * 3), ("12", [sizes[1]] * 3)], **keys)
        near = [limit for limit in plan.violations if limit.kind == "resonance"]
        assert all(abs(limit.value - limit.limit) < 0.4 for limit in near)
        assert plan.base_feasible and plan.feasible == (not near) == (guard(kvar)[0] <= 0)
        verdicts.append(plan.feasible)
    assert 3 <= sum(verdicts) <= 9


def test_the_guard_sees_a_resonance_that_is_passed_only_between_levels():
    feeder = jaxcap.Feeder("12", [-1, 0], 10, r_ohm=0.01, p_kw=[0, 900], q_kvar=[0, 900])
    keys = {"capacitors": STEPS, "harmonics": {"avoid": [10]}}
    statement = state(feeder, Study(source={"short_circuit_mva": 60}, **keys))
    kvar = np.zeros((2, 3, statement.network.place_count))
    kvar[:, :, statement.places(["2"], "bus")[0]] = [[900, 300, 300], [900, 900, 900]]
    excess = ResonanceGuard(statement, Run(statement).assessor.base)(kvar / statement.base_kva)
    assert excess[0] > 0 >= excess[1]


@pytest.mark.parametrize(
    "capacitors", [{}, {"catalogue": [{"kvar": k, "cost": k} for k in (150, 300, 900)]}]
)
def test_no_switched_bank_of_a_plan_passes_the_voltage_step(capacitors):
    keys = {"capacitors": capacitors | {"max_sites": 1}, "source": {"short_circuit_mva": 80}}
    (free,) = jaxcap.place(FEEDER, Study(**keys)).banks
    limit = 0.45 * free.voltage_step
    study = Study(limits={"voltage_step": limit}, **keys)
    plan = jaxcap.place(FEEDER, study)
    assert plan.feasible and 0.5 * limit < plan.banks[0].voltage_step <= limit
    (broken,) = jaxcap.evaluate(FEEDER, study, [free]).violations
    assert (broken.kind, broken.bus, broken.limit) == ("voltage step", free.bus, limit)


def test_a_three_phase_plan_is_scanned_as_its_own_controls_leave_it(tmp_path):
    path = write_model(tmp_path, "controls")
    feeder, scales = jaxcap.read_feeder(path), (1.0, 0.6, 0.3)
    banks = [{"bus": "d", "settings": [600] * 3}, {"bus": "f.3", "settings": [100] * 3}]
    keys = {"harmonics": {"avoid": [5]}, "limits": {"voltage_step": 0.01}}
    study = Study(capacitors={"candidates": ["c", "d"]}, **keys)
    plan = jaxcap.evaluate(feeder, study, banks)
    # The controls start from where they rest at the model's own load.
    settle = "Set MaxIterations=200 MaxControlIter=200", "Solve"
    for each in plan.harmonics.combinations[::2]:
        new = "New Capacitor.d Bus1=d kV=12.47 kvar=600"
        one = "New Capacitor.f Bus1=f.3 Phases=1 kV=7.19956 kvar=100"
        opendss.solved(path, *settle, new, one, scale=scales[each.level - 1], controls=True)
        theirs = sweeps.swept(tmp_path, "f.3", ORDERS[5:])
        np.testing.assert_allclose(each.sites[1].ohm[5:], theirs, rtol=0.005)
    orders = [(order.phases, round(order.kv, 2)) for order in plan.work_orders[:2]]
    assert orders == [("ABC", 12.47), ("C", 7.2)]
    jaxcap.write_report(plan, feeder, tmp_path / "plan.html")
    page = (tmp_path / "plan.html").read_text("utf-8")
    assert "100 kvar at 7.2 kV to ground" in page and "must follow" not in page
