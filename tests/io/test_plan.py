import csv
import re
from pathlib import Path

import openpyxl
import pytest

from jaxcap.io import read_feeder, read_plan, read_schedule, write_plan
from jaxcap.model import InputError, Plan
from tests.report.samples import full_plan, tree
from tests.support.keys import dotted_keys
from tests.support.tables import save

NAMES = ("007", "=1+1", "@SUM(A1)", 'a,"b"', "Süd", "#N/A")
TYPED = '{"banks": [{"bus": 18, "settings": [300, 150]}]}'


@pytest.fixture(scope="module")
def plan():
    return full_plan(tree(12, names=NAMES), NAMES)


def test_json_gives_back_the_plan(tmp_path, plan):
    write_plan(plan, tmp_path / "plan.JSON")
    assert read_plan(tmp_path / "plan.JSON") == plan
    schedule = read_schedule(tmp_path / "plan.JSON")
    assert [(b.bus, b.type, b.kvar, b.settings) for b in schedule.banks] == [
        (b.bus, b.type, b.kvar, b.settings) for b in plan.banks
    ]
    assert schedule.regulators == plan.regulators


def test_csv_holds_the_equipment_and_no_formula(tmp_path, plan):
    write_plan(plan, tmp_path / "plan.csv")
    with (tmp_path / "plan.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["bus"] for row in rows[:6]] == ["007", "'=1+1", "'@SUM(A1)", *NAMES[3:]]
    assert float(rows[1]["kvar_level_3"]) == plan.banks[1].settings[2]
    assert (rows[-1]["type"], rows[-1]["tap_level_1"]) == ("new regulator", "7")


def test_a_workbook_holds_names_as_text(tmp_path, plan):
    write_plan(plan, tmp_path / "plan.xlsx")
    book = openpyxl.load_workbook(tmp_path / "plan.xlsx")
    assert [(c.value, c.data_type) for c in book["Banks"]["A"][1:7]] == [(n, "s") for n in NAMES]
    assert dict(book["Summary"].values)["saving"] == plan.saving
    assert [c.value for c in book["Voltages"]["B"][1:]] == pytest.approx(plan.levels[0].voltage)
    assert all(c.data_type != "f" for sheet in book for row in sheet.rows for c in row)


def test_a_workbook_survives_control_characters(tmp_path):
    write_plan(full_plan(tree(12, names=["a\x1bb"]), ["a\x1bb"]), tmp_path / "plan.xlsx")
    assert openpyxl.load_workbook(tmp_path / "plan.xlsx")["Banks"]["A2"].value == "a\ufffdb"


def test_cases_and_scripts_are_written_by_suffix(tmp_path):
    feeder, plan = (
        read_feeder("baran-wu-33"),
        read_plan(Path(__file__).parent / "saved/plan-1.json"),
    )
    write_plan(plan, tmp_path / "plan.dss", feeder)
    write_plan(plan, tmp_path / "plan.m", feeder)
    assert (tmp_path / "plan.dss").read_text().lower().count("new capacitor.") >= len(plan.banks)
    assert read_feeder(tmp_path / "plan.m").shunt_kvar.sum() >= sum(
        b.settings[0] for b in plan.banks
    )


@pytest.mark.parametrize(("name", "words"), [("plan.pdf", r"\.json, \.csv"), ("plan.m", "feeder")])
def test_what_cannot_be_written(tmp_path, plan, name, words):
    with pytest.raises(InputError, match=words):
        write_plan(plan, tmp_path / name)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "content",
    [
        TYPED,
        TYPED.encode("utf-16"),
        TYPED.replace('"bus"', "“bus”"),
        TYPED[10:-1],
        TYPED.replace("{", '{"author": "Ng", "cost": 1, ', 1),
    ],
)
def test_a_typed_schedule(tmp_path, content):
    (bank,) = read_schedule(save(tmp_path, content, "plan.json")).banks
    assert (bank.bus, bank.settings) == ("18", (300, 150))


@pytest.mark.parametrize(
    ("text", "pattern"),
    [
        (TYPED.replace("settings", "setings"), r"banks\[1\]\.setings.*Did you mean 'settings'"),
        (TYPED.replace("banks", "bank"), "needs a list of banks"),
        (TYPED.replace("{", '{"regulator": [], ', 1), "Did you mean 'regulators'"),
        (TYPED.replace("150", "-150"), r"banks\[1\]\.settings\[2\]"),
        (TYPED.replace("150", "NaN"), "finite"),
        (TYPED.replace("150", "150,"), "line 1.*Remove the comma"),
        (TYPED.replace("18,", '18, "bus": 19,'), "'bus' is given twice"),
        (TYPED[:-2], "ends early"),
        (f"// mine\n{TYPED}", "no comments"),
        (TYPED.replace("{", '{"format": 2, ', 1), "format 1, not 2"),
        ("[" * 100_000, "nested"),
        ("", "empty"),
    ],
    ids=lambda value: value[:30],
)
def test_faults_in_a_schedule(tmp_path, text, pattern):
    with pytest.raises(InputError, match=re.compile(pattern, re.DOTALL)):
        read_schedule(save(tmp_path, text, "plan.json"))


def test_a_schedule_is_not_a_whole_plan(tmp_path):
    with pytest.raises(InputError, match="not a whole plan"):
        read_plan(save(tmp_path, TYPED, "plan.json"))


def test_the_manual_names_every_field():
    manual = (Path(__file__).parents[2] / "docs" / "plans.md").read_text(encoding="utf-8")
    fields = {part for key in dotted_keys(Plan) for part in key.split(".")}
    assert fields - set(re.findall(r"`(\w+)`", manual)) == set()
