import hashlib
import json
import tomllib
from html import unescape
from pathlib import Path

import pytest

import jaxcap as package
from jaxcap.cli.options import bus_names
from jaxcap.io.matpower.case import load_case
from tests.support.cases import matpower_path

# The proven optimum of Baran and Wu's second test system with switched banks, at buses 18 and 61.
BEST_COST = 99332.87
TYPED = '{"banks": [{"bus": "30", "settings": [900, 600, 300]}]}'


@pytest.fixture
def asked(monkeypatch):
    """The studies that reach `place`, which then stops the run."""
    studies = []

    def place(feeder, study, **options):
        studies.append(study)
        raise package.SolveError("stopped")

    monkeypatch.setattr(package, "place", place)
    return studies


def test_place_prints_the_papers_plan_and_writes_every_file(jaxcap):
    files = ["plan.json", "plan.csv", "plan.xlsx", "plan.m", "plan.dss"]
    run = jaxcap("place baran-wu-69 --report plan.html", *(f"--out={name}" for name in files))
    assert run.code == 0
    assert "at buses 18 and 61" in run.words and "to 99,332.87" in run.words
    assert sorted(path.name for path in Path().iterdir()) == sorted([*files, "plan.html"])
    assert "99,332.87" in Path("plan.html").read_text("utf-8")
    scored = jaxcap("evaluate baran-wu-69 --plan plan.json --json").json
    assert scored["cost"] == pytest.approx(BEST_COST, abs=0.01)


def test_the_study_in_a_report_repeats_the_run(jaxcap):
    Path("mine.toml").write_text("[prices]\nenergy_per_kwh = 0.11\n")
    line = "size baran-wu-69 --at 18 --at 61 --json"
    first = jaxcap(f"{line} --study mine.toml --site-cost 700 --report plan.html").json
    page = Path("plan.html").read_text("utf-8")
    assert hashlib.sha256(Path("mine.toml").read_bytes()).hexdigest() in page
    assert f"jaxcap {line} --study mine.toml" in page
    study = unescape(page.partition("<pre>")[2].partition("</pre>")[0])
    assert tomllib.loads(study)["capacitors"]["site_cost"] == 700
    Path("again.toml").write_text(study, "utf-8")
    assert jaxcap(f"{line} --study again.toml").json["banks"] == first["banks"]


def test_size_gives_the_contracts_json(jaxcap):
    plan = jaxcap("size baran-wu-69 --at 18,61 --json").json
    assert (plan["format"], plan["feasible"]) == (1, True)
    assert plan["cost"] == pytest.approx(BEST_COST, abs=0.01)
    assert plan["saving"] == pytest.approx(plan["base_cost"] - plan["cost"])
    assert [(bank["bus"], len(bank["settings"])) for bank in plan["banks"]] == [
        ("18", 3),
        ("61", 3),
    ]


def test_when_no_capacitor_pays_it_says_so(jaxcap):
    run = jaxcap("place baran-wu-69 --site-cost 1e6 --v-min 0.8")
    assert run.code == 0
    assert "no capacitor pays" in run.words


def test_a_plan_out_of_limits_is_printed_and_saved_with_exit_3(jaxcap):
    Path("typed.json").write_text(json.dumps({"banks": [{"bus": 18, "settings": [30, 30, 0]}]}))
    line = "evaluate baran-wu-69 --plan typed.json --v-min 0.95"
    run = jaxcap(f"{line} --json --out scored.json")
    assert (run.code, run.json["feasible"]) == (3, False)
    assert "This plan does not meet the limits" in run.err
    assert "bus 65" in run.err and "level 1" in run.err
    assert json.loads(Path("scored.json").read_text()) == run.json
    assert "Limits broken" in jaxcap(line).out


def test_a_failed_solve_is_still_one_json_document(jaxcap, asked):
    run = jaxcap("place baran-wu-9 --json")
    assert (run.code, run.json) == (3, {"feasible": False, "error": "stopped"})


def test_a_built_in_feeder_brings_its_study_unless_one_is_given(jaxcap, asked):
    Path("empty.toml").write_text("")
    for line in ("baran-wu-69 --max-sites 0", "baran-wu-69 --study empty.toml", "baran-wu-33"):
        jaxcap(f"place {line}")
    assert [study.levels[0].scale for study in asked] == [1.8, 1.0, 1.0]
    assert asked[0].capacitors.max_sites == 0


def test_flags_override_their_keys_and_leave_the_rest(jaxcap, asked):
    Path("study.toml").write_text("[voltage]\nmin = 0.92\nmax = 1.04\n[capacitors]\nmax_kvar = 900")
    jaxcap(
        "place baran-wu-9 --study study.toml --level 1.2:760:1.03 --level 0.5 --v-min 0.95 "
        "--energy-per-kwh 0.1 --peak-per-kw 80 --type fixed --model constant-impedance "
        "--site-cost 5 --cost-per-kvar 6 --step-kvar 150 --max-sites 2 --budget 9000 "
        "--candidates 3,4 --candidates 5 --exclude 9 --search s --sizing z --network n --effort 2"
    )
    assert asked[0].model_dump(exclude_unset=True, mode="json") == {
        "level": [{"scale": 1.2, "hours": 760, "source_voltage": 1.03}, {"scale": 0.5}],
        "voltage": {"min": 0.95, "max": 1.04},
        "prices": {"energy_per_kwh": 0.1, "peak_per_kw": 80},
        "capacitors": {
            "type": "fixed",
            "model": "constant-impedance",
            "site_cost": 5,
            "cost_per_kvar": 6,
            "max_kvar": 900,
            "step_kvar": 150,
            "max_sites": 2,
            "budget": 9000,
            "candidates": ["3", "4", "5"],
            "exclude": ["9"],
        },
        "method": {"search": "s", "sizing": "z", "network": "n", "effort": 2},
    }


