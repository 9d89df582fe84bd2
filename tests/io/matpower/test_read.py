import io
import random
import re
import struct
import zlib

import numpy as np
import pytest
from scipy.io import savemat

import jaxcap
from jaxcap.io.matpower import matfile, read_matpower
from jaxcap.io.matpower.case import parse_case
from jaxcap.io.matpower.columns import INDEX_FUNCTIONS
from jaxcap.model.errors import InputError
from tests.support import nodal
from tests.support.cases import matpower_path
from tests.support.complex_flow import complex_flow
from tests.support.references import POWER_FLOWS

BUS = np.array(
    [
        [7, 1, 0.9, 0.4, 0.02, 0.3, 1, 1, 0, 11, 1, 1.1, 0.9],
        [3, 3, 0, 0, 0, 0, 1, 1, 0, 33, 1, 1.1, 0.9],
        [12, 1, 0.5, 0.25, 0, 0, 1, 1, 0, 11, 1, 1.1, 0.9],
        [20, 1, 0.75, 0.5, 0, 0, 1, 1, 0, 11, 1, 1.1, 0.9],
    ]
)
GEN = np.array([[3, 0, 0, 9, -9, 1.03, 10, 1, 9, 0], [20, 0.3, 0.1, 0, 0, 1, 10, 1, 1, 0]])
BRANCH = np.array(
    [
        [3, 7, 0.01, 0.08, 0, 5, 0, 0, 0.975, 30, 1],
        [12, 7, 0.05, 0.04, 0.002, 0, 0, 0, 1.01, 0, 1],
        [7, 20, 0.06, 0.03, 0.001, 2, 0, 0, 0, 0, 1],
        [12, 20, 0.1, 0.1, 0, 0, 0, 0, 0, 0, 0],
    ]
)
FIELDS = {"baseMVA": 10.0, "bus": BUS, "gen": GEN, "branch": BRANCH}


def literal(table):
    rows = ("\t".join(f"{cell:g}" for cell in row) for row in table)
    return "[\n" + "".join(f"\t{row};\n" for row in rows) + "];\n"


CASE = (
    "function mpc = sample\n% Café feeder\nmpc.version = '2';\nmpc.baseMVA = 10;\n"
    f"mpc.bus = {literal(BUS)}mpc.gen = {literal(GEN)}mpc.branch = {literal(BRANCH)}"
)
NEXT_LINE = CASE.count("\n") + 1


@pytest.fixture
def read(tmp_path):
    def read(contents, name="sample.m", **options):
        path = tmp_path / name
        path.write_bytes(contents.encode() if isinstance(contents, str) else contents)
        return read_matpower(path, **options)

    return read


def assert_is_the_sample(feeder):
    voltage, loss_kw = nodal.solve_case(10, BUS, GEN, BRANCH)
    flow = jaxcap.power_flow(feeder)
    assert feeder.buses == ("7", "3", "12", "20")
    assert flow.loss_kw == pytest.approx(loss_kw, rel=1e-8)
    np.testing.assert_allclose(flow.voltage, voltage, atol=1e-9)


def mat(variables, **options):
    buffer = io.BytesIO()
    savemat(buffer, variables, **options)
    return buffer.getvalue()


def test_the_checking_solver_agrees_with_matpower():
    case = parse_case(matpower_path("case10ba").read_text("utf-8"))
    voltage, loss_kw = nodal.solve_case(case.base_mva, case.bus, case.gen, case.branch)
    assert (loss_kw, voltage.min()) == pytest.approx((783.778452, 0.83750356), rel=1e-8)


def test_columns_become_engineering_units(read):
    feeder = read(CASE)
    assert (feeder.name, feeder.sources) == ("sample", ("3",))
    assert feeder.shunt_kw.tolist() == [20, 0, 0, 0]
    assert (feeder.gen_kw[3], feeder.gen_kvar[3], feeder.r_ohm[3]) == pytest.approx(
        (300, 100, 0.726)
    )
    assert feeder.rating_a.tolist() == pytest.approx([262.4319, np.inf, np.inf, 104.9728], rel=1e-6)
    assert feeder.notes == ("Left out open branch 12-20.",)


def octave_matrix(name, table):
    rows = "".join(f" {' '.join(map(str, row))}\n" for row in table)
    sizes = f"# rows: {table.shape[0]}\n# columns: {table.shape[1]}\n"
    return f"# name: {name}\n# type: matrix\n{sizes}{rows}\n\n"


