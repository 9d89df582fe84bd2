import copy
import json
import pickle
import sys
from pathlib import Path

import numpy as np
import pandapower as pp
import pandapower.networks as networks
import pandas as pd
import pytest
import simbench
from pandapower.control import DiscreteTapControl
from pandapower.toolbox import nets_equal

import jaxcap
from jaxcap.io.pandapower import from_pandapower, read_pandapower
from jaxcap.io.pandapower.jsonfile import load_net
from jaxcap.model.errors import InputError
from tests.support.networks import CABLE, assert_runpp_gives, substation


def assert_agrees(feeder, net):
    flow = jaxcap.power_flow(feeder)
    assert_runpp_gives(net, feeder.buses, flow.voltage, float(flow.loss_kw))


def saved(net, folder):
    path = folder / "net.json"
    pp.to_json(net, str(path))
    return path


PUBLISHED = {
    "case33bw": networks.case33bw,
    "cigre mv": networks.create_cigre_network_mv,
    "cigre mv, generation": lambda: networks.create_cigre_network_mv(with_der="all"),
    "cigre lv": networks.create_cigre_network_lv,
    "oberrhein": networks.mv_oberrhein,
    "oberrhein, generation": lambda: networks.mv_oberrhein("generation"),
    "open ring": networks.simple_mv_open_ring_net,
    "kerber": networks.create_kerber_landnetz_kabel_1,
    "simbench rural": lambda: simbench.get_simbench_net("1-MV-rural--0-sw"),
    "simbench urban": lambda: simbench.get_simbench_net("1-MV-urban--0-sw"),
}


@pytest.mark.parametrize("name", PUBLISHED)
def test_published_networks_agree_with_runpp(name, tmp_path, monkeypatch):
    def read_csv(path, read=pd.read_csv, **options):
        """SimBench's year of profiles is slow to read, and no part of a power flow."""
        return read(path, **options | ({"nrows": 2} if "Profile" in Path(path).name else {}))

    monkeypatch.setattr(pd, "read_csv", read_csv)
    net = PUBLISHED[name]()
    feeder = read_pandapower(saved(net, tmp_path))
    assert feeder.buses == tuple(map(str, net.bus.index))
    assert_agrees(feeder, net)


def test_a_file_saved_by_an_earlier_pandapower():
    path = Path(networks.__file__).parent / "mv_oberrhein.json"
    feeder = read_pandapower(path)
    assert_agrees(feeder, pp.from_json(str(path)))
    assert np.isfinite(feeder.coordinates).all()


def injections(net):
    pp.create_shunt(net, 31, q_mvar=-0.2, p_mw=0.001, vn_kv=21, step=3, max_step=4)
    pp.create_shunt(net, 32, q_mvar=0.3)
    pp.create_shunt(net, 32, q_mvar=9, in_service=False)
    pp.create_sgen(net, 40, 3.0, -0.4, scaling=0.9)
    pp.create_storage(net, 32, 0.4, 1, q_mvar=0.1)
    pp.create_motor(net, 31, 0.3, 0.8, efficiency_percent=90, loading_percent=70, scaling=1.1)
    pp.create_ward(net, 40, 0.1, 0.2, 0.3, 0.4)
    pp.create_load(net, 40, 9, in_service=False)


def zip_loads(net):
    net.load["const_z_p_percent"], net.load["const_i_p_percent"] = [30, 0, 100], [20, 50, 0]
    net.load["const_z_q_percent"], net.load["const_i_q_percent"] = [0, 70, 10], [100, 5, 0]


def open_ends(net):
    pp.create_switch(net, 40, pp.create_line(net, 32, 40, 9, CABLE), "l", closed=False)
    pp.create_switch(net, 32, pp.create_line(net, 32, 20, 7, CABLE), "l", closed=False)
    both = pp.create_line(net, 20, 40, 7, CABLE)
    pp.create_switches(net, [20, 40], [both, both], "l", closed=False)
    for side in (10, 20):
        spare = pp.create_transformer(net, 10, 20, "40 MVA 110/20 kV", tap_pos=4)
        pp.create_switch(net, side, spare, "t", closed=False)
    dead = pp.create_bus(net, 20, in_service=False, index=5)
    pp.create_line(net, 40, dead, 6, CABLE)
    pp.create_transformer(net, 10, dead, "40 MVA 110/20 kV")
    pp.create_load(net, dead, 5)
    net.line["g_us_per_km"] = 2.0


