"""Stray numbers, merged cells, legends and empty columns defeat neither headings nor --columns."""

import math

import openpyxl
import pytest

from jaxcap.io import read_feeder
from jaxcap.io.options import Options
from jaxcap.io.tables.feeder import read_tables
from jaxcap.io.text.sheets import read_sheets
from jaxcap.model import InputError
from tests.support.tables import (
    BODY,
    BRANCHES,
    HEAD,
    KV,
    LOADS,
    ROWS,
    assert_holds,
    lines,
    read,
    read_files,
    save,
    save_workbook,
)

FOREIGN = "Anfang,Ende,Wirk,Blind,Last,Blindlast"
UNTIDY = {
    "number among the headings": ("{a},{b},1,{rest}\n", "{f},{t},1,{r},{x},{p},{q}", 2),
    "number before the headings": ("2024,{a},{b},{rest}\n", "7,{f},{t},{r},{x},{p},{q}", 0),
    "number after the headings": ("{a},{b},{rest},,11\n", None, None),
    "number over the headings": ("33\n{a},{b},{rest}\n", None, None),
    "legend": ("{a},{b},{rest}\n,,,0,1=on,\n", None, None),
    "legend of zeros": ("{a},{b},{rest}\n,,0,0,0,0\n", None, None),
    "legend of words": (
        "{a},{b},{rest}\n(sending),(receiving),series,series,peak,peak\n",
        None,
        None,
    ),
    "numbered columns": ("{a},{b},{rest}\n1,2,3,4,5,6\n", None, None),
    "numbered in brackets": ("{a},{b},{rest}\n(1),(2),(3),(4),(5),(6)\n", None, None),
    "empty column": ("{a},{b},Spare,{rest}\n", "{f},{t},,{r},{x},{p},{q}", 2),
    "empty first column": ("Spare,{a},{b},{rest}\n", ",{f},{t},{r},{x},{p},{q}", 0),
    "empty last column": ("{a},{b},{rest},Spare\n", "{f},{t},{r},{x},{p},{q},", 6),
    "page number": ("{a},{b},{rest}\n", "{f},{t},{r},{x},{p},{q}\n,,,17", None),
}


@pytest.mark.parametrize("is_named", [False, True])
@pytest.mark.parametrize("form", UNTIDY)
def test_untidy_headings(tmp_path, form, is_named):
    heading, row, skipped = UNTIDY[form]
    a, b, rest = (FOREIGN if is_named else HEAD).split(",", 2)
    names = HEAD.split(",")
    if skipped is not None:
        names.insert(skipped, "_")
    text = heading.format(a=a, b=b, rest=rest) + (lines(row) if row else BODY)
    assert_holds(read(tmp_path, text, columns=names if is_named else None))


@pytest.mark.parametrize(
    "row", ["{f}\t {t}\t{r}   {x}\t\t{p}\t{q}", "{f}\t{t}\t{r}\t{x}\t{p}\t{q}"]
)
@pytest.mark.parametrize("bar", [" | ", ", ", ";"])
def test_headings_with_a_separator_of_their_own(tmp_path, bar, row):
    heading = bar.join(["From Bus", "To Bus", "R [ohm]", "X [ohm]", "P [kW]", "Q [kvar]"])
    assert_holds(read(tmp_path, f"{heading}\n{'-' * 40}\n{lines(row)}"))


def test_a_missing_end_is_named(tmp_path):
    with pytest.raises(InputError, match="no column for from"):
        read(tmp_path, "to,r,x,p,q\n" + lines("{t},{r},{x},{p},{q}"))


def test_named_columns_for_two_tables_in_one_file(tmp_path):
    text = f"Leitungen\n{lines('{f} {t} {r} {x}')}\nLasten\n{lines('{t} {p} {q}')}"
    assert_holds(read(tmp_path, text, columns="from,to,r_ohm,x_ohm;bus,p_kw,q_kvar"))


@pytest.mark.parametrize("columns", [None, "from,to,r_ohm,x_ohm"])
def test_merged_cells(tmp_path, columns):
    path = save_workbook(
        tmp_path,
        Lines=[
            ["Bus", None, "Impedance (ohm)", None],
            ["From", "To", "R", "X"],
            *(row[:4] for row in (ROWS[0], ROWS[1], ROWS[3], ROWS[2])),
        ],
        Loads=[
            ["Bus", None, "kW", "kvar"],
            [None, 2, 700, 600],
            [None, 2, 500, None],
            *([None, t, p, q] for _, t, _, _, p, q in ROWS[1:]),
        ],
    )
    book = openpyxl.load_workbook(path)
    for sheet, ranges in (("Lines", "A1:B1 C1:D1 A4:A5"), ("Loads", "A1:B1 B2:B3 D2:D3")):
        for cells in ranges.split():
            book[sheet].merge_cells(cells)
    book.save(path)
    assert_holds(read_feeder(path, kv=KV, columns=columns))