OCTAVE_TEXT = (
    "# Created by Octave 7.3.0\n"
    "# name: mpc\n# type: scalar struct\n# ndims: 2\n 1 1\n# length: 5\n"
    "# name: bus_name\n# type: cell\n# rows: 2\n# columns: 1\n"
    "# name: <cell-element>\n# type: sq_string\n# elements: 1\n# length: 3\nbus\n\n\n"
    "# name: <cell-element>\n# type: int32 matrix\n# ndims: 2\n 1 2\n 1\n 2\n\n\n"
    "# name: baseMVA\n# type: scalar\n10\n\n\n"
) + "".join(octave_matrix(name, FIELDS[name]) for name in ("bus", "gen", "branch"))
OHMS_AND_KW = CASE.replace(literal(BRANCH), literal(BRANCH * [1, 1, 12.1, 12.1, *[1] * 7])).replace(
    literal(BUS), literal(BUS * [1, 1, 1e3, 1e3, *[1] * 9])
)
FORMS = {
    "plain": CASE,
    "no semicolons": CASE.replace(";\n", "\n"),
    "commas": re.sub(r"(?<=\d)\t", ", ", CASE),
    "arithmetic": CASE.replace("0.75", "1.5*.5").replace("= 10;", "= 100/10;"),
    "old copy": CASE + f"%{{\nmpc.bus = {literal(BUS * 2)}%}}\n% mpc.baseMVA = 1;\n",
    "other struct": CASE.replace("mpc", "net") + "mpc = 1;\nend\n",
    "script": "clear; clc\n" + CASE.partition("\n")[2].replace("mpc", "s"),
    "version 1": CASE.replace("mpc = ", "[baseMVA, bus, gen, branch] = ").replace("mpc.", ""),
    "bare script": CASE.partition("\n")[2].replace("mpc.", ""),
    "extra fields": CASE + "mpc.bus_name = {'a'; 'b'};\nmpc.if.map = [1 2];\nmpc.when = now;\n",
    "conversion": OHMS_AND_KW + "define_constants;\nZ = mpc.bus(1, BASE_KV)^2 / mpc.baseMVA;\n"
    "mpc.branch(:, BR_R:BR_X) = mpc.branch(:, BR_R:BR_X) ./ Z;\n"
    "for k = 1:size(mpc.bus, 1)\n  mpc.bus(k, [PD QD]) = mpc.bus(k, [PD QD]) * 1e-3;\nend\n",
    "deleted tie": CASE + "mpc.branch(:, 11) = 1;\nmpc.branch(end, :) = [];\n",
    "idle generator bus": CASE + "mpc.bus(3, 2) = 2;\nmpc.gen(3, :) = [12 9 9 0 0 1 1 0 0 0];\n",
    "no type 3": CASE + "mpc.bus(2, 2) = 2;\n",
    "source with no generator": CASE + "mpc.gen(1, :) = [];\nmpc.bus(2, 8) = 1.03;\n",
    "no baseKV": CASE + "mpc.bus(:, 10) = 0;\n",
    "isolated bus": CASE + "mpc.bus(5, 1:3) = [9 4 1];\nmpc.branch(4, [1 11]) = [9 1];\n",
    "windows": CASE.replace("\n", "\r\n").encode("cp1252"),
    "old mac": CASE.replace("\n", "\r").replace("Café", "Диди").encode("cp1251"),
    "byte-order mark": CASE.rstrip().encode("utf-8-sig"),
    "utf-16": CASE.encode("utf-16"),
    "mat": mat({"mpc": FIELDS | {"bus_name": np.array(["a", "b"], object), "version": "2"}}),
    "mat, compressed": mat({"results": FIELDS, "z": 1j}, do_compression=True),
    "mat, saved by Octave": OCTAVE_TEXT,
    "mat, saved by Octave on Windows": OCTAVE_TEXT.replace("\n", "\r\n"),
    "mat, version 1": mat(FIELDS | {"baseMVA": np.uint8(10)}),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_case_gives_its_power_flow(read, form):
    assert_is_the_sample(read(FORMS[form]))


@pytest.mark.parametrize("name", INDEX_FUNCTIONS)
def test_index_functions_return_what_matpowers_do(name):
    source = (matpower_path("case69").parents[1] / "lib" / f"{name}.m").read_text("utf-8")
    outputs = re.findall(r"\w+", re.search(r"\[(.*?)\]", source, re.DOTALL)[1])
    values = dict(re.findall(r"^(\w+) *= *(\d+);", source, re.MULTILINE))
    assert list(INDEX_FUNCTIONS[name].items()) == [(key, int(values[key])) for key in outputs]


@pytest.mark.parametrize("name", POWER_FLOWS)
def test_matpowers_radial_cases_are_read_as_matpower_reads_them(name):
    count, loss_kw, lowest, bus, mean = POWER_FLOWS[name]
    feeder = read_matpower(matpower_path(name))
    flow = complex_flow(feeder)
    voltage = flow.voltage
    assert (len(voltage), feeder.buses[voltage.argmin()]) == (count, bus)
    assert flow.loss_kw == pytest.approx(loss_kw, rel=1e-6)
    assert (voltage.min(), voltage.mean()) == pytest.approx((lowest, mean), abs=1e-7)
    assert not any("Check the units" in note for note in feeder.notes)


def test_a_case_that_lost_its_conversion_code_is_doubted(read):
    assert "the code that converts them is missing" in read(OHMS_AND_KW).notes[-1]


def test_a_breaker_of_almost_no_impedance_changes_nothing(read):
    moved = "mpc.bus(5, [1 2 10]) = [9 1 11]; mpc.branch(3, 1) = 9;\n"
    feeder = read(CASE + moved + "mpc.branch(4, :) = [7 9 1e-9 1e-9 zeros(1, 6) 1];")
    _, loss_kw = nodal.solve_case(10, BUS, GEN, BRANCH)
    assert jaxcap.power_flow(feeder).loss_kw == pytest.approx(loss_kw, rel=1e-7)


def test_a_skipped_line_is_noted(read):
    assert f"Skipped line {NEXT_LINE}:" in read(CASE + "disp('done')\n").notes[0]


def test_a_missing_kv_is_said_or_taken_from_the_caller(read):
    assert "gives no baseKV" in read(FORMS["no baseKV"]).notes[0]
    assert read(FORMS["no baseKV"], kv=11).r_ohm[3] == pytest.approx(0.726)
    assert "Did not use the 20 kV" in read(CASE, kv=20).notes[0]


def test_a_voltage_controlled_generator_is_refused_unless_fixed(read):
    case = CASE + "mpc.bus(4, 2) = 2;\n"
    with pytest.raises(InputError, match=r"generator at bus 20 .*--fixed-generators"):
        read(case)
    assert_is_the_sample(read(case, fixed_generators=True))


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("mpc = scale_load(2, mpc);", f"line {NEXT_LINE} cannot be followed: scale_load"),
        ("z = zbase(mpc);\nmpc.branch(:, 3) = mpc.branch(:, 3) / z;", f"line {NEXT_LINE} .*branch"),
        ("mpc.bus(:, PD) = 0;", "PD is not a variable"),
        (
            "mpc.gen = [1 2 3\n4 5\n6 7 8];",
            f"line {NEXT_LINE + 1} .*2 numbers, where others have 3",
        ),
        ("mpc.branch(4, 11) = 1;", r"meshed.*12-7 \(row 2\), 12-20 \(row 4\), 7-20 \(row 3\)"),
        ("mpc.branch(3, 11) = 0;", "bus 20 has load or generation but is an island"),
        ("mpc.branch(2, 3) = -1;", r"\(row 2\): the resistance is negative"),
        ("mpc.branch(2, 1) = 99;", "branch row 2: fbus is 99"),
        ("mpc.branch(2, 11) = 2;", "branch row 2: status is 2"),
        ("mpc.branch(:, 11) = [];", "branch has 10 columns"),
        ("mpc.gen(2, 1) = 99;", "gen row 2: bus is 99"),
        ("mpc.bus(3, 3) = NaN; mpc.bus(4, 2) = 5;", "(?s)row 3: Pd is nan.*row 4: type is 5"),
        ("mpc.bus(5, :) = mpc.bus(1, :);", "bus 7 is listed twice"),
        ("mpc.bus(2, 2) = 1;", "no source"),
        ("mpc.baseMVA = 0;", "baseMVA must be"),
        ("mpc.bus = 'none';", "bus does not hold numbers"),
        ("mpc.dcline = [7 12 1 5];", "DC line"),
        ("clear mpc", "mpc should be the case"),
    ],
)
def test_faults_are_named_with_the_file(read, code, message):
    with pytest.raises(InputError, match=message) as caught:
        read(CASE + code)
    assert all("sample.m: " in problem for problem in caught.value.problems)


