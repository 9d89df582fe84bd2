"""What takes a plan out of the office, on the page and in the workbook, from a real solve."""

import dataclasses
import datetime
import html
import math
import re
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from matplotlib.figure import Figure

import jaxcap
from jaxcap import InputError, Study
from jaxcap.cli import main
from jaxcap.io import work_orders
from jaxcap.model.paperwork import WorkOrder
from jaxcap.report import plot_harmonics
from jaxcap.report.document import Units
from jaxcap.runtime import cache
from tests.support.dss_models import write_model
from tests.support.feeders import random_feeder

RATINGS = np.array([np.inf, 400, 400, 300, 40, 300, 300, 300, 300, 300, 300, 100])
FEEDER = dataclasses.replace(random_feeder(3, 12), rating_a=RATINGS)
STUDY = Study(
    prices={"energy_per_kwh": 0.08},
    voltage={"min": 0.85, "max": 1.05},
    capacitors={
        "type": "mixed",
        "site_cost": 3000,
        "switched_site_cost": 8000,
        "catalogue": [{"kvar": 600, "cost": 4200}, {"kvar": 900, "cost": 5500}],
    },
    existing=[{"bus": 4, "kvar": 300}],
    finance={},
    source={"short_circuit_mva": 80},
    harmonics={"currents": {5: 1.0}},
    report={"currency": "€", "voltage_base": 120},
)
BANKS = [{"bus": 7, "settings": [900, 900, 0]}, {"bus": 12, "settings": [600] * 3}]
INPUTS = {"feeder.csv": "SHA-256 0a1b"}


@pytest.fixture(scope="module")
def plan():
    return jaxcap.evaluate(FEEDER, STUDY, BANKS)


def test_the_page_has_all_that_a_crew_and_an_engineer_need(tmp_path, plan, monkeypatch):
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "1700000000")
    jaxcap.write_report(plan, FEEDER, tmp_path / "plan.html", inputs=INPUTS)
    text = (tmp_path / "plan.html").read_text("utf-8").partition("<body>")[2]
    words = " ".join(html.unescape(re.sub("<[^>]*>", " ", text)).split())
    peak, threshold = plan.levels[0], plan.banks[0].switching[1].at
    factor = math.cos(math.atan(peak.source_kvar / peak.source_kw))
    for wanted in (
        "Made on 2023-11-14",
        "1. Install one 900 kvar switched bank at bus 7 Action Install Place Bus 7",
        "Phases A, B, C Rating 900 kvar (300 a phase) at 12.66 kV line to line Price €13,500.00",
        f"Open when feeder kW is below {threshold:,g}. 900 kvar on when",
        "Price €7,200.00 Settings Always closed.",
        "3. Keep the 300 kvar fixed bank at bus 4",
        f"Lowest voltage {120 * peak.v_min:.2f} V",
        "Voltage limits: 102 to 126 V",
        f"{factor:.3f} lagging",
        "% of rating",
        "Harmonic order",
        "IEEE 519",
        "Allowed 110 120 135 135",
        "feeder.csv SHA-256 0a1b",
        "Approved by Signature Date",
    ):
        assert wanted in words
    assert not re.search(r"\d pu\b", words.partition("Assumptions")[0])


def test_the_workbook_has_the_same(tmp_path, plan):
    jaxcap.write_plan(plan, tmp_path / "plan.xlsx", inputs=INPUTS)
    book = openpyxl.load_workbook(tmp_path / "plan.xlsx")

    def rows(sheet):
        header, *values = book[sheet].values
        return [dict(zip(header, row, strict=False)) for row in values]

    orders = rows("Work orders")
    assert [(o["Action"], o["Bus"], o["Price (€)"]) for o in orders] == [
        ("install", "7", 13500),
        ("install", "12", 7200),
        ("keep", "4", 0),
    ]
    assert orders[0]["Settings"].splitlines() == work_orders.settings(plan, plan.work_orders[0])
    assert isinstance(dict(book["Summary"].values)["date"], datetime.date)
    assert dict(book["Inputs"].values).items() >= INPUTS.items()
    assert rows("Levels")[0]["power_factor"] == pytest.approx(plan.levels[0].power_factor)
    assert rows("Voltages")[5]["volts_level_2"] == pytest.approx(120 * plan.levels[1].voltage[5])
    assert [row["ohm at 7 in 1"] for row in rows("Impedance")] == list(
        plan.harmonics.combinations[0].sites[0].ohm
    )
    assert {"Branches", "Combinations", "Resonances", "Duty", "Approval"} <= set(book.sheetnames)


def test_the_whole_plan_reads_back(tmp_path, plan):
    jaxcap.write_plan(plan, tmp_path / "plan.json")
    assert jaxcap.read_plan(tmp_path / "plan.json") == plan


