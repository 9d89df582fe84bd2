"""A power flow by the bus admittance matrix, which shares nothing with DistFlow or the readers."""

import numpy as np


def solve(branches, demand, shunts, sources):
    """Voltage magnitudes and the loss in the branches, all in per unit.

    Each branch is (from, to, series impedance, total shunt admittance, complex tap), as in
    MATPOWER. `shunts` are admittances, and `sources` maps a position to its voltage.
    """
    count = len(demand)
    lines = np.zeros((count, count), complex)
    for f, t, z, y, tap in branches:
        lines[f, f] += (1 / z + y / 2) / abs(tap) ** 2
        lines[f, t] -= 1 / (z * np.conj(tap))
        lines[t, f] -= 1 / (z * tap)
        lines[t, t] += 1 / z + y / 2
    matrix = lines + np.diag(np.broadcast_to(shunts, count))
    held, free = list(sources), [i for i in range(count) if i not in sources]
    voltage = np.zeros(count, complex)
    voltage[held] = list(sources.values())
    impedance = np.linalg.inv(matrix[np.ix_(free, free)])
    voltage[free] = idle = -impedance @ matrix[np.ix_(free, held)] @ voltage[held]
    for _ in range(200):
        voltage[free] = idle - impedance @ np.conj(np.asarray(demand)[free] / voltage[free])
    return np.abs(voltage), (voltage * np.conj(lines @ voltage)).sum().real


def solve_case(base_mva, bus, gen, branch):
    """Voltages and loss in kW of MATPOWER's tables, with every generator but a source fixed."""
    at = {number: i for i, number in enumerate(bus[:, 0])}
    demand, sources = bus[:, 2] + 1j * bus[:, 3], {}
    for number, p, q, _, _, volts in gen[gen[:, 7] > 0, :6]:
        demand[at[number]] -= p + 1j * q
        if bus[at[number], 1] == 3:
            sources[at[number]] = volts
    branches = [
        (at[f], at[t], r + 1j * x, 1j * b, (tap or 1) * np.exp(1j * np.radians(shift)))
        for f, t, r, x, b, _, _, _, tap, shift, status in branch[:, :11]
        if status
    ]
    shunts = (bus[:, 4] + 1j * bus[:, 5]) / base_mva
    voltage, loss = solve(branches, demand / base_mva, shunts, sources)
    return voltage, loss * base_mva * 1e3