# Each line is 2 km of a conductor of its own.
TYPES = [(f, t, r / 2, x / 2, p, q) for f, t, r, x, p, q in ROWS]
CONDUCTORS = {
    "by name": (
        "From,To,Length (km),Conductor\n" + lines("{f},{t},2,Al {t}"),
        "Conductor,R (ohm/km),X (ohm/km)\n" + lines("AL{t},{r},{x}", TYPES),
    ),
    "by number": (
        "From,To,Config,Length (m)\n" + lines("{f},{t},{t},2000"),
        "No.,Code,r_ohm_per_km,x_ohm_per_km\n" + lines("{f},{t},{r},{x}", TYPES),
    ),
    "with no unit": (
        "From,To,Length (m),Cable\n" + lines("{f},{t},2000,c{t}"),
        "Cable,R,X\n" + lines("c{t},{r},{x}", TYPES),
    ),
    "under any heading": (
        "From,To,Leiter,Length (ft)\n" + lines("{f},{t},c{t},10560"),
        "Name,R (ohm/mile),X (ohm/mile)\n" + lines("c{t},{r},{x}", TYPES),
    ),
    "with columns of units": (
        "Name,Bus1,Bus2,Length,Units,LineCode\n" + lines("L{t},{f},{t},2000,m,c{t}"),
        "Name,nphases,R1,X1,Units\n" + lines("c{t},3,{r},{x},km", TYPES),
    ),
    "beside their own ohms": (
        "From,To,R (ohm),X (ohm),km,Type\n1,2,0.5,0.25,9,c3\n"
        + lines("{f},{t},,,2,c{t}", ROWS[1:]),
        "Type,R (ohm/km),X (ohm/km)\n" + lines("c{t},{r},{x}", TYPES),
    ),
}


@pytest.mark.parametrize("form", CONDUCTORS)
def test_lines_that_name_a_conductor(tmp_path, form):
    branches, types = CONDUCTORS[form]
    assert_holds(read_files(tmp_path, lines=branches, types=types))


def test_a_conductors_rating_and_capacitance(tmp_path):
    types = "Conductor,R (ohm/km),X (ohm/km),C (nF/km),Ampacity (A)\n"
    types += lines("Al{t},{r},{x},250,{t}00", TYPES)
    feeder = read_files(
        tmp_path, lines=CONDUCTORS["by name"][0], types=types, base="Frequency,60 Hz"
    )
    assert feeder.rating_a[feeder.indices("2345")].tolist() == [200, 300, 400, 500]
    assert feeder.shunt_kvar.sum() == pytest.approx(8 * 250e-9 * 2 * math.pi * 60 * 11e3**2 / 1e3)


@pytest.mark.parametrize(
    ("old", "new", "pattern"),
    [
        ("AL4", "AL44", "row 4, column Conductor.*'Al 4'"),
        ("AL4", "AL3", "listed twice"),
        ("/km", "", "no unit of length"),
        ("R (ohm/km)", "Weight", "no table gives R and X"),
    ],
)
def test_faults_in_conductors(tmp_path, old, new, pattern):
    branches, types = CONDUCTORS["by name"]
    with pytest.raises(InputError, match=pattern):
        read_files(tmp_path, lines=branches, types=types.replace(old, new))


PHASED = "from,to,phases,r,x,r0,x0,km\n1,2,ABC,1,1,3,4,2\n2,3,BC,1,1,,,1\n4,3,CN,1,1,,,1\n"


def phasing(folder, branches, loads):
    sheets = [
        read_sheets(save(folder, text, f"{i}.csv")) for i, text in enumerate((branches, loads))
    ]
    return read_tables("", *sheets, Options(kv=KV, source=1))[1]


@pytest.mark.parametrize(
    "loads",
    [
        "bus,kW,kvar\n2,300,30\n3,200,20\n4,50,5\n",
        "bus,kW per phase,kvar per phase\n2,100,10\n3,100,10\n4,50,5\n",
        "bus,phase,kW,kvar\n2,ABC,300,30\n3,B,100,10\n3,c,100,10\n4,,50,5\n",
        "bus,L1 kW,L2 kW,L3 kW,L1 kvar,L2 kvar,L3 kvar\n"
        "2,100,100,100,10,10,10\n3,,100,100,,10,10\n4,0,0,50,0,0,5\n",
    ],
)
def test_phases_are_handed_on(tmp_path, loads):
    found = phasing(tmp_path, PHASED, loads)
    assert found.phases.tolist() == [[1, 1, 1], [1, 1, 1], [0, 1, 1], [0, 0, 1]]
    assert found.load_kva.real.tolist() == [[0, 0, 0], [100, 100, 100], [0, 100, 100], [0, 0, 50]]
    assert found.load_kva.imag == pytest.approx(found.load_kva.real / 10)
    assert (found.r0_ohm[1], found.x0_ohm[1]) == (3, 4)
    assert math.isnan(found.r0_ohm[2])


@pytest.mark.parametrize(
    ("branches", "loads", "pattern"),
    [
        (PHASED.replace("CN", "A"), "bus,p,q\n2,300,30\n", "bus 4 has phases A, but only BC"),
        (PHASED, "bus,phase,p,q\n4,A,300,30\n", "power on phases A, but only C"),
        (PHASED.replace("CN", "1"), "bus,p,q\n2,300,30\n", "how many phases, but not which"),
        (BRANCHES.replace("r_ohm", "Raa,Rab,r_ohm"), LOADS, "matrix"),
    ],
)
def test_faults_in_phases(tmp_path, branches, loads, pattern):
    with pytest.raises(InputError, match=pattern):
        phasing(tmp_path, branches, loads)
