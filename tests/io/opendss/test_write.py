import dataclasses

import numpy as np
import pytest
from opendssdirect import dss

import jaxcap
from jaxcap.io.examples import example_feeder
from jaxcap.io.matpower import read_matpower
from jaxcap.io.opendss import write_opendss
from jaxcap.model.errors import InputError

LEVELS = [{"scale": 1.0}, {"scale": 0.6}, {"scale": 0.3}]


def scored(feeder, banks, **capacitors):
    study = jaxcap.Study(level=LEVELS, capacitors={"model": "constant-impedance", **capacitors})
    banks = [{"bus": bus, "settings": settings} for bus, settings in banks.items()]
    return jaxcap.evaluate(feeder, study, {"banks": banks})


def load(path, *commands):
    """Each capacitor's bus, kV and kvar, once OpenDSS has read the file."""
    source = "New Circuit.test BasekV=12.66 Bus1=1 R1=0 X1=1e-7 R0=0 X0=1e-7"
    for command in ("Clear", source, *commands, f'Redirect "{path}"'):
        dss.Text.Command(command)
    return [(dss.CktElement.BusNames()[0], c.kV(), c.kvar()) for c in dss.Capacitors]


@pytest.mark.parametrize("capacitors", [{}, {"step_kvar": 150}])
def test_opendss_finds_the_plans_loss_at_each_level(capacitors, tmp_path):
    feeder, path = example_feeder("baran-wu-33"), tmp_path / "banks.dss"
    plan = scored(
        feeder, {"14": [300] * 3, "24": [450, 450, 0], "30": [1050, 600, 300]}, **capacitors
    )
    for level, result in enumerate(plan.levels):
        model = []
        for i, bus in list(enumerate(feeder.buses))[1:]:
            r, x, p, q = feeder.r_ohm[i], feeder.x_ohm[i], feeder.p_kw[i], feeder.q_kvar[i]
            model += [
                f"New Line.{bus} Bus1={feeder.buses[feeder.parent[i]]} Bus2={bus} "
                f"R1={r} X1={x} R0={r} X0={x} C1=0 C0=0",
                f"New Load.{bus} Bus1={bus} kV=12.66 Vminpu=0.7 "
                f"kW={p * result.scale} kvar={q * result.scale}",
            ]
        write_opendss(plan, feeder, path, level=level)
        kvar = 1050 if capacitors else [1050, 600, 300][level]
        assert load(path, *model) == [("14", 12.66, 300), ("24", 12.66, 450), ("30", 12.66, kvar)]
        dss.Text.Command("Set Tolerance=1e-10 MaxIterations=100")
        dss.Solution.Solve()
        assert dss.Circuit.LineLosses()[0] == pytest.approx(result.loss_kw, rel=1e-6)


def test_each_bank_has_its_own_buss_kv(tmp_path):
    feeder = jaxcap.Feeder("abc", [-1, 0, 1], [33, 11, 0.4], r_ohm=0.001, p_kw=100)
    write_opendss(scored(feeder, {"b": [90] * 3, "c": [25] * 3}), feeder, tmp_path / "banks.dss")
    assert load(tmp_path / "banks.dss") == [("b", 11, 90), ("c", 0.4, 25)]


def test_names_cannot_add_commands_or_run_together(tmp_path):
    names = [
        "x\nNew Load.extra Bus1=x",
        'y" kvar=9 "',
        "z kvar=9",
        "n.1",
        "n_1",
        "N_1",
        "q!//",
        "@v",
    ]
    feeder = jaxcap.Feeder(["sub", *names], np.arange(-1, len(names)), 11, r_ohm=0.1, p_kw=100)
    feeder, path = dataclasses.replace(feeder, name="f\nClear"), tmp_path / "banks.dss"
    write_opendss(scored(feeder, dict.fromkeys(names, (50, 50, 50))), feeder, path)
    banks = load(path)
    assert [bank[1:] for bank in banks] == [(11, 50)] * len(names)
    assert len({bus for bus, _, _ in banks}) == len(names)
    assert dss.Circuit.NumCktElements() == 1 + len(names)
    assert 'cannot hold the bus name "n.1"' in path.read_text()


def test_a_case_with_no_kv_is_refused(tmp_path):
    (tmp_path / "case.m").write_text(
        "mpc.baseMVA = 1; mpc.bus = [1 3 0 0 0 0 1 1 0 0; 2 1 1 1 0 0 1 1 0 0];"
        "mpc.gen = [1 0 0 0 0 1 1 1]; mpc.branch = [1 2 0.01 0.01 0 0 0 0 0 0 1];"
    )
    feeder = read_matpower(tmp_path / "case.m")
    with pytest.raises(InputError, match="--kv"):
        write_opendss(scored(feeder, {"2": [50] * 3}), feeder, tmp_path / "banks.dss")


def test_every_name_that_opendss_can_hold_is_kept(tmp_path):
    names = ["12/3", "a(1)", "(b)", "c:d", "e f", "g,h", "i=j", "k!", "l//m", 'n"', "pôle&7", "$*~"]
    feeder = jaxcap.Feeder(["sub", *names], np.arange(-1, len(names)), 11, r_ohm=0.1, p_kw=100)
    path = tmp_path / "banks.dss"
    write_opendss(scored(feeder, dict.fromkeys(names, (50, 50, 50))), feeder, path)
    assert sorted(bus for bus, _, _ in load(path)) == sorted(names)
    assert "cannot hold" not in path.read_text("utf-8")
