"""A table that gives phases, as a three-phase feeder."""

from collections.abc import Iterator
from math import sqrt

import numpy as np

from jaxcap.io.tables.phasing import Phasing
from jaxcap.model.elements import GROUND, Complexes, Element, Law, Load, ShuntBank, VoltageSource
from jaxcap.model.errors import some
from jaxcap.model.feeder import Bools, Feeder, Floats, Ints
from jaxcap.model.three_phase import ThreePhaseFeeder

# Typical of an overhead line with a multi-grounded neutral.
ZERO_SEQUENCE_RATIO = 3.0
# Of the heaviest phase's load to the mean. Past it, that assumption shows in the voltages.
_UNEVEN = 1.1
# Of a source or a switch, in pu on 1 MVA: too little to show, and enough to keep the digits.
_LEAST_REACTANCE = 1e-7
# A table's loads keep their law, so their band is wider than any flow that is worth having.
_V_LOW, _V_MIN, _V_MAX = 0.1, 0.3, 3.0
_SERIES = np.array([[1, -1], [-1, 1]], complex)
_POSITIVE_SEQUENCE = np.exp(-2j * np.pi / 3 * np.arange(3))


@np.errstate(all="ignore")  # the model refuses whatever overflows
def three_phase_from_table(feeder: Feeder, phasing: Phasing) -> ThreePhaseFeeder:
    """Lines are transposed, and transformers, loads and banks are in grounded wye."""
    node_bus, node_phase = np.nonzero(phasing.phases)
    nodes = np.full(phasing.phases.shape, GROUND)
    nodes[node_bus, node_phase] = np.arange(len(node_bus))
    z_zero, is_assumed = _zero_sequence(feeder, phasing)
    fed = np.flatnonzero(~feeder.is_source).tolist()
    return ThreePhaseFeeder(
        buses=feeder.buses,
        node_bus=node_bus,
        node_phase=node_phase + 1,
        kv=feeder.kv,
        elements=(
            *(_branch(feeder, bus, nodes, z_zero[bus]) for bus in fed),
            *_shunts(feeder, phasing, nodes),
        ),
        supplies=tuple(
            _source(feeder, bus, nodes) for bus in np.flatnonzero(feeder.is_source).tolist()
        ),
        loads=tuple(_loads(feeder, phasing, nodes)),
        banks=tuple(_banks(feeder, phasing, nodes)),
        coordinates=feeder.coordinates,
        distance_km=_distances(feeder, phasing),
        has_ideal_source=True,
        name=feeder.name,
        notes=(*feeder.notes, *_assumptions(feeder, phasing, is_assumed)),
        warnings=tuple(_doubts(feeder, phasing, is_assumed)),
        account=feeder.account,
        installed=feeder.installed,
    )


def _is_transformer(feeder: Feeder) -> Bools:
    return ~feeder.is_source & ((feeder.kv != feeder.kv[feeder.parent]) | (feeder.ratio != 1))


def _zero_sequence(feeder: Feeder, phasing: Phasing) -> tuple[Complexes, Bools]:
    """Each branch's zero-sequence ohms, and whether they had to be assumed."""
    z, given = feeder.r_ohm + 1j * feeder.x_ohm, phasing.r0_ohm + 1j * phasing.x0_ohm
    is_coupled = (phasing.phases.sum(axis=1) > 1) & ~_is_transformer(feeder)
    usual = z * np.where(is_coupled, ZERO_SEQUENCE_RATIO, 1)
    is_missing = np.isnan(given) | (given == 0)
    partly = np.where(phasing.r0_ohm > 0, phasing.r0_ohm, usual.real) + 1j * np.where(
        phasing.x0_ohm > 0, phasing.x0_ohm, usual.imag
    )
    return np.where(is_missing, partly, given), is_missing & (z != 0)


def _assumptions(feeder: Feeder, phasing: Phasing, is_assumed: Bools) -> Iterator[str]:
    yield (
        "The table gives phases, so this is a three-phase feeder: lines are transposed, and loads, "
        "banks and transformers are in grounded wye."
    )
    is_line, count = ~feeder.is_source & ~_is_transformer(feeder), phasing.phases.sum(axis=1)
    for kind, among, rule in (
        (
            "two or three phases",
            count > 1,
            f"they are taken as {ZERO_SEQUENCE_RATIO:g} times R and X",
        ),
        ("one phase", count == 1, "R and X are taken to include the return path"),
    ):
        if len(found := np.flatnonzero(is_line & among & is_assumed)):
            names = some((feeder.buses[bus] for bus in found), 4)
            yield (
                f"Lines of {kind} have no zero-sequence figures (to bus {names}), so {rule}. "
                "Columns R0 and X0 give them."
            )


def _doubts(feeder: Feeder, phasing: Phasing, is_assumed: Bools) -> Iterator[str]:
    """Zero-sequence impedance acts only on the current by which the phases differ."""
    kva = np.abs((phasing.load_kva - phasing.gen_kva).sum(axis=0))
    if (is_assumed & ~_is_transformer(feeder)).any() and kva.max() > _UNEVEN * kva.mean():
        yield (
            f"Phase {'ABC'[kva.argmax()]} carries {kva.max() / kva.sum():.0%} of the load, so the "
            "voltages depend on zero-sequence impedances that were assumed. Add columns R0 and X0."
        )


