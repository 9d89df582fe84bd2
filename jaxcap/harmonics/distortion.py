"""The harmonic voltages that loads' currents raise, and what they ask of buses and banks."""

from collections.abc import Sequence

import numpy as np

from jaxcap.harmonics.circuit import Circuit, Factors, Nodes, stamped
from jaxcap.harmonics.parts import Capacitor, across
from jaxcap.harmonics.sweep import Ports
from jaxcap.model.elements import Complexes
from jaxcap.model.feeder import Floats, Ints
from jaxcap.model.harmonics import VOLTAGE_DISTORTION_LIMITS, Distortion

LIVE = 0.1
"""In pu. Below it a node or a load is dead."""
FUNDAMENTAL = np.ones(1)


def _across(voltage: Complexes, nodes: Ints) -> Complexes:
    """Along the last axis. Ground is index −1."""
    grounded = np.concatenate([voltage, np.zeros_like(voltage[..., :1])], axis=-1)
    return grounded[..., nodes[:, 0]] - grounded[..., nodes[:, 1]]


def fundamental(
    circuit: Circuit, banks: Sequence[Capacitor], kvar: Floats, magnitude: Floats
) -> Complexes:
    """Each node's voltage: the power flow's `magnitude`, at the angle that it has when loads draw
    their power at those magnitudes. Where the flow gives none (NaN), all is from this solve."""
    wiring, loads = circuit.wiring, circuit.loads
    nodes = [*(p.nodes for p in circuit.own), *(bank.nodes for bank in banks), loads.nodes]
    known = [part.admittance(FUNDAMENTAL) for part in circuit.own]
    for bank, on in zip(banks, kvar, strict=True):
        known.append(across(np.full((1, len(bank.nodes)), on * bank.per_kvar(FUNDAMENTAL))))
    y = np.zeros(len(loads.power), complex)
    for _ in range(2):
        own = stamped(wiring.size, nodes, [*known, across(y[None])])
        voltage = Factors(wiring.size, [wiring.matrix(FUNDAMENTAL) + own]).solve(
            wiring.drive[:, None]
        )[0, :, 0]
        voltage = np.where(np.isnan(magnitude), voltage, magnitude * np.exp(1j * np.angle(voltage)))
        y = loads.power.conj() / np.maximum(np.abs(_across(voltage, loads.nodes)), LIVE) ** 2
    return voltage


def harmonic_voltages(
    circuit: Circuit,
    voltage: Complexes,
    orders: Floats,
    shares: Floats,
    ports: Ports | None,
    kvar: Floats,
) -> Complexes:
    """Shape (combinations, orders, nodes). Each load's current at order h is `shares` (orders,
    loads) of its fundamental current, at h times its angle."""
    loads, size = circuit.loads, circuit.wiring.size
    at_load = _across(voltage, loads.nodes)
    drawn = (loads.power / np.where(np.abs(at_load) > LIVE, at_load, np.inf)).conj()
    currents = shares * np.abs(drawn) * np.exp(1j * orders[:, None] * np.angle(drawn))
    injected = np.zeros((len(orders), size + 1), complex)
    np.add.at(injected.T, loads.nodes[:, 0], -currents.T)
    np.add.at(injected.T, loads.nodes[:, 1], currents.T)
    factors = circuit.factored(orders)
    bare = factors.solve(injected[:, :size, None])
    if ports is None:
        return np.tile(bare[..., 0], (len(kvar), 1, 1))
    columns, y = factors.columns(ports.nodes), ports.admittance(orders, kvar)
    system = np.eye(len(ports.nodes)) + columns[:, ports.nodes] @ y
    return (bare - columns @ (y @ np.linalg.solve(system, bare[:, ports.nodes])))[..., 0]


def distortion(nodes: Nodes, voltage: Complexes, orders: Floats, harmonic: Complexes) -> Distortion:
    """Of one combination, whose `harmonic` voltages have shape (orders, nodes)."""
    is_judged = nodes.is_phase & (np.abs(voltage) > LIVE)
    percent = 100 * np.abs(harmonic) / np.where(is_judged, np.abs(voltage), np.inf)
    up_to_kv, *limits = np.array(VOLTAGE_DISTORTION_LIMITS).T
    single_limit, total_limit = (limit[np.searchsorted(up_to_kv, nodes.kv)] for limit in limits)
    total = np.linalg.norm(percent, axis=0)
    worst = int(np.argmax(total / total_limit))
    order, node = np.unravel_index(np.argmax(percent / single_limit), percent.shape)
    return Distortion(
        bus=nodes.names[worst],
        total=total[worst],
        total_limit=total_limit[worst],
        order=round(orders[order]),
        single_bus=nodes.names[int(node)],
        single=percent[order, node],
        single_limit=single_limit[node],
    )


def duty(bank: Capacitor, orders: Floats, voltages: Complexes) -> Floats:
    """IEEE 18's four figures in percent, on the worst branch: rms and crest voltage, current and
    kvar. `orders` and `voltages` (combinations, orders, nodes) include the fundamental."""
    h = orders[:, None]
    v = np.abs(_across(voltages, bank.nodes)) * bank.stress(orders)[:, None]
    figures = (
        np.linalg.norm(v, axis=1),
        v.sum(axis=1),
        np.linalg.norm(h * v, axis=1),
        (h * v**2).sum(axis=1),
    )
    return 100 * np.max(figures, axis=(1, 2), initial=0)