def test_a_meshed_transmission_case_gets_both_reasons():
    with pytest.raises(InputError, match=r"(?s)meshed.*controls its voltage"):
        read_matpower(matpower_path("case14"))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + bytes(384), r"7\.3.*'-v7'"),
        (b"# Created by Octave 9\n# name: mpc\n", "'-v7'"),
        (FORMS["mat"][:-40], "cut short"),
        (mat({"a": FIELDS, "b": FIELDS}), r"several cases \(a, b\)"),
        (mat({"mpc": FIELDS | {"bus": BUS * 1j}}), "bus does not hold numbers"),
        (mat({"x": 1}), "does not set baseMVA, bus, gen, branch"),
        (b"", "the file is empty"),
        (OCTAVE_TEXT[:-40], "cut short"),
        (OCTAVE_TEXT.replace("int32 matrix", "class"), "of type class.*'-v7'"),
    ],
    ids=["7.3", "text", "cut", "two", "complex", "no case", "empty", "cut text", "class"],
)
def test_mat_files_that_cannot_be_read_say_why(read, data, message):
    with pytest.raises(InputError, match=message):
        read(data, "sample.mat")


def test_unpacking_stops_at_the_limit(read, monkeypatch):
    monkeypatch.setattr(matfile, "MAX_UNPACKED_BYTES", 10**6)
    packed = zlib.compress(bytes(10**7))
    with pytest.raises(InputError, match="unpacks to over 1 MB"):
        read(FORMS["mat"][:128] + struct.pack("<II", 15, len(packed)) + packed, "bomb.mat")


