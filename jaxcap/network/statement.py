"""A study on a feeder: its `Network`, and what turns numbers back into the user's terms."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, Self

import numpy as np

from jaxcap.model import Feeder, Level, Study
from jaxcap.model.feeder import Bools, Floats, Ints
from jaxcap.model.plan import LevelResult, LimitKind, RegulatorSetting, Signal
from jaxcap.network.protocol import Controls, Network, Response

TYPICAL_LOSS = 0.03
"""As a share of the load. It only sets the unit of cost."""


class Gauge(NamedTuple):
    """A measure of load, and the place that it is read for."""

    signal: Signal
    place: int


class Pole(NamedTuple):
    """What a controller at some place is wired to."""

    volts: float
    """One pu of `Meter.voltage`; `amps` likewise."""
    amps: float
    line: str | None = None
    """The name of the element that feeds it, if the feeder has names."""
    from_bus: str | None = None
    """At that element's other end. None if no one element carries just what the bank meets."""
    terminal: int = 1
    """The element's terminal at the place, counted from 0."""


class LimitFigures(NamedTuple):
    """A limit at one level, in the user's units."""

    value: float
    limit: float
    easing: float | None
    """How far the excess falls when the limit is eased by one of those units, if that is finite."""

    @classmethod
    def of_power_factor(cls, power: complex, limit: float) -> Self:
        p = abs(power.real)
        # At unity the tangent of the angle has no finite slope.
        easing = p / (limit**2 * math.sqrt(1 - limit**2)) if limit < 1 else None
        return cls(p / (abs(power) or 1), limit, easing)


class BranchLoads(NamedTuple):
    name: Callable[[int], str]
    amps: Floats
    """On each branch's most loaded phase and end, shape (levels, branches)."""
    rating_a: Floats
    """Infinite where it is unknown."""


class Pricing(NamedTuple):
    energy: Floats
    """Yearly cost of a kW of loss at each level, for its energy; `peak` for its peak."""
    peak: Floats
    cost_unit: float
    """The money that is 1 in the network: about what loss and full compensation would cost."""
    base_kva: float

    @property
    def loss_price(self) -> Floats:
        """The network's."""
        return (self.energy + self.peak) * self.base_kva / self.cost_unit


def is_peak(gross_kw: Floats) -> Floats:
    """1 at the level or row that pays for peak loss, from the sum of its loads' sizes."""
    return (np.arange(len(gross_kw)) == np.argmax(gross_kw)).astype(float)


def priced(study: Study, levels: Sequence[Level], base_kva: float, peak_share: Floats) -> Pricing:
    """`peak_share` splits the price of peak loss over the levels."""
    default = study.prices.energy_per_kwh
    tariff = [default if k.energy_per_kwh is None else k.energy_per_kwh for k in levels]
    energy = np.array(tariff) * np.array([level.hours for level in levels])
    peak = study.prices.peak_per_kw * peak_share
    share = study.finance.yearly_share if study.finance else 1.0
    prices = study.capacitors
    equipment = share * (prices.site_cost + prices.cost_per_kvar * base_kva / 2)
    cost_unit = float(TYPICAL_LOSS * (energy + peak).sum() * base_kva + equipment) or 1.0
    return Pricing(energy, peak, cost_unit, base_kva)


