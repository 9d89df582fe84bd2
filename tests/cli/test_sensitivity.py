import pytest


def test_json_gives_the_binding_limit_of_the_papers_first_system(jaxcap):
    run = jaxcap("sensitivity baran-wu-9 --json")
    found = run.json
    assert run.code == 0
    assert found["cost"] == pytest.approx(151629.59, abs=0.01)
    (limit,) = found["binding"]
    assert (limit["kind"], limit["bus"], limit["level"]) == ("voltage.min", "10", 1)
    slopes = {effect["key"]: effect["derivative"] for effect in found["inputs"]}
    assert slopes["voltage.min"] == pytest.approx(limit["shadow_price"], rel=1e-4)
    assert slopes["capacitors.cost_per_kvar"] == pytest.approx(1125.9 + 325.3, abs=0.1)
    assert slopes["capacitors.site_cost"] == pytest.approx(2)


def test_the_tables_answer_the_three_questions(jaxcap):
    run = jaxcap("sensitivity baran-wu-9 --at 6,10 --max-kvar 800 --top 2")
    assert run.code == 0
    ranking = run.out.split("Where the next kvar is worth most")[1].split("Worth:")[0]
    assert ranking.count("switched") == 2
    assert "lowest voltage 10 1 0.9 " in run.words
    assert "largest size 6 - 800 " in run.words
    assert "capacitors.site_cost 1,000 2.000 20.00" in run.words


def test_a_plan_that_breaks_a_limit_has_no_sensitivities(jaxcap):
    run = jaxcap("sensitivity baran-wu-9 --at 6 --max-kvar 100 --json")
    assert run.code == 3
    assert run.json["feasible"] is False
    assert "bus 10 is at" in run.err


@pytest.mark.parametrize(
    ("words", "message"), [("--at 77", "--at: "), ("--at ,", "no bus"), ("--top 0", "--top is 0")]
)
def test_bad_usage(jaxcap, words, message):
    run = jaxcap(f"sensitivity baran-wu-9 {words}")
    assert (run.code, run.out) == (2, "")
    assert message in run.err
