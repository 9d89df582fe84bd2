"""The engine's sources, passive elements and banks, as the model's."""

from math import isclose, isqrt

import numpy as np

from jaxcap.io.opendss.child import Circuit, Row
from jaxcap.model.elements import Complexes, Element, ShuntBank, VoltageSource
from jaxcap.model.feeder import Floats

_TURN = {"positive": -1, "negative": 1, "zero": 0}


def matrix(data: bytes) -> Complexes:
    """The engine keeps a matrix by columns."""
    values = np.frombuffer(data, np.complex128)
    return values.reshape(isqrt(values.size), -1).T


def nodes(row: Row) -> tuple[int, ...]:
    """The engine counts nodes from 1, with 0 for ground."""
    return tuple([node - 1 for node in row["nodes"]])


def source(row: Row) -> VoltageSource:
    phases = row["phases"]
    volts = 1000 * row["basekv"] / (1 if phases == 1 else 2 * np.sin(np.pi / phases))
    degrees = row["angle"] + _TURN[row["sequence"]] * 360 / phases * np.arange(phases)
    emf = np.append(volts * np.exp(1j * np.radians(degrees)), np.zeros(phases, complex))
    y, y_eleventh = matrix(row["y"]), matrix(row["y_harmonic"])
    return VoltageSource(row["name"], nodes(row), y, emf, row["pu"], phases, y_eleventh=y_eleventh)


def passive_parts(circuit: Circuit, node_kv: Floats) -> tuple[list[Element], list[ShuntBank]]:
    """The elements and the banks. A capacitor in series is an element, unless it is switched."""
    kinds = "line", "transformer", "autotrans", "reactor", "fault"
    elements = [
        _element(row, matrix(row["y"]), matrix(row["y_harmonic"]))
        for kind in kinds
        for row in circuit.rows[kind]
    ]
    switched = {f"capacitor.{row['capacitor']}" for row in circuit.rows["capcontrol"]}
    banks = []
    for row in circuit.rows["capacitor"]:
        bank = _bank(row, circuit.frequency_hz, node_kv)
        is_star = bank.phases > 1 and len(set(bank.nodes[bank.phases :])) == 1
        if row["is_shunt"] or is_star or bank.name in switched:
            banks.append(bank)
        else:
            y_eleventh = np.tensordot(bank.states, _steps(row["y_harmonic"]), 1)
            elements.append(_element(row, bank.y, y_eleventh))
    return elements, banks


def _element(row: Row, y: Complexes, y_eleventh: Complexes) -> Element:
    charging = None
    if "length" in row and not row["open"]:
        half = len(y) // 2
        charging = np.zeros_like(y)
        charging[:half, :half] = charging[half:, half:] = y[:half, :half] + y[:half, half:]
    return Element(
        row["name"],
        nodes(row),
        y,
        row["phases"],
        row["terminals"],
        charging,
        rating_a=row["normamps"] if row["normamps"] > 0 else np.inf,
        counts_loss=not row.get("is_shunt", False),
        y_eleventh=y_eleventh,
        y_twenty_third=matrix(row["y_high"]) if "y_high" in row else None,
    )


def is_rated(bank: Row, frequency_hz: float) -> bool:
    """Whether a bank was given by kvar and kV. If by its capacitance, those are mere defaults."""
    to_neutral = 3 if bank["conn"] != "delta" and bank["phases"] in (2, 3) else 1
    kvar = 2e-3 * np.pi * frequency_hz * bank["cuf"][0] * bank["kv"] ** 2 * bank["phases"]
    return not bank["has_matrix"] and isclose(kvar / to_neutral, bank["kvar"][0], rel_tol=1e-3)


def _bank(row: Row, frequency_hz: float, node_kv: Floats) -> ShuntBank:
    y_steps, kvar = _steps(row["y"]), row["kvar"][0]
    if not is_rated(row, frequency_hz):
        phase = np.array(row["numbers"])
        volts = (
            (phase > 0) * (phase <= 3) * np.exp(-2j * np.pi / 3 * phase) * node_kv[list(nodes(row))]
        )
        kvar = round(1000 / 3 * float((volts.conj() @ y_steps[0] @ volts).imag), 3)
    is_open = sum(terminal == 0 for terminal, _ in row["open"]) == row["phases"]
    return ShuntBank(
        row["name"],
        nodes(row),
        y_steps,
        kvar=(kvar,) * len(row["states"]),
        states=tuple(bool(state) and not is_open for state in row["states"]),
        phases=row["phases"],
        terminals=row["terminals"],
        connection="delta" if row["conn"] == "delta" else "wye",
        y_steps_eleventh=_steps(row["y_harmonic"]),
    )


def _steps(totals: list[bytes]) -> Complexes:
    return np.diff([matrix(total) for total in totals], axis=0, prepend=0)
