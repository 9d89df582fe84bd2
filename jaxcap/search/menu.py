"""What a study allows to be built at each bus, in the problem's units."""

import enum
import itertools
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from jaxcap.model.equipment import TapRange
from jaxcap.model.feeder import Floats, Ints
from jaxcap.network import Controls
from jaxcap.network.statement import Statement
from jaxcap.network.survey import controls_from
from jaxcap.search.prices import SAME_SIZE, PriceList
from jaxcap.sizing.problem import FIXED, ON, SIZES, SWITCHED, Sites, settings_of

MAX_SITES = 128
"""Sizing is dense in the sites, so its time grows with the cube of their number."""
NO_BUDGET = 1e9


class Kind(enum.IntEnum):
    FIXED = 0
    SWITCHED = 1
    BOTH = 2
    """A switched part, and a fixed one if that pays."""
    TAP = 3


class Slot(NamedTuple):
    place: int
    """Of its bus, in the circuit."""
    kind: Kind


Choice = tuple[Slot, ...]
"""A node of the decision graph: the sites and the regulators, in order."""


class Job(NamedTuple):
    """A choice, ready for sizing."""

    choice: Choice
    sites: Any
    """`Sites`, in NumPy arrays."""
    overhead: float
    """The cost that does not depend on the variables."""


def capacitors_in(choice: Choice) -> list[int]:
    """Positions of the slots that are sites."""
    return [k for k, slot in enumerate(choice) if slot.kind != Kind.TAP]


def places_and_kinds(choice: Choice) -> Ints:
    """Shape (2, slots). `np.array` would search each `Kind` for an array's attributes."""
    return np.fromiter(itertools.chain(*choice), int, 2 * len(choice)).reshape(-1, 2).T


