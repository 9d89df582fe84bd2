"""The measures of load that a switching rule may follow."""

import itertools
from functools import cached_property

import numpy as np

from jaxcap.model.feeder import Floats, Ints
from jaxcap.model.plan import Signal
from jaxcap.planning.effects import Device, existing_devices
from jaxcap.planning.schedule import SAME_KVAR
from jaxcap.sizing.statement import Statement

SIGNAL_DECIMALS = 6
"""Loads that differ only in how they were added up are then equal."""
_FOR_BANKS: tuple[Signal, ...] = ("feeder kvar", "branch kvar", "feeder kW", "branch kW")
_FOR_TAPS: tuple[Signal, ...] = ("feeder kW", "branch kW", "feeder kvar", "branch kvar")


class Signals:
    """Each signal at each of a statement's levels. None depends on a setting, so no rule hunts."""

    def __init__(self, statement: Statement) -> None:
        self.statement, feeder = statement, statement.feeder
        has_generation = feeder.gen_kw.any() or feeder.gen_kvar.any()
        self.move_together = not (statement.study.classes or has_generation)
        """Whether every signal is the levels' scale in another unit."""

    def values(self, signal: Signal, place: int) -> Floats:
        """In depth-first order, all that a source or a branch feeds is one run of places."""
        if signal.startswith("feeder"):
            following = self._sources.searchsorted(place, side="right")
            start, end = self._sources[following - 1 : following + 1]
        else:
            start, end = place, self.statement.tree.end[place]
        demand = self._kw if signal.endswith("kW") else self._kvar
        return demand[:, start:end].sum(axis=1)

    def best_for(self, device: Device) -> tuple[Signal, Floats]:
        """The signal that a device's settings follow most simply, and its values."""
        if self.move_together and (kw := self._rounded("feeder kW", device)).any():
            return "feeder kW", kw
        choices = _FOR_TAPS if device.is_tap else _FOR_BANKS
        measured = [(signal, self._rounded(signal, device)) for signal in choices]
        return min(measured, key=lambda pair: _misfit(device, pair[1]))

    def _rounded(self, signal: Signal, device: Device) -> Floats:
        return self.values(signal, device.place).round(SIGNAL_DECIMALS)

    @cached_property
    def _sources(self) -> Ints:
        """Their places, and then the end of the last one's run."""
        layout, feeder = self.statement.layout, self.statement.feeder
        places = layout.position[: len(feeder.buses)][feeder.is_source]
        return np.array([*sorted(places), len(layout.order)])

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


def clashes_and_reversals(device: Device, values: Floats) -> tuple[int, int]:
    """How often the settings differ at one value of a signal, and how often they go the wrong way.

    For a bank that is down as the signal rises. Taps may go either way, but only one.
    """
    pairs = sorted(zip(values.tolist(), device.settings.tolist(), strict=True))
    clashes = ups = downs = 0
    for (value, setting), (next_value, next_setting) in itertools.pairwise(pairs):
        if abs(next_setting - setting) > SAME_KVAR:
            clashes += next_value == value
            ups += next_value > value and next_setting > setting
            downs += next_setting < setting
    return clashes, min(ups, downs) if device.is_tap else downs


def _misfit(device: Device, values: Floats) -> tuple[int, int, float]:
    correlation = np.corrcoef(values, device.settings)[0, 1] if np.ptp(values) else 0.0
    return *clashes_and_reversals(device, values), -round(abs(correlation), 3)
