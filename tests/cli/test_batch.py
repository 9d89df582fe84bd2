import csv
import json
import time
from pathlib import Path

import pytest

from jaxcap.batch import read_batch
from tests.batch.cases import start_python
from tests.support.references import PLACEMENTS

FEEDER = "from,to,r_ohm,x_ohm,p_kw,q_kvar\n1,2,1,1,900,700\n2,3,2,1,{},900\n"

# Keeps the cache of compiled programs that the whole test run shares.
PROGRAM = """
from jaxcap.cli import main
from jaxcap.runtime import cache
cache.configure = lambda enabled, say: None
main()
"""


def costs(run):
    return [case.get("cost") for case in run.json["cases"]]


def test_a_grid_meets_the_references_and_counts_sites(jaxcap):
    run = jaxcap("batch baran-wu-9 --vary type=fixed,switched")
    assert run.code == 0
    assert "2 cases: 2 with a plan that meets the limits." in run.words
    assert "baran-wu-9 10 2 100.0%" in run.words
    with Path("batch-results/batch.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["capacitors.type"] for row in rows] == ["fixed", "switched"]
    proven = [PLACEMENTS[name].cost for name in ("ts1-fixed", "ts1-switched")]
    assert [float(row["cost"]) for row in rows] == pytest.approx(proven, abs=0.02)


def test_every_feeder_under_every_study(jaxcap):
    for name, load in {"a": 800, "b": 1600}.items():
        Path(f"{name}.csv").write_text(FEEDER.format(load))
    for name, price in {"cheap": 0.05, "dear": 0.2}.items():
        Path(f"{name}.toml").write_text(f"[prices]\nenergy_per_kwh = {price}\n")
    run = jaxcap("batch *.csv cheap.toml --study dear.toml --kv 11 --site-cost 10 --json")
    alone = [
        jaxcap(f"place {feeder}.csv --study {study}.toml --kv 11 --site-cost 10 --json").json[
            "cost"
        ]
        for feeder in "ab"
        for study in ("cheap", "dear")
    ]
    assert costs(run) == pytest.approx(alone, rel=1e-9)

    Path("b.csv").write_text(FEEDER.format(1601))
    again = jaxcap("batch a.csv b.csv cheap.toml dear.toml --kv 11 --site-cost 10 --json")
    assert again.json["reused"] == 2
    assert costs(again)[:2] == costs(run)[:2] and costs(again)[2] > costs(run)[2]


def test_bad_cases_spoil_no_other(jaxcap):
    run = jaxcap("batch missing.m baran-wu-9 --vary v-min=0.9,1.5 --json")
    statuses = [case["status"] for case in run.json["cases"]]
    assert (run.code, statuses) == (2, ["bad input", "bad input", "feasible", "bad input"])
    assert "case 0: missing.m" in run.err and "3 of 4 cases" in run.err


def test_unmet_limits_exit_with_3(jaxcap):
    run = jaxcap("batch baran-wu-9 --vary max-sites=0,2 --json")
    statuses = [case["status"] for case in run.json["cases"]]
    assert (run.code, statuses) == (3, ["infeasible", "feasible"])


def test_steps_are_filled_in_exactly(jaxcap):
    run = jaxcap("batch baran-wu-9 --vary scale=0.1,0.2,...,0.4,1 --vary step-kvar=none --json")
    assert [case["parameters"] for case in run.json["cases"]] == [
        {"scale": scale, "capacitors.step_kvar": None} for scale in (0.1, 0.2, 0.3, 0.4, 1)
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--vary scale", "KEY=VALUES"),
        ("--vary scale=1,,2", "KEY=VALUES"),
        ("--vary scale=1,...,2", "two numbers before"),
        ("--vary scale=1,1,...,2", "two numbers before"),
        ("--vary scale=1,1.3,...,2", "their step reaches"),
        ("--vary scale=1,2,...,1e12", "Split it"),
        ("--vary scale=1 --vary scale=2", "varied twice"),
        ("--vary site-cost=1,2 --site-cost 3", "--site-cost sets this key too"),
        ("--vary prices.energy=1,2", "energy_per_kwh"),
        ("--workers 0", "1 or more"),
        ("--workers 2 --scheduler here", "Give one of them"),
        ("missing.toml", "no such file"),
    ],
)
def test_bad_usage_writes_nothing(jaxcap, options, message):
    run = jaxcap(f"batch baran-wu-9 {options}")
    assert (run.code, run.out, list(Path().iterdir())) == (2, "", [])
    assert message in run.err


def test_a_killed_run_goes_on_where_it_stopped(jaxcap, tmp_path):
    line, plans = "batch baran-wu-9 --vary site-cost=1000,1001,...,1119 --json", tmp_path / "plans"
    with start_python(PROGRAM, *line.split(), "--out", tmp_path) as child:
        while child.poll() is None and len(list(plans.glob("*.json"))) < 3:
            time.sleep(0.005)
        child.kill()
    saved = {file: file.stat().st_mtime_ns for file in plans.glob("*.json")}
    assert 3 <= len(saved) < 120
    assert {case.status for case in read_batch(tmp_path).cases} == {"pending"}

    run = jaxcap(line, "--out", tmp_path)
    assert (run.code, run.json["reused"]) == (0, len(saved))
    assert all(file.stat().st_mtime_ns == written for file, written in saved.items())
    # Two sites stay the best, so each unit of site cost adds two to the proven optimum.
    expected = [PLACEMENTS["ts1-switched"].cost + 2 * extra for extra in range(120)]
    assert costs(run) == pytest.approx(expected, abs=0.02)


def test_one_plan_for_all_scenarios(jaxcap):
    line = "scenarios baran-wu-9 --vary scale=0.9,0.95,1 --weights 1,1,2"
    run = jaxcap(f"{line} --json --out plan.json")
    each = run.json["scenarios"]
    assert run.code == 0 and all(scenario["plan"]["feasible"] for scenario in each)
    assert [(s["name"], s["weight"]) for s in each] == [
        ("scale=0.9", 0.25),
        ("scale=0.95", 0.25),
        ("scale=1", 0.5),
    ]
    assert run.json["cost"] == pytest.approx(sum(s["weight"] * s["plan"]["cost"] for s in each))
    assert json.loads(Path("plan.json").read_text())["banks"] == run.json["banks"]
    assert "scale=0.95 25.0%" in jaxcap(line).words


def test_scenarios_that_no_plan_serves(jaxcap):
    run = jaxcap("scenarios baran-wu-9 --vary scale=0.5,0.6,1 --max-sites 0")
    assert run.code == 3 and "scale=1: " in run.err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--vary scale=1,2 --weights 1,x", "each of the 2 scenarios"),
        ("--vary site-cost=1,2", "capacitors.site_cost=2: it differs"),
        ("--out plan.m", "end the name"),
        ("missing.m", "missing.m"),
    ],
)
def test_faulty_scenarios(jaxcap, options, message):
    run = jaxcap(f"scenarios baran-wu-9 {options}")
    assert (run.code, run.out) == (2, "") and message in run.err
