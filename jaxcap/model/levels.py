"""Load levels, and the profile of hours that they stand for."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from jaxcap.model.feeder import Floats
from jaxcap.model.record import NonNegative, Number, Positive, Record, Whole

HOURS_IN_YEAR = 8760.0
MAX_LEVELS = 2000
MAX_PROFILE_ROWS = 600_000
LEVELS_FOR_ONE_COLUMN, LEVELS_FOR_EACH_OTHER, MOST_DEFAULT_LEVELS = 6, 3, 24

PerUnitVoltage = Annotated[Number, Field(gt=0, le=2)]


class Level(Record):
    """A loading of the feeder, and how long it lasts each year."""

    name: str | None = None
    scale: NonNegative = 1.0
    """Times the feeder's loads."""
    hours: NonNegative | None = None
    """Levels without it share what the others leave of 8,760 hours."""
    source_voltage: PerUnitVoltage | None = None
    """Default: the feeder's own."""
    energy_per_kwh: NonNegative | None = None
    """Default: `prices.energy_per_kwh`."""
    generation: NonNegative = 1.0
    """Times the feeder's generation."""
    factors: dict[str, NonNegative] = Field(default_factory=dict)
    """By class: used for its buses in place of `scale` or `generation`."""


class Profile(Record):
    """A time series of what a `Level` holds once: one value a row in each column."""

    scale: tuple[NonNegative, ...] = Field(min_length=1, max_length=MAX_PROFILE_ROWS, repr=False)
    generation: tuple[NonNegative, ...] | None = Field(default=None, repr=False)
    factors: dict[str, tuple[NonNegative, ...]] = Field(default_factory=dict, repr=False)
    step_hours: Positive = 1.0
    """Length of a row. A profile shorter or longer than a year is weighted to 8,760 hours."""
    levels: Annotated[Whole, Field(ge=1, le=100)] = LEVELS_FOR_ONE_COLUMN
    """How many to reduce it to, where the study lists none. Default: more with more columns."""
    notes: tuple[str, ...] = ()
    """Where it came from, and what was assumed in reading it."""

    @model_validator(mode="after")
    def _columns_agree(self) -> Self:
        for name, column in {"generation": self.generation, **self.factors}.items():
            if column is not None and len(column) != len(self.scale):
                raise ValueError(f"{name} has {len(column)} rows, but scale has {len(self.scale)}")
        if not any(map(any, [self.scale, self.generation or (), *self.factors.values()])):
            raise ValueError("scale is zero in every row. Give each row's load, in per unit")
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

    def table(self) -> Floats:
        """The rows, in columns of scale, generation (1 if not given) and each of `factors`."""
        generation = self.generation or np.ones(len(self.scale))
        return np.column_stack([self.scale, generation, *self.factors.values()])
