"""A PyPSA export gives the flow that PyPSA gives."""

import numpy as np
import pytest

import jaxcap
from jaxcap.io import read_feeder
from jaxcap.model import InputError
from tests.support.exports import PYPSA
from tests.support.tables import assert_holds, lines, noted, read_files, save_workbook

# From Network.pf of PyPSA 1.4.0, on these tables at the second snapshot.
LOSS_KW = 22.8067163340641
VOLTAGES = [1.02, 1.0368258053768975, 1.0292232491107298, 1.0273801125990962]


def export(folder, table=None, old="", new=""):
    changed = {table: PYPSA[table].replace(old, new)} if table in PYPSA else {table or "x": new}
    return read_files(folder, kv=None, **PYPSA | changed)


@pytest.mark.parametrize("is_workbook", [False, True])
def test_every_kind_of_component(tmp_path, is_workbook):
    sheets = {name: [row.split(",") for row in text.split()] for name, text in PYPSA.items()}
    feeder = read_feeder(save_workbook(tmp_path, **sheets)) if is_workbook else export(tmp_path)
    flow = jaxcap.power_flow(feeder)
    assert float(flow.loss_kw) == pytest.approx(LOSS_KW, rel=1e-9)
    assert np.asarray(flow.voltage) == pytest.approx(VOLTAGES, abs=1e-10)
    assert noted(feeder, "snapshot 2 of 2") and noted(feeder, "d3: not active")
    assert feeder.installed[0][:2] == ("c", pytest.approx(242))


def test_an_export_with_no_generator(tmp_path):
    rows = [(1, 2, 0.5, 0.25, 1200, 600), (2, 3, 1.25, 0.75, 300, 225)]
    feeder = read_files(
        tmp_path,
        buses="name\n3\n2\n1",
        lines="name,bus0,bus1,x,r\n" + lines("L{t},{f},{t},{x},{r}", rows),
        loads="name,bus,p_set,q_set\nD2,2,1.2,0.6\nD3,3,0.3,0.225",
    )
    assert_holds(feeder, rows)


def test_a_standard_line_type(tmp_path):
    pytest.importorskip("pandapower")
    feeder = export(tmp_path, "lines", "cable", "NA2XS2Y 1x95 RM/25 12/20 kV")
    assert feeder.r_ohm[-1] == pytest.approx(0.313 * 4 / 2)


@pytest.mark.parametrize(
    ("table", "old", "new", "pattern"),
    [
        ("generators", "PQ", "PV", "bus c controls its voltage"),
        ("loads", "d2,c", "d2,z", "row 3, column bus.*no bus 'z'"),
        ("lines", "0.6", "lots", "row 2, column x"),
        ("lines", "cable", "rope", "export_standard_types"),
        ("transformers", ",5,", ",0,", "s_nom"),
        ("links", "", "name,bus0,bus1,p_set\nk,a,c,0.2", "link carries power"),
    ],
)
def test_faults(tmp_path, table, old, new, pattern):
    with pytest.raises(InputError, match=pattern):
        export(tmp_path, table, old, new)
