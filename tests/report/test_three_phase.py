import dataclasses

import numpy as np
import pytest
from matplotlib.figure import Figure

from jaxcap import read_feeder
from jaxcap.report import outline as outlines
from jaxcap.report import plot_feeder, plot_voltages
from jaxcap.report.layout import map_positions
from tests.report.samples import plan_for, tree
from tests.support.dss_models import write_model


def new_axes():
    return Figure((7.5, 5), layout="constrained").add_subplot()


def line(ax, label):
    return next(line for line in ax.lines if line.get_label() == label)


def plan_on(feeder, sites, lowest, **changes):
    """A plan whose every node has a voltage of its own."""
    plan = plan_for(tree(15), ["4", "9"])
    voltage = np.linspace(1.04, 0.96, len(feeder.nodes)).tolist()
    levels = [each.replace(voltage=voltage, v_min_bus=lowest, **changes) for each in plan.levels]
    banks = [bank.replace(bus=bus) for bank, bus in zip(plan.banks, sites, strict=True)]
    return plan.replace(buses=feeder.nodes, levels=levels, base_levels=levels, banks=banks)


@pytest.fixture(scope="module")
def ieee13():
    return read_feeder("ieee-13")


def test_the_map_has_the_models_coordinates_devices_and_lowest_phases(ieee13):
    plan = plan_on(ieee13, ["671", "652.1"], "611.3")
    ax = plot_feeder(ieee13, plan, ax=new_axes())
    voltage = dict(zip(plan.buses, plan.levels[0].voltage, strict=True))
    dots = dict(
        zip(map(tuple, ax.collections[1].get_offsets()), ax.collections[1].get_array(), strict=True)
    )
    for bus, place in zip(ieee13.buses, ieee13.coordinates, strict=True):
        assert dots[tuple(place)] == min(v for n, v in voltage.items() if n.startswith(f"{bus}."))
    for label, buses in (("New bank", ["671", "652"]), ("Existing bank", ["675", "611"])):
        drawn = sorted(line(ax, label).get_xydata().tolist())
        assert drawn == sorted(ieee13.coordinates[ieee13.indices(buses)].tolist())
    assert line(ax, "Regulator").get_xydata().tolist() == [[0, 9.5]]
    assert any(text.get_text().endswith("kvar on A") for text in ax.texts)


def test_each_phase_is_drawn_against_distance(ieee13):
    plan = plan_on(ieee13, ["671", "652.1"], "611.3")
    ax = plot_voltages(plan, ieee13, ax=new_axes())
    assert "km" in ax.get_xlabel()
    for number, letter in enumerate("ABC", 1):
        points = line(ax, f"Phase {letter}").get_xydata()
        (nodes,) = np.nonzero(ieee13.node_phase == number)
        assert set(map(tuple, points[np.isfinite(points.sum(axis=1))])) == {
            (ieee13.distance_km[ieee13.node_bus[k]], plan.levels[0].voltage[k]) for k in nodes
        }
    assert np.nanmax(line(ax, "Phase A").get_xdata()) == pytest.approx(5100 * 0.0003048)


def test_with_no_ground_the_voltages_drawn_are_those_that_are_judged(ieee13):
    plan = plan_on(ieee13, ["671", "680"], "671.1.2", judged_voltage=[0.99] * len(ieee13.nodes))
    dots = plot_feeder(ieee13, plan, ax=new_axes()).collections[1]
    assert set(dots.get_array().tolist()) == {0.99}


def test_loops_are_dashed_and_dead_buses_and_many_secondaries_are_left_out(tmp_path, monkeypatch):
    more = "New Transformer.t Buses=[d low] kVs=[12.47 0.48]\nNew Line.drop Bus1=low Bus2=home"
    feeder = read_feeder(write_model(tmp_path, "elements", more=more))
    whole = outlines.outline(feeder)
    assert set(feeder.buses) - set(whole.buses) == {"dead", "deader"}
    ax = plot_feeder(feeder, ax=new_axes())
    # The two loops, and the path between the two sources.
    assert np.isnan(line(ax, "Closes a loop").get_xdata()).sum() == 3
    monkeypatch.setattr(outlines, "MOST_UNFOLDED_BUSES", 5)
    folded = outlines.outline(dataclasses.replace(feeder))
    assert set(whole.buses) - set(folded.buses) == {"low", "home"}
    assert folded.places(["home.2"]) == [(folded.buses.index("d"), 1)]


def test_a_bus_at_the_origin_of_a_distant_grid_has_no_place():
    places = np.column_stack([5e5 + np.arange(12.0), 4e6 + np.arange(12.0)])
    given = np.where(np.arange(12)[:, None] == 0, 0, places)
    drawn = map_positions(tree(12, branching=0, coordinates=given))
    np.testing.assert_array_equal(drawn, places[[1, *range(1, 12)]])
