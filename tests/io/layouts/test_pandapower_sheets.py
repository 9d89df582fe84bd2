"""A pandapower workbook, or a folder of its tables, gives what the network itself gives."""

import dataclasses

import numpy as np
import pandapower as pp
import pytest

import jaxcap
from jaxcap.io import read_feeder
from jaxcap.model import Feeder, InputError
from tests.support.networks import CABLE, assert_runpp_gives, substation


@pytest.fixture(scope="module")
def net():
    net = substation()
    net["f_hz"] = 60.0
    net.ext_grid["vm_pu"] = 1.04
    pp.create_shunt(net, 31, q_mvar=-0.2, vn_kv=21, step=3, max_step=4)
    pp.create_sgen(net, 40, 3.0, -0.4, scaling=0.25, name="007")
    pp.create_load(net, 40, 9, in_service=False)
    pp.create_switch(net, 40, pp.create_line(net, 32, 40, 9, CABLE), "l", closed=False)
    pp.create_bus(net, 20, index=77, geodata=(3.0, 4.0))
    pp.create_switch(net, 40, 77, "b")
    pp.set_user_pf_options(net, trafo_model="pi")
    return net


def assert_same(feeder, net):
    direct = read_feeder(net)
    assert feeder.buses == direct.buses
    for field in (field for field in dataclasses.fields(Feeder) if "shape" in field.metadata):
        found, expected = getattr(feeder, field.name), getattr(direct, field.name)
        np.testing.assert_allclose(found, expected, rtol=1e-12, err_msg=field.name)


def test_a_workbook(net, tmp_path):
    pp.runpp(net, numba=False)
    pp.to_excel(net, tmp_path / "net.xlsx")
    feeder = read_feeder(tmp_path / "net.xlsx", kv=11)
    assert_same(feeder, net)
    flow = jaxcap.power_flow(feeder)
    assert_runpp_gives(net, feeder.buses, flow.voltage, float(flow.loss_kw))
    assert [bank.bus for bank in feeder.installed] == ["31"]
    assert any("--kv was not used" in note for note in feeder.notes)
    assert any("Did not read" in note and "res_bus" in note for note in feeder.notes)


def test_a_folder_of_its_tables(tmp_path):
    net = substation()
    for name in ("bus", "line", "trafo", "load", "ext_grid"):
        net[name].to_csv(tmp_path / f"{name}.csv")
    assert_same(read_feeder(tmp_path), net)
    (tmp_path / "load.csv").write_text(",bus,p_mw,q_mvar\n0,999,lots,0\n")
    with pytest.raises(InputError, match="load"):
        read_feeder(tmp_path)
