"""Meter data as a `Profile`: rows of readings, their times, their columns and their faults."""

from jaxcap.io.profile.keys import ProfileFile
from jaxcap.io.profile.read import load_profile, read_profile

__all__ = ["ProfileFile", "load_profile", "read_profile"]
