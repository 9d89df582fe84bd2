"""The engine's loads, generators, PV systems and stores, as the model's loads."""

from dataclasses import replace
from math import hypot, sqrt

from jaxcap.io.opendss.child import Circuit, Row
from jaxcap.io.opendss.parts import matrix, nodes
from jaxcap.model.elements import Across, Law, Load

GENERATOR_LAWS = {
    1: Law.POWER,
    2: Law.IMPEDANCE,
    3: Law.POWER,
    4: Law.FIXED_KVAR,
    5: Law.FIXED_REACTANCE,
    7: Law.INVERTER,
}
INVERTER_LAWS = {1: Law.POWER, 2: Law.IMPEDANCE}
_HOLDS_VOLTAGE = 3
_FIXED_KVAR = Law.FIXED_KVAR, Law.FIXED_REACTANCE


def loads(circuit: Circuit) -> list[Load]:
    """All that is switched in."""
    makers = {"load": _load, "generator": _generator, "pvsystem": _inverter, "storage": _inverter}
    found = [
        make(row) for kind, make in makers.items() for row in circuit.rows[kind] if not row["open"]
    ]
    if circuit.options["loadmodel"] == "admittance":
        return [replace(load, law=Law.IMPEDANCE, holds_voltage=None) for load in found]
    return found


def _across(row: Row) -> Across:
    at, phases = nodes(row), row["phases"]
    if row["conn"] == "delta":
        return tuple([(at[k], at[(k + 1) % len(at)]) for k in range(phases)])
    return tuple([(node, at[-1]) for node in at[:phases]])


def _volts(row: Row) -> float:
    return 1000 * row["kv"] / (sqrt(3) if row["conn"] != "delta" and row["phases"] in (2, 3) else 1)


def _branch_ohm(row: Row, kva: float, per_unit: complex) -> complex | None:
    return per_unit * _volts(row) ** 2 * row["phases"] / (1000 * kva) if kva and per_unit else None


def _load(row: Row) -> Load:
    law, kw, kvar, volts = Law(row["model"]), row["kw"], row["kvar"], _volts(row)
    kva = hypot(kw, kvar)
    if "y" in row and kva:
        branch = matrix(row["y"])[0, 1 if row["conn"] == "delta" else -1]
        growth = abs(branch) * volts**2 * row["phases"] / (1000 * kva)
        kw *= growth
        kvar *= 1 if law in _FIXED_KVAR else growth
    motor = row["puxharm"] * complex(1 / (row["xrharm"] or 1), 1)
    return Load(
        row["name"],
        _across(row),
        kw,
        kvar,
        volts,
        law,
        follows="scale" if row["status"] == "variable" else None,
        v_min=row["vminpu"],
        v_max=row["vmaxpu"],
        v_low=row["vlowpu"],
        exponents=(row["cvrwatts"], row["cvrvars"]),
        zipv=tuple(row["zipv"]),
        series_share=row["%seriesrl"] / 100,
        harmonic_ohm=_branch_ohm(row, kva * row["%seriesrl"] / 100, motor),
    )


def _generation(row: Row, law: Law, per_unit: complex) -> Load:
    kvar = row["stated_kvar" if law in _FIXED_KVAR else "kvar"]
    # The engine thirds a delta's admittance, even where it has one phase.
    share = 1 / 3 if row["conn"] == "delta" and row["phases"] == 1 else 1
    return Load(
        row["name"],
        _across(row),
        -row["kw"] * (share if law == Law.IMPEDANCE else 1),
        -kvar * (share if law in (Law.IMPEDANCE, Law.FIXED_REACTANCE) else 1),
        _volts(row),
        law,
        follows=None,
        v_min=row["vminpu"],
        v_max=row["vmaxpu"],
        v_low=0.0,
        harmonic_ohm=_branch_ohm(row, row["kva"], per_unit),
    )


def _generator(row: Row) -> Load:
    law = GENERATOR_LAWS[row["model"]]
    load = _generation(row, law, row["xdpp"] * complex(1 / (row["xrdp"] or 1), 1))
    if row["model"] == _HOLDS_VOLTAGE:
        # This model has no band.
        load = replace(load, v_min=0.0, v_max=float("inf"))
        load = replace(
            load, holds_voltage=row["vpu"], kvar_range=(-row["maxkvar"], -row["minkvar"])
        )
    return replace(load, follows=None if row["status"] == "fixed" else "generation")


def _inverter(row: Row) -> Load:
    load = _generation(row, INVERTER_LAWS[row["model"]], complex(row["%r"], row["%x"]) / 100)
    return replace(load, follows="generation") if row["name"].startswith("pvsystem.") else load
