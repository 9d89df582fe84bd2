import itertools

import numpy as np
import pytest
from matplotlib.figure import Figure

from jaxcap.model import InputError
from jaxcap.report import plot_costs, plot_feeder, plot_search_tree, plot_voltages
from tests.report.samples import HOSTILE, full_plan, plan_for, tree

pytestmark = pytest.mark.filterwarnings("ignore:Glyph .* missing")


def new_axes(size=(7.5, 5), dpi=100):
    return Figure(size, dpi, layout="constrained").add_subplot()


def line(ax, label):
    return next(line for line in ax.lines if line.get_label() == label)


def drawn_labels(ax):
    ax.figure.draw_without_rendering()
    return [text for text in ax.texts if text.get_visible()]


@pytest.mark.parametrize(
    ("buses", "banks", "size", "dpi"),
    [
        (9, 5, (7.5, 3), 100),
        (69, 8, (7.5, 5), 72),
        (69, 8, (12, 4), 200),
        (1197, 30, (7.5, 8), 100),
    ],
)
def test_every_bank_is_labelled_and_no_labels_overlap(buses, banks, size, dpi):
    feeder = tree(buses)
    sites = np.random.default_rng(1).choice(feeder.buses[1:], banks, replace=False).tolist()
    ax = new_axes(size, dpi)
    assert plot_feeder(feeder, full_plan(feeder, sites), ax=ax) is ax
    labels = drawn_labels(ax)
    assert {t.get_text().split()[0] for t in labels if "kvar" in t.get_text()} == set(sites)
    for one, other in itertools.combinations([t.get_window_extent() for t in labels], 2):
        assert not one.overlaps(other)


def test_a_map_uses_the_coordinates_and_colours_the_level_asked_for():
    places = np.random.default_rng(0).uniform(size=(15, 2))
    feeder = tree(15, coordinates=places)
    plan = plan_for(feeder, ["4", "9"])
    ax = plot_feeder(feeder, plan, level=2, ax=new_axes())
    np.testing.assert_array_equal(ax.collections[1].get_offsets(), places)
    np.testing.assert_array_equal(ax.collections[1].get_array(), plan.levels[2].voltage)
    np.testing.assert_array_equal(line(ax, "New bank").get_xydata(), places[[8, 3]])
    before = plot_feeder(feeder, plan, before=True, ax=new_axes())
    np.testing.assert_array_equal(before.collections[1].get_array(), plan.base_levels[0].voltage)
    assert "New bank" not in before.get_legend_handles_labels()[1]


def test_a_feeder_is_drawn_without_a_plan_or_axes():
    import matplotlib.pyplot as plt

    ax = plot_feeder(tree(9))
    assert {text.get_text() for text in drawn_labels(ax)} == set("123456789")
    plt.close(ax.figure)


def test_names_are_never_read_as_formulas():
    feeder = tree(12, names=HOSTILE)
    plan = plan_for(feeder, HOSTILE)
    plan = plan.replace(study=plan.study | {"level": [{"name": r"$\frac{a$"}]})
    labels = drawn_labels(plot_feeder(feeder, plan, ax=new_axes((12, 6))))
    assert any(text.get_text().startswith(HOSTILE[1]) for text in labels)
    ax = plot_voltages(plan, feeder, ax=new_axes())
    ax.figure.draw_without_rendering()
    assert r"$\frac{a$" in ax.get_title("left")


def test_the_voltage_plot_draws_each_branch_once_with_the_limits():
    feeder = tree(40, branching=0.4, sources=2)
    voltage = np.random.default_rng(0).uniform(0.95, 1, 40).tolist()
    plan = plan_for(feeder, levels=1)
    plan = plan.replace(levels=[plan.levels[0].replace(voltage=voltage)])
    ax = plot_voltages(plan, feeder, ax=new_axes())
    drawn = [p for p in itertools.pairwise(line(ax, "After").get_ydata()) if np.isfinite(p).all()]
    assert sorted(drawn) == sorted((voltage[feeder.parent[i]], voltage[i]) for i in range(2, 40))
    assert [tuple(line.get_ydata()) for line in ax.lines[-2:]] == [(0.9, 0.9), (1.1, 1.1)]


def test_cost_bars_are_the_plans_costs():
    ax = plot_costs(plan_for(tree(9)), ax=new_axes())
    assert [t.get_text() for t in ax.get_yticklabels()] == ["Energy lost", "Capacitors", "Total"]
    assert [[bar.get_width() for bar in side] for side in ax.containers] == [
        [139642.33, 0, 139642.33],
        [95532.87, 3800, 99332.87],
    ]


def node(parent, step, cost, chosen=False):
    sized = {"buses": [], "kvar": [], "feasible": cost is not None, "iterations": 3}
    return {"parent": parent, "step": step, "cost": cost, "chosen": chosen, **sized}


def test_the_search_tree_shows_each_step():
    trace = [node(None, "start", 900, True), node(0, "drop 4", None), node(0, "drop 7", 800, True)]
    ax = plot_search_tree(plan_for(tree(9), trace=[*trace, node(2, "drop 4", 850)]), ax=new_axes())
    assert line(ax, "Chosen").get_xydata().tolist() == [[0, 0], [1, 1]]
    assert line(ax, "Breaks a limit").get_xydata().tolist() == [[1, 0]]
    labels = {text.get_text() for text in drawn_labels(ax)}
    assert labels == {"start: 900", "drop 4: no flow", "drop 7: 800", "drop 4: 850"}


def test_a_deep_search_does_not_recurse():
    trace = [node(i - 1 if i else None, "add", 1e4 - i, True) for i in range(3000)]
    ax = plot_search_tree(plan_for(tree(9), trace=trace), ax=new_axes())
    assert line(ax, "Chosen").get_xdata()[-1] == 2999


def test_wrong_arguments_are_explained():
    feeder = tree(9)
    plan = plan_for(feeder)
    with pytest.raises(InputError, match="plan's own feeder"):
        plot_feeder(tree(10), plan)
    with pytest.raises(InputError, match="0 to 2"):
        plot_voltages(plan, feeder, level=3)
    with pytest.raises(InputError, match="no search trace"):
        plot_search_tree(plan)
