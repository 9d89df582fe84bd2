import dataclasses

import numpy as np
import pytest
from scipy.io import loadmat

import jaxcap
from jaxcap.io import write_matpower, write_plan
from jaxcap.io.matlab import Cell
from jaxcap.io.matpower import read_matpower
from jaxcap.io.matpower.case import load_case
from jaxcap.model.errors import InputError
from tests.support import nodal
from tests.support.cases import matpower_feeder, matpower_path

LEVELS = [{"scale": 1.2, "source_voltage": 1.04, "generation": 0.5}, {"scale": 0.6}]


def scored(feeder, at, regulated=(), **keys):
    study = jaxcap.Study(level=LEVELS, regulator=[{"bus": bus} for bus in regulated], **keys)
    schedule = {
        "banks": [{"bus": at, "settings": [450, 150]}],
        "regulators": [{"bus": bus, "taps": [5, -3]} for bus in regulated],
    }
    return jaxcap.evaluate(feeder, study, schedule)


def assert_kept(plan, source, path, tolerance=1e-8):
    for level, result in enumerate(plan.levels):
        write_matpower(plan, source, path, level=level)
        case = load_case(path)
        voltage, loss_kw = nodal.solve_case(case.base_mva, case.bus, case.gen, case.branch)
        np.testing.assert_allclose(voltage, result.voltage, rtol=0, atol=tolerance)
        assert loss_kw == pytest.approx(result.loss_kw, rel=10 * tolerance)
        assert jaxcap.power_flow(read_matpower(path)).loss_kw == pytest.approx(loss_kw)


@pytest.mark.parametrize("from_original", [False, True])
@pytest.mark.parametrize(
    ("name", "at", "regulated", "keys"),
    [
        ("case33bw", "30", ["1", "6"], {"loads": {"p_exponent": 1.5, "q_zip": [0.5, 0.2, 0.3]}}),
        ("case18", "26", [], {"capacitors": {"model": "constant-impedance"}}),
        ("case16ci", "12", ["2"], {"existing": [{"bus": "7", "kvar": 300}]}),
        ("case4_dist", "3", ["400"], {}),
    ],
)
def test_the_written_case_gives_the_plans_flow(name, at, regulated, keys, from_original, tmp_path):
    feeder = read_matpower(matpower_path(name), fixed_generators=True)
    source = matpower_path(name) if from_original else feeder
    assert_kept(scored(feeder, at, regulated, **keys), source, tmp_path / "planned.m")


def test_the_original_keeps_its_ties_costs_and_credit(tmp_path):
    plan, path = scored(matpower_feeder("case33bw"), "30"), tmp_path / "2 planned.m"
    write_matpower(plan, matpower_path("case33bw"), path)
    old, new = load_case(matpower_path("case33bw")), load_case(path)
    np.testing.assert_allclose(new.branch, old.branch, rtol=1e-14)
    assert np.array_equal(new.others["gencost"], old.others["gencost"])
    assert new.others["capacitors"].tolist() == [[30, 450, 450, 150]]
    assert path.read_text().startswith("function mpc = case_2_planned\n")
    assert "M. E. Baran and F. F. Wu" in path.read_text()


def test_a_mat_file_is_one_that_scipy_reads(tmp_path):
    plan, path = scored(matpower_feeder("case33bw"), "30"), tmp_path / "planned.mat"
    assert_kept(plan, matpower_path("case33bw"), path)
    mpc = loadmat(path, simplify_cells=True)["mpc"]
    assert (mpc["version"], mpc["bus"][29, 3]) == ("2", pytest.approx(0.6 * 0.6 - 0.15))


def test_write_plan_gives_either_kind_of_case_at_the_first_level(tmp_path):
    plan = scored(feeder := matpower_feeder("case33bw"), "30")
    for path in (tmp_path / "planned.m", tmp_path / "planned.MAT"):
        write_plan(plan, path, feeder)
        case = load_case(path)
        _, loss_kw = nodal.solve_case(case.base_mva, case.bus, case.gen, case.branch)
        assert loss_kw == pytest.approx(plan.levels[0].loss_kw)
    assert "mpc" in loadmat(path)


def test_names_stay_text_and_ties_get_an_impedance(tmp_path):
    names = ["sub", "x'}; mpc.baseMVA = 5; {'", "Süd\nmpc.bus = [];", "%{", "it’s"]
    feeder = jaxcap.Feeder(names, [-1, 0, 1, 1, 3], 11, [0, 0, 2, 1, 1], [0, 0, 1, 2, 1], p_kw=400)
    feeder = dataclasses.replace(feeder, q_kvar=300, gen_kw=[50, 0, 100, 0, 0], name="a\nquit")
    path = tmp_path / "planned.m"
    assert_kept(scored(feeder, "%{"), feeder, path, tolerance=1e-6)
    kept = [name.replace("\n", " ").replace("’", "'") for name in names]
    assert load_case(path).others["bus_name"] == Cell(tuple((name,) for name in kept))


def test_another_feeder_is_refused_and_nothing_is_written(tmp_path):
    plan = scored(matpower_feeder("case33bw"), "30")
    with pytest.raises(InputError, match="is not in case10ba"):
        write_matpower(plan, matpower_feeder("case10ba"), tmp_path / "planned.m")
    assert not list(tmp_path.iterdir())
