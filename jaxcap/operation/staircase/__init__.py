"""Switching rules on the load itself, for a study that asks for no controllers."""
