"""Time jaxcap beside its peers, in one run, on the same cores and at the same tolerance.

    python -m experiments.speed [flows gradient sizing placing banks batch large]

It prints the tables of docs/performance.md. Run it on an idle machine. Compiled times are the best
of several runs and wait for their results; a first run includes tracing and compiling.
"""

import argparse
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import jax
import numpy as np

import jaxcap
from experiments import batch_speed
from experiments.ipopt import ipopt_sizing
from experiments.proof import plain_scip
from experiments.release import peak_gigabytes
from jaxcap.network.build import state
from jaxcap.runtime.machine import usable_cores
from jaxcap.runtime.programs import program
from jaxcap.search.menu import Kind, Menu, Slot
from jaxcap.sizing.engine import search_tolerance, size_all, stack_sites
from jaxcap.sizing.phases import phase_i_ii
from tests.support.cases import matpower_feeder, matpower_path
from tests.support.feeders import random_feeder
from tests.support.grid_model import GridModel
from tests.support.references import PLACEMENTS, reference_study

FLOW_TOLERANCE = 1e-8
SCIP_SECONDS = 120
TS2_FLAGS = "--level 1.8:1000:1.05 --level 1:6760:1 --level 0.5:1000:1 --type switched"


class Timing(NamedTuple):
    first: float
    best: float
    result: object


def timed(work, repeats):
    seconds = []
    for _ in range(1 + repeats):
        start = time.perf_counter()
        result = jax.block_until_ready(work())
        seconds.append(time.perf_counter() - start)
    return Timing(seconds[0], min(seconds[1:] or seconds), result)


def shown(seconds):
    return f"{seconds:.3g} s" if seconds >= 1 else f"{seconds * 1e3:.3g} ms"


def print_row(*cells):
    print(f"| {' | '.join(cells)} |", flush=True)


def print_ratio(work, peer, theirs, ours, agreement, first=True):
    ratio = theirs / ours.best
    times = f"{ratio:,.0f}×" if ratio >= 100 else f"{ratio:.1f}×"
    compiling = shown(ours.first) if first else ""
    print_row(work, shown(ours.best), compiling, peer, shown(theirs), f"**{times}**", agreement)


def flows():
    for case, count in (("case69", 8760), ("case1197", 1024)):
        _flows(case, count)


def _flows(case, count):
    feeder, scales = matpower_feeder(case), np.random.default_rng(0).uniform(0.3, 1.3, count)
    model = GridModel(feeder)
    update = model.update(scales)
    peers = {
        (method, threads): timed(
            lambda m=method, t=threads: model.solve(update, m, FLOW_TOLERANCE, t), 4
        )
        for method in ("iterative_current", "newton_raphson")
        for threads in (-1, usable_cores())
    }
    (method, _), peer = min(peers.items(), key=lambda item: item[1].best)
    ours = timed(
        lambda: jaxcap.power_flow_batch(feeder, scale=scales, tolerance=FLOW_TOLERANCE), 30
    )
    error = np.abs(peer.result[1] - ours.result.voltage).max()
    name = f"power-grid-model, {method.replace('_', ' ')}"
    print_ratio(f"{count:,} flows of `{case}`", name, peer.best, ours, f"{error:.0e} pu")


def gradient():
    feeder = matpower_feeder("case1197")
    kvar = jax.numpy.zeros(len(feeder.buses))

    def loss(kvar):
        return jaxcap.power_flow(feeder, kvar).loss_kw

    one, slope = jax.jit(loss), jax.jit(jax.grad(loss))
    flow, ours = timed(lambda: one(kvar), 200), timed(lambda: slope(kvar), 200)
    cells = shown(ours.best), shown(ours.first), "one of our flows", shown(flow.best)
    ratio = f"**{ours.best / flow.best:.1f}× the time**"
    print_row("gradient of the loss, all buses of `case1197`", *cells, ratio, "")


def sizing():
    feeder, study, buses = matpower_feeder("case69"), reference_study("ts2-switched"), ["18", "61"]
    peer = timed(ipopt_sizing(feeder, study, buses), 100)
    statement = state(feeder, study)
    slots = tuple(Slot(int(place), Kind.SWITCHED) for place in statement.places(buses, "bus"))
    job = Menu(statement).job(slots)
    # As for Ipopt, the problem is built beforehand and the start is cold.
    sites, tolerance = stack_sites([job.sites], 1, len(slots)), np.float64(search_tolerance())
    arguments = jax.device_put((statement.network, sites, tolerance))
    compiled = program(size_all, phase_i_ii)
    ours = timed(lambda: compiled(*arguments), 2000)
    cost = (float(ours.result.cost[0]) + job.overhead) * statement.cost_unit
    work, agreement = "one sizing of `ts2-switched`", f"{abs(cost / peer.result - 1):.0e} of cost"
    print_ratio(work, "Ipopt", peer.best, ours, agreement)
    whole = timed(lambda: jaxcap.size(feeder, study, buses), 200)
    work = "the same as `jaxcap.size`, from study to full plan"
    print_ratio(work, "Ipopt, the solve alone", peer.best, whole, "", first=False)


