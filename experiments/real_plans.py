"""How good switching thresholds and reduced profiles are, and how long a plan takes to assemble."""

import itertools
import timeit
from functools import partial

import numpy as np

import jaxcap
from jaxcap import Study
from tests.support.feeders import random_feeder
from tests.support.profiles import daily_load
from tests.support.rescore import break_even


def threshold_errors():
    """Each paying step's threshold over the exact break-even load, less 1."""
    study = Study(capacitors={"step_kvar": 150})
    banks = [{"bus": 9, "settings": [1200, 750, 300]}, {"bus": 14, "settings": [450, 300, 150]}]
    for seed in range(20):
        feeder = random_feeder(seed, 14, drop=0.08)
        plan = jaxcap.evaluate(feeder, study, {"banks": banks})
        for bank in plan.banks:
            for below, step in itertools.pairwise(bank.switching):
                if step.reason == "saving":
                    yield step.at / break_even(feeder, plan, bank, below, step) - 1


def print_thresholds():
    errors = np.abs(list(threshold_errors()))
    print("| thresholds | median error | largest error |\n|---|---|---|")
    print(f"| {len(errors)} | {np.median(errors):.1%} | {errors.max():.1%} |\n")


def print_reductions():
    feeder, load = jaxcap.read_feeder("baran-wu-69"), daily_load(8760)
    print("| levels | saving at the levels | saving replayed |\n|---|---|---|")
    for count in (3, 6, 12):
        plan = jaxcap.size(feeder, Study(profile={"scale": load, "levels": count}), ["61"])
        print(f"| {count} | {plan.saving:,.0f} | {plan.year.saving:,.0f} |")
    print()


def print_times():
    small, large = jaxcap.read_feeder("baran-wu-69"), random_feeder(1, 10_000)
    two = [{"bus": 18, "settings": [200, 200, 100]}, {"bus": 61, "settings": [1200, 750, 375]}]
    thirty = [{"bus": bus, "settings": [60, 40, 20]} for bus in large.buses[300::330]]
    year = Study(profile={"scale": daily_load(8760), "levels": 3})
    cases = {
        "69 buses, 2 switched banks": (small, Study(), two),
        "the same, and 8,760 rows replayed": (small, year, two),
        "10,000 buses, 30 switched banks": (large, Study(), thirty),
    }
    print("| `evaluate`, once compiled | ms |\n|---|---|")
    for name, (feeder, study, banks) in cases.items():
        run = timeit.Timer(partial(jaxcap.evaluate, feeder, study, {"banks": banks}))
        print(f"| {name} | {1e3 * min(run.repeat(8, 1)):,.1f} |")


if __name__ == "__main__":
    print_thresholds()
    print_reductions()
    print_times()
