"""Many studies at once: in lock step, on a cluster, or as the scenarios of one plan."""

from jaxcap.batch.grid import study_grid
from jaxcap.batch.results import Batch, Failure
from jaxcap.batch.run import place_batch
from jaxcap.batch.scenarios import SharedPlan, place_for_scenarios
from jaxcap.io.batch import read_batch

__all__ = [
    "Batch",
    "Failure",
    "SharedPlan",
    "place_batch",
    "place_for_scenarios",
    "read_batch",
    "study_grid",
]
