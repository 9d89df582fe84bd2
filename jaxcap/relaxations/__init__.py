"""The relaxations package."""
