"""A module for each file format, to and from the model.

Each name loads on first use, so that a command pays only for the formats that it meets.
"""

from typing import TYPE_CHECKING

from jaxcap._lazy import on_first_use

if TYPE_CHECKING:
    from jaxcap.io.examples import example_study
    from jaxcap.io.feeder import read_feeder
    from jaxcap.io.frames import feeder_from_arrays, feeder_from_frames
    from jaxcap.io.matpower.write import write_matpower
    from jaxcap.io.opendss import write_opendss
    from jaxcap.io.pandapower.apply import apply_to_pandapower
    from jaxcap.io.plan import read_plan, read_schedule, write_plan
    from jaxcap.io.profile import read_profile
    from jaxcap.io.starter import write_starter
    from jaxcap.io.study import read_study

_HOME = {
    "example_study": "examples",
    "apply_to_pandapower": "pandapower.apply",
    "feeder_from_arrays": "frames",
    "feeder_from_frames": "frames",
    "read_feeder": "feeder",
    "read_plan": "plan",
    "read_profile": "profile",
    "read_schedule": "plan",
    "read_study": "study",
    "write_matpower": "matpower.write",
    "write_opendss": "opendss",
    "write_plan": "plan",
    "write_starter": "starter",
}
__all__ = [
    "apply_to_pandapower",
    "example_study",
    "feeder_from_arrays",
    "feeder_from_frames",
    "read_feeder",
    "read_plan",
    "read_profile",
    "read_schedule",
    "read_study",
    "write_matpower",
    "write_opendss",
    "write_plan",
    "write_starter",
]
__getattr__, __dir__ = on_first_use(__name__, _HOME)
