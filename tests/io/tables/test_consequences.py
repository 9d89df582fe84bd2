"""A column of ohms, siemens or ZIP shares is read or refused, unless it changes no flow."""

import math

import pytest

from jaxcap.model import InputError
from tests.support.tables import (
    BRANCHES,
    HEAD,
    LOADS,
    ROWS,
    assert_holds,
    lines,
    read,
    read_files,
    refusal,
)


def with_column(table, heading, cells):
    """One value stands for every row."""
    head, *rows = table.splitlines()
    cells = cells if isinstance(cells, list) else [cells] * len(rows)
    return "\n".join(map("{},{}".format, [head, *rows], [heading, *cells]))


def shares(feeder, bus):
    i = feeder.buses.index(str(bus))
    return [*feeder.p_zip[i], *feeder.q_zip[i]]


@pytest.mark.parametrize(
    ("headings", "cells"),
    [
        ("Zct,Ict", "0.{t},0.1"),
        ("Constant impedance (%),Constant current (%)", "{t}0,10"),
        ("const_z_p_percent,const_i_p_percent,const_z_q_percent", "{t}0,10,{t}0"),
    ],
)
def test_shares_among_the_branches_go_with_the_load(tmp_path, headings, cells):
    body = lines("{f},{t},{r},{x},{p},{q}," + cells).replace("3,4,", "4,3,")
    feeder = read(tmp_path, f"{HEAD},{headings}\n{body}", source=1)
    assert_holds(feeder)
    for bus in (2, 3, 4, 5):
        assert shares(feeder, bus) == pytest.approx([bus / 10, 0.1] * 2)


@pytest.mark.parametrize(
    "files",
    [
        {"model": "Bus,Zct,Ict\n4,0.4,0.1"},
        {"loads": "Bus,P,Q,Zct,Ict\n4,9,5,0.4,0.1", "loads2": "Bus,P,Q,Zct,Ict\n3,9,5,1,0"},
        {"loads": "From,To,P,Q,Zct,Ict\n3,4,9,5,0.4,0.1"},
        {
            "loads": None,
            "lines": "From,To,R,X,Bus,P,Q,Zct,Ict\n3,4,1,1,3,9,5,1,0\n2,3,1,1,4,9,5,.4,.1",
        },
    ],
)
def test_shares_in_other_layouts(tmp_path, files):
    assert shares(read_files(tmp_path, **files), 4) == pytest.approx([0.4, 0.1] * 2)


def test_the_shares_of_several_loads_on_a_bus_are_weighed(tmp_path):
    feeder = read(tmp_path, BRANCHES, "Bus,P,Q,Zct,Ict\n4,300,50,1,0\n4,100,50,0,1")
    assert shares(feeder, 4) == [0.75, 0.25, 0.5, 0.5]


def test_a_second_table_keeps_the_positions_of_the_first(tmp_path):
    feeder = read_files(tmp_path, Map="Bus,X,Y\n2,7,8", Solar="Bus,kW,X,Y\n4,10,5,6")
    found = dict(zip(feeder.buses, feeder.coordinates.tolist(), strict=True))
    assert (found["2"], found["4"]) == ([7, 8], [5, 6])


ONE_ROW = [0, 0.4, 0, 0]
SIZES = [math.hypot(r, x) for _, _, r, x, _, _ in ROWS]


@pytest.mark.parametrize(
    ("table", "heading", "cells"),
    [
        (BRANCHES, "Series capacitor (ohm)", ONE_ROW),
        (BRANCHES, "Xc", [row[3] / 2 for row in ROWS]),
        (BRANCHES, "X_trafo (pu)", ONE_ROW),
        (BRANCHES, "Joint resistance", 0.05),
        (BRANCHES, "Reactor (mH)", ONE_ROW),
        (BRANCHES, "Z (ohm)", [*SIZES[:3], 9]),
        (BRANCHES, "B", 0.002),
        (BRANCHES, "Y/2", 0.001),
        (BRANCHES, "G (uS)", 40),
        (BRANCHES, "Shunt admittance", 0.002),
        (BRANCHES, "Line charging (kvar)", 12),
        (BRANCHES, "Zct", 0.5),
        (LOADS, "Bsh (S)", ONE_ROW),
        (LOADS, "Xc (ohm)", [0, 400, 0, 0]),
        (LOADS, "Z (%),I (%)", "30,20"),
        (LOADS, "alpha,beta", "0.92,4.04"),
        (LOADS, "P exponent", 1.5),
        (LOADS, "const_z_q_percent", 40),
        (LOADS, "Load model", ["PQ", "Z", "PQ", "I"]),
        (LOADS, "Type", ["Y-PQ", "Y-Z", "Y-PQ", "Y-PQ"]),
    ],
)
def test_what_is_not_understood_is_refused_until_it_is_marked_unused(
    tmp_path, table, heading, cells
):
    name = "lines" if table is BRANCHES else "loads"
    with pytest.raises(InputError, match="would change the flow") as caught:
        read_files(tmp_path, **{name: with_column(table, heading, cells)})
    assert repr(heading.split(",")[0]) in str(caught.value)
    marked = ",".join(f"{part} unused" for part in heading.split(","))
    assert_holds(read_files(tmp_path, **{name: with_column(table, marked, cells)}))


@pytest.mark.parametrize(
    ("table", "heading", "cells"),
    [
        (BRANCHES, "Z (ohm)", [round(size, 2) for size in SIZES]),
        (BRANCHES, "Impedance (pu)", [round(size / 12.1, 3) for size in SIZES]),
        (BRANCHES, "Y (S)", [round(1 / size, 2) for size in SIZES]),
        (BRANCHES, "L (mH)", [round(row[3] / 0.314, 2) for row in ROWS]),
        (BRANCHES, "B,G", "0,0"),
        (BRANCHES, "Z0 (ohm),Neutral resistance", "3,1"),
        (BRANCHES, "Earth resistance (ohm),Base impedance,Cumulative R (ohm)", "10,12.1,3"),
        (LOADS, "Zsc (ohm),Z,ZIP code", "2,120,90210"),
        (LOADS, "alpha,beta,Model", "0,0,Y-PQ"),
        (LOADS, "Type", ["R", "I", "C", "I"]),
    ],
)
def test_what_changes_no_flow_is_passed_over(tmp_path, table, heading, cells):
    name = "lines" if table is BRANCHES else "loads"
    assert_holds(read_files(tmp_path, **{name: with_column(table, heading, cells)}))


def test_a_neutrals_impedance_matters_where_phases_differ(tmp_path):
    branches = with_column(BRANCHES, "Neutral resistance (ohm)", 1)
    assert "R0 and X0" in refusal(tmp_path, branches, "Bus,Phase,kW,kvar\n4,A,90,30")
