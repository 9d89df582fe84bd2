"""A module for each file format, to and from the model."""

from jaxcap.io.feeder import read_feeder
from jaxcap.io.study import read_study

__all__ = ["read_feeder", "read_study"]