@dataclass(frozen=True, eq=False)
class Statement(ABC):
    """Each physics has its own. The network's arrays, and a `Response` given here, are NumPy's."""

    feeder: Feeder
    study: Study
    levels: tuple[Level, ...]
    network: Network
    """Exact, with the study's existing capacitors and no new ones."""
    pricing: Pricing

    @property
    def base_kva(self) -> float:
        """One pu of power, on all phases together."""
        return self.pricing.base_kva

    @property
    def cost_unit(self) -> float:
        return self.pricing.cost_unit

    @abstractmethod
    def restated(self, study: Study, levels: Sequence[Level]) -> Self:
        """The same feeder under another study, at these levels."""

    @abstractmethod
    def stacked(
        self, parts: Sequence[Self], study: Study, levels: tuple[Level, ...], peak_share: Floats
    ) -> Self:
        """One statement with the loadings of all the `parts` in turn, priced as `levels`."""

    # Places

    @abstractmethod
    def places(self, buses: Sequence[str], key: str) -> Ints:
        """Where named buses are. `key` says where the names came from, for the error."""

    @abstractmethod
    def site_places(self, buses: Sequence[str], key: str) -> Ints:
        """The same for buses named as sites, refusing those where no bank can stand."""

    def covered(self, buses: Sequence[str], key: str) -> Ints:
        """The places that a rule for these buses applies to. A bus may have one for each phase."""
        return self.places(buses, key)

    def with_sites(self, buses: Iterable[str]) -> Self:
        """With places at these buses too, where a statement has only those of its study."""
        return self

    @abstractmethod
    def bus_name(self, place: int) -> str: ...

    @property
    @abstractmethod
    def rank(self) -> Ints:
        """Sorts places into the order in which the user listed them."""

    @property
    @abstractmethod
    def default_sites(self) -> Ints:
        """The candidates for banks, in rising order, where the study lists none."""

    @property
    def default_branches(self) -> Ints:
        """The same for new regulators."""
        return self.default_sites

    def connection(self, place: int) -> str | None:
        """How a new bank there is connected, if the feeder has phases."""
        return None

    def connection_at(self, site: str) -> str | None:
        """The same at any bus or node, even one that is no place. None where no bank can stand."""
        return None

    def pole(self, place: int) -> Pole:
        raise NotImplementedError(f"{type(self).__name__} has no meters")

    @property
    def own_delay(self) -> float:
        """The longest that any of the feeder's own controls waits before it acts, in seconds."""
        return 0.0

    # Loads

    @property
    @abstractmethod
    def load_kw(self) -> Floats:
        """All the load at each level, at 1 pu."""

    @property
    @abstractmethod
    def gross_kw(self) -> Floats:
        """The same with every load counted as positive."""

    @property
    @abstractmethod
    def loads_follow_voltage(self) -> bool: ...

    @abstractmethod
    def has_power(
        self, kind: Literal["load", "generation"], buses: Sequence[str] | None = None
    ) -> bool:
        """Whether the feeder has any load, or generation, at these buses or at all."""

    @abstractmethod
    def signal(self, gauge: Gauge) -> Floats:
        """Its value at each level. It is linear in the loads, and no setting changes it."""

    def gauges(self, place: int, is_tap: bool, excess: Floats) -> list[Gauge]:
        """What a device's switching rule may follow, the likeliest first, given a plan's excess."""
        signals: tuple[Signal, ...] = ("feeder kvar", "feeder kW")
        return [Gauge(signal, place) for signal in (signals[::-1] if is_tap else signals)]

    # Results

    @property
    def buses(self) -> tuple[str, ...]:
        """What the voltages of a `LevelResult` follow."""
        return self.feeder.buses

    @abstractmethod
    def level_results(self, response: Response) -> list[LevelResult]: ...

    @property
    @abstractmethod
    def limit_kinds(self) -> dict[LimitKind, range]:
        """The part of `excess` that holds each kind of limit."""

    @abstractmethod
    def limit_bus(self, index: int) -> str:
        """Where the limit at `index` of `excess` is."""

    @abstractmethod
    def limit_figures(self, response: Response, level: int, index: int) -> LimitFigures: ...

    def limit_kind(self, index: int) -> LimitKind:
        return next(kind for kind, part in self.limit_kinds.items() if index in part)

    def limit_name(self, index: int) -> str:
        """For a sentence: "the voltage.min limit at bus 18"."""
        return f"the {self.limit_kind(index)} limit at bus {self.limit_bus(index)}"

    @abstractmethod
    def failure(self, controls: Controls, level: int) -> tuple[str, str]:
        """Two ends for "the power flow ...": how it failed; and that with advice on the load."""

    def source_rise(self, place: int) -> float:
        """The voltage that each pu of kvar at a place adds, which `behind_source` leaves out."""
        return 0.0

    def behind_source(self, response: Response) -> Network:
        """The network as a bank meets it in switching, before the substation has answered.

        Its sources have their impedance, and at the settings of `response` its voltages are those.
        """
        return self.network

    def own_regulators(self, response: Response) -> list[RegulatorSetting]:
        """The feeder's own regulators, at the taps where they came to rest."""
        return []

    def own_bank_states(self, response: Response) -> Mapping[str, Bools]:
        """Of the feeder's own banks that controls switch, by name, shape (levels, steps)."""
        return {}

    def branch_loads(self, response: Response) -> BranchLoads | None:
        return None

    def warnings(self, response: Response, base: Response, today: Self) -> list[str]:
        """What must be said aloud of the flows with a plan, and of `today`'s `base` flows."""
        return []

    def assumptions(self) -> list[str]:
        """What was assumed in reading and stating the feeder."""
        return list(self.feeder.notes)
