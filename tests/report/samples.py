"""Feeders of any shape, and plans made up for them. A report shows figures, and solves nothing."""

import numpy as np

from jaxcap.model import Feeder, Plan, Study
from jaxcap.model.harmonics import SCANNED_ORDERS

HOSTILE = (
    "<script>document.title='run'</script>",
    r"$\frac{a$ & $x_",
    "[bold red]x[/]",
    "\x1b[2Jwipe\nline",
    "変電所 Süd",
    "_{{ 7 * 7 }}\"'",
)


def tree(size, seed=0, branching=0.15, names=(), sources=1, **columns):
    rng = np.random.default_rng(seed)
    parent = [
        -1 if i < sources else rng.integers(i) if rng.random() < branching else i - 1
        for i in range(size)
    ]
    buses = [str(i + 1) for i in range(size - len(names))] + list(names)
    return Feeder(buses, parent, 12.66, r_ohm=0.2, p_kw=50, q_kvar=30, name="sample", **columns)


def _level(feeder, scale, hours, drop, loss_kw):
    depth = np.zeros(len(feeder.buses))
    for bus in feeder.order:
        depth[bus] = 0 if feeder.is_source[bus] else depth[feeder.parent[bus]] + 1
    voltage = 1 - scale * drop * np.sqrt(depth / depth.max())
    fed = np.flatnonzero(~feeder.is_source)
    low, high = fed[voltage[fed].argmin()], fed[voltage[fed].argmax()]
    return {
        "scale": scale,
        "hours": hours,
        "loss_kw": loss_kw * scale**2,
        "v_min": voltage[low],
        "v_max": voltage[high],
        "v_min_bus": feeder.buses[low],
        "v_max_bus": feeder.buses[high],
        "load_kw": 1000,
        "source_kw": 1100,
        "source_kvar": 300,
        "voltage": voltage.tolist(),
    }


def plan_for(feeder, sites=None, levels=3, **changes):
    sites = feeder.buses[-2:] if sites is None else sites
    scales = np.linspace(1, 0.4, levels).round(3).tolist()
    study = Study(level=[{"scale": scale, "hours": 8760 / levels} for scale in scales])
    banks = [
        {
            "bus": bus,
            "type": "switched",
            "kvar": 300 * (1 + i % 4),
            "settings": [300 * (1 + i % 4) * scale for scale in scales],
            "cost": 1900,
            "contribution": 2500.5,
        }
        for i, bus in enumerate(sites)
    ]
    values = {
        "feasible": True,
        "cost": 99332.87,
        "base_cost": 139642.33,
        "saving": 40309.46,
        "banks": banks,
        "levels": [_level(feeder, s, 8760 / levels, 0.06, 150) for s in scales],
        "base_levels": [_level(feeder, s, 8760 / levels, 0.09, 225) for s in scales],
        "base_feasible": True,
        "costs": {"energy": 95532.87, "peak": 0, "capacitors": 3800},
        "base_costs": {"energy": 139642.33, "peak": 0},
        "loss_saved_mwh": 735.16,
        "assumptions": ["prices.energy_per_kwh = 0.06"],
        "solve": {
            "search": "exchange",
            "sizing": "phase-i-ii",
            "network": "distflow",
            "status": "converged",
            "iterations": 9,
            "sizings": 40,
        },
        "feeder": feeder.name,
        "buses": feeder.buses,
        "capacitor_model": "constant-power",
        "study": study.to_dict(),
    }
    return Plan(**values | changes)


def full_plan(feeder, sites=None, levels=3):
    """A plan with something in every optional part."""
    plan = plan_for(feeder, sites, levels)
    steps = [{"kvar": 150, "at": 412.5}, {"kvar": 300, "at": 731}]
    extras = {"voltage_step": 0.0123, "resonance_orders": [5.2, 7.4], "switching": steps}
    last = feeder.buses[-1]
    return plan.replace(
        banks=[bank.replace(switching_signal="branch kvar", **extras) for bank in plan.banks],
        regulators=[
            {"bus": feeder.buses[0], "taps": [-2] * levels, "step": 0.00625},
            {
                "bus": feeder.buses[4],
                "taps": [7] * levels,
                "step": 0.00625,
                "new": True,
                "cost": 80,
            },
        ],
        binding=[
            {
                "kind": "voltage.min",
                "bus": last,
                "level": 1,
                "value": 0.94,
                "limit": 0.94,
                "shadow_price": 54321,
            }
        ],
        money={
            "investment": 41000,
            "upkeep": 820,
            "net_yearly_saving": 43289.46,
            "payback_years": 0.9,
            "net_present_value": 417609.12,
        },
        year={
            "rows": 8760,
            "cost": 101000.25,
            "base_cost": 140000.75,
            "saving": 39000.5,
            "loss_mwh": 1620,
            "base_loss_mwh": 2333,
            "hours_out_of_limits": 3,
            "base_hours_out_of_limits": 412,
            "rows_out_of_limits": [4411, 4412, 4435],
            "v_min": 0.8987,
            "v_max": 1.0123,
            "switchings": 1462,
        },
        lower_bound=99000.0,
        gap=0.003351,
        warnings=[f"The bank at bus {last} resonates near the 5th harmonic."],
    )


def with_paperwork(plan):
    """With work orders, a harmonic scan, a currency and volts."""
    orders = np.array(SCANNED_ORDERS)
    ohm = (orders / np.hypot(1 - (orders / 5.2) ** 2, 0.1)).tolist()
    peak = {"order": 5.2, "ohm": 52, "magnification": 10}
    sites = [{"bus": bank.bus, "peaks": [peak], "ohm": ohm} for bank in plan.banks]
    listed = [{"bus": bank.bus, "kvar": bank.kvar} for bank in plan.banks]
    combination = {"level": 1, "kvar": [bank.kvar for bank in plan.banks], "sites": sites}
    rated = {"type": "switched", "kv": 12.66, "phases": "ABC", "price": 9000}
    return plan.replace(
        work_orders=[{"bank": k, **bank, **rated} for k, bank in enumerate(listed)],
        harmonics={"banks": listed, "combinations": [combination]},
        study=plan.study | {"report": {"currency": "<b>$", "voltage_base": 120}},
    )
