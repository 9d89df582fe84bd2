import pytest

import jaxcap
from jaxcap.io import read_feeder, read_study, write_starter
from jaxcap.model import InputError


def test_the_starter_needs_no_options_and_its_plan_pays(tmp_path):
    study, feeder = write_starter(tmp_path / "new" / "folder")
    plan = jaxcap.place(read_feeder(feeder), read_study(study))
    assert plan.feasible
    assert plan.banks
    assert plan.saving > 0
    assert all(bank.controller for bank in plan.banks if bank.type == "switched")
    assert {bank.kvar for bank in plan.banks} <= {300, 600, 900, 1200}
    assert plan.money and plan.harmonics and plan.capacitor_model == "constant-impedance"
    assert plan.study["voltage"] == {"min": 0.95, "max": 1.05}
    assert not any("paper" in said for said in plan.assumptions)


def test_nothing_is_overwritten(tmp_path):
    (tmp_path / "feeder.csv").write_text("mine")
    with pytest.raises(InputError, match=r"feeder\.csv exists"):
        write_starter(tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
