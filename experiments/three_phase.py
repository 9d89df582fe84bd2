"""Time three-phase flows and plans beside OpenDSS, in one run and on one core.

    python -m experiments.three_phase FOLDER [flows plan growth]

FOLDER holds OpenDSS's own examples, at any depth: IEEE123Master.dss, Master_ckt5.dss and the
8500-node feeder's Master-unbal.dss. Nothing is written there. Run it on an idle machine. Each part
runs in a process of its own, so that its memory is its own and OpenDSS starts afresh.
"""

import argparse
import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
import time
import tomllib
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from opendssdirect import dss

import jaxcap
from experiments.speed import print_ratio, print_row, shown, timed

MODELS = {
    "IEEE 123": "IEEE123Master.dss",
    "EPRI ckt5": "Master_ckt5.dss",
    "IEEE 8500": "Master-unbal.dss",
}
CASES, TOLERANCE, TURNS = 512, 1e-8, 5
LEVELS = ((1.0, 1000.0), (0.6, 6760.0), (0.3, 1000.0))
STUDY_FILE = f"""
level = [{", ".join(f"{{scale = {scale}, hours = {hours}}}" for scale, hours in LEVELS)}]
prices.energy_per_kwh = 0.08
voltage = {{min = 0.8, max = 1.2}}
capacitors = {{site_cost = 400, cost_per_kvar = 1, max_kvar = 1200, step_kvar = 300}}
"""
STUDY = jaxcap.Study(**tomllib.loads(STUDY_FILE))
AUTOADD_KVAR, AUTOADD_RUNS = 600, 8


