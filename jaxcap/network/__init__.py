"""The seam: either physics, at a study's levels, as one `Network`."""

from jaxcap.network.flows import power_flow, power_flow_batch
from jaxcap.network.protocol import Controls, Meter, Network, NetworkModel, Response

__all__ = [
    "Controls",
    "Meter",
    "Network",
    "NetworkModel",
    "Response",
    "power_flow",
    "power_flow_batch",
]
