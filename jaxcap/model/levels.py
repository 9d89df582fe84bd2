"""Load levels, and the profile of hours that they stand for."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from jaxcap.model.feeder import Floats
from jaxcap.model.record import KeyFaults, NonNegative, Number, Positive, Record, Whole

HOURS_IN_YEAR = 8760.0
MAX_LEVELS = 2000
MAX_PROFILE_ROWS = 600_000
LEVELS_FOR_ONE_COLUMN, LEVELS_FOR_EACH_OTHER, MOST_DEFAULT_LEVELS = 6, 3, 24

PerUnitVoltage = Annotated[Number, Field(gt=0, le=2)]
HourOfDay = Annotated[Number, Field(ge=0, lt=24)]


def _refuse_negatives(factors: dict[str, float]) -> None:
    if problems := [
        f"{key}: should be greater than or equal to 0, but is {value:g}. For net load that flows "
        "back, add net = true."
        for key, value in factors.items()
        if value < 0
    ]:
        raise KeyFaults(*problems)


class Level(Record):
    """A loading of the feeder, and how long it lasts each year."""

    name: str | None = None
    scale: Number = 1.0
    """Times the feeder's loads."""
    hours: NonNegative | None = None
    """Levels without it share what the others leave of 8,760 hours."""
    source_voltage: PerUnitVoltage | None = None
    """Default: `source.voltage`, or else the feeder's own."""
    energy_per_kwh: NonNegative | None = None
    """Default: `prices.energy_per_kwh`."""
    generation: Number = 1.0
    """Times the feeder's generation."""
    factors: dict[str, Number] = Field(default_factory=dict)
    """By class: used for its buses in place of `scale` or `generation`."""
    net: bool | None = None
    """Whether its factors are net readings, which may be negative. Otherwise that is a slip."""

    @model_validator(mode="after")
    def _signs_are_meant(self) -> Self:
        named = {f"factors.{name}": factor for name, factor in self.factors.items()}
        if not self.net:
            _refuse_negatives({"scale": self.scale, "generation": self.generation, **named})
        return self


class Profile(Record):
    """A time series of what a `Level` holds once: one value a row in each column."""

    scale: tuple[Number, ...] = Field(min_length=1, max_length=MAX_PROFILE_ROWS, repr=False)
    generation: tuple[Number, ...] | None = Field(default=None, repr=False)
    factors: dict[str, tuple[Number, ...]] = Field(default_factory=dict, repr=False)
    step_hours: Positive = 1.0
    """Length of a row. A profile shorter or longer than a year is weighted to 8,760 hours."""
    levels: Annotated[Whole, Field(ge=1, le=100)] = LEVELS_FOR_ONE_COLUMN
    """How many to reduce it to, where the study lists none. Default: more with more columns."""
    notes: tuple[str, ...] = ()
    """Where it came from, and what was assumed in reading it."""
    warnings: tuple[str, ...] | None = None
    """Those of the notes that cast doubt on a plan, such as spikes and gaps."""
    hour_of_day: tuple[HourOfDay, ...] | None = Field(default=None, repr=False)
    """By the clock, at each row. Default: the first row is at midnight, and none is missing."""
    net: bool | None = None
    """As for a level."""
    base: Positive | None = None
    """The meter's reading at a scale of 1, where `scale` was made from readings of power."""
    base_unit: str | None = None
    """That of `base`, if the file states one."""

    @model_validator(mode="after")
    def _signs_are_meant(self) -> Self:
        named = {f"factors.{name}": column for name, column in self.factors.items()}
        columns = {"scale": self.scale, "generation": self.generation, **named}
        if not self.net:
            _refuse_negatives(
                {f"{key}[{np.argmin(c) + 1}]": min(c) for key, c in columns.items() if c}
            )
        return self

    @model_validator(mode="after")
    def _columns_agree(self) -> Self:
        optional = {"generation": self.generation, "hour_of_day": self.hour_of_day}
        for name, column in [*optional.items(), *self.factors.items()]:
            if column is not None and len(column) != len(self.scale):
                raise ValueError(f"{name} has {len(column)} rows, but scale has {len(self.scale)}")
        columns = self.scale, self.generation or (0.0,), *self.factors.values()
        if max(map(max, columns)) <= 0:
            sign = "below zero, or " if min(self.scale) < 0 else ""
            raise ValueError(f"scale is {sign}zero in every row. Give each row's load, in per unit")
        return self

    @model_validator(mode="after")
    def _default_levels(self) -> Self:
        if "levels" not in self.model_fields_set:
            columns = [self.scale, self.generation or (1.0,), *self.factors.values()]
            others = max(sum(min(column) < max(column) for column in columns) - 1, 0)
            count = LEVELS_FOR_ONE_COLUMN + LEVELS_FOR_EACH_OTHER * others
            # Past the frozen record's guard, and still counted as a default.
            self.__dict__["levels"] = min(count, MOST_DEFAULT_LEVELS)
        return self

    def clock(self) -> Floats:
        """The hour of the day at each row."""
        return np.array(self.hour_of_day or np.arange(len(self.scale)) * self.step_hours % 24)

    def table(self) -> Floats:
        """The rows, in columns of scale, generation (1 if not given) and each of `factors`."""
        generation = self.generation or np.ones(len(self.scale))
        return np.column_stack([self.scale, generation, *self.factors.values()])
