"""Files saved in each format open whole in every later jaxcap."""

import json
import tomllib
from pathlib import Path

from jaxcap.io import read_plan, read_schedule, read_study
from tests.support.keys import leaves

SAVED = Path(__file__).parent / "saved"


def test_a_study_in_format_1():
    typed = tomllib.loads((SAVED / "study-1.toml").read_text())
    study = read_study(SAVED / "study-1.toml")
    del typed["profile"]
    assert dict(leaves(typed)).items() <= dict(leaves(study.to_dict())).items()
    profile = study.profile
    assert (profile.scale, profile.generation) == ((0.5, 1.2, 0.75), (0, 0.25, 1))
    assert (profile.factors, profile.step_hours, profile.levels) == (
        {"shops": (0.25, 1, 0.5)},
        0.5,
        2,
    )


def test_a_plan_in_format_1():
    saved = json.loads((SAVED / "plan-1.json").read_text())
    plan = read_plan(SAVED / "plan-1.json")
    assert dict(leaves(saved)).items() <= dict(leaves(plan.to_dict())).items()
    banks = read_schedule(SAVED / "plan-1.json").banks
    assert [list(bank.settings) for bank in banks] == [bank["settings"] for bank in saved["banks"]]
    assert banks