def busbars(net):
    high, low, third = (pp.create_bus(net, kv) for kv in (110, 20, 20))
    pp.create_switches(net, [10, 20, low, third], [high, low, third, 20], "b")
    pp.create_ext_grid(net, high, vm_pu=1.02)
    pp.create_transformer(net, high, low, "40 MVA 110/20 kV", tap_pos=1)
    pp.create_load(net, third, 3, 1)


def other_branches(net):
    a, b = pp.create_buses(net, 2, 20)
    pp.create_switch(net, 40, a, "b", z_ohm=0.4)
    pp.create_impedance(net, b, a, 0.01, 0.02, 10, gf_pu=1e-3, bf_pu=0.01, gt_pu=0.0, bt_pu=0.03)
    pp.create_load(net, b, 1, 0.3)
    net.line["parallel"], net.trafo["parallel"] = 2, 2


def step_up(net):
    high = pp.create_bus(net, 110)
    pp.create_transformer(net, high, 40, "25 MVA 110/20 kV", tap_pos=3)
    pp.create_load(net, high, 1, 0.2)
    net.trafo["tap_side"] = ["lv", "hv"]
    net.trafo["leakage_resistance_ratio_hv"] = net.trafo["leakage_reactance_ratio_hv"] = 0.3


def three_windings(net):
    medium, low = pp.create_buses(net, 2, [20, 10])
    pp.create_transformer3w(net, 10, medium, low, "63/25/38 MVA 110/20/10 kV", tap_pos=2)
    pp.create_loads(net, [medium, low], [8, 6], [3, 2])


def options(net):
    net.line["temperature_degree_celsius"], net.line["alpha"] = 80.0, 0.004
    pp.set_user_pf_options(net, trafo_model="pi", consider_line_temperature=True)


def more_options(net):
    for change in (zip_loads, open_ends, other_branches, three_windings):
        change(net)
    chosen = {"trafo3w_losses": "star", "switch_rx_ratio": 0.5, "voltage_depend_loads": False}
    pp.set_user_pf_options(net, neglect_open_switch_branches=True, **chosen)


def slack_generator(net):
    net.ext_grid["in_service"] = False
    pp.create_gen(net, 10, 0, vm_pu=1.04, slack=True)


def controller(net):
    DiscreteTapControl(net, 0, 1.05, 1.08)


CHANGES = [injections, zip_loads, open_ends, busbars, other_branches, step_up, three_windings]


@pytest.mark.parametrize("change", [*CHANGES, options, more_options, slack_generator, controller])
def test_each_kind_of_element_agrees_with_runpp(change, tmp_path):
    change(net := substation())
    before = copy.deepcopy(net)
    feeder, from_file = from_pandapower(net), read_pandapower(saved(net, tmp_path))
    assert nets_equal(net, before)
    assert net.keys() == before.keys()
    assert_agrees(feeder, net)
    assert sorted(from_file.notes) == sorted(feeder.notes)
    assert jaxcap.power_flow(from_file).loss_kw == pytest.approx(jaxcap.power_flow(feeder).loss_kw)


def test_what_is_left_out_is_said_and_open_ends_make_no_buses():
    open_ends(net := substation())
    controller(net)
    feeder = from_pandapower(net)
    assert feeder.buses == ("10", "20", "31", "32", "40")
    for words in ("line 5, trafo 3", "bus 5", "load 3", "controller 0", "line 3, line 4, line 6"):
        assert words in " ".join(feeder.notes)


def test_ratings_and_coordinates():
    net = substation()
    net.line.loc[1, ["parallel", "df"]] = 2, 0.8
    net.line.loc[2, "df"] = np.nan
    net.bus.loc[31, "geo"] = '{"type": "Point", "coordinates": [7.5, 48.25]}'
    feeder = from_pandapower(net)
    assert feeder.rating_a.tolist() == pytest.approx([np.inf, 721.688, 252, 403.2, 252], rel=1e-6)
    assert feeder.coordinates[2].tolist() == [7.5, 48.25]
    assert np.isnan(feeder.coordinates[0]).all()


