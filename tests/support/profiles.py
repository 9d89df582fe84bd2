"""Seeded hourly profiles that look like real ones."""

import numpy as np


def daily_load(rows, seed=0, peak_hour=18):
    """A daily and a yearly swing with noise, between about 0.2 and 1."""
    hour = np.arange(rows)
    swing = 0.2 * np.cos((hour - peak_hour) * np.pi / 12) + 0.12 * np.cos(hour * np.pi / 4380)
    return 0.6 + swing + 0.03 * np.random.default_rng(seed).normal(size=rows)


def sunshine(rows, seed=0):
    """Nothing at night, and up to 1 at noon under passing clouds."""
    clear = np.sin((np.arange(rows) % 24 - 6) * np.pi / 12).round(9).clip(min=0)
    return clear * np.random.default_rng(seed).uniform(0.3, 1, rows)