def _against_scip(name):
    feeder, study = matpower_feeder(PLACEMENTS[name].case), reference_study(name)
    jax.clear_caches()
    ours = timed(lambda: jaxcap.place(feeder, study), 10)
    scip = plain_scip(feeder, study, seconds=SCIP_SECONDS)
    peer = "SCIP" if scip.closed else "SCIP, stopped with its gap open"
    costs = f"{ours.result.cost:,.2f} against {scip.cost:,.2f}"
    print_ratio(f"placing `{name}`", peer, scip.seconds, ours, costs)
    return peer, scip.seconds


def placing():
    peer, seconds = _against_scip("ts2-switched")
    command = [sys.executable, "-m", "jaxcap", "place", matpower_path("case69"), *TS2_FLAGS.split()]

    def first_and_later_runs():
        with tempfile.TemporaryDirectory() as cache:
            environment = os.environ | {"JAXCAP_CACHE_DIR": cache}
            return timed(lambda: subprocess.check_output(command, env=environment, text=True), 2)

    runs = [first_and_later_runs() for _ in range(2)]
    if not all(f"{PLACEMENTS['ts2-switched'].cost:,.2f}" in run.result for run in runs):
        raise RuntimeError("the command did not print the reference cost")
    for work, field in (("empty cache", "first"), ("second run", "best")):
        ours = Timing(0, min(getattr(run, field) for run in runs), None)
        print_ratio(f"the same as a whole command, {work}", peer, seconds, ours, "", first=False)


def banks():
    for name in ("33-banks", "33-three-banks", "ts2-banks"):
        _against_scip(name)


def batch():
    speed = batch_speed.measure(repeats=2)
    ours = Timing(speed.first_batch_seconds, speed.batch_seconds, None)
    work = f"{speed.scenarios} load scenarios of `ts2-switched`"
    agreement = f"{speed.cost_difference:.0e} of cost"
    print_ratio(work, "our `place` in a loop", speed.loop_seconds, ours, agreement)


def _place_large(name):
    """In a process of its own, which makes its peak memory its own too."""
    jax.config.update("jax_enable_compilation_cache", False)
    if name.startswith("case"):
        feeder = matpower_feeder(name)
        # Both have little reactive load, so only cheap banks pay.
        rules = {"site_cost": 1, "cost_per_kvar": 0.01, "max_sites": 31}
    else:
        shape, buses = name.split()
        branching = {"bushy": 0.3, "chain-like": 0.002}[shape]
        feeder = random_feeder(1, int(buses), branching=branching, load_kw=40_000)
        rules = {"site_cost": 1, "cost_per_kvar": 0.3, "max_kvar": 900, "max_sites": 31}
    ours = timed(lambda: jaxcap.place(feeder, jaxcap.Study(capacitors=rules)), 1)
    return len(feeder.buses), ours._replace(result=ours.result.to_dict()), peak_gigabytes()


def large():
    print("\n| feeder | buses | banks | saving | compiled | first run | peak memory | growth |")
    print("|---|--:|--:|--:|--:|--:|--:|--:|")
    seeded = [f"{shape} {buses}" for shape in ("bushy", "chain-like") for buses in (1000, 10_000)]
    before = None
    for name in ("case533mt_hi", "case1197", *seeded):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            buses, ours, gigabytes = pool.submit(_place_large, name).result()
        plan = ours.result
        growth = f"**{ours.best / before:.1f}×**" if buses == 10_000 else ""
        figures = f"{buses:,}", f"{len(plan['banks'])}", f"{plan['saving'] / plan['base_cost']:.2%}"
        times = shown(ours.best), shown(ours.first)
        print_row(name.split()[0], *figures, *times, f"{gigabytes:.2f} GB", growth)
        before = ours.best


PARTS = {part.__name__: part for part in (flows, gradient, sizing, placing, banks, batch, large)}


def main():
    parser = argparse.ArgumentParser(description="Time jaxcap beside its peers.")
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}")
    asked = parser.parse_args().parts or list(PARTS)
    if unknown := set(asked) - set(PARTS):
        parser.error(f"no part is named {', '.join(unknown)}")
    jax.config.update("jax_enable_compilation_cache", False)
    print(f"{usable_cores()} cores, JAX {jax.__version__} on {jax.devices()[0].device_kind}\n")
    print("| work | jaxcap | first run | peer | peer's time | ratio | agreement |")
    print("|---|--:|--:|---|--:|--:|---|")
    for name, part in PARTS.items():
        if name in asked:
            part()


if __name__ == "__main__":
    main()
