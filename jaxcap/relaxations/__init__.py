"""Relaxed problems, lower bounds and proofs; and the three protocols for methods of your own."""

from jaxcap.relaxations.cone import ConeRelaxation, cone_relaxation
from jaxcap.relaxations.protocol import Outcome, SiteProblem, SiteRelaxation
from jaxcap.sizing import NetworkModel, SizingSolver

__all__ = [
    "ConeRelaxation",
    "NetworkModel",
    "Outcome",
    "SiteProblem",
    "SiteRelaxation",
    "SizingSolver",
    "cone_relaxation",
]
