"""Ports: where currents are drawn from the linear network, and where it is read.

A port draws a current from some nodes, in fixed proportions, and reads a sum of voltages and of
other ports' currents. Loads, banks, taps and sensors are all ports.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from jaxcap.model.elements import GROUND, Complexes, VoltageSource
from jaxcap.model.feeder import Floats, Ints
from jaxcap.model.three_phase import Part
from jaxcap.threephase.wiring import Wiring

Form = Sequence[tuple[int, complex]]
"""A weighted sum, as (column, weight). Columns are the nodes, the two `SETTINGS`, then ports."""

SETTINGS = 2
"""The first source's voltage, and a constant 1 for the other sources."""
NOTHING = -1
"""A port that always reads zero: the last, which is spare."""
LARGEST_WEIGHT = 1e3
"""Of a sensor. Through a switch, a current in pu would be too noisy to test convergence by."""


class Ports:
    """Collects ports in order."""

    def __init__(self, wiring: Wiring) -> None:
        self.wiring = wiring
        self.reads: list[Form] = []
        self.draws: list[Form] = []
        self.changes: dict[str, list[tuple[int, Complexes]]] = defaultdict(list)
        """For a part that a control changes: ports, and what each adds to its currents."""

    def __len__(self) -> int:
        return len(self.reads)

    def add(self, reads: Form = (), draws: Form = ()) -> int:
        self.reads.append(reads)
        self.draws.append(draws)
        return len(self) - 1

    def pad(self, length: int) -> None:
        while len(self) < length:
            self.add()

    def column(self, port: int) -> int:
        return self.wiring.count + SETTINGS + port

    def voltage(self, pair: tuple[int, int], volts: float | None = None) -> Form:
        """Of the first node less the second, in pu of `volts`; by default, of the bus's base."""
        base = self.wiring.volts
        volts = volts or base[max(pair)] * (1 if GROUND in pair else 3**0.5)
        signed = zip(pair, (1, -1), strict=True)
        return [(node, sign * base[node] / volts) for node, sign in signed if node != GROUND]

    def current(self, part: Part, conductor: int) -> Form:
        """Into a conductor, in pu of its node's base. A grounded one reads nothing."""
        wiring = self.wiring
        y = wiring.per_unit(part.nodes, part.y)[conductor].tolist()
        form = [(node, weight) for node, weight in zip(part.nodes, y, strict=True) if weight]
        form += [(self.column(port), of[conductor]) for port, of in self.changes[part.name]]
        if isinstance(part, VoltageSource):
            is_first = part is wiring.supplies[0]
            emf = norton_currents(wiring, part)[conductor] * (1 if is_first else part.voltage)
            form.append((wiring.count + (not is_first), -emf))
        return form

    def sensors(self, forms: Iterable[Form], width: int) -> tuple[Ints, Floats]:
        """Ports that only read, padded to `width`, and what to multiply their readings by."""
        at, gain = np.full(width, NOTHING, np.int32), np.zeros(width)
        for k, form in enumerate(forms):
            gain[k] = max([1, *(abs(weight) / LARGEST_WEIGHT for _, weight in form)])
            at[k] = self.add([(column, weight / gain[k]) for column, weight in form])
        return at, gain

    def matrix(self, forms: Sequence[Form], ports: int) -> Any:
        """Sparse, with a row for each form."""
        rows = np.repeat(np.arange(len(forms)), [len(form) for form in forms])
        columns = np.array([column for form in forms for column, _ in form], int)
        weights = np.array([weight for form in forms for _, weight in form], complex)
        return sparse.csr_array((weights, (rows, columns)), (len(forms), self.column(ports)))


def norton_currents(wiring: Wiring, supply: VoltageSource) -> Complexes:
    """What a source at 1 pu injects at each of its conductors."""
    return supply.y @ supply.emf * wiring.volts[list(supply.nodes)] / (1e3 * wiring.base_kva)
