"""Load levels, and the profile of hours that they stand for."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from jaxcap.model.record import NonNegative, Number, Positive, Record, Whole

HOURS_IN_YEAR = 8760.0
MAX_LEVELS = 2000
MAX_PROFILE_ROWS = 600_000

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
    levels: Annotated[Whole, Field(ge=1, le=100)] = 6
    """How many levels to reduce it to, where the study lists none."""
    notes: tuple[str, ...] = ()
    """Where it came from, and what was assumed in reading it."""

    @model_validator(mode="after")
    def _columns_agree(self) -> Self:
        for name, column in {"generation": self.generation, **self.factors}.items():
            if column is not None and len(column) != len(self.scale):
                raise ValueError(f"{name} has {len(column)} rows, but scale has {len(self.scale)}")
        return self
