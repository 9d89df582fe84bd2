"""Placing a batch in this process."""

from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np

from jaxcap.batch.lockstep import Ask, Task, in_lock_step
from jaxcap.batch.results import Failure, Job
from jaxcap.distflow.layout import bucket
from jaxcap.model import Plan, ThreePhaseFeeder
from jaxcap.network import Network
from jaxcap.network.build import state
from jaxcap.planning.run import Run
from jaxcap.runtime.lanes import as_lanes, lanes_for
from jaxcap.sizing import Sites, Sizing, SizingSolver
from jaxcap.sizing.engine import Engine, elements, stack_sites

SEARCHES_FOR_EACH_LANE = 6
"""Enough to fill a call of each kernel while earlier calls are still running."""
PLANS_IN_A_CALL = 16
"""About how many flows at every level one study asks for at once."""
MOST_ELEMENTS = 1_000_000
"""Buses times levels, over all the searches in flight. Each keeps some hundred arrays that long."""


def size_one(solver: SizingSolver, network: Network, sites: Sites, tolerance: Any) -> Sizing:
    """One lane's sizing."""
    return solver(network, sites, network.circuit_model, tolerance)


class LockStepEngine(Engine):
    """An engine whose calls are shared with other studies'.

    It counts and reserves as any engine does, so that a search takes the path it takes in `place`.
    """

    def __init__(self, ask: Ask, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.ask = ask

    def run(self, function: Callable[..., Any], *static: Any) -> Callable[..., Any]:
        width = lanes_for(PLANS_IN_A_CALL * elements(self.network), fills_cpu=True)
        return lambda *arguments: self.ask(*as_lanes(function, static, [arguments], width))[0]

    def _size(self, jobs: Sequence[Sites], tolerance: np.float64) -> list[Sizing]:
        padded = stack_sites(jobs, len(jobs), self.slots)
        rows = zip(*([None] * len(jobs) if a is None else a for a in padded), strict=True)
        arguments = [(self.network, Sites(*row), tolerance) for row in rows]
        sizings = self.ask(*as_lanes(size_one, (self.solver,), arguments, lanes_for(self.work)))
        return [
            sizing._replace(variables=sizing.variables[:, : len(job.bus)])
            for sizing, job in zip(sizings, jobs, strict=True)
        ]


def place_here(cases: Mapping[int, Job]) -> Generator[tuple[int, Plan | Failure]]:
    """Each case's index and result, as it ends."""
    tasks = (
        Task(index, partial(_place, cases[index]), _share(cases[index]))
        for index in by_shape(cases)
    )
    with closing(in_lock_step(tasks)) as outcomes:
        for index, outcome in outcomes:
            yield index, outcome if isinstance(outcome, Plan) else Failure.of(index, outcome)


def by_shape(cases: Mapping[int, Job]) -> list[int]:
    """The indices, with cases that can share calls next to each other."""
    return sorted(cases, key=lambda index: _shape(cases[index]))


def _place(case: Job, ask: Ask) -> Plan:
    feeder, study, (search, sizing, network) = case
    # Unbalanced flows fill their lanes already, and each feeder has factors of its own.
    engine = Engine if isinstance(feeder, ThreePhaseFeeder) else partial(LockStepEngine, ask)
    run = Run(state(feeder, study), sizing, network, make_engine=engine)
    return run.place(search)


def _shape(case: Job) -> tuple[int, int]:
    """Padded buses, and levels."""
    feeder, study, _ = case
    levels = study.profile.levels if study.profile and not study.level else len(study.levels)
    return bucket(len(feeder.buses) + 1), levels


def _share(case: Job) -> float:
    buses, levels = _shape(case)
    useful = SEARCHES_FOR_EACH_LANE * lanes_for(buses * levels)
    return max(1 / useful, buses * levels / MOST_ELEMENTS)
