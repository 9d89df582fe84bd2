"""The sizing package."""
