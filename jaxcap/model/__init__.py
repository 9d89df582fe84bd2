"""Feeders, studies and plans: immutable, validated once, in the user's units and bus names."""

from jaxcap.model.errors import InputError, JaxcapError, SolveError
from jaxcap.model.feeder import Feeder
from jaxcap.model.levels import Level, Profile
from jaxcap.model.plan import Bank, Plan
from jaxcap.model.radial import Branch, build_feeder
from jaxcap.model.schedule import Schedule
from jaxcap.model.study import Study
from jaxcap.model.three_phase import ThreePhaseFeeder

__all__ = [
    "Bank",
    "Branch",
    "Feeder",
    "InputError",
    "JaxcapError",
    "Level",
    "Plan",
    "Profile",
    "Schedule",
    "SolveError",
    "Study",
    "ThreePhaseFeeder",
    "build_feeder",
]
