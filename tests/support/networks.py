"""Small pandapower networks, and what `runpp` makes of them."""

import copy
import functools

import numpy as np
import pandapower as pp
import pytest

CABLE = "NA2XS2Y 1x95 RM/25 12/20 kV"


def substation():
    """110 kV at bus 10, a transformer to 20, and cables 20-31, 31-32 and 31-40."""
    return copy.deepcopy(_substation())


@functools.cache
def _substation():
    net = pp.create_empty_network(name="substation", sn_mva=5)
    pp.create_buses(net, 5, [110, 20, 20, 20, 20], index=[10, 20, 31, 32, 40])
    pp.create_ext_grid(net, 10, vm_pu=1.02)
    pp.create_transformer(net, 10, 20, "25 MVA 110/20 kV", tap_pos=-1)
    pp.create_lines(net, [20, 32, 31], [31, 31, 40], [4, 3, 5], CABLE)
    pp.create_loads(net, [31, 32, 40], [1.0, 2.0, 1.5], [0.5, 1.2, 0.9], scaling=[1, 0.8, 1])
    return net


def runpp(net, buses):
    """The voltage at these buses, and the loss in kW."""
    net = copy.deepcopy(net)
    pp.runpp(net, numba=False)
    branches = ("line", "trafo", "trafo3w", "impedance")
    loss_mw = sum(net[f"res_{name}"]["pl_mw"].sum() for name in branches)
    loss_mw += net.res_switch.reindex(columns=["p_from_mw", "p_to_mw"]).sum().sum()
    return net.res_bus.vm_pu.loc[list(map(int, buses))].to_numpy(), 1e3 * loss_mw


def assert_runpp_gives(net, buses, voltage, loss_kw):
    real = [bus.isdecimal() for bus in buses]
    their_voltage, their_loss_kw = runpp(net, np.array(buses)[real])
    np.testing.assert_allclose(np.array(voltage)[real], their_voltage, rtol=0, atol=1e-7)
    assert loss_kw == pytest.approx(their_loss_kw, rel=1e-6)
