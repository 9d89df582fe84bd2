"""Seeded feeders that look like real ones."""

import dataclasses

import numpy as np

from jaxcap import Feeder


def random_feeder(seed, buses, *, branching=0.3, drop=0.06, load_kw=4000.0, kv=12.66, sources=1):
    """A tree whose voltage falls by about `drop` pu at its worst bus.

    `branching` is the chance that a bus starts a lateral: 0 gives one chain. Conductors get thinner
    as they carry less.
    """
    rng = np.random.default_rng(seed)
    index = np.arange(buses)
    parent = np.where(
        rng.random(buses) < branching, (rng.random(buses) * index).astype(int), index - 1
    )
    parent[:sources] = -1
    parent[sources : 2 * sources] = index[:sources]
    p = rng.lognormal(0, 0.8, buses) * (rng.random(buses) < 0.85) * (parent >= 0)
    p[-1] += 1
    p *= load_kw / p.sum()
    q = p * rng.uniform(0.4, 0.9, buses)
    carried = p + 1j * q
    for bus in range(buses - 1, sources - 1, -1):
        carried[parent[bus]] += carried[bus]
    r = rng.uniform(0.3, 1.7, buses) / np.sqrt(0.05 + abs(carried) / load_kw) * (parent >= 0)
    x = r * rng.uniform(0.5, 1.8, buses)
    fall = (r * carried.real + x * carried.imag) / (1e3 * kv**2)
    for bus in range(sources, buses):
        fall[bus] += fall[parent[bus]]
    size = drop / fall.max()
    names = tuple(str(bus + 1) for bus in index)
    return Feeder(names, parent, kv, r * size, x * size, p_kw=p, q_kvar=q, name=f"random-{seed}")


def rich_feeder(seed, buses=14):
    """Two sources, two voltage levels, ratios, a tie, shunts, ZIP loads and generation."""
    plain, rng = random_feeder(seed, buses, sources=2), np.random.default_rng(seed)
    fed = ~plain.is_source

    def sometimes(low, high):
        return rng.uniform(low, high, buses) * (rng.random(buses) < 0.4) * fed

    kv = np.where(np.arange(buses) < buses - 3, 12.66, 4.16)
    per_ohm = (kv / plain.kv) ** 2 * (np.arange(buses) != 5)
    generation = sometimes(0.2, 1) + (np.arange(buses) == buses - 1)
    return dataclasses.replace(
        plain,
        kv=kv,
        r_ohm=plain.r_ohm * per_ohm,
        x_ohm=plain.x_ohm * per_ohm,
        ratio=1 + sometimes(-0.03, 0.05),
        p_zip=rng.uniform(0, 0.5, (buses, 2)),
        q_zip=rng.uniform(0, 0.5, (buses, 2)),
        gen_kw=1600 * generation / generation.sum(),
        gen_kvar=sometimes(-30, 30),
        shunt_kw=sometimes(0, 20),
        shunt_kvar=sometimes(-50, 100),
        no_load_loss_kw=sometimes(0, 2),
        source_voltage=rng.uniform(0.98, 1.05, buses),
    )
