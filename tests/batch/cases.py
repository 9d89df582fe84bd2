"""Cases of one shape, the smallest, so that every batch test shares two compiled programs."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np

from tests.support.cases import matpower_feeder
from tests.support.references import reference_study

REPOSITORY = Path(__file__).parents[2]


def small_feeder():
    return matpower_feeder("case10ba")


def priced_studies(count):
    """ts1-switched itself, and then the same at rising prices of energy."""
    study = reference_study("ts1-switched")
    prices = np.linspace(0.06, 0.2, count).tolist()
    return [study.replace(prices={"energy_per_kwh": price}) for price in prices]


def start_python(code, *arguments, **variables):
    return subprocess.Popen(
        [sys.executable, "-c", code, *map(str, arguments)],
        cwd=REPOSITORY,
        env=os.environ | variables,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )
