"""Harmonics: the study's table, and what a plan says of them. Distortion is in percent."""

from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple

from pydantic import BeforeValidator, Field

from jaxcap.model.record import Buses, BusName, NonNegative, Number, Positive, Record

HIGHEST_ORDER = 25
POINTS_IN_AN_ORDER = 10
SCANNED_ORDERS = tuple(
    point / POINTS_IN_AN_ORDER
    for point in range(POINTS_IN_AN_ORDER, HIGHEST_ORDER * POINTS_IN_AN_ORDER + 1)
)
COMMON_ORDERS = (5, 7, 11, 13)
"""What six-pulse converters draw most of."""

VOLTAGE_DISTORTION_LIMITS = ((1.0, 5.0, 8.0), (69.0, 3.0, 5.0), (161.0, 1.5, 2.5), (1e9, 1.0, 1.5))
"""IEEE 519-2014, table 1: up to this many kV, the limit on any one harmonic and on the total."""
DUTY_LIMITS = {"voltage": 110.0, "crest": 120.0, "current": 135.0, "kvar": 135.0}
"""IEEE 18, in percent of a capacitor's rating."""


def _by_order(currents: Any) -> Any:
    """Orders as text, as a file has them, so that an error names the order and not a position."""
    if not isinstance(currents, Mapping):
        raise ValueError("give each order its percentage, as in { 5 = 3.0, 7 = 1.5 }")
    for order in currents:
        if str(order) not in map(str, range(2, HIGHEST_ORDER + 1)):
            raise ValueError(f"{order!s:.20} is not a whole order from 2 to {HIGHEST_ORDER}")
    return {str(order): percent for order, percent in currents.items()}


Spectrum = Annotated[dict[int, NonNegative], BeforeValidator(_by_order)]
"""Each order's current, in percent of the load's fundamental current."""


class SpectrumRule(Record):
    """Other harmonic currents at some buses."""

    buses: Buses
    currents: Spectrum = Field(default_factory=dict)
    """With none, the loads there draw no harmonics."""


class Harmonics(Record):
    """With this table, even an empty one, a plan has a harmonic scan."""

    avoid: tuple[Annotated[Number, Field(ge=2, le=HIGHEST_ORDER)], ...] = ()
    """No combination of banks may resonate within `margin` of these orders."""
    margin: Annotated[Number, Field(gt=0, le=2)] = 0.5
    """In orders. A tenth more capacitance or source reactance moves the 11th by 0.5."""
    currents: Spectrum = Field(default_factory=dict)
    at: tuple[SpectrumRule, ...] = ()
    series_share: Annotated[Number, Field(ge=0, le=1)] | None = None
    """Of each load, the part that is R and X in series. Default: the model's own, or half."""
    source_x_r: Positive | None = None
    """X/R of `source.short_circuit_mva`. Default: no resistance, which gives the highest peaks."""


class Peak(Record):
    """A parallel resonance."""

    order: float
    ohm: float
    magnification: float
    """The impedance there, over what it would be with every bank off."""


class Impedance(Record):
    """What a harmonic current meets at one site: positive sequence, or one phase to ground."""

    bus: BusName
    peaks: tuple[Peak, ...] = ()
    ohm: tuple[float, ...] = Field(default=(), repr=False)
    """At orders 1, 1.1 and so on to 25. A very large scan keeps only the highest curves."""


class Distortion(Record):
    """The voltage distortion where it is nearest to IEEE 519's limits, or furthest past them."""

    bus: str
    total: float
    total_limit: float
    order: int
    """Of the one harmonic that is nearest to its limit, which may be at another bus."""
    single_bus: str
    single: float
    single_limit: float

    @property
    def share(self) -> float:
        """Of the limits; above 1 where one is passed."""
        return max(self.total / self.total_limit, self.single / self.single_limit)


class Duty(Record):
    """A bank's highest stresses in any combination, in percent of its rating."""

    voltage: float
    """Root mean square."""
    crest: float
    """If the crests of all harmonics coincide."""
    current: float
    kvar: float


class ScannedBank(Record):
    bus: BusName
    kvar: float
    existing: bool = False
    duty: Duty | None = None


class Combination(Record):
    """Banks that are on together, with the loads of one level."""

    level: int
    """Counted from 1."""
    kvar: tuple[float, ...]
    """Following `Scan.banks`."""
    sites: tuple[Impedance, ...]
    distortion: Distortion | None = None


class Resonance(NamedTuple):
    combination: Combination
    site: Impedance
    peak: Peak


class Scan(Record):
    """Impedance against order at each bank, for each combination of banks that occurs."""

    banks: tuple[ScannedBank, ...]
    combinations: tuple[Combination, ...]
    base_distortion: Distortion | None = None
    """With nothing built, at the worst level."""

    def on(self, combination: Combination) -> dict[str, float]:
        """The kvar that is on at each site that has any."""
        found: dict[str, float] = {}
        for bank, kvar in zip(self.banks, combination.kvar, strict=True):
            if kvar:
                found[bank.bus] = found.get(bank.bus, 0) + kvar
        return found

    def resonances(self, combination: Combination) -> list[Resonance]:
        """The peaks that a closed bank sees, and that are above the impedance with no bank on."""
        on = self.on(combination)
        return [
            Resonance(combination, site, peak)
            for site in combination.sites
            for peak in site.peaks
            if site.bus in on and peak.magnification > 1
        ]

    def resonances_near(self, order: float, margin: float) -> list[Resonance]:
        every = (found for each in self.combinations for found in self.resonances(each))
        return [found for found in every if abs(found.peak.order - order) < margin]

    @property
    def worst(self) -> Combination | None:
        """The combination with the most distortion, if the study gives harmonic currents."""
        shares = {
            k: each.distortion.share for k, each in enumerate(self.combinations) if each.distortion
        }
        return self.combinations[max(shares, key=shares.__getitem__)] if shares else None
