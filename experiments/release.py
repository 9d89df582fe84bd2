"""Time this checkout beside an earlier commit, in one run and on the same cores.

    python -m experiments.release [WORK ...] [--commit 555f919] [--own FEEDER STUDY] [--cpu]

Each side does each piece of work in a new process, with no cache: once to compile, and then again.
"""

import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

import jaxcap
from tests.support.cases import matpower_feeder, matpower_path
from tests.support.feeders import random_feeder
from tests.support.references import PLACEMENTS, reference_study

REPOSITORY = Path(__file__).parents[1]
ENOUGH_SECONDS = 2.0
"""Compiled runs are repeated until they have taken this long together."""


def peak_gigabytes():
    """NaN but on Linux. `getrusage` would count the parent's memory too."""
    status = Path("/proc/self/status")
    peak = re.search(r"VmHWM:\s*(\d+) kB", status.read_text() if status.exists() else "")
    return int(peak[1]) * 1024 / 1e9 if peak else float("nan")


def load_scenarios(study, count, spread=(0.85, 1.05)):
    """Each level's load is multiplied by its own seeded draw."""
    draws = np.random.default_rng(0).uniform(*spread, (count, len(study.levels)))
    return [
        study.replace(
            level=[
                level.replace(scale=level.scale * factor)
                for level, factor in zip(study.levels, factors, strict=True)
            ]
        )
        for factors in draws
    ]


def placing(feeder, study):
    return lambda: jaxcap.place(feeder, study).cost


def reference(name):
    return placing(matpower_feeder(PLACEMENTS[name].case), reference_study(name))


def regulator():
    types = {"type": "mixed", "switched_site_cost": 700, "switched_cost_per_kvar": 1.5}
    keys = {"capacitors": types, "voltage": {"min": 0.975}, "new_regulators": {"cost": 2500}}
    return placing(matpower_feeder("case69"), reference_study("69-real").replace(**keys))


def large():
    return placing(random_feeder(1, 10_000, drop=0.075, load_kw=6000), reference_study("69-real"))


def sizing():
    feeder, study = matpower_feeder("case69"), reference_study("ts2-switched")
    return lambda: jaxcap.size(feeder, study, ["18", "61"]).cost


def batch(name, count):
    feeder, studies = matpower_feeder("case69"), load_scenarios(reference_study(name), count)
    return lambda: sum(plan.cost for plan in jaxcap.place_batch(feeder, studies)) / count


def command():
    """Its first run fills the cache that the others use."""
    study, toml = reference_study("69-real"), Path("study.toml")
    tables = [("[[level]]", level) for level in PLACEMENTS["69-real"].levels]
    tables += [(f"[{name}]", keys) for name, keys in PLACEMENTS["69-real"].keys.items()]
    lines = [[head, *(f"{k} = {json.dumps(v)}" for k, v in keys.items())] for head, keys in tables]
    toml.write_text("\n".join(line for table in lines for line in table))
    assert jaxcap.read_study(toml) == study
    line = [sys.executable, "-m", "jaxcap", "place", matpower_path("case69")]
    line += ["--study", toml, "--json"]
    return lambda: json.loads(subprocess.run(line, capture_output=True, check=True).stdout)["cost"]


WORK = {
    **{name: partial(reference, name) for name in PLACEMENTS if name.endswith("-real")},
    "new-regulator": regulator,
    "10000-buses": large,
    "ts2-switched": partial(reference, "ts2-switched"),
    "size": sizing,
    "command": command,
    "batch-ts2-switched": partial(batch, "ts2-switched", 64),
    "batch-69-real": partial(batch, "69-real", 8),
}


def processor_time():
    """With that of finished subprocesses."""
    return time.process_time() + sum(os.times()[2:4])


def measure(on_processor, name, *files):
    """Runs in the new process."""
    clock = processor_time if on_processor else time.perf_counter
    own = files and placing(jaxcap.read_feeder(files[0]), jaxcap.read_study(files[1]))
    work, seconds = own or WORK[name](), []
    while len(seconds) < 2 or sum(seconds[1:]) < ENOUGH_SECONDS:
        start = clock()
        cost = work()
        seconds.append(clock() - start)
    print(json.dumps([seconds[0], min(seconds[1:]), cost, peak_gigabytes()]))


def measured(source, arguments):
    with tempfile.TemporaryDirectory() as folder:
        unset = "JAX_COMPILATION_CACHE_DIR", "PYTHONDONTWRITEBYTECODE"
        settings = {k: v for k, v in os.environ.items() if k not in unset}
        settings["PYTHONPATH"] = os.pathsep.join([str(source), str(REPOSITORY)])
        settings["JAXCAP_CACHE_DIR"] = folder
        code = f"from experiments.release import measure; measure(*{arguments!r})"
        printed = subprocess.check_output([sys.executable, "-c", code], cwd=folder, env=settings)
    return json.loads(printed)


def main():
    parser = argparse.ArgumentParser(description="Time this checkout beside an earlier commit.")
    parser.add_argument("work", nargs="*", help=f"of {', '.join(WORK)}")
    parser.add_argument("--commit", default="555f919")
    parser.add_argument("--own", nargs=2, metavar=("FEEDER", "STUDY"), type=os.path.abspath)
    parser.add_argument("--cpu", action="store_true", help="count CPU time, for a busy machine")
    options = parser.parse_args()
    if unknown := set(options.work) - set(WORK):
        parser.error(f"no work is named {', '.join(unknown)}")
    rows = [[name] for name in options.work or ([] if options.own else WORK)]
    rows += [[Path(options.own[0]).name, *options.own]] if options.own else []
    print("| work | now | then | ratio | first run, now | then | cost, now | then | memory |")
    print("|---|--:|--:|--:|--:|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as earlier:
        archive = ["git", "-C", REPOSITORY, "archive", options.commit, "jaxcap"]
        subprocess.run(["tar", "-xC", earlier], input=subprocess.check_output(archive), check=True)
        for row in rows:
            sides = [measured(side, [options.cpu, *row]) for side in (REPOSITORY, earlier)]
            first, best, cost, memory = zip(*sides, strict=True)
            cells = [row[0], *(f"{s:.3g} s" for s in best), f"**{best[1] / best[0]:.1f}×**"]
            cells += [*(f"{s:.3g} s" for s in first), *(f"{c:,.2f}" for c in cost)]
            print(f"| {' | '.join(cells)} | {memory[0]:.2f} GB |", flush=True)


if __name__ == "__main__":
    main()
