"""Results computed without jaxcap, on MATPOWER's radial cases.

Power flows are MATPOWER 8.1's Newton method. Placements are the cheapest known: `proven` ones by
SCIP on the mixed-integer cone model, the others by local search with Ipopt or by enumeration.
"""

from typing import NamedTuple

from jaxcap import Study


def _levels(*scales):
    return [
        {"scale": scale, "hours": hours, "source_voltage": volts}
        for scale, hours, volts in zip(scales, (1000, 6760, 1000), (1.05, 1, 1), strict=True)
    ]


TS1, TS2, TYPICAL = _levels(1.1, 0.6, 0.3), _levels(1.8, 1, 0.5), _levels(1, 0.6, 0.3)
PEAK_ONLY = [{"scale": 1, "hours": 1000, "source_voltage": 1}]


class Placement(NamedTuple):
    case: str
    levels: list
    keys: dict
    cost: float
    base_cost: float
    proven: bool
    buses: tuple
    within: float = 1.00001
    """A plan may cost this many times the reference."""


def _practical(case, source, lowest, step, cost, base_cost):
    """Whole switched banks at four levels, under limits that bind."""
    levels = [
        {"scale": scale, "hours": hours, "source_voltage": volts}
        for scale, hours, volts in zip(
            (1, 0.8, 0.55, 0.3), (400, 2360, 4000, 2000), (source, source, 1.01, 1), strict=True
        )
    ]
    capacitors = {"type": "switched", "model": "constant-impedance", "site_cost": 400.0}
    keys = {
        "prices": {"energy_per_kwh": 0.08},
        "voltage": {"min": lowest, "max": 1.05},
        "capacitors": capacitors | {"cost_per_kvar": 1.0, "max_kvar": 4 * step, "step_kvar": step},
    }
    return Placement(case, levels, keys, cost, base_cost, False, (), 1.0001)


PLACEMENTS = {
    "ts1-fixed": Placement(
        "case10ba", TS1, {"capacitors": {"type": "fixed"}}, 152053.55, 156908.43, True, ("6", "10")
    ),
    "ts1-switched": Placement(
        "case10ba",
        TS1,
        {"capacitors": {"type": "switched"}},
        151629.59,
        156908.43,
        True,
        ("6", "10"),
    ),
    "ts2-fixed": Placement(
        "case69", TS2, {"capacitors": {"type": "fixed"}}, 101060.9, 139642.33, True, ("18", "61")
    ),
    "ts2-switched": Placement(
        "case69", TS2, {"capacitors": {"type": "switched"}}, 99332.87, 139642.33, True, ("18", "61")
    ),
    "33-fixed": Placement(
        "case33bw", TYPICAL, {"capacitors": {"type": "fixed"}}, 32437.64, 39741.56, True, ("30",)
    ),
    "33-switched": Placement(
        "case33bw", TYPICAL, {"capacitors": {"type": "switched"}}, 32237.82, 39741.56, True, ("30",)
    ),
    "33-tight-voltage": Placement(
        "case33bw",
        TYPICAL,
        {"capacitors": {"type": "switched"}, "voltage": {"min": 0.97, "max": 1.05}},
        32953.77,
        39741.56,
        True,
        ("16", "30"),
    ),
    "33-cheap": Placement(
        "case33bw",
        TYPICAL,
        {"capacitors": {"type": "fixed", "site_cost": 150.0, "cost_per_kvar": 0.5}},
        28254.15,
        39741.56,
        True,
        ("7", "14", "25", "30"),
    ),
    "85-fixed": Placement(
        "case85",
        TYPICAL,
        {"capacitors": {"type": "fixed"}},
        36903.58,
        57037.69,
        False,
        ("12", "34", "67"),
    ),
    "118-fixed": Placement(
        "case118zh",
        TYPICAL,
        {"capacitors": {"type": "fixed"}},
        196130.84,
        252056.41,
        False,
        ("42", "50", "74", "80", "96", "110"),
    ),
    "141-switched": Placement(
        "case141",
        TYPICAL,
        {"capacitors": {"type": "switched"}},
        106018.05,
        125008.0,
        False,
        ("15", "44"),
    ),
    "33-banks": Placement(
        "case33bw",
        TYPICAL,
        {"capacitors": {"type": "fixed", "step_kvar": 300.0}},
        32537.28,
        39741.56,
        True,
        ("30",),
    ),
    "33-three-banks": Placement(
        "case33mg",
        PEAK_ONLY,
        {
            "capacitors": {
                "type": "fixed",
                "site_cost": 0.0,
                "cost_per_kvar": 0.3,
                "max_kvar": 2100.0,
                "step_kvar": 150.0,
                "max_sites": 3,
            },
            "prices": {"energy_per_kwh": 0.168},
        },
        23841.1,
        35447.72,
        True,
        ("12", "24", "30"),
    ),
    "ts2-banks": Placement(
        "case69",
        TS2,
        {"capacitors": {"type": "switched", "step_kvar": 300.0}},
        99505.94,
        139642.33,
        False,
        ("18", "61"),
    ),
    "69-real": _practical("case69", 1.015, 0.95, 150, 39702.55, 54894.1),
    "85-real": _practical("case85", 1.02, 0.95, 150, 38860.21, 71134.78),
    "118-real": _practical("case118zh", 1.03, 0.95, 300, 212236.1, 310121.48),
    "141-real": _practical("case141", 1.0, 0.955, 300, 123879.78, 159801.03),
}


