"""Compare decisions on existing banks with an enumeration of every plan, on seeded small feeders.

python -m experiments.existing [SEEDS]
"""

import math
import sys
import time

import numpy as np

import jaxcap
from tests.support.every_change import KINDS, cheapest, seeded_case


def _timed(feeder: jaxcap.Feeder, study: jaxcap.Study) -> tuple[jaxcap.Plan, float]:
    """The second run, since the first may compile."""
    jaxcap.place(feeder, study)
    start = time.process_time()
    return jaxcap.place(feeder, study), time.process_time() - start


def main(seeds: int = 20) -> None:
    print(
        "| study | equal to enumeration | worst excess | compiled time beside no [changes] |\n"
        "|---|--:|--:|--:|"
    )
    for kind in KINDS:
        excess, ratios = [], []
        for seed in range(seeds):
            feeder, study = seeded_case(seed, kind)
            plan, seconds = _timed(feeder, study)
            ratios.append(seconds / _timed(feeder, study.replace(changes=None))[1])
            ours, best = plan.cost if plan.feasible else math.inf, cheapest(feeder, study)
            excess.append(0.0 if ours == best else ours / best - 1)
        equal = sum(abs(each) < 1e-7 for each in excess)
        print(f"| {kind} | {equal} of {seeds} | {max(excess):z.2%} | {np.median(ratios):.1f}× |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
