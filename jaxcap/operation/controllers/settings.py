"""A bank's controller in three forms: as it is tuned, as it is replayed, and as a plan shows it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxcap.model.controllers import CONTROL_TYPES, SECONDARY_VOLTS, Controller, Sensor, Stage
from jaxcap.model.feeder import Floats
from jaxcap.model.schedule import KVAR_DECIMALS
from jaxcap.network.statement import Pole
from jaxcap.operation.controllers.switches import CURRENT, KVAR, TIME, VOLTAGE, Switches

DELAY_STEP = 5.0
"""Seconds between one switch's delay and the next's."""
NO_OVERRIDE = (-np.inf, np.inf)


class Dial(NamedTuple):
    """One bank's settings, in the device's units. Volts are negated, as in `signals`."""

    kind: int
    kvar: Floats
    """Of each stage."""
    close: Floats
    """Minus infinity for a stage that stays closed; `open` is then infinite too."""
    open: Floats
    delays: Floats
    """To close and to open, shape (2, stages)."""
    override: tuple[float, float] = NO_OVERRIDE


class Panel:
    """The units of the controlled banks' devices."""

    def __init__(
        self, poles: Sequence[Pole], given: Sequence[Controller | None], base_kva: float
    ) -> None:
        self.poles, self.base_kva = poles, base_kva
        # Three digits give the ratios that are sold: 60 at 12.47 kV, and 20 at 4.16.
        self.pt_ratios = [
            (own and own.pt_ratio) or float(f"{pole.volts / SECONDARY_VOLTS:.3g}")
            for pole, own in zip(poles, given, strict=True)
        ]
        pairs = zip(poles, self.pt_ratios, strict=True)
        units = [[base_kva, pole.volts / ratio, pole.amps, 1] for pole, ratio in pairs]
        self.units = np.reshape(units, (-1, 4))
        """What each bank's device shows for one pu of each kind of signal."""

    def switches(self, dials: Sequence[Dial]) -> Switches:
        """In the order of the banks, and of their stages."""
        counts = [len(dial.kvar) for dial in dials]
        bank = np.repeat(np.arange(len(dials), dtype=np.int32), counts)
        kind = np.array([dial.kind for dial in dials], np.int32)[bank]
        stages = [np.vstack([dial.kvar, dial.close, dial.open, dial.delays]) for dial in dials]
        kvar, close, opens, *delays = np.hstack([np.zeros((5, 0)), *stages])
        low, high = (
            np.reshape([dial.override for dial in dials], (-1, 2))[bank].T
            / self.units[bank, VOLTAGE]
        )
        unit, high = self.units[bank, kind], np.where(np.isinf(close), np.inf, high)
        return Switches(
            bank, kvar / self.base_kva, kind, close / unit, opens / unit, low, high, *delays
        )

    def controller(self, bank: int, dial: Dial, operations: Floats, most: Floats) -> Controller:
        """With each stage's operations in a year, and on its busiest day."""
        pole, sign = self.poles[bank], -1 if dial.kind == VOLTAGE else 1
        stages = []
        for k, kvar in enumerate(dial.kvar.round(KVAR_DECIMALS).tolist()):
            stage = {"kvar": kvar, "operations": operations[k], "most_in_a_day": int(most[k])}
            if np.isfinite(dial.close[k]):
                stage |= {"close": sign * dial.close[k] + 0.0, "open": sign * dial.open[k] + 0.0}
                stage |= {"close_delay": dial.delays[0, k], "open_delay": dial.delays[1, k]}
            stages.append(Stage(**stage))
        low, high = dial.override if dial.override != NO_OVERRIDE else (None, None)
        sensor = None
        if dial.kind in (KVAR, CURRENT) and pole.from_bus is not None:
            sensor = Sensor(from_bus=pole.from_bus, line=pole.line, terminal=pole.terminal)
        return Controller(
            type=CONTROL_TYPES[dial.kind],
            stages=stages,
            low_volts=low,
            high_volts=high,
            pt_ratio=self.pt_ratios[bank],
            sensor=sensor,
        )


def stays_closed(kind: int) -> tuple[float, float]:
    """The `close` and `open` of a stage with no control."""
    return -np.inf, np.inf if kind == TIME else -np.inf


def dial_of(controller: Controller, delays: Floats) -> Dial:
    """`delays` are for the stages that give none."""
    kind = CONTROL_TYPES.index(controller.type)
    sign, stages = -1 if kind == VOLTAGE else 1, controller.stages
    pairs = [
        stays_closed(kind) if s.close is None or s.open is None else (sign * s.close, sign * s.open)
        for s in stages
    ]
    given = np.array([[s.close_delay, s.open_delay] for s in stages], float).T
    close, opens = np.transpose(pairs)
    low, high = controller.low_volts, controller.high_volts
    return Dial(
        kind,
        np.array([stage.kvar for stage in stages]),
        close,
        opens,
        np.where(np.isnan(given), delays, given),
        (low, high) if low and high else NO_OVERRIDE,
    )


def staggered(counts: Sequence[int], order: Sequence[int], shortest: float) -> list[Floats]:
    """Each bank's delays, so that one switch moves at a time, and banks act in this `order`.

    Every switch opens sooner than any closes. A bank's last stage opens first, and closes last.
    """
    before = dict(zip(order, np.cumsum([0, *(counts[bank] for bank in order)]), strict=False))
    delays = []
    for bank, count in enumerate(counts):
        turn = before[bank] + np.arange(count)
        delays.append(shortest + DELAY_STEP * np.array([sum(counts) + turn, turn[::-1]]))
    return delays
