"""The verbs that turn a feeder and a study into a plan."""

from jaxcap.planning.guest import FeederNetwork, NetworkPlan, network_of, place_on
from jaxcap.planning.verbs import evaluate, place, size

__all__ = ["FeederNetwork", "NetworkPlan", "evaluate", "network_of", "place", "place_on", "size"]
