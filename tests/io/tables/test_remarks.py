"""What titles, notes, labels and stray columns say is heeded, and not only the headings."""

import re

import pytest

from jaxcap.model import InputError
from tests.support.tables import (
    BODY,
    BRANCHES,
    HEAD,
    LOADS,
    ROWS,
    assert_holds,
    at,
    lines,
    read,
    read_files,
    refusal,
)

PER_KM = [(f, t, r / 2, x / 2, p, q) for f, t, r, x, p, q in ROWS]
TWO_KM = "From,To,R,X,Length (km),P,Q\n" + lines("{f},{t},{r},{x},2,{p},{q}", PER_KM)
TOTALS = "From,To,R,X,Length (km),P,Q\n" + lines("{f},{t},{r},{x},2,{p},{q}")
NAMEPLATE = "From,To,MVA,HV kV,LV kV,Z (%),R (%){}\n0,1,5,33,11,{}"


@pytest.mark.parametrize(
    "files",
    [
        {"lines": f"R and X in ohm/km\n{TWO_KM}"},
        {"lines": f"Impedances are given in ohms per kilometre\n{TWO_KM}"},
        {"lines": f"{TWO_KM}\nNote: resistance and reactance per km\n"},
        {"lines": TWO_KM, "notes": "Feeder 7\nR and X are in Ω/km"},
        {"lines": "From,To,R,X,Units,km,P,Q\n" + lines("{f},{t},{r},{x},ohm/km,2,{p},{q}", PER_KM)},
        {"lines": f"Conductor: Dog with R = 0.27 ohm/km\n{TOTALS}"},
        {"lines": f"R and X in ohms and B in uS/km\n{TOTALS}"},
        {"lines": TOTALS, "types": "R and X in ohm/km\nName,R,X\nDog,0.27,0.35"},
    ],
)
def test_a_unit_of_impedance_in_a_remark(tmp_path, files):
    assert_holds(read_files(tmp_path, loads=None, **files))


def test_impedances_in_percent(tmp_path):
    percent = [(f, t, r / 0.121, x / 0.121, p, q) for f, t, r, x, p, q in ROWS]
    text = "Impedances in percent\nFrom,To,R,X,P,Q\n" + lines("{f},{t},{r},{x},{p},{q}", percent)
    assert "--base-mva" in refusal(tmp_path, text)
    assert_holds(read(tmp_path, text, base_mva=10))


def test_one_figure_on_lines_of_many_lengths_is_no_total(tmp_path):
    text = "From,To,Length (km),R,X,P,Q\n" + lines("{f},{t},{r},0.4,0.3,{p},{q}")
    assert "R (ohm/km)" in refusal(tmp_path, text)


def test_a_sheet_of_notes_says_per_phase(tmp_path):
    thirds = [(*row[:4], row[4] / 3, row[5] / 3) for row in ROWS]
    loads = "bus,kW,kvar\n" + lines("{t},{p},{q}", thirds)
    assert_holds(read_files(tmp_path, loads=loads, notes="Feeder 7\nAll loads are per phase"))


@pytest.mark.parametrize(
    "title", ["Feeder 7 - substation voltage 1.04 pu", "Source bus held at 1.04 p.u. all year"]
)
def test_the_sources_voltage_in_a_sentence(tmp_path, title):
    assert read(tmp_path, f"{title}\n{HEAD}\n{BODY}").source_voltage[0] == 1.04


@pytest.mark.parametrize("title", ["Supply 0.95 pu minimum", "Busbar voltage 0.95 pu to 1.05 pu"])
def test_a_bound_is_not_the_sources_voltage(tmp_path, title):
    assert read(tmp_path, f"{title}\n{HEAD}\n{BODY}").source_voltage[0] == 1


def test_a_column_of_units(tmp_path):
    megawatts = [(*row[:4], row[4] / 1e3, row[5] / 1e3) for row in ROWS]
    loads = "bus,P,Q,Unit\n" + lines("{t},{p},{q},MW", megawatts)
    assert_holds(read(tmp_path, BRANCHES, loads))
    assert "row 3" in refusal(tmp_path, BRANCHES, "bus,P,Q,Unit\n2,900,500,kW\n3,0.3,0.2,MW\n")


@pytest.mark.parametrize("loads", ["bus,P,Q\n2,1 MW,0\n3,30,0", "bus,kW,PF\n2,90,80%\n3,30,0.8"])
def test_a_bare_number_among_typed_units(tmp_path, loads):
    assert re.search("row 3.*has no unit", refusal(tmp_path, BRANCHES, loads))


@pytest.mark.parametrize(("factor", "scaling"), [(80, 50), (0.8, 0.5)])
def test_percent_as_typed_and_as_a_spreadsheet_holds_it(tmp_path, factor, scaling):
    loads = f"bus,kVA,PF (%),Scaling (%)\n4,1000,{factor},{scaling}\n3,0,{factor},"
    feeder = read(tmp_path, BRANCHES, loads)
    assert (feeder.p_kw, feeder.q_kvar) == (at(feeder, 4, 400), at(feeder, 4, 300))


def test_an_empty_scaling_in_percent_changes_nothing(tmp_path):
    feeder = read(tmp_path, BRANCHES, "bus,kW,kvar,Scaling (%)\n4,400,300,\n3,0,0,50")
    assert feeder.p_kw == at(feeder, 4, 400)


BANKS = [
    "Bus,kvar,Remarks\n4,450,New in 2020\n3,300,Out of service",
    "Bus,kvar,Position\n4,450,Closed\n3,300,Open",
    "Bus,kvar,Installed?\n4,450,Yes\n3,300,No",
    "Bus,kvar,On\n4,450,1\n3,300,0",
    "Bus,kvar\nExisting\n4,450\nProposed\n3,300",
    "Bus,Bank kvar,Units\n4,450,3",
    "Bus,Type,kvar\n4,Shunt,450",
]


