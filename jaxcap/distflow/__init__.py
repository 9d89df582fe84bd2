"""Tree sums, the DistFlow equations, the power flow and its derivatives."""

from jaxcap.distflow.equations import Circuit, PowerLaw, Solution, lindistflow
from jaxcap.distflow.flow import Flow, power_flow
from jaxcap.distflow.many import power_flow_batch
from jaxcap.distflow.solver import FlowStatus, distflow
from jaxcap.distflow.tree import path_sum, subtree_sum

__all__ = [
    "Circuit",
    "Flow",
    "FlowStatus",
    "PowerLaw",
    "Solution",
    "distflow",
    "lindistflow",
    "path_sum",
    "power_flow",
    "power_flow_batch",
    "subtree_sum",
]
