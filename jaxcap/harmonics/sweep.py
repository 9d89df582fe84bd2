"""Impedance against order at a few sites, for many combinations of banks.

Without its banks, a feeder's impedance is smooth in the order. So the whole feeder is solved at a
few orders only, and interpolated. The banks, which make the sharp peaks, are then added exactly at
every order, in a system with one row for each of their nodes.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jaxcap.harmonics.circuit import Circuit
from jaxcap.harmonics.parts import Capacitor
from jaxcap.model.elements import GROUND, Complexes
from jaxcap.model.feeder import Bools, Floats, Ints

FIRST_KNOTS = 6
TOLERANCE = 1e-3
"""Of interpolation halfway between knots, before that order becomes a knot too."""
PROBES = 8
KEPT_BYTES = 40_000_000
"""Of columns of the impedance matrix, which a search asks for again and again."""
BATCH_ENTRIES = 2_000_000


class Sweep:
    """A circuit at rising `orders`. Knots are added until it is smooth as seen from `watched`."""

    def __init__(self, circuit: Circuit, orders: Floats, watched: Sequence[int]) -> None:
        self.orders, self._size = orders, circuit.wiring.size
        probes = np.unique(watched)[:: max(len(watched) // PROBES, 1)]
        logs = np.log(orders)
        wanted = np.linspace(logs[0], logs[-1], FIRST_KNOTS)
        knots = np.unique(np.abs(logs - wanted[:, None]).argmin(axis=1))
        self._factors = [circuit.factored(orders[knots])]
        seen = self._factors[0].columns(probes)[:, probes]
        doubtful = np.column_stack([knots[:-1], knots[1:]])
        while len(doubtful := doubtful[np.diff(doubtful)[:, 0] > 1]):
            middles = doubtful.sum(axis=1) // 2
            self._factors.append(circuit.factored(orders[middles]))
            exact = self._factors[-1].columns(probes)[:, probes]
            guess = np.tensordot(_weights(orders[knots], orders[middles]), seen, 1)
            error = np.abs(guess - exact).max(axis=2) / np.abs(exact).max(axis=2)
            halves = np.column_stack([doubtful[:, 0], middles, middles, doubtful[:, 1]])
            doubtful = halves[error.max(axis=1) > TOLERANCE].reshape(-1, 2)
            knots, seen = np.append(knots, middles), np.concatenate([seen, exact])
        self._weights = _weights(orders[knots], orders)
        self._room = KEPT_BYTES // (16 * len(knots) * self._size)
        self._kept: dict[int, Complexes] = {}

    def between(self, nodes: Ints) -> Complexes:
        """The impedance matrix of these nodes, shape (orders, nodes, nodes)."""
        found = {node: self._kept[node][:, nodes] for node in nodes.tolist() if node in self._kept}
        missing = [node for node in nodes.tolist() if node not in found]
        width = max(self._room, 1)
        for part in (missing[start : start + width] for start in range(0, len(missing), width)):
            columns = np.concatenate([factors.columns(part) for factors in self._factors])
            for node, column in zip(part, np.moveaxis(columns, 2, 0), strict=True):
                self._kept[node], found[node] = column.copy(), column[:, nodes]
        for node in list(self._kept)[:-width]:
            del self._kept[node]
        at_knots = np.stack([found[node] for node in nodes.tolist()], axis=2)
        return np.asarray(np.tensordot(self._weights, at_knots, 1), complex)


def _weights(knots: Floats, orders: Floats) -> Floats:
    return _weights_of(knots.tobytes(), orders.tobytes())


@lru_cache(maxsize=64)
def _weights_of(knot_bytes: bytes, order_bytes: bytes) -> Floats:
    """From Z at the knots to Z at the orders: a cubic in log h through the four nearest Z / h."""
    knots, orders = np.frombuffer(knot_bytes), np.frombuffer(order_bytes)
    rank, count = np.argsort(knots), min(len(knots), 4)
    first = np.clip(np.searchsorted(knots[rank], orders) - 2, 0, len(knots) - count)
    near = rank[first[:, None] + np.arange(count)]
    x, is_own = np.log(knots[near]), np.eye(count, dtype=bool)
    ratios = (np.log(orders)[:, None] - x)[:, None] / (x[:, :, None] - x[:, None] + is_own)
    weights = np.zeros((len(orders), len(knots)))
    np.put_along_axis(weights, near, np.where(is_own, 1, ratios).prod(axis=2), axis=1)
    return weights * orders[:, None] / knots


def probe(nodes: Ints, bank: Capacitor) -> Complexes:
    """A unit current into a bank's site: of positive sequence if it has three phases."""
    turns = np.exp(-2j * np.pi / 3 * np.arange(3)) / 3**0.5 if len(bank.phases) == 3 else [1]
    current = np.zeros(len(nodes), complex)
    current[np.searchsorted(nodes, bank.phases[: len(turns)])] = turns
    return current


