"""Transformers by their nameplates, and the voltage levels that they set apart."""

import math
from collections.abc import Sequence

import numpy as np

from jaxcap.io.tables.lines import Lines, depths, neighbours
from jaxcap.io.tables.quantities import UNITS
from jaxcap.io.tables.units import Converter
from jaxcap.model import Branch
from jaxcap.model.feeder import Floats

# A winding is rated within this share of its network's nominal voltage.
_NEAR = 0.15
# In per unit of its own rating. Below the first, a transformer is meant to have no impedance.
_IDEAL, _LEAST_IMPEDANCE = 1e-4, 5e-3


def _is_near(kv: float, nominal: float) -> bool:
    return abs(kv - nominal) <= _NEAR * nominal


def _windings(table: Lines) -> list[list[float]]:
    """Each row's two rated voltages, in kV; 0 where there is none."""
    sides = np.zeros((2, len(table.ends)))
    for side, role in zip(sides, ("from_kv", "to_kv"), strict=True):
        if column := table.values.column(role):
            side[:] = table.values.quantity(column)
    return sides.T.tolist()


def voltage_levels(
    tables: Sequence[Lines], found: dict[str, float], usual: float | None
) -> dict[str, float]:
    """The kV of every bus that lines join to a bus in `found`, or to a transformer's winding.

    A winding that is rated near the `usual` voltage is on a network of that nominal voltage.
    """
    lines = (table for table in tables if table.purpose != "transformers")
    joined = neighbours(pair for table in lines for pair in table.ends if all(pair))
    rated = {
        bus: usual if usual and _is_near(kv, usual) else kv
        for table in tables
        if table.purpose == "transformers"
        for pair, sides in zip(table.ends, _windings(table), strict=True)
        for bus, kv in zip(pair, sides, strict=True)
        if kv > 0
    }
    levels: dict[str, float] = {}
    for first, kv in (*found.items(), *rated.items()):
        if first not in levels:
            levels |= dict.fromkeys(depths(joined, [first]), kv)
    return levels | found


def transformer_branches(
    table: Lines, every: Sequence[Lines], bus_kv: dict[str, float], units: Converter
) -> list[Branch]:
    """The closed rows, each referred to its second bus."""
    on_lines = {bus for t in every if t.purpose == "branches" for pair in t.ends for bus in pair}
    values = table.values
    nominal = np.reshape([[bus_kv.get(bus, 1.0) for bus in pair] for pair in table.ends], (-1, 2))
    given = np.array(_windings(table)).reshape(-1, 2)
    rated = np.where(given > 0, given, nominal)
    for i in np.flatnonzero(table.closed).tolist():
        if not all(map(_is_near, rated[i], nominal[i])):
            problem = (
                f"it is rated {rated[i, 0]:g} to {rated[i, 1]:g} kV, between buses of "
                f"{nominal[i, 0]:g} and {nominal[i, 1]:g} kV. Correct that, or swap its ends."
            )
            values.fault(values.rows[i], values.keys[0], problem)
        elif not given[i].all() and nominal[i, 0] == nominal[i, 1] and table.ends[i][0] in on_lines:
            # With no line before it, as at a substation, the voltage there changes nothing.
            problem = "the transformer's voltages are not given. Add columns HV (kV) and LV (kV)."
            values.fault(values.rows[i], values.keys[0], problem)
    kva = _rating_kva(table, units)
    r_ohm, x_ohm = _impedance(table, rated, kva, units)
    count = table.optional("circuits", 1.0)
    off_nominal = rated / nominal
    return table.listed(
        np.nan_to_num(r_ohm) / count,
        np.nan_to_num(x_ohm) / count,
        table.taps() * off_nominal[:, 0] / off_nominal[:, 1],
        np.zeros(len(kva)),
        np.nan_to_num(_loss_kw(table, "no_load_loss", units)) * count / off_nominal[:, 1] ** 2,
        np.where(np.isnan(kva), np.inf, kva * count / (math.sqrt(3) * rated[:, 1])),
    )


def _impedance(table: Lines, rated: Floats, kva: Floats, units: Converter) -> tuple[Floats, Floats]:
    """R and X in ohms at the second winding, from whichever figures each row has."""
    values, kv = table.values, rated[:, 1]
    r_ohm, x_ohm, z_ohm = (_ohms(table, role, kv, kva, units) for role in "rxz")
    ratio = table.optional("x_over_r", np.nan)
    for fallback in (
        z_ohm / np.hypot(1, ratio),
        x_ohm / ratio,
        np.sqrt(z_ohm**2 - x_ohm**2),
        1e3 * _loss_kw(table, "load_loss", units) * (kv / kva) ** 2,
    ):
        r_ohm = np.where(np.isnan(r_ohm), fallback, r_ohm)
    x_ohm = np.where(np.isnan(x_ohm), np.sqrt(z_ohm**2 - r_ohm**2), x_ohm)
    for i in np.flatnonzero(table.closed & np.isnan(r_ohm + x_ohm)).tolist():
        problem = "give the transformer's kVA, with R and X, or with Z and one of R and X/R."
        values.fault(values.rows[i], values.keys[0], problem)
    share = np.hypot(r_ohm, x_ohm) * kva / (1e3 * kv**2)
    is_slight = (share > _IDEAL) & (share < _LEAST_IMPEDANCE) & (rated[:, 0] != kv)
    for i in np.flatnonzero(table.closed & is_slight).tolist():
        problem = (
            f"as read, its impedance is {share[i]:.2%} of its own rating, and no transformer's is "
            "so low. Under a heading with %, write 7 for 7%."
        )
        values.fault(values.rows[i], values.keys[0], problem)
    return r_ohm, x_ohm


def _rating_kva(table: Lines, units: Converter) -> Floats:
    role = "power_rating" if table.values.table.has("power_rating") else "s"
    column = table.values.column(role)
    if column and not table.values.unit(column):
        table.values.log.fault(f"{table.values.place}: head {column.text!r} with kVA or MVA.")
    kva = units.power(table.values, role)
    return np.where(kva > 0, kva, np.nan)


def _loss_kw(table: Lines, role: str, units: Converter) -> Floats:
    kw = units.power(table.values, role)
    return np.where(kw == 0, np.nan, kw)


def _ohms(table: Lines, role: str, kv: Floats, kva: Floats, units: Converter) -> Floats:
    """Percent is on the transformer's own rating. So is per unit, unless the file has a base."""
    values = table.values
    if (column := values.column(role)) is None:
        return np.full(len(kv), np.nan)
    is_percent = "%" in column.text or column.text.lower().startswith(("uk", "vk"))
    unit = values.unit(column) or (UNITS[role]["percent"] if is_percent else None)
    if unit is None and units.is_per_unit:
        unit = UNITS[role]["pu"]
    if unit is None or unit.per_km:
        values.log.fault(f"{values.place}: head {column.text!r} with %, pu or ohm.")
        return np.ones(len(kv))
    numbers = values.numbers(column, blank=np.nan) * unit.factor
    if not unit.per_unit:
        values.note("Took ohms as referred to the row's second bus.")
        return numbers
    if unit.name == "pu" and (units.base_mva or np.isnan(kva).all()):
        values.note("Took per unit on the feeder's base. Percent is on each transformer's own kVA.")
        return numbers * kv**2 / units.base(values)
    return numbers * kv**2 * 1e3 / kva
