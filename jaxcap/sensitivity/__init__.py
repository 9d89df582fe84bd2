"""The sensitivity package."""
