"""A plan at one of its levels: what another tool must be given to reproduce it."""

import math
import operator
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from jaxcap.model.changes import ExistingBank
from jaxcap.model.errors import InputError, some
from jaxcap.model.feeder import Floats
from jaxcap.model.plan import Plan, RegulatorSetting
from jaxcap.model.study import LoadModel, Study

# Sizes and settings that went through a solver or a file are whole banks only to rounding.
_WHOLE_STEPS = 1e-6


class Capacitor(NamedTuple):
    """A bank of the plan, or a capacitor that its study says is there already."""

    bus: str
    kind: Literal["fixed", "switched", "existing"]
    kvar: float
    settings: tuple[float, ...]


class Dependence(NamedTuple):
    """Loads that draw `1 − z − share + z V² + share V^exponent` times what they do at 1 pu."""

    z: Floats
    share: Floats
    exponent: Floats

    def at(self, voltage: Floats) -> Floats:
        return 1 + self.z * (voltage**2 - 1) + self.share * (voltage**self.exponent - 1)


class Snapshot:
    """`plan` at the level with this index, counted from 0."""

    def __init__(self, plan: Plan, level: int) -> None:
        count = len(plan.levels)
        if isinstance(level, bool) or not hasattr(level, "__index__") or not 0 <= level < count:
            raise InputError(f"level is {level!r}. Give a level's index, from 0 to {count - 1}.")
        self.plan, self.index = plan, operator.index(level)
        self.study = Study.from_dict({k: v for k, v in plan.study.items() if k != "profile"})
        lists = [self.study.levels, *(b.settings for b in plan.banks)]
        if any(len(each) != count for each in lists + [r.taps for r in plan.regulators]) or (
            len(plan.levels[level].voltage) != len(plan.buses)
        ):
            raise InputError("the plan's parts do not agree. Score it again with evaluate.")
        self.level, self.result = self.study.levels[level], plan.levels[level]
        self.is_impedance = plan.capacitor_model == "constant-impedance"

    def check_buses(self, buses: Iterable[str], what: str) -> None:
        """Refuse a network that is not the plan's: a like name may be another bus."""
        known = set(buses)
        named = [*self.plan.buses, *(bank.bus for bank in self.capacitors), *self.ratios]
        if missing := [bus for bus in dict.fromkeys(named) if bus not in known]:
            raise InputError(
                f"the plan is for {self.plan.feeder}, whose bus {some(missing)} is not in {what}. "
                "Give the one that the plan was made for."
            )

    @cached_property
    def capacitors(self) -> list[Capacitor]:
        """The plan's banks, in order, and then those of the study that it leaves as they are."""
        plan, levels = self.plan, len(self.plan.levels)
        planned = {bank.existing for bank in plan.banks}
        gone = {
            k for k, old in enumerate(plan.existing) if old.action != "keep" or old.name in planned
        }
        found = [
            Capacitor(b.bus, "existing" if b.existing else b.type, b.kvar, b.settings)
            for b in plan.banks
        ]
        return found + [
            Capacitor(old.bus, "existing", old.kvar, old.settings or (old.kvar,) * levels)
            for k, old in enumerate(self.study.existing)
            if k not in gone
        ]

    @property
    def taken_out(self) -> list[ExistingBank]:
        """The feeder's own banks that the plan removes, or has among its own banks."""
        own = (old for old in self.plan.existing if old.listed_in == "feeder")
        return [old for old in own if old.action != "keep"]

    def whole_steps(self, capacitor: Capacitor) -> int | None:
        """How many equal steps a switched bank has, if the study has `step_kvar`."""
        step = self.study.capacitors.step_kvar
        if step is None or capacitor.kind != "switched":
            return None
        counts = [kvar / step for kvar in (capacitor.kvar, *capacitor.settings)]
        whole = all(math.isclose(n, round(n), abs_tol=_WHOLE_STEPS) for n in counts)
        return (round(counts[0]) or None) if whole else None

    def tap_step(self, regulator: RegulatorSetting) -> float:
        if regulator.step is None:
            raise InputError(
                f"the regulator at bus {regulator.bus} has no step. Score the plan with evaluate."
            )
        return regulator.step

    @cached_property
    def ratios(self) -> dict[str, float]:
        """What each regulator multiplies the voltage by, by its bus."""
        return {r.bus: 1 + r.taps[self.index] * self.tap_step(r) for r in self.plan.regulators}

    def factors(self, buses: Sequence[str], kind: Literal["load", "generation"]) -> Floats:
        """What the level multiplies the load, or the generation, at each bus by."""
        classed = {
            bus: self.level.factors[group.name]
            for group in self.study.classes
            if group.kind == kind and group.name in self.level.factors
            for bus in group.buses
        }
        usual = self.level.scale if kind == "load" else self.level.generation
        return np.array([classed.get(bus, usual) for bus in buses], float)

    def voltages(self, buses: Sequence[str]) -> Floats:
        """The plan's voltage at each bus; 1 pu where it has none."""
        planned = dict(zip(self.plan.buses, self.result.voltage, strict=True))
        return np.array([planned.get(bus, 1.0) for bus in buses], float)

    def dependence(self, buses: Sequence[str], part: str, own: Floats | float = 0.0) -> Dependence:
        """How loads' `part` (p or q) follows voltage: by the study, else by `own` ZIP shares."""
        table = np.ones((len(buses), 3))
        table[:, :2] = own
        rules: list[tuple[LoadModel, list[bool] | slice]] = [(self.study.loads, slice(None))]
        for at in self.study.loads.at:
            named = set(at.buses)
            rules.append((at, [bus in named for bus in buses]))
        for rule, where in rules:
            exponent, shares = getattr(rule, f"{part}_exponent"), getattr(rule, f"{part}_zip")
            if shares is not None:
                table[where] = shares[0], shares[1], 1
            elif exponent is not None:
                table[where] = {0: (0, 0, 1), 2: (1, 0, 1)}.get(exponent, (0, 1, exponent))
        return Dependence(*table.T)
