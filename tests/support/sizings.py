"""Sizing problems for comparing a solver with the joint one. The small ones share one shape."""

import dataclasses

import numpy as np

from jaxcap import Study
from jaxcap.network.build import state
from jaxcap.search.menu import Kind, Menu, Slot
from jaxcap.sizing import phase_i_ii
from jaxcap.sizing.engine import Engine, final_tolerance
from tests.support.cases import matpower_feeder
from tests.support.feeders import random_feeder
from tests.support.references import reference_study

BUSES = 12


def job_at(feeder, study, buses, kinds=None):
    """The statement, and the job of these sites and the study's regulators."""
    statement = state(feeder, study)
    menu = Menu(statement)
    places = statement.places(buses, "sites").tolist()
    sites = map(Slot, places, kinds or menu.kinds * len(places))
    choice = tuple(sorted([*menu.nothing_new, *sites]))
    job = menu.job(choice, None, menu.bounds(choice, may_be_empty=True))
    is_tap = np.array([slot.kind == Kind.TAP for slot in choice], float)
    return statement, job._replace(sites=job.sites._replace(is_tap=is_tap))


def ts1_job(name):
    return job_at(matpower_feeder("case10ba"), reference_study(name), ["6", "10"])


def seeded_job(seed):
    """Levels in any order, any types, tight limits; now and then generation, taps or a budget."""
    rng = np.random.default_rng(seed)
    feeder = random_feeder(seed, BUSES, drop=rng.uniform(0.04, 0.11))
    generator = np.arange(BUSES) == rng.integers(4, BUSES)
    feeder = dataclasses.replace(feeder, gen_kw=generator * rng.choice([0, 0, 3000]))
    scales, hours = rng.permutation([1, rng.uniform(0.5, 0.95), 0.3]), rng.permutation([0, 2, 6])
    levels = [
        {
            "scale": scale,
            "hours": 1000 * thousands,
            "source_voltage": rng.choice([1, 1, 1.03]),
            "generation": rng.random(),
        }
        for scale, thousands in zip(scales, hours, strict=True)
    ]
    study = Study(
        level=levels,
        voltage={"min": rng.choice([0.9, 0.93, 0.95]), "max": rng.choice([1.03, 1.1])},
        capacitors={
            "type": "mixed",
            "site_cost": 0,
            "cost_per_kvar": rng.choice([0, 1, 3]),
            "switched_cost_per_kvar": 3,
            "max_kvar": rng.choice([600, 3000]),
            "budget": rng.choice([3000, 1e6, 1e6, 1e6]),
        },
        regulator=[{"bus": "3", "min_tap": -2, "max_tap": 2}] * (seed % 3 == 0),
    )
    buses = rng.choice(feeder.buses[1:], rng.integers(1, 4), replace=False).tolist()
    kinds = [Kind(kind) for kind in rng.choice([0, 1, 1, 2], len(buses))]
    return job_at(feeder, study, buses, kinds)


def off_peak_sizes_job(voltage=0.95):
    """The substation is raised at peak, so the second level needs more kvar than the peak does."""
    levels = [
        {"scale": 1.0, "hours": 100, "source_voltage": 1.05},
        {"scale": 0.9, "hours": 100},
        {"scale": 0.3, "hours": 100},
    ]
    study = Study(level=levels, voltage={"min": voltage})
    return job_at(random_feeder(1, BUSES, branching=0, drop=0.08), study, ["8", "12"])


def sized(statement, job, solver=phase_i_ii):
    return Engine(statement.network, solver).size([job.sites], final_tolerance())[0]


def dollars(statement, job, sizing):
    return (sizing.cost + job.overhead) * statement.cost_unit