def test_flags_set_the_source_the_harmonics_and_the_report_with_a_profile(jaxcap, asked):
    Path("year.csv").write_text("0.5\n0.7\n1\n" * 8)
    jaxcap(
        "place baran-wu-33 --profile year.csv --source-voltage 1.03 --short-circuit-mva 150 "
        "--avoid-orders 5,7 --max-voltage-step 0.03 --currency EUR --voltage-base 120"
    )
    (study,) = asked
    assert {level.source_voltage for level in study.levels} == {1.03}
    assert (study.source.short_circuit_mva, study.harmonics.avoid) == (150, (5, 7))
    assert study.limits.voltage_step == 0.03
    assert study.report.to_dict() == {"currency": "EUR", "voltage_base": 120}


def test_bus_names_are_kept_as_typed():
    assert bus_names(['007, Main St,"Mill, east",', "2e"]) == ["007", "Main St", "Mill, east", "2e"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--out none/plan.json", "the folder does not exist"),
        ("--report .", "this is a folder"),
        ("--report feeder.csv/plan.html", "the folder does not exist"),
        ("--out plan.txt", "end the name with one of"),
        ("--report plan.pdf", "HTML"),
        ("--out a.json --out ./a.json", "two outputs"),
        (f"--out {'n' * 300}.json", "cannot be written"),
        ("--out-pandapower net.json", "pandapower JSON"),
        ("--out plan.m --out-level 4", "from 1 to 3"),
        ("--out plan.dss --out-level 0", "from 1 to 3"),
        ("--out plan.json --out-level 2", "all the levels"),
        ("--out feeder.csv", "one of the inputs"),
        ("--out link.csv", "one of the inputs"),
        ("--study year.toml --out year.csv", "one of the inputs"),
        ("--profile year.csv --out year.csv", "one of the inputs"),
    ],
    ids=lambda text: text[:30],
)
def test_a_bad_output_is_refused_before_the_solve(jaxcap, asked, flags, message):
    jaxcap("init")
    Path("link.csv").hardlink_to("feeder.csv")
    Path("year.csv").write_text("0.5\n1\n" * 12)
    Path("year.toml").write_text("[profile]\nfile = 'year.csv'")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    run = jaxcap(f"place feeder.csv {flags}")
    assert (run.code, asked) == (2, [])
    assert message in run.err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_file_that_fails_late_costs_neither_the_plan_nor_the_others(jaxcap, monkeypatch):
    def size(*arguments, solve=package.size):
        Path("gone").rmdir()
        return solve(*arguments)

    Path("gone").mkdir()
    monkeypatch.setattr(package, "size", size)
    run = jaxcap("size baran-wu-69 --at 18,61 --out gone/a.json --out b.json")
    assert run.code == 2 and "gone/a.json" in run.err
    assert "99,332.87" in run.out and Path("b.json").exists()


def test_a_plan_is_written_into_its_pandapower_network(jaxcap):
    pandapower = pytest.importorskip("pandapower")
    pandapower.to_json(pytest.importorskip("pandapower.networks").case33bw(), "net.json")
    Path("typed.json").write_text('{"banks": [{"bus": "29", "settings": [1200, 600]}]}')
    line = "evaluate net.json --plan typed.json --level 1 --level 0.5 --json"
    plan = jaxcap(f"{line} --out-pandapower built.json --out-level 2").json
    net = pandapower.from_json("built.json")
    pandapower.runpp(net, numba=False)
    assert 1e3 * net.res_line.pl_mw.sum() == pytest.approx(plan["levels"][1]["loss_kw"], rel=1e-6)


def test_a_plans_json_is_not_taken_for_a_pandapower_feeder(jaxcap):
    Path("typed.json").write_text(TYPED)
    run = jaxcap("evaluate baran-wu-33 --plan typed.json --out-pandapower built.json")
    assert (run.code, run.out) == (2, "")
    assert "needs a FEEDER that is a pandapower" in run.err


@pytest.mark.parametrize("name", ["case33bw.m", "saved-as.txt"])
def test_a_matpower_case_keeps_its_ties_costs_and_credit_at_the_level_asked_for(jaxcap, name):
    Path(name).write_bytes(matpower_path("case33bw").read_bytes())
    Path("typed.json").write_text(TYPED)
    line = f"evaluate {name} --plan typed.json --json --out new.m --out new.mat --out new.dss"
    assert "Wrote new.m, at level 1 (--out-level picks another)" in jaxcap(line).err
    run = jaxcap(f"{line} --out-level 2")
    for written in ("new.m", "new.mat"):
        assert f"Wrote {written}, at level 2\n" in run.err
        case = load_case(Path(written))
        assert len(case.branch) == 32 + 5 and "gencost" in case.others
        loss_kw = jaxcap(f"flow {written} --json").json["loss_kw"]
        assert loss_kw == pytest.approx(run.json["levels"][1]["loss_kw"], rel=1e-8)
    assert "Baran" in Path("new.m").read_text()
    assert "kvar=600 States=[1]" in Path("new.dss").read_text().partition("! level")[0]


@pytest.mark.parametrize("flags", ["--json --report", "--report --json"])
def test_a_report_needs_no_name(jaxcap, flags):
    Path("typed.json").write_text(TYPED)
    assert jaxcap(f"evaluate baran-wu-33 --plan typed.json {flags}").json["feasible"]
    assert f"--plan typed.json {flags}<" in Path("plan.html").read_text("utf-8")