@pytest.mark.parametrize("text", BANKS)
def test_only_the_banks_that_are_on_count(tmp_path, text):
    feeder = read_files(tmp_path, Capacitors=text)
    assert feeder.shunt_kvar == at(feeder, 4, 450)


@pytest.mark.parametrize(
    "files",
    [
        {"Customer solar": "Bus,kW,kvar\n4,400,0"},
        {"Solar": "Bus,kW\n4,-400"},
        {"loads": f"{LOADS}\nDistributed generation on this feeder in 2024\nBus,P,Q\n4,400,0"},
    ],
)
def test_generation_is_no_load(tmp_path, files):
    feeder = read_files(tmp_path, **files)
    assert_holds(feeder)
    assert feeder.gen_kw == at(feeder, 4, 400)


def test_a_negative_pg_draws_power(tmp_path):
    feeder = read_files(tmp_path, Generators="Bus,Pg,Qg\n4,-400,50")
    assert (feeder.gen_kw, feeder.gen_kvar) == (at(feeder, 4, -400), at(feeder, 4, 50))


def test_cables_in_parallel(tmp_path):
    head = "From,To,R (ohm/km),X (ohm/km),km,Cables in parallel\n"
    assert_holds(read_files(tmp_path, lines=head + lines("{f},{t},{r},{x},2,2")))


def with_column(heading, value, last=None):
    rows = lines("{t},{p},{q}," + value, ROWS[:-1]) + lines(
        "{t},{p},{q}," + (last or value), ROWS[-1:]
    )
    return {"loads": f"Bus,kW,kvar,{heading}\n{rows}"}


TWO_CASES = lines("{t},A,{p},{q}") + lines("{t},B,{p},{q}")
REFUSED = [
    (with_column("Type", "Load", "Solar PV"), "row 5: 'Solar PV' is no load"),
    (with_column("Element", "Load", "Shunt capacitor"), "is no load"),
    (with_column("Category", "Home", "Wind farm"), "is no load"),
    ({"loads": f"{LOADS}Generators\n4,300,0"}, "row 7: 'Generators' is no load"),
    ({"Capacitors": "Bus,Type,kvar\n4,Fixed,450\n3,Reactor,200"}, "'Reactor' is no capacitor"),
    ({"loads": f"Bus,Season,kW,kvar\n{TWO_CASES}"}, r"each Season \(A, B\)"),
    ({"loads": f"Bus,Scenario,kW,kvar\n{TWO_CASES}"}, "each Scenario"),
    (
        {"lines": "Feeder,From,To,R,X\n" + lines("A,{f},{t},{r},{x}") + "B,1,2,1,1"},
        "each Feeder",
    ),
    (
        {"loads": "Bus,Connected kVA,PF,Loading (%)\n4,500,0.9,60"},
        "Loading.*in place of the rating",
    ),
    ({"Solar": "Bus,Rated kW,Actual kW\n4,500,200"}, "Actual kW"),
    ({"Solar": "Bus,Capacity (kW),Output (%)\n4,500,40"}, "Output"),
    (with_column("Nominal bank size", "450"), "Qc"),
    (with_column("Cap bank no. 1 (kvar)", "450"), "Qc"),
    (with_column("PFC (kvar)", "450"), "Qc"),
    (with_column("Pinj (kW)", "450"), "Pg"),
    (with_column("EV charging (kW)", "", "450"), "add it to the loads"),
    ({"lines": "From,To,R/km,X/km,km,Runs\n" + lines("{f},{t},{r},{x},2,2")}, "parallel"),
    ({"Transformers": NAMEPLATE.format(",Qty", "7,1,2")}, "parallel"),
    ({"Transformers": NAMEPLATE.format(",Tap position", "7,1,1")}, "Tap position"),
    ({"Transformers": NAMEPLATE.format("", "0.07,0.01")}, "write 7 for 7%"),
    ({"Transformers": "Bus,kVA,kW,kvar\n4,500,300,100"}, "drawn or given"),
    ({"Capacitors": "From,To,kvar\n3,4,450"}, "listed by section"),
    ({"Time-switched capacitors": "Bus,kvar\n4,450"}, "may be installed"),
    ({"Kondensatoren": "Knoten,kvar\n4,450"}, "named for capacitors"),
]


@pytest.mark.parametrize(("files", "pattern"), REFUSED)
def test_what_would_be_misread_is_refused(tmp_path, files, pattern):
    with pytest.raises(InputError, match=pattern):
        read_files(tmp_path, **files)


@pytest.mark.parametrize(
    "files",
    [
        with_column("Wind zone", "2"),
        with_column("PV customers", "3"),
        with_column("Storage heaters", "14"),
        with_column("Loading (%)", "64"),
        with_column("Winter kW", "70"),
        with_column("Critical load (kW)", "", "70"),
        with_column("PV hosting capacity (kW)", "400"),
        with_column("Existing", "0", "1"),
        {"loads": None, "Solar Street feeder": LOADS},
        {"lines": "From,To,R,X,Line cap\n" + lines("{f},{t},{r},{x},400")},
        with_column("Year", "2019", "2021"),
        with_column("Type", "Bank", "Cold storage"),
        with_column("Type", "Farm with solar", "Wind farm office"),
        with_column("Remarks", "", "Rooftop solar"),
        {"loads": LOADS.replace("\n5,", "\nLateral to solar farm\n5,")},
        {"lines": "From,To,R,X,Wind span (m),Runs\n" + lines("{f},{t},{r},{x},80,2")},
    ],
)
def test_words_that_only_mention_equipment_change_nothing(tmp_path, files):
    assert_holds(read_files(tmp_path, **files))
