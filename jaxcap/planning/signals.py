"""The measures of load that a switching rule may follow."""

import bisect
import itertools
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jaxcap.model.feeder import Floats
from jaxcap.model.plan import Signal
from jaxcap.planning.effects import Device, existing_devices
from jaxcap.planning.schedule import SAME_KVAR
from jaxcap.sizing.statement import Statement

SIGNAL_DECIMALS = 6
"""Loads that differ only in how they were added up are then equal."""
_FOR_BANKS: tuple[Signal, ...] = ("feeder kvar", "branch kvar", "feeder kW", "branch kW")
_FOR_TAPS: tuple[Signal, ...] = ("feeder kW", "branch kW", "feeder kvar", "branch kvar")


class Gauge(NamedTuple):
    """A signal, and the place that it is read for."""

    signal: Signal
    place: int


class Signals:
    """Each signal at each of a statement's levels. None depends on a setting, so no rule hunts."""

    def __init__(self, statement: Statement) -> None:
        self.statement, feeder = statement, statement.feeder
        has_generation = feeder.gen_kw.any() or feeder.gen_kvar.any()
        self.move_together = not (statement.study.classes or has_generation)
        """Whether every signal is the levels' scale in another unit."""

    def read(self, gauge: Gauge) -> Floats:
        """Its value at each level."""
        signal, place = gauge
        if signal == "voltage drop %":
            return self._drop_percent[:, place]
        is_branch = signal.startswith("branch")
        fed = slice(place, self.statement.tree.end[place]) if is_branch else self._feeder_of(place)
        return (self._kw if signal.endswith("kW") else self._kvar)[:, fed].sum(axis=1)

    def best_for(self, device: Device, excess: Floats) -> tuple[Gauge, Floats]:
        """The gauge that a device's settings follow most simply, and its values.

        A drop is read to any bus that has the lowest or highest voltage in the plan's `excess`.
        """
        plain = Gauge("feeder kW", device.place)
        if self.move_together and (kw := self.read(plain).round(SIGNAL_DECIMALS)).any():
            return plain, kw
        gauges = [Gauge(s, device.place) for s in (_FOR_TAPS if device.is_tap else _FOR_BANKS)]
        fed, count = self._feeder_of(device.place), len(self.statement.layout.order)
        low_and_high = excess[:, : 2 * count].reshape(-1, count)[:, fed]
        extremes = np.unique(low_and_high.argmax(axis=1) + fed.start).tolist()
        gauges += [Gauge("voltage drop %", place) for place in extremes]
        measured = [(gauge, self.read(gauge).round(SIGNAL_DECIMALS)) for gauge in gauges]
        return min(measured, key=lambda pair: _misfit(device, pair[1]))

    def _feeder_of(self, place: int) -> slice:
        """In depth-first order, all that a source feeds is one run of places."""
        following = bisect.bisect_right(self._sources, place)
        return slice(self._sources[following - 1], self._sources[following])

    @cached_property
    def _sources(self) -> list[int]:
        """Their places, and then the end of the last one's run."""
        layout, feeder = self.statement.layout, self.statement.feeder
        places = layout.position[: len(feeder.buses)][feeder.is_source]
        return [*sorted(places.tolist()), len(layout.order)]

    @cached_property
    def _drop_percent(self) -> Floats:
        statement, tree = self.statement, self.statement.tree
        circuits: Any = statement.problem.circuits
        drop = circuits.r * tree.subtree_sum(self._kw) + circuits.x * tree.subtree_sum(self._kvar)
        return 100 * tree.path_sum(drop) / statement.base_kva

    @cached_property
    def _kw(self) -> Floats:
        elements = self.statement.elements
        return (elements.p_kw - elements.gen_kw)[:, self.statement.layout.order]

    @cached_property
    def _kvar(self) -> Floats:
        statement, elements = self.statement, self.statement.elements
        demand = (elements.q_kvar - elements.gen_kvar)[:, statement.layout.order]
        if statement.study.capacitors.model == "constant-power":
            # The statement counts these as generation.
            for capacitor in existing_devices(statement):
                demand[:, capacitor.place] += capacitor.settings
        return demand


def clashes_and_reversal(device: Device, values: Floats) -> tuple[int, float]:
    """How often the settings differ at one value of a signal, and how far they go the wrong way.

    For a bank that is down as the signal rises. Taps may go either way, but only one.
    """
    pairs = sorted(zip(values.tolist(), device.settings.tolist(), strict=True))
    clashes, up, down = 0, 0.0, 0.0
    for (value, setting), (next_value, next_setting) in itertools.pairwise(pairs):
        change = next_setting - setting
        if abs(change) <= SAME_KVAR:
            continue
        if next_value == value:
            clashes += 1
        else:
            up, down = up + max(change, 0), down + max(-change, 0)
    return clashes, min(up, down) if device.is_tap else down


def _misfit(device: Device, values: Floats) -> tuple[int, float, float]:
    # Rounded, so that a signal that is easier to measure wins a near tie.
    correlation = np.corrcoef(values, device.settings)[0, 1] if np.ptp(values) else 0.0
    return *clashes_and_reversal(device, values), -round(abs(correlation), 2)
