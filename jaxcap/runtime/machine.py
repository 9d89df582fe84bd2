"""What the compiled programs run on, and how wide a call suits it."""

import os

import jax


def on_cpu() -> bool:
    return jax.default_backend() == "cpu"


def usable_cores() -> int:
    """How many cores this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def call_width(room: int, widest: int) -> int:
    """Cases in one call: 1 or the largest power of two within `room`, so that shapes are few."""
    return min(widest, 1 << max(room.bit_length() - 1, 0))
