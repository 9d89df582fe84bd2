"""The verbs that turn a feeder and a study into a plan."""

from jaxcap.planning.verbs import evaluate, place, size

__all__ = ["evaluate", "place", "size"]
