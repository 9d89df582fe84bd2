"""MATLAB files that are no case, and cases that are not what they seem."""

import numpy as np
import pytest
from scipy.io import savemat

from jaxcap.io import read_feeder
from jaxcap.model import InputError
from tests.support.tables import KV, ROWS, assert_holds, at, lines, noted, save

COLUMNS = "from,to,r_ohm,x_ohm;bus,p_kw,q_kvar"
SECTIONS, DEMAND = lines("{f} {t} {r} {x}"), lines("{t} {p} {q}")
SCRIPT = f"clc; clear\nsections = [\n{SECTIONS}];\ndemand = [{DEMAND}];\n"


def test_bare_numbers(tmp_path):
    branches = save(tmp_path, "% sections\n" + lines("{t}\t{f} {t} {r} {x};"), "lines.m")
    loads = save(tmp_path, DEMAND, "loads.m")
    assert_holds(read_feeder(branches, loads=loads, kv=KV, columns=f"_,{COLUMNS}"))
    with pytest.raises(InputError, match=r"never guessed.*--columns"):
        read_feeder(branches, loads=loads, kv=KV)


@pytest.mark.parametrize(
    "script",
    [
        SCRIPT,
        f"a = [{DEMAND}];\nweights = [0.5 0.2 0.2 0.1; 0.1 0.2 0.3 0.4];\nb = [{SECTIONS}];",
        f"function [line, bus] = north\nline = [{SECTIONS}];\nbus = [{DEMAND}];\nend",
        f"net.branch = [{SECTIONS}];\nnet.bus = [{DEMAND}];",
        SCRIPT.replace("1200", "2*600") + "demand(:, 2) = demand(:, 2) * 1;\nv = sweep(demand);",
    ],
)
def test_plain_matrices(tmp_path, script):
    assert_holds(read_feeder(save(tmp_path, script, "north.m"), kv=KV, columns=COLUMNS))


def test_matrices_in_a_mat_file_or_in_two_files(tmp_path):
    table = np.array(ROWS)
    savemat(tmp_path / "north.mat", {"L": table[:, :4], "D": table[:, [1, 4, 5]], "kVb": KV})
    assert_holds(read_feeder(tmp_path / "north.mat", columns=COLUMNS))
    branches, loads = (save(tmp_path, f"m = [{t}];", f"{len(t)}.m") for t in (SECTIONS, DEMAND))
    assert_holds(read_feeder(branches, loads=loads, kv=KV, columns=COLUMNS))


def test_comments_head_a_matrix_unless_code_changes_it(tmp_path):
    script = f"baseKV = 11;\n% from to R(ohm) X(ohm)\na = [{SECTIONS}];\n"
    script += f"b = [ % Bus  P (kW)  Q (kvar)\n{DEMAND}];\n"
    assert_holds(read_feeder(save(tmp_path, script, "north.m")))
    with pytest.raises(InputError, match="--columns"):
        read_feeder(save(tmp_path, script + "a(:, 3:4) = a(:, 3:4) / 12.1;", "north.m"))


def test_a_matrix_of_banks_is_read_or_refused(tmp_path):
    path = save(tmp_path, SCRIPT + "caps = [4 450];", "north.m")
    with pytest.raises(InputError, match="matrix caps"):
        read_feeder(path, kv=KV, columns=COLUMNS)
    feeder = read_feeder(path, kv=KV, columns=f"{COLUMNS};bus,qc_kvar")
    assert feeder.shunt_kvar == at(feeder, 4, 450)


CASE = """mpc.baseMVA = 10;
mpc.bus = [1 3 0 0 0 0 1 1 0 11; 2 1 0.4 0.2 0 0.3 1 1 0 11; 3 1 0.6 0.4 0 0 1 1 0 11];
mpc.gen = [1 0 0 0 0 1 10 1];
mpc.branch = [1 2 0.05 0.06 0 0 0 0 0 0 1; 2 3 0.09 0.07 0 0 0 0 0 0 1];
"""


def test_every_field_of_a_case_is_accounted_for(tmp_path):
    feeder = read_feeder(save(tmp_path, CASE + "mpc.caps = [3 0.4]; mpc.gencost = [2 0];", "a.m"))
    assert [reading.place for reading in feeder.account if not reading.read_as] == [
        "caps",
        "gencost",
    ]
    assert noted(feeder, "field caps,") and not noted(feeder, "gencost")
    assert feeder.installed[0][:2] == ("2", 300)


@pytest.mark.parametrize(
    ("change", "pattern"),
    [
        ("mpc.gen(1, 6) = 11;", "Vg = 11"),
        ("mpc.gen(1, 6) = 100;", "Vg = 100"),
        ("mpc.gen(1, 8) = 0; mpc.bus(:, 8) = 11;", "Vm = 11"),
        ("mpc.branch(:, 11) = 0;", "every branch has status 0"),
        ("mpc.branch(1, 11) = 0;", "row 1 has status 0"),
    ],
)
def test_the_cause_is_named(tmp_path, change, pattern):
    with pytest.raises(InputError, match=pattern):
        read_feeder(save(tmp_path, CASE + change, "a.m"))
