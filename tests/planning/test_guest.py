"""Planning on a `Network` of one's own: the manual's mesh, which uses public names alone."""

import itertools
from dataclasses import replace

import jax
import numpy as np
import pytest

import jaxcap
from jaxcap import InputError, SolveError, Study
from jaxcap.network import Controls, Response, local_model
from jaxcap.planning import network_of, place_on
from tests.support.cases import matpower_feeder
from tests.support.references import PLACEMENTS, reference_study
from tests.test_docs import ROOT, blocks


@pytest.fixture(scope="module")
def manual():
    names = {"__name__": "__main__"}
    examples = blocks(ROOT / "docs" / "relaxations.md", "python")
    exec(next(code for code in examples if "class Mesh" in code), names)
    return names


def cheapest_by_enumeration(mesh):
    """Of up to 3 steps of 300 kvar at each bus and level, by Gauss's method on admittances."""
    steps = np.array(list(itertools.product(range(4), repeat=5)))
    y, drawn = np.linalg.inv(mesh.z), mesh.load[:, None] - 0.3j * steps
    v = np.ones_like(drawn)
    for _ in range(300):
        v += (-np.conj(drawn / v) - (v - 1) @ y) / np.diagonal(y)
    loss = np.sum((v - 1) * np.conj((v - 1) @ y), axis=2).real
    cost = np.where(abs(v).min(axis=2) >= mesh.v_min, loss * mesh.loss_price[:, None], np.inf)
    fits = (steps[None] <= steps[:, None]).all(axis=2)
    running = np.where(fits, cost[:, None], np.inf).min(axis=2).sum(axis=0)
    return np.min(running + 300 * (steps > 0).sum(axis=1) + 3 * 300 * steps.sum(axis=1))


@pytest.mark.parametrize("v_min", [0.9, 0.96, 0.975, 0.985])
def test_the_plan_on_a_mesh_is_the_best_of_all(manual, v_min):
    mesh = replace(manual["mesh"], v_min=v_min)
    plan = place_on(mesh, manual["study"], base_kva=1000)
    assert plan.feasible
    assert plan.cost == pytest.approx(cheapest_by_enumeration(mesh), rel=1e-8)
    np.testing.assert_allclose(plan.response.excess, mesh.respond(plan.controls).excess, atol=1e-12)


def test_a_networks_units_do_not_matter(manual):
    mesh = manual["mesh"]
    in_kvar = replace(mesh, z=mesh.z / 1e3, load=mesh.load * 1e3, loss_price=mesh.loss_price / 1e3)
    plan = place_on(in_kvar, manual["study"], base_kva=1, buses="ABCDE")
    assert plan.cost == pytest.approx(manual["plan"].cost)
    assert plan.controls.kvar[:, 3] == pytest.approx(plan.banks[-1].settings)


def test_a_limit_that_cannot_be_kept_is_said(manual):
    mesh = replace(manual["mesh"], v_min=1.2)
    assert not place_on(mesh, manual["study"], base_kva=1000).feasible


def test_a_feeders_own_network_gives_the_proven_plan():
    study = reference_study("ts1-switched")
    network, base_kva, buses = network_of(matpower_feeder("case10ba"), study)
    plan = place_on(network, Study(capacitors=study.capacitors), base_kva=base_kva, buses=buses)
    known = PLACEMENTS["ts1-switched"]
    assert (plan.cost, plan.base_cost) == pytest.approx((known.cost, known.base_cost), abs=0.02)
    assert tuple(bank.bus for bank in plan.banks) == known.buses


def test_the_local_model_has_the_networks_slopes_and_at_light_load_its_curvature(manual):
    places, change = np.array([3, 1]), np.array([[0.2, -0.1], [0.1, 0.1]])

    @jax.jit
    def errors(load, step):
        mesh, at = replace(manual["mesh"], load=load), np.full((2, 5), 1e-3)
        model = local_model(mesh, Controls(at), places)
        exact = mesh.respond(Controls(at + step * change @ np.eye(5)[places]))
        guess = model.predict(step * change)
        watched = jax.numpy.take_along_axis(exact.excess, model.limits, axis=1)
        return abs(guess.loss - exact.loss).max(), abs(guess.excess - watched).max()

    assert max(errors(manual["mesh"].load, 1e-3)) < 1e-9
    # With almost no drop in voltage, the loss is the quadratic itself.
    curved = np.sum(change * (change @ manual["ring"].real[places][:, places]), axis=1)
    assert errors(manual["mesh"].load / 100, 0.01)[0] < 0.01 * curved.min() * 0.01**2


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"voltage": {"min": 0.97}}, "voltage: place_on leaves"),
        ({"level": [{"scale": 1, "hours": 10}]}, "level: place_on leaves"),
        ({"capacitors": {"model": "constant-impedance"}}, "capacitors.model: place_on leaves"),
        ({"capacitors": {"candidates": ["7"]}}, "the network has no bus 7"),
        ({"method": {"search": "cone"}}, "needs one of jaxcap's own networks"),
        ({"method": {"sizing": "decomposition"}}, "needs one of jaxcap's own networks"),
    ],
)
def test_what_a_network_cannot_honour_is_refused(manual, keys, message):
    with pytest.raises(InputError, match=message):
        place_on(manual["mesh"], Study(**keys), base_kva=1000)


def test_a_faulty_network_is_told_its_fault(manual):
    mesh = manual["mesh"]

    class Summed(manual["Mesh"]):
        def respond(self, controls):
            loss, excess, *_ = super().respond(controls)
            return Response(loss.sum(), excess)

    with pytest.raises(InputError, match=r"respond's loss is float64 of shape \(\)"):
        place_on(Summed(**vars(mesh)), base_kva=1000)
    with pytest.raises(SolveError, match="the network gives a loss that is NaN at level 2"):
        place_on(replace(mesh, load=mesh.load * [[1], [np.nan]]), base_kva=1000)
    with pytest.raises(InputError, match="curvature is NaN or negative"):
        place_on(replace(mesh, z=-mesh.z), base_kva=1000)
    with pytest.raises(InputError, match="each of the network's 5 places a name"):
        place_on(mesh, base_kva=1000, buses="AABCD")
    with pytest.raises(InputError, match="for a feeder, use place"):
        place_on(jaxcap.read_feeder("baran-wu-9"), base_kva=1000)