class Menu:
    """Candidates, types, prices and largest sizes. Per-bus arrays are in the circuit's order."""

    def __init__(self, statement: Statement) -> None:
        self.statement = statement
        study, capacitors = statement.study, statement.study.capacitors
        self.money = (study.finance.yearly_share if study.finance else 1.0) / statement.cost_unit
        """One unit of an equipment price, as a cost in the problem."""
        self.parts = self._price_list(switched=False), self._price_list(switched=True)
        self.site_cost, self.largest = self._site_rules()
        self.budget = NO_BUDGET if capacitors.budget is None else capacitors.budget * self.money
        self.max_sites = min(
            MAX_SITES if capacitors.max_sites is None else capacitors.max_sites, MAX_SITES
        )
        self.kinds = self.kinds_for(capacitors.type)
        self.candidates = self._candidates()
        self.largest_switched = self._largest_switched()
        self.regulators: dict[int, TapRange] = {
            int(statement.places([regulator.bus], f"regulator[{i}].bus")[0]): regulator
            for i, regulator in enumerate(study.regulator, 1)
        }
        self.new_regulator_places = self._new_regulator_places()
        self.new_regulator_cost = self.money * getattr(study.new_regulators, "cost", 0.0)
        self.has_taps = bool(study.regulator or study.new_regulators)
        self.has_banks = bool(capacitors.step_kvar or capacitors.catalogue)
        self._rows = 2 + len(statement.levels)

    @property
    def nothing_new(self) -> Choice:
        """The choice that builds nothing."""
        return tuple(Slot(place, Kind.TAP) for place in sorted(self.regulators))

    def kinds_for(self, capacitor_type: str) -> tuple[Kind, ...]:
        if capacitor_type != "mixed":
            return (Kind[capacitor_type.upper()],)
        fixed, switched = self.parts
        fixed_part_can_pay = fixed.sizes is not None or fixed.per_unit < switched.per_unit
        return Kind.FIXED, Kind.BOTH if fixed_part_can_pay else Kind.SWITCHED

    def tap_range(self, place: int) -> TapRange:
        taps = self.regulators.get(place, self.statement.study.new_regulators)
        assert taps is not None
        return taps

    def slot_cost(self, slot: Slot) -> float:
        """What a slot costs whatever its size."""
        if slot.kind != Kind.TAP:
            return float(self.site_cost[int(slot.kind != Kind.FIXED), slot.place])
        return 0.0 if slot.place in self.regulators else self.new_regulator_cost

    def site_price(self, place: int | Ints, parts: Iterable[tuple[int, float | Floats]]) -> Any:
        """Of sites with these parts and sizes. Each pays once, as switched if any part is."""
        site: Any = 0.0
        banks: Any = 0.0
        for part, size in sorted(parts, key=lambda each: each[0]):
            site = np.where(np.abs(size) > SAME_SIZE, self.site_cost[part, place], site)
            banks = banks + self.parts[part].cost(size)
        return site + banks if np.ndim(site) else float(site + banks)

    def bounds(self, choice: Choice, may_be_empty: bool = False) -> tuple[Floats, Floats]:
        """Lower and upper bounds on the variables. A site has at least the smallest bank."""
        lower, upper = np.zeros((2, self._rows, len(choice)))
        place, kind = places_and_kinds(choice)
        upper[FIXED] = self.largest[place] * (kind != int(Kind.SWITCHED))
        upper[SWITCHED:] = self.largest_switched[place] * (is_switched := kind != int(Kind.FIXED))
        if not may_be_empty:
            lower[SIZES] = self.parts[FIXED].smallest * np.array([~is_switched, is_switched])
        for k in np.flatnonzero(kind == int(Kind.TAP)).tolist():
            taps = self.tap_range(choice[k].place)
            lower[FIXED, k] = upper[FIXED, k] = taps.min_tap * taps.step
            lower[SWITCHED, k] = upper[SWITCHED:, k] = (taps.max_tap - taps.min_tap) * taps.step
        return lower, upper

    def job(
        self,
        choice: Choice,
        start: Floats | None = None,
        bounds: tuple[Floats, Floats] | None = None,
    ) -> Job | None:
        """The sizing problem of a choice; None if its bounds or the budget leave no room."""
        lower, upper = (
            self.bounds(choice) if bounds is None else (bounds[0].copy(), bounds[1].copy())
        )
        bus = np.array([slot.place for slot in choice], np.int32)
        is_tap = np.array([slot.kind == Kind.TAP for slot in choice], float)
        largest = np.where(is_tap, upper[FIXED] + upper[SWITCHED], self.largest[bus])
        if start is None:
            # Capacitors start off, and taps at neutral.
            start = np.zeros_like(lower)
            start[ON] = -lower[FIXED] * is_tap
        price, overhead = np.zeros((2, len(choice))), sum(map(self.slot_cost, choice))
        if self.has_banks or bounds is not None:
            self._tighten(lower, upper, largest, is_tap)
            if (lower > upper + SAME_SIZE).any():
                return None
            upper = np.where(upper - lower < SAME_SIZE, lower, upper)
        for k in capacitors_in(choice):
            for part, prices in enumerate(self.parts):
                price[part, k], intercept = prices.line_below(
                    lower[part, k], upper[part, k], start[part, k]
                )
                overhead += intercept
        if overhead + np.sum(price * lower[SIZES]) > self.budget * (1 + 1e-12):
            return None
        taps = is_tap if self.has_taps else None
        arrays: Any = bus, lower, upper, start, price, largest, self.budget - overhead, taps
        return Job(choice, Sites(*arrays), overhead)

    def _tighten(self, lower: Floats, upper: Floats, largest: Floats, is_tap: Floats) -> None:
        """Make each variable's bounds imply what its slot's other variables demand of it."""
        lower[SWITCHED] = np.maximum(lower[SWITCHED], lower[ON].max(axis=0))
        upper[SIZES] = np.minimum(upper[SIZES], largest - lower[SIZES][::-1])
        for part, prices in enumerate(self.parts):
            lower[part] = np.where(is_tap, lower[part], prices.bracket(lower[part])[1])
            upper[part] = np.where(
                is_tap,
                upper[part],
                np.minimum(prices.bracket(upper[part])[0], upper[part] + SAME_SIZE),
            )
        upper[ON] = np.minimum(upper[ON], upper[SWITCHED])

    def controls(self, choice: Choice, variables: Floats) -> Controls:
        """Each bus's settings at each level."""
        by_bus: Any = np.zeros((2, self._rows - 2, len(self.largest)))
        for (place, kind), settings in zip(choice, settings_of(variables).T, strict=True):  # type: ignore[arg-type]
            by_bus[int(kind == Kind.TAP), :, place] += settings
        return controls_from(by_bus, self.has_taps)

    def _price_list(self, switched: bool) -> PriceList:
        capacitors, base = self.statement.study.capacitors, self.statement.base_kva
        per_kvar = capacitors.switched_cost_per_kvar if switched else None
        per_unit = (capacitors.cost_per_kvar if per_kvar is None else per_kvar) * base * self.money
        step = capacitors.step_kvar and capacitors.step_kvar / base
        if not capacitors.catalogue:
            return PriceList(per_unit, step)
        entries = sorted(capacitors.catalogue, key=lambda entry: entry.kvar)
        costs = [
            e.switched_cost if switched and e.switched_cost is not None else e.cost for e in entries
        ]
        sizes = np.array([0, *(entry.kvar for entry in entries)]) / base
        return PriceList(per_unit, step, sizes, np.array([0, *costs]) * self.money)

    def _site_rules(self) -> tuple[Floats, Floats]:
        """Cost of a fixed and of a switched site, shape (2, n); and each site's largest size."""
        statement, capacitors = self.statement, self.statement.study.capacitors
        count = statement.network.place_count
        switched = capacitors.switched_site_cost
        premium = 0.0 if switched is None else switched - capacitors.site_cost
        cost = np.outer([capacitors.site_cost, capacitors.site_cost + premium], np.ones(count))
        largest = np.full(count, capacitors.max_kvar)
        for i, rule in enumerate(capacitors.at, 1):
            places = statement.covered(rule.buses, f"capacitors.at[{i}].buses")
            if rule.site_cost is not None:
                cost[:, places] = [[rule.site_cost], [max(rule.site_cost + premium, 0)]]
            if rule.switched_site_cost is not None:
                cost[1, places] = rule.switched_site_cost
            if rule.max_kvar is not None:
                largest[places] = rule.max_kvar
        return cost * self.money, largest / statement.base_kva

    def _candidates(self) -> Ints:
        capacitors = self.statement.study.capacitors
        allowed = np.zeros(len(self.largest), bool)
        if capacitors.candidates is None:
            allowed[self.statement.default_sites] = True
        else:
            listed = capacitors.candidates, "capacitors.candidates"
            self.statement.site_places(*listed)  # It refuses those where no bank can stand.
            allowed[self.statement.covered(*listed)] = True
        allowed[self.statement.covered(capacitors.exclude, "capacitors.exclude")] = False
        has_room = self.largest >= max(self.parts[FIXED].smallest - SAME_SIZE, SAME_SIZE)
        return np.flatnonzero(allowed & has_room)

    def _largest_switched(self) -> Floats:
        """Each site's largest switched size, under the study's limit on the voltage step."""
        study, step = self.statement.study, self.parts[SWITCHED].step
        if study.limits.voltage_step is None or study.capacitors.type == "fixed":
            return self.largest
        # Only here: sparse algebra takes a while to load.
        from jaxcap.network.steps import largest_steps

        sites = np.union1d(self.statement.default_sites, self.candidates)
        at_once = np.full(len(self.largest), np.inf)
        at_once[sites] = largest_steps(self.statement, sites, self.largest[sites])
        if step:
            # A controller has only so many switches to share the steps among.
            switches = study.controls.max_stages if study.controls else 1e9
            at_once = switches * step * np.floor(at_once / step)
        return np.minimum(self.largest, at_once)

    def _new_regulator_places(self) -> list[int]:
        new = self.statement.study.new_regulators
        if new is None:
            return []
        key = "new_regulators.candidates"
        places = (
            self.statement.default_branches
            if new.candidates is None
            else self.statement.places(new.candidates, key)
        )
        return sorted(set(places.tolist()) - set(self.regulators))
