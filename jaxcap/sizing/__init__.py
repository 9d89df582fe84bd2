"""Best settings at given sites: the problem statement, and the solvers for it."""

from jaxcap.sizing.phases import phase_i_ii
from jaxcap.sizing.problem import NetworkModel, Problem, Sites, project, respond, settings_of
from jaxcap.sizing.result import Sizing, SizingSolver, SizingStatus

__all__ = [
    "NetworkModel",
    "Problem",
    "Sites",
    "Sizing",
    "SizingSolver",
    "SizingStatus",
    "phase_i_ii",
    "project",
    "respond",
    "settings_of",
]
