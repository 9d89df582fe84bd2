"""A study: the levels, prices, limits and equipment that a plan is chosen under."""

from collections import Counter
from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from jaxcap.model.changes import Changes
from jaxcap.model.controllers import ControlRules
from jaxcap.model.equipment import (
    Capacitors,
    ExistingCapacitor,
    Finance,
    NewRegulators,
    Regulator,
)
from jaxcap.model.errors import InputError, suggestion
from jaxcap.model.harmonics import Harmonics
from jaxcap.model.levels import HOURS_IN_YEAR, MAX_LEVELS, Level, PerUnitVoltage, Profile
from jaxcap.model.paperwork import ReportTerms
from jaxcap.model.record import (
    Buses,
    BusName,
    Document,
    NonNegative,
    Number,
    Positive,
    Record,
    Whole,
)
from jaxcap.model.reduction import reduce_profile

STUDY_FORMAT = 1

Exponent = Annotated[Number, Field(ge=-10, le=10)]
PowerFactor = Annotated[Number, Field(gt=0, le=1)]


class Prices(Record):
    energy_per_kwh: NonNegative = 0.06
    peak_per_kw: NonNegative = 0.0
    """Yearly price of a kW of loss at the level with the most load."""


class VoltageLimits(Record):
    """In pu, at every bus but the sources, at every level."""

    min: Annotated[Number, Field(ge=0, le=2)] = 0.9
    max: Annotated[Number, Field(gt=0, le=10)] = 1.1
    secondary_min: PerUnitVoltage | None = None
    """On a three-phase feeder, at each bus below 1 kV that has a load. `secondary_max` likewise."""
    secondary_max: PerUnitVoltage | None = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min >= self.max:
            raise ValueError(
                f"voltage.min ({self.min:g}) must be below voltage.max ({self.max:g}), both in pu"
            )
        if (self.secondary_min or 0) >= (self.secondary_max or 3):
            raise ValueError("voltage.secondary_min must be below voltage.secondary_max")
        return self


class LoadModel(Record):
    """How load follows voltage: by an exponent, or by ZIP shares. Default: the feeder's own."""

    p_exponent: Exponent | None = None
    q_exponent: Exponent | None = None
    p_zip: tuple[Number, Number, Number] | None = None
    """Constant-impedance, constant-current and constant-power shares, which add up to 1."""
    q_zip: tuple[Number, Number, Number] | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        for part in "pq":
            shares = getattr(self, f"{part}_zip")
            if shares is not None and getattr(self, f"{part}_exponent"):
                raise ValueError(f"give {part}_exponent or {part}_zip, not both")
            if shares is not None and abs(sum(shares) - 1) > 1e-6:
                raise ValueError(f"{part}_zip adds up to {sum(shares):g}. Make it add up to 1")
        return self


class LoadRule(LoadModel):
    """Another load model at some buses."""

    buses: Buses

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if all(getattr(self, key) is None for key in LoadModel.model_fields):
            raise ValueError("it changes nothing. Give p_exponent, q_exponent, p_zip or q_zip")
        return self


class Loads(LoadModel):
    at: tuple[LoadRule, ...] = ()


class BusClass(Record):
    """Buses whose load, or generation, has its own factor at each level."""

    name: str
    buses: Buses
    kind: Literal["load", "generation"] = "load"


class Rating(Record):
    """Current rating of the branch that feeds `bus`. It is enforced, whatever `currents` says."""

    bus: BusName
    amps: Positive


class Limits(Record):
    currents: bool = False
    """Keep each branch within the rating that the feeder gives it."""
    rating: tuple[Rating, ...] = ()
    min_lagging_power_factor: PowerFactor | None = None
    """At each source, while it supplies reactive power."""
    min_leading_power_factor: PowerFactor | None = None
    """At each source, while it absorbs reactive power. 1 means never leading."""
    unbalance: Annotated[Number, Field(gt=0, le=0.25)] | None = None
    """Negative-sequence voltage over positive, at each three-phase primary bus: 0.02 is 2%."""
    voltage_step: Annotated[Number, Field(gt=0, le=0.25)] | None = None
    """In pu: the most that one switching of a new bank may move its own bus."""


class Source(Record):
    short_circuit_mva: Positive | None = None
    """Three-phase, at each source. With it, plans have a harmonic scan."""
    voltage: PerUnitVoltage | None = None
    """At each source, for the levels that give none. Default: the feeder's own."""


class Method(Record):
    search: str = "exchange"
    sizing: str = "phase-i-ii"
    network: str = "distflow"
    effort: Annotated[Number, Field(ge=0.1, le=1000)] = 1.0
    """Multiplies how many alternatives the default search may size."""


_TYPICAL_LEVELS = ((1.0, 1000.0), (0.6, 6760.0), (0.3, 1000.0))


