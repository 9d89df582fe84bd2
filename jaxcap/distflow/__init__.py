"""The distflow package."""
