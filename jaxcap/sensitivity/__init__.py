"""Derivatives of a power flow and of the optimal sizing, and what they say about a plan."""

from jaxcap.model.sensitivity import Sensitivity
from jaxcap.sensitivity.flow import FlowSensitivity
from jaxcap.sensitivity.inputs import SizingInputs
from jaxcap.sensitivity.optimum import OptimalSizing, Optimum
from jaxcap.sensitivity.plan import plan_sensitivity

__all__ = [
    "FlowSensitivity",
    "OptimalSizing",
    "Optimum",
    "Sensitivity",
    "SizingInputs",
    "plan_sensitivity",
]
