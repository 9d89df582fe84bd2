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


def test_nothing_is_overwritten(tmp_path):
    (tmp_path / "feeder.csv").write_text("mine")
    with pytest.raises(InputError, match=r"feeder\.csv exists"):
        write_starter(tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