def apart(work, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def peak_gb():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def run(*commands):
    for command in commands:
        dss.Text.Command(command)


def load(path, scratch):
    dss.Basic.AllowEditor(False)
    run("Clear", f'Set DataPath="{scratch}"', f'Redirect "{path}"')
    run(f"Set Tolerance={TOLERANCE} MaxIterations=1000 MaxControlIter=200")


def flows(name, path, scratch):
    """OpenDSS starts each solve from the last, and is not timed in handing over its results."""
    feeder = jaxcap.read_feeder(path)
    load(path, scratch)
    run("Set ControlMode=Off", "Solve")
    rising = np.linspace(0.3, 1.0, CASES)
    for order, scale in (
        ("rising", rising),
        ("shuffled", np.random.default_rng(0).permutation(rising)),
    ):

        def theirs(read=lambda: None, scale=scale):
            return [(dss.Solution.LoadMult(s), dss.Solution.Solve(), read())[2] for s in scale]

        def batch(scale=scale):
            return jaxcap.power_flow_batch(feeder, scale=scale, controls=False, tolerance=TOLERANCE)

        # In turns, so that a slow spell of the machine falls on both.
        turns = [(timed(batch, 2), timed(theirs, 0).best) for _ in range(TURNS)]
        ours = turns[0][0]._replace(best=min(own.best for own, _ in turns))
        peer = min(seconds for _, seconds in turns)
        apart_pu = np.abs(
            np.array(theirs(dss.Circuit.AllBusMagPu)) - _in_engine_order(feeder, ours.result)
        )
        # Where a load is at a jump of its law, OpenDSS's answer depends on the case before.
        is_unique = np.asarray(ours.result.on_edge) == 0
        agreement = f"{apart_pu[is_unique].max():.0e} pu"
        agreement += f", in the {is_unique.sum()} with no load at a jump" * (not is_unique.all())
        work = f"{CASES} flows of {name}, {order}"
        print_ratio(work, "OpenDSS, warm", peer, ours, agreement, first=order == "rising")


def _in_engine_order(feeder, flow):
    position = {node: k for k, node in enumerate(feeder.nodes)}
    return np.asarray(flow.voltage)[:, [position[node] for node in dss.Circuit.AllNodeNames()]]


def place(path):
    feeder = jaxcap.read_feeder(path)
    ours = timed(lambda: jaxcap.place(feeder, STUDY), 2)
    has_three = (feeder.phase_nodes >= 0).all(axis=1)
    return ours, peak_gb(), [feeder.buses[k] for k in np.flatnonzero(feeder.is_primary & has_three)]


def autoadd(path, scratch, candidates, scale, added):
    """The seconds and the bus of one run, after banks at the `added` buses."""
    load(path, scratch)
    for k, bus in enumerate(added):
        dss.Circuit.SetActiveBus(bus)
        run(f"New Capacitor.added{k} Bus1={bus} kV={dss.Bus.kVBase() * 3**0.5} kvar={AUTOADD_KVAR}")
    Path(scratch, "buses.txt").write_text("\n".join(candidates))
    run(f'Set AutoBusList=(file="{Path(scratch, "buses.txt")}")')
    run(f"Set AddType=capacitor CapKvar={AUTOADD_KVAR} UEWeight=0 LossWeight=1")
    run(f"Set LoadMult={scale}", "Solve")
    start = time.perf_counter()
    run("Solve Mode=AutoAdd")
    return time.perf_counter() - start, dss.Text.Result().split(",")[0].strip().lower()


def repeated_autoadd(path, scratch, candidates):
    """The seconds of one run at each level; and the buses of repeated runs at the usual load.

    A second run crashes the engine, so each has a process.
    """
    seconds = [apart(autoadd, path, scratch, candidates, scale, [])[0] for scale, _ in LEVELS]
    buses = []
    for _ in range(AUTOADD_RUNS):
        buses.append(apart(autoadd, path, scratch, candidates, LEVELS[1][0], buses)[1])
    return seconds, buses


def cheapest_of(path, buses):
    """Of AutoAdd's first 1, 2, ... banks, each switched off at the levels where that pays."""
    feeder, costs = jaxcap.read_feeder(path), []

    def scored(banks):
        return jaxcap.evaluate(feeder, STUDY, [{"bus": b, "settings": s} for b, s in banks])

    banks, before = [], scored([])
    for bus in buses:
        on = scored([*banks, (bus, [AUTOADD_KVAR] * len(LEVELS))])
        pays = [
            new.loss_kw < old.loss_kw for new, old in zip(on.levels, before.levels, strict=True)
        ]
        banks.append((bus, [AUTOADD_KVAR * each for each in pays]))
        costs.append((before := scored(banks)).cost)
    return min(costs)


def plan(path, scratch):
    bare = Path(scratch, "bare.dss")
    off = [f"BatchEdit {kind}..* Enabled=No\n" for kind in ("CapControl", "Capacitor")]
    bare.write_text("".join([f'Redirect "{path}"\n', *off]))
    ours, memory, candidates = apart(place, bare)
    seconds, buses = repeated_autoadd(bare, scratch, candidates)
    costs = (
        f"{ours.result.cost:,.0f} against {apart(cheapest_of, bare, buses):,.0f} by repeating it"
    )
    work = f"the plan for IEEE 8500, in {memory:.2f} GB"
    peer = f"AutoAdd of one bank, {len(candidates)} buses at each level"
    print_ratio(work, peer, sum(seconds), ours, costs)
    whole = command(bare, scratch)
    print_ratio("the same as a whole command", peer, sum(seconds), whole, "")
    print_ratio("", "the same at its quickest level alone", min(seconds), whole, "", first=False)


def command(path, scratch):
    """Its first run fills the cache that the second uses."""
    Path(scratch, "study.toml").write_text(STUDY_FILE)
    line = [sys.executable, "-m", "jaxcap", "place", path, "--study", "study.toml"]
    settings = {"cwd": scratch, "env": os.environ | {"JAXCAP_CACHE_DIR": f"{scratch}/cache"}}
    return timed(lambda: subprocess.run(line, capture_output=True, check=True, **settings), 1)


def synthetic(buses, scratch):
    """A seeded radial feeder of the same load and length, in more and more pieces."""
    rng, depth = np.random.default_rng(0), [0]
    lines = ["New Circuit.grown Bus1=b0 BasekV=12.47 pu=1.03"]
    parents = [max(k - int(rng.geometric(0.5)), 0) for k in range(1, buses)]
    for parent in parents:
        depth.append(depth[parent] + 1)
    for k, parent in enumerate(parents, 1):
        ohms = 6 / max(depth)
        lines += [
            f"New Line.l{k} Bus1=b{parent} Bus2=b{k} R1={0.3 * ohms} X1={0.6 * ohms} "
            f"R0={0.7 * ohms} X0={1.8 * ohms} C1=0 C0=0",
            f"New Load.l{k} Bus1=b{k}.{k % 3 + 1} Phases=1 kV=7.2 pf=0.85 "
            f"kW={rng.uniform(0, 12_000 / buses)}",
        ]
    path = Path(scratch, f"grown-{buses}.dss")
    path.write_text("\n".join([*lines, "Set VoltageBases=[12.47]", "CalcVoltageBases", ""]))
    return path


def grown(path):
    feeder, scale = jaxcap.read_feeder(path), np.linspace(0.3, 1.0, CASES)
    planned = timed(lambda: jaxcap.place(feeder, STUDY), 1)
    memory = peak_gb()
    batch = timed(lambda: jaxcap.power_flow_batch(feeder, scale=scale), 2)
    return f"{len(feeder.nodes):,}", shown(batch.best), shown(planned.best), f"{memory:.2f} GB"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*", default=["flows", "plan", "growth"])
    given = parser.parse_args()
    found = {path.name.lower(): path.resolve() for path in given.folder.rglob("*")}
    if missing := [name for name in MODELS.values() if name.lower() not in found]:
        parser.error(f"{given.folder} has no {', '.join(missing)}")
    paths = {name: found[file.lower()] for name, file in MODELS.items()}
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    with tempfile.TemporaryDirectory() as scratch:
        print_row("work", "jaxcap", "first run", "peer", "its time", "ratio", "agreement")
        for name, path in paths.items() if "flows" in given.parts else ():
            apart(flows, name, path, scratch)
        if "plan" in given.parts:
            plan(paths["IEEE 8500"], scratch)
        if "growth" in given.parts:
            print()
            print_row("nodes", f"{CASES} flows", "plan", "its memory")
            for buses in (1_000, 10_000):
                print_row(*apart(grown, synthetic(buses, scratch)))


if __name__ == "__main__":
    main()
