"""Best settings at given sites: the problem statement, and the solvers for it."""

from jaxcap.network import NetworkModel
from jaxcap.network.balanced import Problem
from jaxcap.sizing.phases import phase_i_ii
from jaxcap.sizing.problem import Sites, project, respond, settings_of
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