def test_a_chain_of_100_000_buses(read):
    count = 100_000
    buses = "".join(f"{i} 1 0.1 0.05 0 0 1 1 0 11\n" for i in range(1, count + 1))
    branches = "".join(f"{i} {i + 1} 1e-6 1e-6 0 0 0 0 0 0 1;\n" for i in range(1, count))
    feeder = read(
        f"mpc.baseMVA = 1; mpc.bus = [{buses}]; mpc.branch = [{branches}];\n"
        "mpc.gen = [1 0 0 0 0 1 1 1]; mpc.bus(1, 2) = 3; mpc.bus(:, 3) = mpc.bus(:, 3) / 1e3;"
    )
    assert np.array_equal(feeder.parent, np.arange(-1, count - 1))
    assert feeder.p_kw.sum() == pytest.approx(10_000)


SPLINTERS = [
    *"[](){};,:'\"=+-*/\\^.~&|<@%#\n \t0",
    *["...", "end", "if ", "for k = ", "[]", "(:)", "(end+1, :)", "(:, :)", ".'", "%{\n", "1e308"],
    *["1e-320", "NaN", "Inf", "-1", "mpc", "mpc.bus", ".gen", "zeros(", "size(", "max(", "struct("],
]


def mutated_text(rng):
    sample = rng.choice([CASE, FORMS["conversion"], FORMS["script"], OCTAVE_TEXT])
    pieces = re.findall(r"(?s)[\w.]+|.", sample)
    for _ in range(rng.randint(1, 3)):
        at, new = rng.randrange(len(pieces)), rng.choice(rng.choice([SPLINTERS, pieces]))
        pieces[at : at + rng.randint(0, 2)] = [new]
    return "".join(pieces)


def mutated_mat(rng):
    data = bytearray(rng.choice([FORMS["mat"], FORMS["mat, compressed"], FORMS["mat, version 1"]]))
    for _ in range(rng.randint(1, 4)):
        data[rng.randrange(128, len(data))] = rng.choice([0, 1, 2, 4, 14, 127, 255])
    return bytes(data)


@pytest.mark.parametrize("mutated", [mutated_text, mutated_mat])
def test_any_damage_gives_a_feeder_or_an_input_error(read, mutated):
    rng, refused, count = random.Random(0), 0, 600
    for _ in range(count):
        try:
            read(mutated(rng))
        except InputError:
            refused += 1
    assert 0 < refused < count
