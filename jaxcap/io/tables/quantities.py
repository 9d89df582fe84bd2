"""The quantities that a table may hold, and the units that each may be in."""

from collections.abc import Mapping
from typing import NamedTuple


class Unit(NamedTuple):
    """`factor` takes a value to ohms, kW, km, kV, amperes or siemens; or to pu, if `per_unit`."""

    name: str
    factor: float = 1.0
    per_unit: bool = False
    per_km: float | None = None
    """For an impedance per length, that length in km."""


PU = Unit("pu", per_unit=True)
KM = {
    "km": 1.0,
    "m": 1e-3,
    "mi": 1.609344,
    "kft": 0.3048,
    "ft": 0.0003048,
    "1000ft": 0.3048,
    "100m": 0.1,
}
LENGTH_WORDS = {
    "kilomet(?:er|re)s?": "km",
    "met(?:er|re)s?": "m",
    "miles?": "mi",
    "feet|foot": "ft",
}


def _scaled(*units: tuple[str, float]) -> dict[str, Unit]:
    return {name.lower(): Unit(name, factor) for name, factor in units}


def _also_per_length(units: dict[str, Unit]) -> dict[str, Unit]:
    return units | {
        f"{key}{per}{length}": unit._replace(name=f"{unit.name}/{length}", per_km=km)
        for key, unit in units.items()
        for length, km in KM.items()
        for per in ("per", "")
    }


_SHARES = {"pu": PU, "percent": Unit("%", 0.01, per_unit=True)}
_IMPEDANCE = _also_per_length(_scaled(("ohm", 1), ("mohm", 1e-3)) | _SHARES)
_IMPEDANCE |= {f"per{length}": _IMPEDANCE[f"ohmper{length}"] for length in KM}
_ACTIVE = _scaled(("kW", 1), ("MW", 1e3), ("W", 1e-3), ("kWp", 1), ("MWp", 1e3))
_REACTIVE = _scaled(("kvar", 1), ("Mvar", 1e3), ("var", 1e-3))
_APPARENT = _scaled(("kVA", 1), ("MVA", 1e3), ("VA", 1e-3))
_SUSCEPTANCE = _also_per_length(_scaled(("S", 1), ("mS", 1e-3), ("uS", 1e-6)) | {"pu": PU})
_VOLTAGE = _scaled(("kV", 1), ("V", 1e-3), ("volts", 1e-3))
# People label reactive power in kW or kVA; only the prefix matters.
_ANY_REACTIVE = _REACTIVE | _ACTIVE | _APPARENT | {"pu": PU}

UNITS: dict[str, Mapping[str, Unit]] = {
    "r": _IMPEDANCE,
    "x": _IMPEDANCE,
    "r0": _IMPEDANCE,
    "x0": _IMPEDANCE,
    "b": _SUSCEPTANCE,
    "half_b": _SUSCEPTANCE,
    "z": _IMPEDANCE,
    "load_loss": _ACTIVE,
    "no_load_loss": _ACTIVE,
    "c": _also_per_length(_scaled(("nF", 1e-9), ("uF", 1e-6))),
    "length": _scaled(*KM.items()),
    "rating": _scaled(("A", 1), ("kA", 1e3), ("amp", 1), ("amps", 1)),
    "power_rating": _APPARENT,
    "p": _ACTIVE | {"pu": PU},
    "q": _ANY_REACTIVE,
    "s": _APPARENT | {"pu": PU},
    "power_factor": _SHARES,
    "gen_p": _ACTIVE | {"pu": PU},
    "gen_q": _ANY_REACTIVE,
    "gen_s": _APPARENT | {"pu": PU},
    "gen_power_factor": _SHARES,
    "size": _ACTIVE | _REACTIVE | _APPARENT,
    "scaling": _SHARES,
    "shunt_p": _ACTIVE | {"pu": PU},
    "shunt_q": _REACTIVE | {"pu": PU},
    "kv": _VOLTAGE,
    "from_kv": _VOLTAGE,
    "to_kv": _VOLTAGE,
    "voltage": {"pu": PU},
    "set_voltage": {"pu": PU},
    "z_share": _SHARES,
    "i_share": _SHARES,
    **{f"p_{phase}": _ACTIVE for phase in "abc"},
    **{f"q_{phase}": _REACTIVE for phase in "abc"},
}
