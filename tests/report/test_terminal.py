import io
import re

import pytest
from rich.cells import cell_len

from jaxcap.report.document import listing, number, trimmed
from jaxcap.report.sections import plan_sections
from jaxcap.report.summary import bus_voltages, feeder_summary
from jaxcap.report.terminal import render, show
from tests.report.samples import HOSTILE, full_plan, plan_for, tree

FEEDER = tree(20)


def text(plan, width=200):
    return render(plan_sections(plan).values(), width)


def words(plan):
    return " ".join(text(plan).split())


def limit(kind, bus, level, value, allowed):
    return {"kind": kind, "bus": bus, "level": level, "value": value, "limit": allowed}


def test_a_plan_opens_with_the_decision():
    assert " ".join(str(plan_for(FEEDER)).split()).startswith(
        "Decision Build 2 capacitor banks, 900 kvar in all, at buses 19 and 20. "
        "The yearly cost falls from 139,642.33 to 99,332.87, a saving of 40,309.46 (28.9%)."
    )


@pytest.mark.parametrize(
    "row",
    [
        "20 switched 600 1,900.00 2,500.50",
        "5 regulator - 80.00",
        "2 0.7 2,920 110.25 73.50 0.9370 0.9580",
        "Energy lost 139,642.33 95,532.87 44,109.46",
        "Capacitors 0.00 3,800.00 -3,800.00",
        "20 switched kvar 600 420 240",
        "5 regulator tap +7 +7 +7",
        "19 branch kvar 412.5 to 731 - 150 kvar",
        "19 switched 1.23 5.2, 7.4",
        "Net present value 417,609.12",
        "Hours out of limits 412 3",
        "limits are broken for 3 hours",
        "lowest voltage (pu) 20 1 0.9400 0.94 54,321",
        "resonates near the 5th harmonic",
        "no plan costs less than 99,000.00, a gap of 0.3351%",
        "prices.energy_per_kwh = 0.06",
    ],
)
def test_every_part_of_a_plan_is_shown(row):
    assert row in words(full_plan(FEEDER))


def test_a_plan_with_no_bank_says_why():
    plan = plan_for(FEEDER, sites=[], saving=0, cost=139642.33)
    assert "Build nothing: no capacitor pays for itself" in words(plan)
    assert "stays at 139,642.33" in words(plan)
    barred = plan.replace(study={"capacitors": {"max_sites": 0}})
    assert "the study allows no site" in words(barred)
    assert "pays" not in words(barred) + words(plan.replace(solve=None))


def test_the_decision_has_the_taps_to_set_the_payback_and_the_gap():
    plan = full_plan(FEEDER)
    opening = words(plan).partition("Bus Type")[0]
    assert "The existing regulator at bus 1 must follow the switching schedule." in opening
    assert "The investment of 41,000.00 is paid back in 0.9 years." in opening
    assert "a gap of 0.3351%" in opening
    more = f"more than a further {plan.cost - 99000:,.2f}"
    assert f"{more}, beside this plan's saving of {plan.saving:,.2f}." in opening
    assert f"{more}." in words(plan.replace(saving=-5.0))
    assert "a gap of 12.4%" in words(plan.replace(gap=0.123985))
    assert "is never paid back" in words(plan.replace(money={"payback_years": None}))


def test_a_bank_that_does_not_pay_is_explained():
    plan = plan_for(FEEDER)
    assert "Below zero" not in words(plan)
    assert "Below zero" in words(plan.replace(banks=[plan.banks[0].replace(contribution=-61.16)]))


def test_a_plan_that_costs_more_does_not_claim_a_saving():
    plan = plan_for(FEEDER, cost=140000, saving=-357.67, base_feasible=False)
    assert "rises from 139,642.33 to 140,000.00, by 357.67" in words(plan)
    assert "which is not so today" in words(plan)


def test_an_infeasible_plan_leads_with_its_worst_bus_and_level():
    broken = [limit("voltage.min", "7", 1, 0.949996, 0.95), limit("current", "3", 2, 450, 400)]
    shown = words(plan_for(FEEDER, feasible=False, violations=broken))
    assert shown.startswith("Decision No plan was found that meets the limits.")
    assert "the branch to bus 3 carries 450.0 A at level 2, against 400" in shown
    assert "This plan builds 2 capacitor banks" in shown
    assert "lowest voltage (pu) 7 1 0.949996 0.95" in shown


@pytest.mark.parametrize("levels", [3, 24])
@pytest.mark.parametrize("width", [46, 60, 80])
def test_a_narrow_terminal_loses_and_cuts_no_figure(width, levels):
    plan = full_plan(tree(60), [str(bus) for bus in range(20, 50)], levels)
    narrow = text(plan, width)
    assert max(map(cell_len, narrow.splitlines())) <= width
    figures = re.compile(r"\d[\d,.]*\d")
    assert set(figures.findall(narrow)) == set(figures.findall(text(plan, 1000)))


def test_many_levels_run_down_the_page():
    assert "Level switched switched ----- -------- -------- 1 300.0 600.0" in words(
        plan_for(FEEDER, levels=24)
    )


def test_names_are_shown_as_text():
    shown = str(full_plan(tree(20, names=HOSTILE), HOSTILE))
    assert shown.replace("\n", "").isprintable()
    for name in ("[bold red]x[/]", r"\x1b[2Jwipe\nline", "変電所 Süd"):
        assert name in shown


@pytest.mark.parametrize("encoding", ["utf-8", "ascii", "cp1252", "cp437"])
def test_columns_line_up_in_any_encoding(encoding):
    stream = io.TextIOWrapper(io.BytesIO(), encoding)
    plan = plan_for(tree(20, names=["変電所 Süd", "b"]), warnings=["2 × 3 − 1"])
    show(plan_sections(plan).values(), stream)
    lines = stream.buffer.getvalue().decode(encoding).splitlines()
    assert (
        len({cell_len(line) for line in lines if line.endswith(("Net benefit", "2,500.50"))}) == 1
    )


def test_a_notebook_gets_escaped_tables():
    html = full_plan(tree(20, names=HOSTILE), HOSTILE)._repr_html_()
    assert "<td>1,900.00</td>" in html
    assert "&lt;script&gt;" in html and "<script" not in html


def test_the_summary_shows_how_a_feeder_was_read():
    feeder = tree(4, branching=0, notes=["Took R and X as ohms."], gen_kw=[0, 0, 0, 75])
    voltage = [1.02, 1.0, 0.97, 0.98]
    shown = " ".join(render([feeder_summary(feeder, 12.345, voltage, 1.0)]).split())
    assert shown == (
        "Feeder sample Buses 4, at 12.66 kV Source bus 1 at 1.02 pu Load 200.0 kW, 120.0 kvar "
        "Generation 75.0 kW, 0.0 kvar Loss 12.35 kW Lowest voltage 0.9700 pu, at bus 3 "
        "- Took R and X as ohms."
    )
    assert bus_voltages(feeder, voltage, 2).table.rows == [["3", "0.97000"], ["4", "0.98000"]]


def test_figures_and_lists_read_naturally():
    assert [number(-0.001, 2), trimmed(1200), trimmed(0), trimmed(0.5)] == [
        "0.00",
        "1,200",
        "0",
        "0.5",
    ]
    assert [listing("a"), listing("abc"), listing("abcde", 3)] == [
        "a",
        "a, b and c",
        "a, b and 3 more",
    ]
