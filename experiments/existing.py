"""Compare decisions on existing banks with an enumeration of every plan, on seeded small feeders.

python -m experiments.existing [SEEDS]
"""

import math
import sys
import time

import numpy as np

import jaxcap
from tests.support.every_change import KINDS, cheapest, seeded_case


def main(seeds: int = 20) -> None:
    print(
        "| study | equal to enumeration | worst excess | time beside no [changes] |\n"
        "|---|--:|--:|--:|"
    )
    for kind in KINDS:
        excess, ratios = [], []
        for seed in range(seeds):
            feeder, study = seeded_case(seed, kind)
            start, plan, middle = (
                time.process_time(),
                jaxcap.place(feeder, study),
                time.process_time(),
            )
            jaxcap.place(feeder, study.replace(changes=None))
            ratios.append((middle - start) / (time.process_time() - middle))
            ours, best = plan.cost if plan.feasible else math.inf, cheapest(feeder, study)
            excess.append(0.0 if ours == best else ours / best - 1)
        equal = sum(abs(each) < 1e-7 for each in excess)
        print(f"| {kind} | {equal} of {seeds} | {max(excess):z.2%} | {np.median(ratios):.1f}× |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
