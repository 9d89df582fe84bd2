"""Tables with phases, against the same circuits written for OpenDSS."""

import numpy as np
import pytest

import jaxcap
from jaxcap.io.phased import three_phase_from_table
from jaxcap.io.tables.phasing import Phasing
from jaxcap.model.existing import counted_once
from tests.support.opendss import assert_agrees, solved

# From, to, phases, R, X, R0, X0, kW, kvar.
ROWS = [
    ("sub", "a", "ABC", 0.5, 0.9, 1.1, 2.9, 900, 500),
    ("a", "b", "ABC", 0.8, 1.0, 1.5, 3.3, 600, 400),
    ("a", "c", "AC", 1.2, 0.9, 2.0, 2.5, 300, 200),
    ("c", "d", "C", 1.5, 1.0, 2.4, 2.2, 250, 120),
]


def table(path, rows, heading):
    path.write_text("\n".join([heading, *(",".join(map(str, row)) for row in rows)]))
    return jaxcap.read_feeder(path, kv=12.47)


def in_opendss(path, rows):
    lines = ["New Circuit.t Bus1=sub BasekV=12.47 R1=0 X1=1e-6 R0=0 X0=1e-6"]
    for start, end, phases, r, x, r0, x0, kw, kvar in rows:
        count, nodes = len(phases), "".join(f".{'ABC'.index(p) + 1}" for p in phases)
        # For one phase OpenDSS takes Z1 alone, so the matrices are written out.
        matrices = [
            "|".join(
                " ".join([str((zero - one) / 3)] * k + [str((zero + 2 * one) / 3)])
                for k in range(count)
            )
            for one, zero in ((r, r0), (x, x0), (0, 0))
        ]
        lines += [
            f"New Line.{end} Phases={count} Bus1={start}{nodes} Bus2={end}{nodes} "
            "RMatrix=[{}] XMatrix=[{}] CMatrix=[{}]".format(*matrices),
            f"New Load.{end} Phases={count} Bus1={end}{nodes} kV={12.47 if count > 1 else 7.2} "
            f"kW={kw} kvar={kvar} VMinpu=0.6",
        ]
    path.write_text("\n".join([*lines, "Set VoltageBases=[12.47]", "CalcVoltageBases"]))
    return solved(path)


def test_zero_sequence_figures_are_used(tmp_path):
    heading = "from,to,phases,r_ohm,x_ohm,r0_ohm,x0_ohm,p_kw,q_kvar"
    feeder = table(tmp_path / "t.csv", ROWS, heading)
    flow = jaxcap.power_flow(feeder)
    assert_agrees(feeder.nodes, flow.voltage, flow.loss_kw, in_opendss(tmp_path / "t.dss", ROWS))
    assert "zero-sequence" not in " ".join(feeder.notes + feeder.warnings)


def test_without_them_the_stated_assumption_is_what_is_solved(tmp_path):
    bare = [row[:5] + row[7:] for row in ROWS]
    feeder = table(tmp_path / "t.csv", bare, "from,to,phases,r_ohm,x_ohm,p_kw,q_kvar")
    notes = " ".join(feeder.notes)
    assert "(to bus a, b, c), so they are taken as 3 times R and X" in notes
    assert "(to bus d), so R and X are taken to include the return path" in notes
    assert feeder.warnings[0].startswith("Phase C carries 4")
    times = (3, 3, 3, 1)
    assumed = [(*r[:5], k * r[3], k * r[4], *r[7:]) for r, k in zip(ROWS, times, strict=True)]
    flow = jaxcap.power_flow(feeder)
    assert_agrees(feeder.nodes, flow.voltage, flow.loss_kw, in_opendss(tmp_path / "t.dss", assumed))