def reference_study(name):
    return Study(level=PLACEMENTS[name].levels, **PLACEMENTS[name].keys)


# Buses, loss in kW, lowest voltage, its bus, mean voltage.
POWER_FLOWS = {
    "case10ba": (10, 783.778452, 0.83750356, "10", 0.93011992),
    "case118zh": (118, 1298.091617, 0.86879654, "77", 0.95555231),
    "case1197": (1197, 54.835258, 0.92250245, "806", 0.9588234),
    "case12da": (12, 20.713774, 0.94335399, "12", 0.966501),
    "case136ma": (136, 320.364219, 0.93065191, "117", 0.97494251),
    "case141": (141, 632.695583, 0.92786206, "87", 0.95055096),
    "case15da": (15, 61.794411, 0.94451698, "13", 0.9581453),
    "case15nbr": (15, 41.60969, 0.96208483, "13", 0.97137987),
    "case16am": (15, 511.400425, 0.96926861, "11", 0.98593105),
    "case16ci": (16, 312.776527, 0.9811267, "12", 0.99186866),
    "case17me": (17, 950.677096, 0.8848312, "11", 0.94297027),
    "case18": (18, 260.187953, 1.02677096, "8", 1.0443565),
    "case18nbr": (18, 58.608005, 0.95117479, "18", 0.96395733),
    "case22": (22, 17.742602, 0.97287507, "22", 0.98381407),
    "case28da": (28, 68.819477, 0.91247031, "26", 0.93250933),
    "case33bw": (33, 202.677126, 0.91309048, "18", 0.94845623),
    "case33mg": (33, 210.998336, 0.903772, "18", 0.94531768),
    "case34sa": (34, 217.010178, 0.95555077, "27", 0.97344291),
    "case38si": (38, 202.677126, 0.91309048, "18", 0.94696776),
    "case51ga": (51, 129.555894, 0.90811381, "16", 0.94751373),
    "case51he": (51, 34.29181, 0.96921068, "19", 0.97946229),
    "case533mt_hi": (533, 175.123536, 0.9587484, "295", 0.98248065),
    "case533mt_lo": (533, 93.538237, 0.99355119, "249", 1.0036337),
    "case69": (69, 224.991694, 0.90918771, "65", 0.97338092),
    "case70da": (70, 341.427084, 0.88389019, "67", 0.94014845),
    "case74ds": (74, 145.13632, 0.95372768, "57", 0.97334733),
    "case85": (85, 299.307491, 0.87389031, "54", 0.91076216),
    "case94pi": (94, 362.857801, 0.84847734, "92", 0.9029226),
}