def _branch(feeder: Feeder, bus: int, nodes: Ints, z_zero: complex) -> Element:
    """An ideal ratio and then an impedance, as in the balanced feeder."""
    parent, has = feeder.parent[bus], nodes[bus] != GROUND
    count, z = int(has.sum()), complex(feeder.r_ohm[bus], feeder.x_ohm[bus])
    if abs(z) < (least := _LEAST_REACTANCE * feeder.kv[bus] ** 2):
        z = z_zero = 1j * least
    # The inverse of z I + m J, where J is all ones and m is the mutual impedance.
    mutual = (z_zero - z) / 3
    y = (np.eye(count) - mutual / (z + count * mutual)) / z
    turns = feeder.ratio[bus] * feeder.kv[bus] / feeder.kv[parent]
    return Element(
        f"{'line' if turns == 1 else 'transformer'}.{feeder.buses[bus]}",
        (*nodes[parent, has].tolist(), *nodes[bus, has].tolist()),
        np.kron([[turns**2, -turns], [-turns, 1]], y),
        count,
        rating_a=float(feeder.rating_a[bus] * turns),
    )


def _source(feeder: Feeder, bus: int, nodes: Ints) -> VoltageSource:
    y = np.kron(_SERIES, np.eye(3)) / (1j * _LEAST_REACTANCE * feeder.kv[bus] ** 2)
    emf = np.append(_volts(feeder, bus) * _POSITIVE_SEQUENCE, np.zeros(3))
    at = (*nodes[bus].tolist(), *[GROUND] * 3)
    return VoltageSource(f"vsource.{feeder.buses[bus]}", at, y, emf, feeder.source_voltage[bus])


def _volts(feeder: Feeder, bus: int) -> float:
    return float(1000 * feeder.kv[bus] / sqrt(3))


def _to_ground(feeder: Feeder, bus: int, kva: Complexes) -> Complexes:
    """The admittance that draws this from each phase at 1 pu."""
    return np.diag(1000 * np.conj(kva) / _volts(feeder, bus) ** 2)


def _shunts(feeder: Feeder, phasing: Phasing, nodes: Ints) -> Iterator[Element]:
    other_kvar = (feeder.shunt_kvar - phasing.bank_kvar.sum(axis=1)).round(9)
    for kind, kva in (
        ("shunt", feeder.shunt_kw - 1j * other_kvar),
        ("core", feeder.no_load_loss_kw + 0j),
    ):
        for bus in np.flatnonzero(kva).tolist():
            at = tuple(nodes[bus, phasing.phases[bus]].tolist())
            y = _to_ground(feeder, bus, np.full(len(at), kva[bus] / len(at)))
            name = f"{kind}.{feeder.buses[bus]}"
            yield Element(name, at, y, len(at), terminals=1, counts_loss=kind == "core")


def _banks(feeder: Feeder, phasing: Phasing, nodes: Ints) -> Iterator[ShuntBank]:
    for bus in np.flatnonzero(phasing.bank_kvar.any(axis=1)).tolist():
        (phases,) = np.nonzero(phasing.bank_kvar[bus])
        kvar = phasing.bank_kvar[bus, phases]
        yield ShuntBank(
            f"capacitor.{feeder.buses[bus]}",
            (*nodes[bus, phases].tolist(), *[GROUND] * len(phases)),
            np.kron(_SERIES, _to_ground(feeder, bus, -1j * kvar))[None],
            kvar=(float(kvar.sum()),),
            states=(True,),
            phases=len(phases),
        )


def _loads(feeder: Feeder, phasing: Phasing, nodes: Ints) -> Iterator[Load]:
    for kind, powers in (("load", phasing.load_kva), ("generator", -phasing.gen_kva)):
        for bus, phase in np.argwhere(powers).tolist():
            (p_z, p_i), (q_z, q_i) = feeder.p_zip[bus].tolist(), feeder.q_zip[bus].tolist()
            is_mixed = kind == "load" and any((p_z, p_i, q_z, q_i))
            yield Load(
                f"{kind}.{feeder.buses[bus]}.{phase + 1}",
                ((int(nodes[bus, phase]), GROUND),),
                float(powers[bus, phase].real),
                float(powers[bus, phase].imag),
                _volts(feeder, bus),
                Law.ZIP if is_mixed else Law.POWER,
                "scale" if kind == "load" else "generation",
                zipv=(p_z, p_i, 1 - p_z - p_i, q_z, q_i, 1 - q_z - q_i, 0.0),
                v_low=_V_LOW,
                v_min=_V_MIN,
                v_max=_V_MAX,
            )


def _distances(feeder: Feeder, phasing: Phasing) -> Floats:
    """Among lines that have lengths, one that has none is a switch or a transformer."""
    if not np.isfinite(phasing.length_km[~feeder.is_source]).any():
        return np.full(len(feeder.buses), np.nan)
    km = np.where(feeder.is_source, 0, np.nan_to_num(phasing.length_km))
    for bus in feeder.order[~feeder.is_source[feeder.order]]:
        km[bus] += km[feeder.parent[bus]]
    return km
