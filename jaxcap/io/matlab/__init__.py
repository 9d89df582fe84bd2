"""The small part of MATLAB that case files use, read and evaluated without running anything."""

from jaxcap.io.matlab.interpreter import Workspace, cannot_follow, evaluate
from jaxcap.io.matlab.values import Cell, Unknown, Value

__all__ = ["Cell", "Unknown", "Value", "Workspace", "cannot_follow", "evaluate"]
