"""Time `place_batch` against `place` in a loop, on load scenarios of the paper's 69-bus study.

    python -m experiments.batch_speed [--scenarios 256] [--repeats 3]

It runs on JAX's default devices, so with the `cuda` extra it measures a GPU.
"""

import argparse
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

import jaxcap
from experiments.release import load_scenarios
from tests.support.cases import matpower_feeder
from tests.support.references import reference_study


class BatchSpeed(NamedTuple):
    """Seconds are of the wall clock: the best of the repeats, and one first run."""

    scenarios: int
    loop_seconds: float
    batch_seconds: float
    first_batch_seconds: float
    """With tracing, and with compiling unless JAX's cache holds the programs."""
    cost_difference: float
    """The largest, as a share of the cost from `place`."""

    @property
    def ratio(self) -> float:
        return self.loop_seconds / self.batch_seconds


def measure(scenarios: int = 256, repeats: int = 3) -> BatchSpeed:
    """Both ways in turn, so that a busy moment of the machine is no more likely to hit either."""
    feeder, studies = (
        matpower_feeder("case69"),
        load_scenarios(reference_study("ts2-switched"), scenarios),
    )

    def batch() -> list[jaxcap.Plan]:
        return jaxcap.place_batch(feeder, studies).check()

    def loop() -> list[jaxcap.Plan]:
        return [jaxcap.place(feeder, study) for study in studies]

    first, together = _timed(batch)
    alone = loop()
    times = np.array([[_timed(loop)[0], _timed(batch)[0]] for _ in range(repeats)]).min(axis=0)
    difference = max(abs(a.cost / b.cost - 1) for a, b in zip(together, alone, strict=True))
    return BatchSpeed(scenarios, float(times[0]), float(times[1]), first, difference)


def table(speed: BatchSpeed) -> str:
    devices = jax.local_devices()
    cells = {
        "scenarios": f"{speed.scenarios:,}",
        "devices": f"{len(devices)} × {devices[0].device_kind}",
        "`place` in a loop, compiled": f"{speed.loop_seconds:.1f} s",
        "`place_batch`, compiled": f"{speed.batch_seconds:.1f} s",
        "ratio": f"{speed.ratio:.1f}×",
        "`place_batch`, first run": f"{speed.first_batch_seconds:.1f} s",
        "largest relative difference in cost": f"{speed.cost_difference:.0e}",
    }
    rows = cells.keys(), ["---"] * len(cells), cells.values()
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def _timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenarios", type=int, default=256)
    parser.add_argument("--repeats", type=int, default=3)
    print(table(measure(**vars(parser.parse_args()))))
