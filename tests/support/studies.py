"""Seeded studies that mix the keys which change what a level or a plan is."""

import numpy as np

from jaxcap import Study

HOURS = (876, 5256, 2628)
"""Of the three levels: one, six and three rows of a profile of ten."""


def random_study(seed, buses, regulated=False, **fixed):
    """`buses` are four or more that are no source. Every study has the same shapes."""
    rng = np.random.default_rng(seed)

    def some_of(**keys):
        return {key: value for key, value in keys.items() if rng.random() < 0.6}

    def about(low, high):
        return round(float(rng.uniform(low, high)), 3)

    a, b, c, d = rng.permutation(buses)[:4].tolist()
    kinds = some_of(mill="load", homes="load", sun="generation")
    members = {"mill": [a, b], "homes": [c], "sun": [a, c, d]}
    levels = [
        {"scale": about(scale, scale + 0.2), "hours": hours}
        | some_of(
            generation=about(0, 1),
            energy_per_kwh=about(0.03, 0.2),
            source_voltage=about(1, 1.04),
            factors=some_of(**{name: about(0.1, 1.1) for name in kinds}),
        )
        for scale, hours in zip((0.9, 0.55, 0.2), HOURS, strict=True)
    ]
    existing = some_of(
        always={"bus": a, "kvar": 150},
        switched={"bus": d, "kvar": 300, "settings": rng.choice([0, 150, 300], 3).tolist()},
    )
    capacitors = {"site_cost": 200, "cost_per_kvar": 0.5} | some_of(
        type=str(rng.choice(["fixed", "mixed"])),
        model="constant-impedance",
        step_kvar=150,
        max_sites=2,
        max_kvar=900,
    )
    keys = {
        "level": levels,
        "class": [{"name": n, "kind": kind, "buses": members[n]} for n, kind in kinds.items()],
        "existing": list(existing.values()),
        "capacitors": capacitors,
        "source": some_of(voltage=about(1, 1.03), short_circuit_mva=about(80, 300)),
        "regulator": [{"bus": b}] * regulated,
    } | some_of(
        prices=some_of(energy_per_kwh=about(0.04, 0.1), peak_per_kw=about(50, 200)),
        finance={"upkeep": 0.02},
    )
    return Study.from_dict(keys).replace(**fixed)


def factor_of(study, level, bus, kind):
    """What multiplies the load, or the generation, of a bus at a level."""
    usual = level.scale if kind == "load" else level.generation
    names = [group.name for group in study.classes if group.kind == kind and bus in group.buses]
    return level.factors.get(names[0], usual) if names else usual


def profile_of_levels(seed, study):
    """Ten shuffled rows that are just the levels, with a column for only some of what varies."""
    rng = np.random.default_rng(seed)
    rows = [k for k, hours in zip(study.levels, HOURS, strict=True) for _ in range(hours // 876)]
    rows = [rows[i] for i in rng.permutation(len(rows))]
    factors = {
        group.name: [factor_of(study, row, group.buses[0], group.kind) for row in rows]
        for group in study.classes
        if rng.random() < 0.4
    }
    generation = [row.generation for row in rows] if rng.random() < 0.4 else None
    return {"scale": [row.scale for row in rows], "generation": generation, "factors": factors}
