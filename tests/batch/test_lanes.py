"""What can be known of an accelerator without one."""

import json
import re
from functools import partial

import jax
import numpy as np
import pytest

import jaxcap
from jaxcap.batch.local import size_one
from jaxcap.distflow import tree
from jaxcap.network.build import state
from jaxcap.network.survey import survey_one
from jaxcap.runtime import lanes
from jaxcap.search.menu import Kind, Menu, Slot
from jaxcap.sizing import SizingStatus, phase_i_ii
from jaxcap.sizing.engine import final_tolerance, multipliers_of
from tests.batch.cases import priced_studies, small_feeder, start_python
from tests.support.references import PLACEMENTS, reference_study

ON_FOUR_DEVICES = """
import json, jax, jaxcap
from jaxcap.batch.local import size_one
from jaxcap.runtime import lanes
from tests.batch.cases import priced_studies, small_feeder

shards, launch = set(), lanes.Kernel.launch

def watched(kernel, packed):
    result = launch(kernel, packed)
    for leaf in jax.tree.leaves(result):
        parts = leaf.addressable_shards
        shards.add(tuple((part.device.id, kernel.width / len(part.data)) for part in parts))
    return result

lanes.Kernel.launch = watched
plans = jaxcap.place_batch(small_feeder(), priced_studies(8)).check()
print(json.dumps({"costs": [plan.cost for plan in plans], "shards": list(shards)}))
"""


def test_every_call_is_sharded_over_all_devices():
    with start_python(ON_FOUR_DEVICES, JAX_NUM_CPU_DEVICES="4", JAX_PLATFORMS="cpu") as child:
        out, err = child.communicate()
    assert child.returncode == 0, err
    seen = json.loads(out)
    assert seen["shards"] == [[[device, 4] for device in range(4)]]
    alone = [jaxcap.place(small_feeder(), study).cost for study in priced_studies(8)]
    assert seen["costs"] == pytest.approx(alone, rel=1e-9)


def two_lanes(function):
    """A call's function and arguments, at the proven best sites of ts1-switched."""
    statement = state(small_feeder(), reference_study("ts1-switched"))
    menu, places = Menu(statement), statement.places(PLACEMENTS["ts1-switched"].buses, "bus")
    job = menu.job(tuple(Slot(place, Kind.SWITCHED) for place in places.tolist()))
    if function is survey_one:
        static = ()
        arguments = (
            menu.controls(job.choice, job.sites.start),
            statement.network.loss_price,
            multipliers_of(statement.network, None),
        )
    else:
        static = (phase_i_ii,)
        arguments = job.sites, np.float64(final_tolerance())
    packed = jax.tree.map(lambda x: np.array([x, x]), (statement.network, *arguments))
    call = partial(lanes.over_lanes, lanes.device_mesh(), function, static)
    return call, packed, lambda cost: (cost + job.overhead) * statement.cost_unit


@pytest.fixture
def parallel_sums(monkeypatch):
    """Makes the CPU lower the tree sums as an accelerator does. Gives the sums so lowered."""
    lowered = []

    def counted(parent, values, *, towards_root):
        lowered.append(towards_root)
        return tree.parallel_sum(parent, values, towards_root=towards_root)

    monkeypatch.setattr(tree, "sequential_sum", counted)
    return lowered


def test_the_parallel_sums_size_to_the_proven_optimum(parallel_sums):
    call, packed, in_money = two_lanes(size_one)
    sizing = jax.jit(call, compiler_options={"xla_backend_optimization_level": 0})(packed)
    assert set(parallel_sums) == {True, False}
    assert sizing.status.tolist() == [SizingStatus.OPTIMAL] * 2
    assert in_money(sizing.cost) == pytest.approx(PLACEMENTS["ts1-switched"].cost, abs=0.02)


def for_cuda(function, *arguments):
    return jax.jit(function).trace(*arguments).lower(lowering_platforms=("cuda",)).as_text()


def leaves_the_device(program):
    return bool(re.search(r"callback|stablehlo\.(send|recv|infeed|outfeed)\b", program))


@pytest.mark.parametrize("kernel", ["sizing", "survey", "power flow"])
def test_kernels_lower_for_cuda_with_no_callback(kernel):
    if kernel == "power flow":
        flow = jax.value_and_grad(lambda kvar: jaxcap.power_flow(small_feeder(), kvar).loss_kw)
        program = for_cuda(jax.vmap(flow), np.zeros((2, 10)))
    else:
        call, packed, _ = two_lanes(size_one if kernel == "sizing" else survey_one)
        program = for_cuda(call, packed)
    assert "stablehlo.while" in program and not leaves_the_device(program)
    # Pointer jumping scatters, where the CPU's form of the sums is a hinted loop over buses.
    assert "stablehlo.scatter" in program and "xla_cpu" not in program


def test_a_callback_would_be_noticed():
    with_callback = jax.jit(lambda x: jax.pure_callback(np.sin, x, x))
    assert leaves_the_device(with_callback.lower(np.ones(2)).as_text())