def test_the_most_loaded_branches_are_the_power_flow_s(plan):
    def amps(**kvar):
        on = np.array([kvar.get(f"at_{bus}", 0.0) for bus in FEEDER.buses])
        return np.asarray(jaxcap.power_flow(FEEDER, on).current_a)

    before, after = amps(at_4=300), amps(at_4=300, at_7=900, at_12=600)
    worst, first = int((after / RATINGS).argmax()), plan.loaded_branches[0]
    assert first.name == f"{FEEDER.buses[FEEDER.parent[worst]]} to {FEEDER.buses[worst]}"
    assert (first.amps, first.base_amps) == pytest.approx((after[worst], before[worst]))
    shares = [branch.amps / branch.rating_a for branch in plan.loaded_branches]
    assert len(shares) == 5 and shares == sorted(shares, reverse=True)


def test_the_plot_has_a_curve_for_each_combination(plan):
    ax = plot_harmonics(plan, bus=12, ax=Figure().add_subplot())
    curves = {each.sites[1].ohm for each in plan.harmonics.combinations}
    assert {tuple(line.get_ydata()) for line in ax.lines} == curves
    with pytest.raises(InputError, match="no curve at bus 9"):
        plot_harmonics(plan, bus=9)
    with pytest.raises(InputError, match="no harmonic scan"):
        plot_harmonics(plan.replace(harmonics=None))


def test_only_the_defaults_that_were_used_are_listed(plan):
    said = " ".join(plan.assumptions)
    assert "finance.discount_rate = 0.07" in said and "loads = constant power (" in said
    assert not re.search("cost_per_kvar|candidates|max_kvar|paper", said)


@pytest.mark.parametrize(
    ("keys", "parts"),
    [
        ({}, "for the price of energy, the price of a site, the price of a kvar and the voltage"),
        (STUDY.to_dict() | {"voltage": {}}, "paper for the voltage limits. "),
    ],
)
def test_a_run_on_the_paper_s_defaults_says_so_and_points_to_init(keys, parts):
    opening = " ".join(str(jaxcap.evaluate(FEEDER, Study(**keys), BANKS)).split())
    opening = opening.partition("Loss and voltage")[0]
    assert parts in opening and "`jaxcap init`" in opening


def test_a_controller_and_each_action_are_in_a_crew_s_words(plan):
    def lines(**controller):
        changed = plan.replace(banks=[plan.banks[0].replace(controller=controller)])
        return work_orders.settings(changed, plan.work_orders[0])

    stage = {"kvar": 900, "close": 700, "open": -450, "close_delay": 60, "open_delay": 90}
    sensed = {"sensor": {"from_bus": 6}, "low_volts": 115, "high_volts": 125.5}
    assert lines(type="kvar", stages=[stage], **sensed)[1:] == [
        "Sensor on the line from bus 6, ahead of the bank.",
        "Close above 700 kvar after 60 s, and open below -450 kvar after 90 s.",
        "Voltage override: close below 115 V, and open above 125.5 V.",
    ]
    stages = [{"kvar": 300}, {"kvar": 600, "close": 6.5, "open": 22}]
    assert lines(type="time", stages=stages)[1:] == [
        "Switch 1, 300 kvar: always closed.",
        "Switch 2, 600 kvar: close at 06:30, and open at 22:00.",
    ]
    volts = [{"kvar": 900, "close": 118, "open": 123}]
    assert lines(type="voltage", stages=volts)[1] == "Close below 118 V, and open above 123 V."
    one_phase = {"type": "fixed", "kvar": 100, "kv": 7.2, "phases": "B", "price": 900}
    moved = WorkOrder(action="move", bus="9.2", from_bus="3.2", **one_phase)
    assert work_orders.task(moved) == "Move the 100 kvar fixed bank from bus 3.2 to bus 9.2"
    assert work_orders.rating(moved) == "100 kvar at 7.2 kV to ground"
    assert work_orders.settings(plan, moved.replace(action="remove")) == []


def test_a_sign_comes_before_money_and_a_code_after_it():
    shown = [Units(currency).money(-1234.5) for currency in ("", "$", "R$", "EUR", "kr.")]
    assert shown == [
        "-1,234.50",
        "-$1,234.50",
        "-R$1,234.50",
        "-1,234.50\xa0EUR",
        "-1,234.50\xa0kr.",
    ]


def test_every_file_of_an_opendss_model_is_an_input(tmp_path, monkeypatch, capfd):
    (tmp_path / "Banks.dss").write_text("New Capacitor.c Bus1=c kV=13.2 kvar=600")
    master = write_model(tmp_path, more="Redirect Banks.dss")
    feeder = jaxcap.read_feeder(master)
    assert [Path(name).name for name in feeder.files] == ["Master.dss", "Banks.dss"]
    assert feeder.banks[0].kvar == (600,)
    monkeypatch.setattr(cache, "configure", lambda **_: None)
    with pytest.raises(SystemExit):
        main(["place", str(master), "--out", str(tmp_path / "Banks.dss")])
    assert "one of the inputs" in capfd.readouterr().err
