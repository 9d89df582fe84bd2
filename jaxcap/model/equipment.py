"""The tables of a study that say what may be built, and at what price."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from jaxcap.model.controllers import Controller
from jaxcap.model.record import Buses, BusName, NonNegative, Number, Positive, Record, Whole

BankType = Literal["fixed", "switched"]


class CatalogueEntry(Record):
    """A size that can be bought. Its price takes the place of `cost_per_kvar`."""

    kvar: Positive
    cost: NonNegative
    switched_cost: NonNegative | None = None
    """Default: `cost`."""


class SiteRule(Record):
    """Another site cost or largest size at some buses."""

    buses: Buses
    site_cost: NonNegative | None = None
    switched_site_cost: NonNegative | None = None
    """Default: this `site_cost`, plus what switching adds to a site elsewhere."""
    max_kvar: NonNegative | None = None

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if (self.site_cost, self.switched_site_cost, self.max_kvar) == (None, None, None):
            raise ValueError("it changes nothing. Give site_cost, switched_site_cost or max_kvar")
        return self


class Capacitors(Record):
    """What may be built. Prices are yearly, or purchase prices if the study has `finance`.

    A site pays once: `switched_site_cost` if it has a switched part, else `site_cost`.
    """

    type: Literal["fixed", "switched", "mixed"] = "switched"
    model: Literal["constant-power", "constant-impedance"] = "constant-power"
    site_cost: NonNegative = 1000.0
    cost_per_kvar: NonNegative = 3.0
    switched_site_cost: NonNegative | None = None
    """Default: `site_cost`."""
    switched_cost_per_kvar: NonNegative | None = None
    """Default: `cost_per_kvar`."""
    max_kvar: Positive = 3000.0
    """At one site, both parts together."""
    step_kvar: Positive | None = None
    """Sizes and settings are multiples of it. Default: continuous."""
    catalogue: tuple[CatalogueEntry, ...] = ()
    """Each part is one of these. Without `step_kvar`, a switched one is all on or all off."""
    max_sites: Annotated[Whole, Field(ge=0)] | None = None
    budget: NonNegative | None = None
    """Most to spend on capacitors and new regulators, in the same terms as their prices."""
    candidates: Buses | None = None
    """Default: every bus but the sources."""
    exclude: tuple[BusName, ...] = ()
    at: tuple[SiteRule, ...] = ()
    phases: Literal["three", "single", "any"] | None = None
    """On a three-phase feeder: banks on whole buses (the default), on one phase, or either."""
    connection: Literal["wye", "delta", "ungrounded-wye"] | None = None
    """Of three-phase banks. Default: grounded wye, or delta where a bus has no ground."""

    @model_validator(mode="after")
    def _sizes_can_be_built(self) -> Self:
        largest = max([self.max_kvar, *(rule.max_kvar or 0 for rule in self.at)])
        step, sizes = self.step_kvar, [entry.kvar for entry in self.catalogue]
        if step is not None and step > largest:
            raise ValueError(
                f"step_kvar ({step:g}) is above max_kvar ({largest:g}), so no bank fits. "
                "Lower step_kvar or raise max_kvar"
            )
        if sizes and min(sizes) > largest:
            raise ValueError(f"every catalogue size is above max_kvar ({largest:g}). Raise it")
        if len(set(sizes)) < len(sizes):
            raise ValueError("catalogue lists a size twice. Keep one price for each size")
        if step and (odd := [s for s in sizes if abs(s / step - round(s / step)) > 1e-9]):
            raise ValueError(
                f"catalogue size {odd[0]:g} is not a multiple of step_kvar ({step:g}). "
                "Change it, or remove step_kvar to switch each bank whole"
            )
        if both := sorted(set(self.candidates or ()) & set(self.exclude)):
            raise ValueError(f"bus {both[0]} is in both candidates and exclude. Keep it in one")
        return self


class ExistingCapacitor(Record):
    """A capacitor already on the feeder. It costs nothing, and follows `capacitors.model`."""

    bus: BusName
    kvar: Positive
    settings: tuple[NonNegative, ...] | None = None
    """Its kvar at each level. Default: always on."""
    controller: Controller | None = None
    """What switches it, in place of `settings`."""

    @model_validator(mode="after")
    def _settings_fit(self) -> Self:
        if self.settings and max(self.settings) > self.kvar:
            raise ValueError(f"settings go above kvar ({self.kvar:g}). Lower them")
        if self.controller and self.settings is not None:
            raise ValueError("give settings or a controller, not both")
        staged = sum(s.kvar for s in self.controller.stages) if self.controller else self.kvar
        if not math.isclose(staged, self.kvar, rel_tol=1e-6):
            raise ValueError(
                f"the controller's stages add up to {staged:g} kvar, not {self.kvar:g}. Correct one"
            )
        return self


class TapRange(Record):
    """At tap t, a regulator multiplies the voltage by 1 + t × step."""

    step: Annotated[Number, Field(gt=0, le=0.2)] = 0.00625
    min_tap: Whole = -16
    max_tap: Whole = 16

    @model_validator(mode="after")
    def _range_is_sensible(self) -> Self:
        if self.min_tap > self.max_tap:
            raise ValueError(f"min_tap ({self.min_tap}) is above max_tap ({self.max_tap})")
        if max(-self.min_tap, self.max_tap) > 0.5 / self.step:
            raise ValueError("step times min_tap or max_tap exceeds 50%. Give step in pu: 0.00625")
        return self


class Regulator(TapRange):
    """A regulator at the head of the branch that feeds `bus`; at a source, the substation's."""

    bus: BusName


class NewRegulators(TapRange):
    """Regulators that may be bought."""

    cost: NonNegative
    max_count: Annotated[Whole, Field(ge=0)] = 1
    candidates: Buses | None = None
    """Default: every branch, named by the bus that it feeds."""


class Finance(Record):
    """With this table, equipment prices and the budget are purchase prices."""

    lifetime_years: Annotated[Number, Field(ge=1, le=200)] = 20.0
    discount_rate: Annotated[Number, Field(ge=0, lt=1)] = 0.07
    upkeep: Annotated[Number, Field(ge=0, lt=1)] = 0.0
    """Yearly, as a share of the purchase price."""

    @property
    def annuity(self) -> float:
        """Present value of one unit at the end of each year of the lifetime."""
        rate, years = self.discount_rate, self.lifetime_years
        return (1 - (1 + rate) ** -years) / rate if rate > 1e-9 else years

    @property
    def yearly_share(self) -> float:
        """Yearly cost of one unit of purchase price: capital recovery and upkeep."""
        return 1 / self.annuity + self.upkeep
