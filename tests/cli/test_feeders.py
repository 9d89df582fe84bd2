from pathlib import Path

import pytest

from tests.support.cases import matpower_path

TABLE = "1,2,1.0,2.0,500,300\n"


def test_flow_gives_the_published_loss_as_json(jaxcap):
    run = jaxcap("flow --json", matpower_path("case69"))
    assert run.code == 0
    assert run.json["loss_kw"] == pytest.approx(224.99, abs=0.005)
    assert list(run.json["voltage"]) == [str(bus) for bus in range(1, 70)]
    assert run.json["voltage"]["65"] == pytest.approx(0.9092, abs=5e-5)


def test_flow_shows_how_the_feeder_was_read(jaxcap):
    words = jaxcap("flow baran-wu-33").words
    assert "Buses 33, at 12.66 kV Source bus 1 at 1 pu Load 3,715.0 kW, 2,300.0 kvar" in words
    assert "Loss 202.68 kW Lowest voltage 0.9131 pu, at bus 18" in words


def test_flow_accounts_for_every_file_and_column(jaxcap):
    Path("north").mkdir()
    Path("north/lines.csv").write_text("from,to,r_ohm,x_ohm,p_kw,q_kvar,Age\n1,2,1,2,500,300,40")
    Path("north/caps.csv").write_text("bus,kvar\n2,150")
    Path("north/prices.csv").write_text("kvar,cost\n150,900")
    words = jaxcap("flow north --kv 10").words
    assert "Total generation none Installed capacitors 150.0 kvar, at bus 2" in words
    assert "Left out: Age." in words and "prices.csv: left out" in words
    found = jaxcap("flow north --kv 10 --json").json
    assert (found["totals"]["load_kw"], found["totals"]["installed_kvar"]) == (500, 150)
    assert [part["read_as"] for part in found["account"]] == ["capacitors", "branches", ""]


def test_the_flags_of_a_table_and_a_flow_reach_the_solver(jaxcap):
    Path("line.csv").write_text(TABLE)
    columns = "--columns from,to,r_ohm,x_ohm,p_kw,q_kvar"
    run = jaxcap(
        f"flow line.csv {columns} --kv 10 --source 1 --scale 2 --source-voltage 1.05 --json"
    )
    # One line's far voltage squared solves a quadratic; in kV, MW and ohms.
    b = 10.5**2 - 2 * (1.0 * 1.0 + 2.0 * 0.6)
    far = (b + (b**2 - 4 * 5.0 * 1.36) ** 0.5) / 2
    assert run.json["voltage"] == pytest.approx({"1": 1.05, "2": far**0.5 / 10})
    assert run.json["loss_kw"] == pytest.approx(1e3 * 1.36 / far)


def test_a_table_without_kv_asks_for_the_flag(jaxcap):
    Path("line.csv").write_text("from,to,r_ohm,x_ohm,p_kw,q_kvar\n" + TABLE)
    run = jaxcap("flow line.csv")
    assert run.code == 2 and "--kv" in run.err


def test_a_flow_with_no_solution_exits_3_and_gives_no_figure(jaxcap):
    run = jaxcap("flow baran-wu-9 --scale 10")
    assert (run.code, run.out) == (3, "")
    assert "no solution" in run.err
    run = jaxcap("flow baran-wu-9 --scale 10 --json")
    assert (run.code, run.json["converged"]) == (3, False)
    assert "loss_kw" not in run.json


def test_init_writes_files_that_run_and_overwrites_nothing(jaxcap):
    assert "jaxcap place feeder.csv --study study.toml" in jaxcap("init").err
    assert jaxcap("flow feeder.csv").code == 0
    Path("study.toml").write_text("mine")
    assert jaxcap("init").code == 2
    assert Path("study.toml").read_text() == "mine"


def test_flow_warns_of_an_overload_and_refuses_absurd_voltages(jaxcap):
    Path("line.csv").write_text(
        "from,to,r_ohm,x_ohm,p_kw,q_kvar,rating_a\n1,2,0,0.001,5196.15,0,230"
    )
    (warning,) = jaxcap("flow line.csv --kv 10 --json").json["warnings"]
    assert "bus 2 (300 A on 230 A, 130.4%)" in warning
    assert jaxcap("flow line.csv --kv 10 --source-voltage 1.9").code == 2
