"""A three-phase feeder as a harmonic circuit, conductor by conductor."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from jaxcap.harmonics.circuit import Factors, Nodes, Wiring, matrix_of
from jaxcap.harmonics.feeders import Demand, HarmonicFeeder, OwnBank, Taps, plain_bank
from jaxcap.harmonics.parts import (
    BASE_KVA,
    SAMPLES,
    Capacitor,
    Coils,
    Parts,
    capacitor_reactance,
    from_admittances,
    plainly_sampled,
)
from jaxcap.harmonics.sweep import probe
from jaxcap.model import Study, ThreePhaseFeeder
from jaxcap.model.elements import GROUND, Complexes, Element, ShuntBank, VoltageSource
from jaxcap.model.feeder import Floats

PHASE_VA = 1e3 * BASE_KVA / 3
SOLVES_AT_ONCE = 64
_FOLLOWS = {"scale": 0, "generation": 1, None: 2}


def _gathered(parts: Sequence[object], name: str, default: Floats) -> Complexes:
    values = (getattr(part, name, None) for part in parts)
    return np.array([default if value is None else value for value in values], complex)


class ThreePhaseHarmonics(HarmonicFeeder):
    feeder: ThreePhaseFeeder

    def __init__(self, feeder: ThreePhaseFeeder, study: Study) -> None:
        super().__init__(study)
        self.feeder = feeder
        self._volts = np.append(feeder.base_volts, 0)
        """Ground comes last, and its rows vanish."""
        self._regulated = {control.element: control for control in feeder.reg_controls}
        supplies = [self._first_supply(), *feeder.supplies[1:]]
        drive = np.zeros(len(self._volts), complex)
        for supply in supplies:
            np.add.at(drive, list(supply.nodes), supply.y @ (supply.voltage * supply.emf))
        is_phase = (feeder.node_phase >= 1) & (feeder.node_phase <= 3)
        nodes = Nodes(feeder.nodes, feeder.kv[feeder.node_bus], is_phase)
        fixed = [element for element in feeder.elements if element.name not in self._regulated]
        parts = self._parts([*fixed, *supplies])
        self.wiring = Wiring(nodes, parts, (drive * self._volts / PHASE_VA)[:-1])
        self.demand = self._demand()

    def _first_supply(self) -> VoltageSource:
        """With the study's short-circuit level, if it gives one, in place of the model's."""
        supply = self.feeder.supplies[0]
        if (z := self.source_impedance()) is None:
            return supply
        siemens = PHASE_VA / (z * self._volts[list(supply.nodes)].max() ** 2)
        y = siemens * np.kron([[1, -1], [-1, 1]], np.eye(len(supply.nodes) // 2))
        return replace(supply, y=y, y_eleventh=None)

    def _parts(self, elements: Iterable[Element | VoltageSource]) -> Iterator[Parts]:
        by_size = defaultdict(list)
        for element in elements:
            by_size[len(element.nodes)].append(element)
        for size, alike in by_size.items():
            nodes = np.array([each.nodes for each in alike])
            scale = self._volts[nodes][:, :, None] * self._volts[nodes][:, None] / PHASE_VA
            charging = _gathered(alike, "charging", np.zeros((size, size))) * scale
            unknown = np.full((size, size), np.nan)
            samples = [
                _gathered(alike, y, unknown) * scale - h * charging for y, h in SAMPLES.items()
            ]
            yield from from_admittances(nodes, samples, charging, self.feeder.frequency_hz)

    def tapped(self, taps: Taps) -> list[Parts]:
        moved = []
        for name, control in self._regulated.items():
            element = self.feeder.parts[name]
            assert isinstance(element, Element)
            turns = np.ones((element.terminals, len(element.nodes) // element.terminals))
            if control.name in taps:
                # Taps count from the middle of the range.
                middle = (control.min_ratio + control.max_ratio) / 2
                turns[control.tap_terminal] = control.ratio / (middle + taps[control.name] - 1)
            gain, sampled = np.outer(turns, turns), element.y_eleventh
            sampled = None if sampled is None else sampled * gain
            moved.append(replace(element, y=element.y * gain, y_eleventh=sampled))
        return list(self._parts(moved))

    def _demand(self) -> Demand:
        loads = [load for load in self.feeder.loads for _ in load.across]
        pairs = [pair for load in self.feeder.loads for pair in load.across]
        nodes = np.array(pairs, int).reshape(-1, 2)
        volts = self._volts[nodes].max(axis=1)
        kva = np.array([(load.kw + 1j * load.kvar) / len(load.across) for load in loads], complex)
        ohm = np.array([load.harmonic_ohm or np.inf for load in loads], complex)
        return Demand(
            nodes=nodes,
            bus=self.feeder.node_bus[nodes.max(axis=1)],
            power=1e3 * kva / PHASE_VA,
            rated=np.array([load.volts for load in loads]) / volts,
            generates=np.array([load.generates for load in loads], bool),
            follows=np.array([_FOLLOWS[load.follows] for load in loads], int),
            series_share=np.array([load.series_share for load in loads]),
            machine_y=volts**2 / PHASE_VA / ohm,
        )

    def bank(self, bus: str, connection: str | None = None) -> Capacitor:
        """An ungrounded wye draws the same currents as a delta."""
        phases = self.feeder.site(bus)[1]
        if len(phases) == 3 and connection not in (None, "wye"):
            return plain_bank(bus, list(zip(phases, np.roll(phases, -1), strict=True)), phases, 3)
        return plain_bank(bus, [(node, GROUND) for node in phases], phases, len(phases) / 3)

    def reactance(self, banks: Sequence[Capacitor]) -> Floats:
        wiring, found = self.wiring, []
        parts = [part for part in (*wiring.parts, *self.tapped({})) if isinstance(part, Coils)]
        factors = Factors(wiring.size, [matrix_of(wiring.size, [*parts, wiring.leaks], np.ones(1))])
        for start in range(0, len(banks), SOLVES_AT_ONCE):
            some = banks[start : start + SOLVES_AT_ONCE]
            currents = np.column_stack([probe(np.arange(wiring.size), bank) for bank in some])
            found += (currents.conj() * factors.solve(currents)[0]).sum(axis=0).imag.tolist()
        return np.array(found)

    def own_banks(self) -> list[OwnBank]:
        """Steps that are tuned alike count as one capacitor."""
        found = []
        for bank in self.feeder.banks:
            real = [
                k for k, y in enumerate(bank.y_steps) if bank.kvar[k] > 0 and np.triu(y, 1).any()
            ]
            steps = {k: self._step(bank, k) for k in real}
            while steps:
                first, kvar = next(iter(steps.values())), np.zeros(len(bank.kvar))
                for k, step in list(steps.items()):
                    if np.allclose([step.z, step.z_sampled], [first.z, first.z_sampled]):
                        kvar[k] = bank.kvar[k]
                        del steps[k]
                found.append(OwnBank(first, bank.name, kvar, bank.states))
        return found

    def _step(self, bank: ShuntBank, step: int) -> Capacitor:
        nodes, y = np.array(bank.nodes), bank.y_steps[step]
        first, second = np.nonzero(np.abs(np.triu(y, 1)) > 1e-3 * np.abs(y).max())
        branches = np.column_stack([nodes[first], nodes[second]])
        per_unit = bank.kvar[step] * PHASE_VA / self._volts[nodes].max() ** 2
        z = -per_unit / y[first[0], second[0]]
        sampled = plainly_sampled(np.full((1, 1, 1), z)).item()
        if bank.y_steps_eleventh is not None:
            sampled = -per_unit / bank.y_steps_eleventh[step][first[0], second[0]]
        reactance = capacitor_reactance(z.imag, sampled.imag)
        rated = float(np.sqrt(3 * reactance / (BASE_KVA * len(branches))))
        own = nodes[: len(nodes) // bank.terminals]
        phases = sorted({n for n in own.tolist() if n != GROUND and self.wiring.nodes.is_phase[n]})
        phases = sorted(phases or [int(nodes.max())], key=self.feeder.node_phase.__getitem__)
        bus = self.feeder.buses[self.feeder.node_bus[phases[0]]]
        name = bus if len(phases) == 3 else self.feeder.nodes[phases[0]]
        return Capacitor(name, branches, tuple(phases), z, sampled, rated)
