"""Methods that are objects, are jitted, or are wrong."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcap
from jaxcap import InputError, SolveError
from jaxcap.distflow import Circuit, PowerLaw, Solution, distflow, lindistflow
from jaxcap.network.build import state
from jaxcap.network.models import first_fault
from jaxcap.sensitivity import OptimalSizing
from tests.relaxations.exact import NINE
from tests.support.own_methods import Heavier, Only
from tests.support.references import PLACEMENTS, reference_study
from tests.test_docs import ROOT

TS1 = reference_study("ts1-switched")
LOOSE = TS1.replace(voltage={"min": 0.8})


def test_a_changed_model_gives_the_plan_of_the_feeder_that_it_now_describes():
    model = Heavier(0.0)
    for model.share in (0.0, 0.1):
        heavier = replace(NINE, q_kvar=NINE.q_kvar + model.share * NINE.p_kw)
        (bank,) = jaxcap.place(NINE, LOOSE, search=Only("6"), network=model).banks
        (expected,) = jaxcap.place(heavier, LOOSE, search=Only("6"), network=Heavier(0.0)).banks
        assert bank.settings == pytest.approx(expected.settings, abs=0.05)


def test_the_exact_model_is_public():
    plan = jaxcap.place(NINE, TS1, network=distflow)
    assert plan.cost == pytest.approx(PLACEMENTS["ts1-switched"].cost, abs=0.01)


@pytest.mark.parametrize("kind", [Circuit, PowerLaw, Solution])
def test_the_manual_has_every_field_that_a_model_meets(kind):
    page = (ROOT / "docs" / "relaxations.md").read_text("utf-8")
    table = page.split(f"| of a `{kind.__name__}` |")[1].split("\n\n")[0]
    names = " ".join(line.split("|")[1] for line in table.splitlines()[1:])
    assert not [field for field in kind._fields if f"`{field}`" not in names]


def test_a_relaxation_may_be_jitted():
    traces = []

    def steepest(problem):
        traces.append(problem.study)
        nothing = jnp.zeros(len(problem.buses))
        saving = -jax.grad(lambda kvar: problem.outcome(kvar).loss_cost)(nothing)
        return (saving - problem.cost_per_kvar) * (saving == saving.max())

    jitted, dear = jax.jit(steepest), LOOSE.replace(capacitors={"cost_per_kvar": 1e3})
    plan = jaxcap.place(NINE, LOOSE, search=jitted)
    assert plan.cost == pytest.approx(jaxcap.size(NINE, LOOSE, ["10"]).cost) and traces == [LOOSE]
    plans = [
        jaxcap.place(NINE, study, search=lambda problem: jitted(problem.without_study()))
        for study in (LOOSE, dear)
    ]
    assert [len(each.banks) for each in plans] == [1, 0] and traces == [LOOSE, None]


def nan_loss(circuit):
    solution = lindistflow(circuit)
    return solution._replace(loss=jnp.sum(solution.p * circuit.r / circuit.r))


def negative_v(circuit):
    solution = lindistflow(circuit)
    return solution._replace(v=solution.v - 2)


def nan_slope(circuit):
    solution = lindistflow(circuit)
    return solution._replace(loss=jnp.sum(circuit.r * jnp.sqrt(solution.current_squared) ** 2))


@pytest.mark.parametrize(
    ("model", "error", "message"),
    [
        (nan_loss, SolveError, "model 'nan_loss' gives a loss that is NaN at level 1"),
        (negative_v, SolveError, "gives a voltage or another limit that is NaN"),
        (nan_slope, SolveError, "gives a derivative that is NaN"),
        (lambda circuit: circuit.p.sum(), InputError, "has no loss. Return a jaxcap.distflow.Sol"),
        (lambda c: lindistflow(c)._replace(loss=c.r), InputError, "has a loss of shape"),
    ],
)
def test_a_models_fault_is_not_blamed_on_the_load(model, error, message):
    with pytest.raises(error, match=message):
        jaxcap.place(NINE, TS1, network=model)
    with pytest.raises(error, match=message):
        OptimalSizing(NINE, TS1, ["6"], network=model)


def test_sizing_alone_needs_no_adjoint():
    def looped(circuit):
        q = jax.lax.while_loop(lambda s: s[0] < 1, lambda s: (1, 1 * s[1]), (0, circuit.q))[1]
        return lindistflow(circuit._replace(q=q + jnp.where(circuit.r > 0, 0 * q / circuit.r, 0)))

    statement = state(NINE, TS1)
    assert first_fault(statement.network.using(looped), statement.default_sites, False) is None


def test_too_much_load_is_not_blamed_on_the_model():
    heavy = replace(NINE, p_kw=NINE.p_kw * np.float64(9))
    with pytest.raises(SolveError, match="voltage collapse"):
        jaxcap.place(heavy, TS1, network=nan_loss)