class Ports:
    """The nodes that some banks touch, and the sites that those banks stand at."""

    def __init__(self, banks: Sequence[Capacitor]) -> None:
        self.banks = banks
        touched = np.unique(np.concatenate([bank.nodes.ravel() for bank in banks]))
        self.nodes = touched[touched != GROUND]
        self.incidence = [
            (bank.nodes[:, :1] == self.nodes) * 1.0 - (bank.nodes[:, 1:] == self.nodes)
            for bank in banks
        ]
        """For each bank, from the voltages at `nodes` to those across its branches."""
        sites = list(dict.fromkeys(bank.phases for bank in banks))
        self.site_of = np.array([sites.index(bank.phases) for bank in banks])
        self.first_bank = [banks[k] for k in np.unique(self.site_of, return_index=True)[1]]
        self.probes = np.column_stack([probe(self.nodes, bank) for bank in self.first_bank])

    def admittance(self, orders: Floats, kvar: Floats) -> Complexes:
        """Of the banks at `kvar` (combinations, banks), shape (combinations, orders, n, n)."""
        y = kvar[:, None] * np.array([bank.per_kvar(orders) for bank in self.banks]).T
        return np.tensordot(y, np.array([each.T @ each for each in self.incidence]), 1)

    def impedance(self, bare: Complexes, orders: Floats, level: Ints, kvar: Floats) -> Complexes:
        """At each site, shape (combinations, sites, orders), from each level's `bare` matrix."""
        width, found = max(BATCH_ENTRIES // bare[0].size, 1), []
        open_circuit = bare @ self.probes
        for part in (slice(start, start + width) for start in range(0, len(kvar), width)):
            system = bare[level[part]] @ self.admittance(orders, kvar[part])
            voltage = np.linalg.solve(np.eye(len(self.nodes)) + system, open_circuit[level[part]])
            found.append(np.einsum("ns,chns->csh", self.probes.conj(), voltage))
        return np.concatenate(found)

    def is_on(self, kvar: Floats) -> Bools:
        """Whether each site has any kvar on, shape (combinations, sites)."""
        return kvar @ (self.site_of[:, None] == np.arange(len(self.first_bank))) > 0


class Peaks(NamedTuple):
    """One entry for each, in order of combination, site and harmonic order."""

    combination: Ints
    site: Ints
    order: Floats
    height: Floats
    magnification: Floats

    def matter(self, is_on: Bools) -> Bools:
        """Those that a closed bank sees, and that are above the impedance with no bank on."""
        return is_on[self.combination, self.site] & (self.magnification > 1)


def scanned(
    sweeps: Sequence[Sweep], ports: Ports, level: Ints, kvar: Floats
) -> tuple[Floats, Peaks]:
    """The size of the impedance, shape (combinations, sites, orders), and its peaks.

    Each combination has the banks' `kvar`, and the loads of the sweep that `level` picks.
    """
    orders = sweeps[0].orders
    bare = np.array([sweep.between(ports.nodes) for sweep in sweeps])
    z = ports.impedance(bare, orders, level, kvar)
    size, steps = np.abs(z), np.diff(orders)
    is_top = (size[..., 1:-1] > size[..., :-2]) & (size[..., 1:-1] >= size[..., 2:])
    combination, site, before = np.nonzero(is_top & np.isclose(steps[:-1], steps[1:]))
    shift, height = _summit(*(z[combination, site, before + k] for k in range(3)))
    order = orders[before + 1] + shift * steps[before]
    without = np.abs(np.einsum("ns,lhns->lsh", ports.probes.conj(), bare @ ports.probes))
    without = without[level[combination], site, before + 1] * order / orders[before + 1]
    return size, Peaks(combination, site, order, height, height / without)


def _summit(low: Complexes, middle: Complexes, high: Complexes) -> tuple[Floats, Floats]:
    """Where, from −1 to 1, the size peaks between three samples, and how high.

    Near a resonance the impedance is a pole and a constant, (a + b t) / (c + d t). That fit holds
    for a peak much narrower than the samples' spacing, and for a tuned bank's, beside its dip.
    """
    c, d = high - low, 2 * middle - high - low
    a, b = middle * c, high * (c + d) - middle * c
    (n0, n1, n2), (d0, d1, d2) = (
        (np.abs(x) ** 2, 2 * (x.conj() * y).real, np.abs(y) ** 2) for x, y in ((a, b), (c, d))
    )
    # The slope of the squared size has the sign of p + 2 q t + r t², and falls through this root.
    p, q, r = n1 * d0 - n0 * d1, n2 * d0 - n0 * d2, n2 * d1 - n1 * d2
    divisor = np.sqrt(np.maximum(q**2 - p * r, 0)) - q
    shift = np.clip(p / np.where(divisor == 0, np.inf, divisor), -1, 1)
    return shift, np.abs((a + b * shift) / (c + d * shift))