class Study(Document):
    """Everything but the feeder. Keys are those of the study file; each is optional.

    Tables may be given as dicts: `Study(voltage={"min": 0.95})`.
    """

    format: Whole = STUDY_FORMAT
    level: tuple[Level, ...] = Field(default=(), max_length=MAX_LEVELS)
    profile: Profile | None = None
    prices: Prices = Field(default_factory=Prices)
    voltage: VoltageLimits = Field(default_factory=VoltageLimits)
    loads: Loads = Field(default_factory=Loads)
    classes: tuple[BusClass, ...] = Field(default=(), alias="class")
    capacitors: Capacitors = Field(default_factory=Capacitors)
    existing: tuple[ExistingCapacitor, ...] = ()
    changes: Changes | None = None
    regulator: tuple[Regulator, ...] = ()
    new_regulators: NewRegulators | None = None
    limits: Limits = Field(default_factory=Limits)
    controls: ControlRules | None = None
    finance: Finance | None = None
    source: Source = Field(default_factory=Source)
    harmonics: Harmonics | None = None
    report: ReportTerms | None = None
    method: Method = Field(default_factory=Method)

    @model_validator(mode="after")
    def _classes_agree(self) -> Self:
        names = [group.name for group in self.classes]
        if len(set(names)) < len(names):
            raise ValueError("class.name: two classes have one name. Rename or join them")
        used = {f"level[{i}]": list(level.factors) for i, level in enumerate(self.level, 1)}
        used["profile"] = list(self.profile.factors) if self.profile else []
        for place, factors in used.items():
            for name in factors:
                if name not in names:
                    hint = suggestion(name, names) or " Add one, with its buses."
                    raise ValueError(f"{place}.factors: no [[class]] is named {name!r}.{hint}")
        return self

    @model_validator(mode="after")
    def _equipment_agrees(self) -> Self:
        for i, capacitor in enumerate(self.existing, 1):
            if capacitor.settings is not None and len(capacitor.settings) != len(self.levels):
                raise ValueError(
                    f"existing[{i}].settings: give one for each of the {len(self.levels)} levels"
                )
            if capacitor.controller and self.controls is None:
                raise ValueError(
                    f"existing[{i}].controller: only a study with [controls] replays controllers. "
                    "Add that table, even empty; or give the bank's settings"
                )
        listed = {
            "regulator": Counter(regulator.bus for regulator in self.regulator),
            "limits.rating": Counter(rating.bus for rating in self.limits.rating),
        }
        for key, counts in listed.items():
            if twice := [bus for bus, count in counts.items() if count > 1]:
                raise ValueError(f"{key}.bus: bus {twice[0]} is listed twice. Remove one")
        return self

    @model_validator(mode="after")
    def _year_has_hours(self) -> Self:
        # A study of peak loss alone needs no hours.
        if self.level and all(k.hours == 0 for k in self.level) and not self.prices.peak_per_kw:
            raise ValueError(
                "level.hours: every level lasts 0 hours, so no loss costs anything. "
                "Give each level its hours in a year"
            )
        return self

    @cached_property
    def levels(self) -> tuple[Level, ...]:
        """The levels planned for, each with its hours: those listed, the profile's, or typical."""
        held = self.source.voltage
        return tuple(
            level.replace(source_voltage=held) if held and not level.source_voltage else level
            for level in self._levels_with_hours()
        )

    def _levels_with_hours(self) -> tuple[Level, ...]:
        if not self.level and self.profile:
            generating = [group.name for group in self.classes if group.kind == "generation"]
            return reduce_profile(self.profile, generating)
        if not self.level:
            return tuple(Level(scale=scale, hours=hours) for scale, hours in _TYPICAL_LEVELS)
        unset = sum(level.hours is None for level in self.level)
        left = max(HOURS_IN_YEAR - sum(level.hours or 0 for level in self.level), 0)
        return tuple(
            level.replace(hours=left / unset) if level.hours is None else level
            for level in self.level
        )

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """Pydantic's unvalidated copy, which must not keep `levels`. Prefer `replace`."""
        copied = super().model_copy(update=update, deep=deep)
        copied.__dict__.pop("levels", None)
        return copied

    def require_banks_as_given(self, purpose: str) -> None:
        """For a method that can only take existing banks at settings that it is given."""
        if self.changes:
            raise InputError(
                f"changes: {purpose} cannot decide on existing banks. Remove the table."
            )
        for i, old in enumerate(self.existing, 1):
            if old.controller:
                raise InputError(
                    f"existing[{i}].controller: {purpose} cannot replay it. Give settings instead."
                )

    def defaults_used(self) -> dict[str, Any]:
        """Each default that shapes the result, by its dotted key."""
        used: dict[str, Any] = {}
        if not self.level and not self.profile:
            used["level"] = ", ".join(f"{h:,g} h at scale {s:g}" for s, h in _TYPICAL_LEVELS)
        if not self.level and self.profile and "levels" not in self.profile.model_fields_set:
            used["profile.levels"] = self.profile.levels
        for i, (given, level) in enumerate(zip(self.level, self.levels, strict=False), 1):
            for key in sorted({"scale", "hours"} - given.model_fields_set):
                used[f"level[{i}].{key}"] = getattr(level, key)
        if any(level.source_voltage is None for level in self.levels):
            used["level.source_voltage"] = "the feeder's own"
        keys = "prices", "voltage", "capacitors", "new_regulators", "controls", "finance"
        tables = {key: getattr(self, key) for key in keys}
        tables |= {f"regulator[{i}]": table for i, table in enumerate(self.regulator, 1)}
        for name, table in tables.items():
            for key, value in table or ():
                if key not in table.model_fields_set and value not in (None, ()):
                    used[f"{name}.{key}"] = value
        if self.capacitors.step_kvar is None and not self.capacitors.catalogue:
            used["capacitors.step_kvar"] = "continuous"
        if self.capacitors.candidates is None:
            used["capacitors.candidates"] = "every bus but the sources"
        if not self.loads.model_fields_set:
            used["loads"] = "constant power, unless the feeder says otherwise"
        return used
