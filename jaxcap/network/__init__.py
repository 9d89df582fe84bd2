"""The seam: either physics, at a study's levels, as one `Network`."""

from jaxcap.network.flows import power_flow, power_flow_batch
from jaxcap.network.local import LocalModel, local_model
from jaxcap.network.protocol import Controls, Meter, Network, NetworkModel, Response

__all__ = [
    "Controls",
    "LocalModel",
    "Meter",
    "Network",
    "NetworkModel",
    "Response",
    "local_model",
    "power_flow",
    "power_flow_batch",
]