@pytest.mark.parametrize(
    "column", ["tap_changer_type", "tap_side", "tap_neutral", "tap_step_percent"]
)
def test_a_tap_that_runpp_passes_over_is_noted(column):
    net = substation()
    net.trafo.loc[0, column] = None
    feeder = from_pandapower(net)
    assert feeder.ratio[1] == 1
    assert "Took trafo 0 at its rated ratio" in feeder.notes[0]


def test_loads_at_one_bus_share_by_their_power():
    net = substation()
    pp.create_load(net, 31, 3.0, const_z_p_percent=100)
    assert from_pandapower(net).p_zip[2].tolist() == [0.75, 0]


def test_a_huge_bus_index_takes_no_room():
    net = substation()
    expected = jaxcap.power_flow(from_pandapower(net)).loss_kw
    net.bus = net.bus.rename(index={40: 10**15})
    for table, column in ((net.line, "to_bus"), (net.load, "bus")):
        table[column] = table[column].astype("int64").replace(40, 10**15)
    assert jaxcap.power_flow(from_pandapower(net)).loss_kw == pytest.approx(expected)


def test_a_generator_is_refused_unless_fixed():
    net, twin = substation(), substation()
    pp.create_gen(net, 32, 2.0, scaling=0.5, index=7)
    pp.create_sgen(twin, 32, 1.0)
    with pytest.raises(InputError, match=r"gen 7 controls its voltage.*--fixed-generators"):
        from_pandapower(net)
    assert_agrees(from_pandapower(net, fixed_generators=True), twin)


def setting(table, row, column, value):
    def change(net):
        net[table].loc[row, column] = value

    return change


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda net: pp.create_asymmetric_load(net, 31, 0.1), "asymmetric_load 0 .* unbalanced"),
        (lambda net: pp.create_svc(net, 31, 1, -10, 1, 130), "svc 0 is in service"),
        (lambda net: pp.create_xward(net, 31, 1, 1, 1, 1, 1, 1, 1), "xward 0 is in service"),
        (lambda net: pp.create_dcline(net, 32, 40, 1, 1, 0, 1, 1), "dcline 0 is in service"),
        (lambda net: pp.create_line(net, 32, 40, 1, CABLE), r"meshed.*32-40 \(line 3\)"),
        (lambda net: pp.create_impedance(net, 32, 40, 1, 1, 1, 2), "impedance 0 has another"),
        (lambda net: pp.create_switch(net, 40, 2, "l", closed=False), "bus 40 has load .* island"),
        (lambda net: pp.create_ext_grid(net, 10, vm_pu=1), "sources at bus 10 differ"),
        (lambda net: net.update(bus=pd.concat([net.bus, net.bus[:1]])), "bus 10 is listed twice"),
        (setting("ext_grid", 0, "in_service", False), "no source"),
        (setting("load", 1, "p_mw", np.nan), "load 1: p_mw is nan"),
        (setting("load", 1, "bus", 99), "load 1: bus is 99, but there is no such bus"),
        (setting("line", 2, "r_ohm_per_km", -1), "line 2: r_ohm_per_km is -1"),
        (setting("trafo", 0, "vkr_percent", 99), "trafo 0: vk_percent is 0, or below vkr_percent"),
        (lambda net: net.update(f_hz=np.nan), "the network's f_hz is nan"),
        (lambda net: net.update(sn_mva=None), "the network's sn_mva is None"),
        (lambda net: net.update(trafo=net.trafo.assign(tap_pos="up")), "trafo 0: tap_pos is up"),
        (lambda net: net.update(line=net.line.assign(df="n/a")), "line 0, 1, 2: df is n/a"),
    ],
)
def test_faults_name_the_element(change, message):
    change(net := substation())
    with pytest.raises(InputError, match=message):
        from_pandapower(net)


