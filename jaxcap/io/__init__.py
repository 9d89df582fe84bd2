"""A module for each file format, to and from the model."""

from jaxcap.io.feeder import read_feeder
from jaxcap.io.frames import feeder_from_arrays, feeder_from_frames
from jaxcap.io.plan import read_plan, read_schedule, write_plan
from jaxcap.io.profile import read_profile
from jaxcap.io.starter import write_starter
from jaxcap.io.study import read_study

__all__ = [
    "feeder_from_arrays",
    "feeder_from_frames",
    "read_feeder",
    "read_plan",
    "read_profile",
    "read_schedule",
    "read_study",
    "write_plan",
    "write_starter",
]