def test_with_every_phase_alike_it_is_the_balanced_feeder():
    feeder = jaxcap.Feeder(
        "sabc",
        [-1, 0, 1, 1],
        [33, 11, 11, 0.4],
        r_ohm=[0, 0.3, 0, 0.002],
        x_ohm=[0, 1.1, 0, 0.008],
        ratio=[1, 1.025, 1, 1],
        p_kw=[0, 900, 700, 300],
        q_kvar=[0, 400, 500, 100],
        p_zip=[0.3, 0.2],
        gen_kw=[0, 0, 250, 0],
        shunt_kvar=[0, 20, 300, 0],
        shunt_kw=[0, 0, 5, 0],
        no_load_loss_kw=[0, 4, 0, 1],
        source_voltage=1.03,
    )
    thirds, unknown = np.full(3, 1 / 3), np.full(4, np.nan)
    powers = feeder.p_kw + 1j * feeder.q_kvar, feeder.gen_kw + 0j, np.array([0, 0, 300, 0])
    by_phase = (np.outer(power, thirds) for power in powers)
    phased = three_phase_from_table(
        feeder, Phasing(np.ones((4, 3), bool), unknown, unknown, unknown, *by_phase)
    )
    ours, balanced = (jaxcap.power_flow(each, scale=0.8) for each in (phased, feeder))
    np.testing.assert_allclose(ours.voltage, np.repeat(balanced.voltage, 3), atol=1e-6)
    np.testing.assert_allclose(ours.loss_kw, balanced.loss_kw, rtol=1e-5)
    np.testing.assert_allclose(ours.source_kw, balanced.source_kw, rtol=1e-5)


def test_a_bank_that_the_table_and_the_study_both_list_counts_once(tmp_path):
    table(tmp_path / "lines.csv", ROWS, "from,to,phases,r_ohm,x_ohm,r0_ohm,x0_ohm,p_kw,q_kvar")
    (tmp_path / "capacitors.csv").write_text("bus,kvar\na,300\na,900\nb,600\n")
    feeder = jaxcap.read_feeder(tmp_path, kv=12.47)
    study = jaxcap.Study(existing=[{"bus": "a", "kvar": 300}, {"bus": "b", "kvar": 600}])
    (left,) = counted_once(feeder, study.existing).banks
    assert (left.name, left.kvar) == ("capacitor.a", (900,))
    np.testing.assert_allclose(left.y[0, 0], 1j * 900e3 / 12470**2)


def test_the_studys_short_circuit_level_counts_in_a_voltage_step(tmp_path):
    heading = "from,to,phases,r_ohm,x_ohm,r0_ohm,x0_ohm,p_kw,q_kvar"
    feeder, banks = table(tmp_path / "t.csv", ROWS, heading), [{"bus": "b", "settings": [600, 0]}]
    study = jaxcap.Study(level=[{"scale": 1}, {"scale": 0.5}], source={"short_circuit_mva": 60})
    (bank,) = jaxcap.evaluate(feeder, study, {"banks": banks}).banks
    # The rule of thumb: kvar times the reactance to the bank, of the source and of the lines.
    assert bank.voltage_step == pytest.approx(0.6 * (1 / 60 + 1.9 / 12.47**2), rel=0.05)
    with pytest.raises(jaxcap.InputError, match="short_circuit_mva"):
        jaxcap.evaluate(feeder, jaxcap.Study(level=study.levels, harmonics={}), {"banks": banks})


@pytest.mark.parametrize("form", ["Pole-{}", "P {}", "{}.1", "1.2.{}"])
def test_banks_on_one_phase_do_not_depend_on_how_buses_are_named(tmp_path, form):
    heading = "from,to,phases,r_ohm,x_ohm,r0_ohm,x0_ohm,p_kw,q_kvar"
    capacitors = {"phases": "single", "step_kvar": 50, "site_cost": 30, "cost_per_kvar": 0.2}

    def planned(name):
        rows = [(name(start), name(end), *rest) for start, end, *rest in ROWS]
        feeder = table(tmp_path / "t.csv", rows, heading)
        study = jaxcap.Study(
            capacitors=capacitors | {"exclude": [f"{name('b')}.1".swapcase()]},
            existing=[{"bus": f"{name('a')}.3", "kvar": 150}],
            changes={"move_cost": 1, "move_to": [f"{name('d')}.3"]},
        )
        plan = jaxcap.place(feeder, study)
        assert jaxcap.evaluate(feeder, study, plan).cost == pytest.approx(plan.cost)
        jaxcap.write_plan(plan, tmp_path / "banks.dss", feeder)
        jaxcap.write_report(plan, feeder, tmp_path / "plan.html")
        return plan

    plain, named = planned(str), planned(lambda bus: form.format(bus.upper()))
    assert named.cost == pytest.approx(plain.cost)
    sites = [bank.bus for bank in plain.banks]
    assert "d.3" in sites
    renamed = [form.format(site[0].upper()) + site[1:] for site in sites]
    assert [bank.bus for bank in named.banks] == renamed