def test_all_faults_come_at_once():
    net = substation()
    net.load.loc[0, "q_mvar"] = net.line.loc[0, "length_km"] = np.nan
    pp.create_asymmetric_sgen(net, 31, 0.1)
    with pytest.raises(InputError) as caught:
        from_pandapower(net)
    assert len(caught.value.problems) == 3


def test_a_file_cannot_have_a_module_imported(tmp_path, monkeypatch):
    (tmp_path / "named_by_the_file.py").write_text("class Thing: pass")
    monkeypatch.syspath_prepend(tmp_path)
    thing = {"_module": "named_by_the_file", "_class": "Thing", "_object": "{}"}
    controller(net := substation())
    path = saved(net, tmp_path)
    document = json.loads(path.read_text())
    contents = document["_object"]
    contents["extra"] = contents["name"] = contents["user_pf_options"]["extra"] = thing
    for name in ("bus", "controller"):
        table = json.loads(contents[name]["_object"])
        table["data"][0][0] = thing
        contents[name] |= {"_object": json.dumps(table), "_module": thing["_module"]}
    path.write_text(json.dumps(document))
    assert read_pandapower(path).p_kw.sum() == pytest.approx(4100)
    assert "named_by_the_file" not in sys.modules
    saved_again = pp.to_json(load_net(path)[0])
    assert "named_by_the_file" not in saved_again
    assert "DiscreteTapControl" not in saved_again


def test_pandapower_2s_columns_and_coordinates(tmp_path):
    net = substation()
    net.version = net.format_version = "2.14.0"
    net.load = net.load.filter(regex="^(?!const_)").assign(
        const_z_percent=40.0, const_i_percent=10.0
    )
    net.trafo = net.trafo.drop(columns="tap_changer_type").assign(tap_phase_shifter=False)
    net["bus_geodata"] = pd.DataFrame({"x": [3.0], "y": [4.0], "coords": [None]}, index=[20])
    del net.bus["geo"], net.line["geo"]
    feeder = read_pandapower(saved(net, tmp_path))
    assert feeder.q_zip[2].tolist() == pytest.approx([0.4, 0.1])
    assert feeder.ratio[1] == pytest.approx(1 / 0.985)
    assert feeder.coordinates[1].tolist() == [3, 4]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_again_on_windows(encoding, tmp_path):
    path = saved(substation(), tmp_path)
    path.write_text(path.read_text(), encoding, newline="\r\n")
    assert read_pandapower(path).q_kvar.sum() == pytest.approx(2360)


def test_a_file_pasted_with_its_fence_and_numbers_as_text(tmp_path):
    path = saved(net := substation(), tmp_path)
    document = json.loads(path.read_text())
    document["_object"] |= {"f_hz": "50", "sn_mva": "5"}
    path.write_text(f"```json\n{json.dumps(document)}\n```\n")
    assert_agrees(read_pandapower(path), net)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (pickle.dumps({"bus": []}), "pickle"),
        (b'{"bus": [1, 2', "line 1, column 14: not valid JSON"),
        (b"", "the file is empty"),
        (b'{"bus": 1,}', "Remove the comma"),
        (b'{"banks": []}', "no bus table"),
        (b"[" * 100_000, "nested absurdly deep"),
        (b'{"bus": {"_class": "DataFrame", "_object": "/data/other.json"}}', "not valid JSON"),
        (b'{"bus": {"_class": "DataFrame", "_object": "[]"}}', "cannot read the table bus"),
    ],
    ids=["pickle", "cut", "empty", "comma", "plan", "deep", "path", "no table"],
)
def test_other_files_are_refused(data, message, tmp_path):
    (tmp_path / "net.json").write_bytes(data)
    with pytest.raises(InputError, match=f"net.json: .*{message}"):
        read_pandapower(tmp_path / "net.json")


def test_without_pandapower_the_install_command_is_named(tmp_path, monkeypatch):
    path = saved(substation(), tmp_path)
    monkeypatch.setitem(sys.modules, "pandapower", None)
    with pytest.raises(InputError, match=r"pip install .*\[pandapower\]"):
        read_pandapower(path)
