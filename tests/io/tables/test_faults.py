"""A table that is wrong or ambiguous gets a message with the place and the remedy."""

import contextlib
import random
import re
import zipfile

import pytest

from jaxcap.io import read_feeder
from jaxcap.io.text import files, rows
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
    noted,
    read,
    read_files,
    refusal,
    save,
    save_workbook,
)

CLEAN = f"{HEAD}\n{BODY}"
BARE = "from,to,r,x,p,q\n"
ROW = "{f},{t},{r},{x},{p},{q}"


def scaled(ohms=1, kw=1):
    return lines(ROW, [(f, t, r * ohms, x * ohms, p * kw, q * kw) for f, t, r, x, p, q in ROWS])


FAULTS = {
    "no heading": (BODY, {}, "never guessed.*--columns"),
    "other language": ("Desde,Hasta,R,X,P,Q\n" + BODY, {}, "from, to.*'Desde'.*--columns"),
    "unknown unit": (CLEAN.replace("r_ohm", "R (furlong)"), {}, "no column for r"),
    "unknown unit below": (BARE + ",,kohm,kohm,kW,kvar\n" + BODY, {}, "kohm"),
    "no kV": (CLEAN, {"kv": None}, "--kv"),
    "kV in volts": (CLEAN, {"kv": 11000}, "in volts.*11"),
    "kV of nan": (CLEAN, {"kv": float("nan")}, "--kv is nan"),
    "no base": (CLEAN.replace("_ohm", "_pu"), {}, "--base-mva"),
    "no length": (CLEAN.replace("_ohm", " (ohm/km)"), {}, "no length"),
    "no loads": (BRANCHES, {}, "no loads.*--loads"),
    "injections": ("from,to,r,x,Pinj,Qinj\n" + BODY, {}, "no loads.*'Pinj'"),
    "only loads": (LOADS, {}, "table of buses.*--loads"),
    "no Q": ("from,to,r,x,p\n" + lines("{f},{t},{r},{x},{p}"), {}, "P and Q"),
    "no rows": (HEAD, {}, "no rows"),
    "empty": ("\n \n", {}, "empty"),
    "loop": (CLEAN + "4,5,1,1,0,0\n", {}, r"meshed.*4-5 \(row 6\)"),
    "island": (CLEAN + "8,9,1,1,5,5\n", {"source": 1}, "bus 9.*island"),
    "two roots": (CLEAN + "8,9,1,1,5,5\n", {}, "1, 8.*--source"),
    "unknown source": (CLEAN, {"source": "S"}, "source S is not a bus"),
    "source moved": (CLEAN, {"source": 4}, "either end"),
    "nan": (CLEAN.replace("0.8", "NaN"), {}, "row 4, column r_ohm: 'NaN'"),
    "infinite load": (CLEAN.replace("160", "inf"), {}, "row 5, column p_kw"),
    "negative": (CLEAN.replace("0.8", "-0.8"), {}, r"row 4\): the resistance is negative"),
    "empty impedance": (CLEAN.replace("0.8", ""), {}, "row 4, column r_ohm: the cell is empty"),
    "cut short": (CLEAN + "5,6", {}, "row 6, column r_ohm"),
    "text in both": (CLEAN + "5,6,tbd,tbd,,", {}, "row 6, column x_ohm"),
    "empty end": (CLEAN.replace("3,4,", ",4,"), {}, "row 4, column from"),
    "load with no bus": (CLEAN + ",,,,70,30", {}, "row 6"),
    "commas twice": (CLEAN.replace("0.8", "0,8"), {}, "row 4: 7 cells for 6"),
    "spaced gap": (CLEAN.replace("0.8,", "").replace(",", " "), {}, "row 4: 5 cells for 6"),
    "1,200": ("from;to;r;x;p;q\n1;2;1;1;1,200;600", {}, "may mean 1200 or 1.2"),
    "other unit in a cell": (CLEAN.replace("160", "0.16 MW"), {}, "row 5.*unit"),
    "open quote": (CLEAN.replace("2,3", '"2,3'), {}, "row 3: a quote"),
    "odd status": (f"{HEAD},status\n{BODY}".replace("600", "600,maybe"), {}, "'maybe'"),
    "X/R as a ratio": (f"{HEAD},ratio\n" + lines(ROW + ",0.5"), {}, "no ratio in pu"),
    "two of a kind": (f"{HEAD},P (kW)\n" + lines(ROW + ",7"), {}, "both give p"),
    "loads by phase": (f"{HEAD},Pa,Pb,Pc\n" + lines(ROW + ",1,2,3"), {}, "Qa, Qb and Qc"),
    "watts": (BARE + scaled(kw=1e3), {}, "loads in W"),
    "megawatts": (BARE + scaled(kw=1e-3), {}, "loads in MW"),
    "milliohms": (BARE + scaled(ohms=1e3), {}, "milliohms"),
    "too few columns": (lines("1," + ROW), {"columns": HEAD}, "6 columns, but feeder.csv has 7"),
    "unknown column": (BODY, {"columns": HEAD.replace("p_kw", "pee")}, "'pee'"),
    "loads twice": (f"{CLEAN}\n{LOADS}", {}, "loads in both"),
    "binary": (bytes(range(256)) * 4, {}, "not a text file"),
    "xls": (b"\xd0\xcf\x11\xe0" + bytes(99), {}, "damaged"),
    "damaged xlsx": (b"PK\x03\x04" + bytes(99), {}, "damaged"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_the_message_names_the_cause(tmp_path, fault):
    text, options, pattern = FAULTS[fault]
    assert re.search(pattern, refusal(tmp_path, text, **options), re.DOTALL)


@pytest.mark.parametrize(
    ("loads", "pattern"),
    [
        (LOADS + "44,10,5\n", "loads.csv, row 6.*'44'.*unknown"),
        (LOADS + "B9,10,\n", "loads.csv, row 6.*'B9'"),
        (LOADS.replace("4,400,300", "4,n/a,n/a"), "loads.csv, row 4"),
        ("bus,type,p,q\n1,3,0,0\n2,1,5,5\n2,1,5,5\n", "row 3, 4: bus 2 is listed twice"),
        ("bus,type,p,q,pg\n1,3,0,0,0\n2,2,50,5,9\n", "bus 2 controls.*--fixed-generators"),
        ("bus,kv,p,q\n2,11000,50,5\n", "11000 kV"),
        (lines("{t},{p},{q}"), "loads.csv: there is no heading"),
    ],
)
def test_faults_in_a_table_of_buses(tmp_path, loads, pattern):
    assert re.search(pattern, refusal(tmp_path, BRANCHES, loads))


def test_all_faults_come_at_once(tmp_path):
    branches = BRANCHES.replace("0.8", "-0.8").replace("1.5", "?") + "4,5,1,1\n"
    message = refusal(tmp_path, branches, LOADS + "9,1,1\n", kv=None)
    assert message.startswith("5 problems")
    for words in ("negative", "'?'", "meshed", "'9'", "--kv"):
        assert words in message


def test_stated_units_are_believed_but_doubted_aloud(tmp_path):
    assert noted(read(tmp_path, f"{HEAD}\n{scaled(kw=1e3)}"), "Check the units")
    assert noted(read(tmp_path, BARE + scaled(ohms=0.01)), "impedances in pu")
    assert not noted(read(tmp_path, BARE + BODY), "Check the units")


def test_a_repeated_row_is_noted(tmp_path):
    assert noted(read(tmp_path, CLEAN + lines(ROW, ROWS[-1:])), "bus 5. Is a row repeated?")


def test_a_unit_named_only_in_a_title_is_not_passed_over(tmp_path):
    assert "per unit" in refusal(tmp_path, "Impedances in per unit\n" + BARE + scaled(ohms=0.1))
    assert_holds(read(tmp_path, "Impedances in per unit on request\n" + CLEAN))


PER_UNIT = BARE + scaled(ohms=10 / KV**2)


def test_a_bare_r_is_per_unit_if_a_base_is_given_and_fits(tmp_path):
    feeder = read(tmp_path, PER_UNIT, base_mva=10)
    assert_holds(feeder)
    assert noted(feeder, "'r' has no unit; took pu on 10 MVA")
    assert not noted(feeder, "took ohm")
    assert_holds(read(tmp_path, "Impedances in per unit\nBase MVA,10\n" + PER_UNIT))


def test_a_bare_r_that_may_be_per_unit_is_doubted_or_refused(tmp_path):
    assert noted(read(tmp_path, PER_UNIT), "impedances in pu")
    assert "r_pu and x_pu" in refusal(tmp_path, "Base MVA,10\n" + PER_UNIT)
    assert "on 100 MVA by 3.05%" in refusal(tmp_path, BARE + BODY, base_mva=100)
    assert_holds(read(tmp_path, "Base MVA,100\n" + BARE + BODY))


@pytest.mark.parametrize("formula", ["=VLOOKUP(A2,H:I,2)", "=C2", "=1/0", "=9^9^9", "=open(1)"])
def test_a_formula_that_cannot_be_computed(tmp_path, formula):
    path = save_workbook(tmp_path, Lines=[HEAD.split(","), [1, 2, formula, 1, 500, 200]])
    with pytest.raises(InputError, match=r"sheet Lines, row 2.*no saved result"):
        read_feeder(path, kv=KV)


def test_a_workbook_that_unpacks_past_the_limit(tmp_path):
    path = save_workbook(tmp_path, Lines=[HEAD.split(","), *ROWS])
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", bytes(9 * files.MEGABYTE))
    with pytest.raises(InputError, match="unpacks to over the limit"):
        read_feeder(path, kv=KV)


@pytest.mark.parametrize("text", ["1\n" * (rows.MAX_ROWS + 1), "1," * 20_000], ids=["long", "wide"])
def test_a_table_past_the_limits(tmp_path, text):
    assert "over the limit" in refusal(tmp_path, text)


PIECES = [*',;\t\n "#%-.09eE=()', "nan", "1e999", "1e-320", "1e300", "Total", "\0", "Ω", "²", HEAD]
PIECES += [",status", ",kv", ",tap", ",type", ",pf", ",length", ",parallel", "_pu", "bus,p,q\n"]


def mangled(text, rng):
    for _ in range(rng.randint(1, 6)):
        at = rng.randrange(len(text) + 1)
        text = text[:at] + rng.choice(["", *PIECES]) + text[at + rng.choice([0, 0, 1, 3, 9]) :]
    return text


@pytest.mark.parametrize("seed", range(4))
def test_any_text_gives_a_feeder_or_an_input_error(tmp_path, seed):
    rng, feeders = random.Random(seed), 0
    samples = [CLEAN, CLEAN.replace(",", " "), CLEAN.replace(",", ";"), f"{BRANCHES}\n{LOADS}"]
    options = [{}, {}, {"source": 1}, {"columns": HEAD}, {"base_mva": 1}, {"loads": LOADS}]
    for _ in range(250):
        with contextlib.suppress(InputError):
            read(tmp_path, mangled(rng.choice(samples), rng), **rng.choice(options))
            feeders += 1
    assert 0 < feeders < 250


def test_any_damage_to_a_workbook_gives_a_feeder_or_an_input_error(tmp_path):
    rng, refused = random.Random(0), 0
    whole = save_workbook(tmp_path, Lines=[HEAD.split(","), *ROWS]).read_bytes()
    for _ in range(60):
        data = bytearray(whole)
        data[rng.randrange(len(data))] ^= 0xFF
        try:
            assert_holds(read_feeder(save(tmp_path, bytes(data), "a.xlsx"), kv=KV))
        except InputError:
            refused += 1
    assert refused


@pytest.mark.parametrize("seed", range(20))
def test_random_trees_in_any_order_and_direction(tmp_path, seed):
    rng = random.Random(seed)
    rows = [
        (f"n{rng.randrange(i)}", f"n{i}", rng.random(), rng.random(), rng.uniform(9, 99), i)
        for i in range(1, rng.randint(2, 40))
    ]
    turned = [(t, f, *rest) if rng.random() < 0.5 else (f, t, *rest) for f, t, *rest in rows]
    branches = "from,to,r,x\n" + lines("{f},{t},{r},{x}", rng.sample(turned, len(rows)))
    loads = "bus,p,q\n" + lines("{t},{p},{q}", rng.sample(rows, len(rows)))
    separator, point = rng.choice([",.", ";,", "\t,", " .", "|."])
    spelling = str.maketrans({",": separator, ".": point})
    assert_holds(read(tmp_path, branches.translate(spelling), loads, source="n0"), rows)


def test_a_missing_column_is_named_and_the_other_tables_are_not_blamed(tmp_path):
    with pytest.raises(InputError) as caught:
        read_files(tmp_path, lines="From,To,R\n1,2,0.5")
    (problem,) = caught.value.problems
    assert "lines.csv: found no column for x" in problem


def test_loads_with_no_rows(tmp_path):
    assert "headings but no rows" in refusal(tmp_path, BRANCHES, "Bus,kW,kvar\n")
