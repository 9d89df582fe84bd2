"""Capacitor controllers: what a study allows, and the settings that a crew keys in."""

from typing import Annotated, Literal, Self, get_args

from pydantic import Field, model_validator

from jaxcap.model.record import BusName, NonNegative, Number, Positive, Record, Whole

ControlType = Literal["kvar", "voltage", "current", "time"]
CONTROL_TYPES: tuple[ControlType, ...] = get_args(ControlType)
UNITS: dict[ControlType, str] = {"kvar": "kvar", "voltage": "V", "current": "A", "time": "h"}
SECONDARY_VOLTS = 120.0
"""What a controller shows at 1 pu."""
MOST_STAGES = 12
GOOD_SHARE = 0.95
"""Of the saving of perfect switching. A plan whose controllers keep less says why."""


class ControlRules(Record):
    """With this table, each switched bank gets a controller, tuned on the year in time order."""

    types: tuple[ControlType, ...] = CONTROL_TYPES
    """Those that may be bought."""
    max_operations_per_day: Annotated[Whole, Field(ge=0)] = 4
    """Of any one switch, on any day. Closing is one operation, and opening another."""
    max_stages: Annotated[Whole, Field(ge=1, le=MOST_STAGES)] = 4
    """Switches at one bank, each with its own settings."""
    delay_seconds: Annotated[Number, Field(ge=0, le=3600)] = 60.0
    """The shortest delay. The others follow it, so that no two switches move together."""

    @model_validator(mode="after")
    def _has_a_type(self) -> Self:
        if not self.types:
            raise ValueError(f"types is empty. List some of {', '.join(CONTROL_TYPES)}")
        return self


class Stage(Record):
    """One switch of a bank, and the capacitors behind it.

    It closes above `close` and opens below `open`; on voltage, the other way round; and on time,
    at those hours. With neither, it stays closed.
    """

    kvar: Positive
    close: Number | None = None
    open: Number | None = None
    close_delay: NonNegative | None = None
    """In seconds; `open_delay` likewise. Of several switches, the shortest delay acts first."""
    open_delay: NonNegative | None = None
    operations: float | None = None
    """In a year."""
    most_in_a_day: int | None = None

    @model_validator(mode="after")
    def _has_both_or_neither(self) -> Self:
        if (self.close is None) != (self.open is None):
            raise ValueError("give both close and open, or neither for a stage that stays closed")
        return self


class Sensor(Record):
    """The line that feeds a bank's pole. What it carries includes every bank's effect."""

    from_bus: BusName
    line: str | None = None
    """Its name, where the feeder gives one."""
    terminal: Whole = 1
    """The line's terminal at the pole, counted from 0."""


class Controller(Record):
    """A switched bank's controller. Volts are on a 120 V base, and amperes are the line's."""

    type: ControlType
    stages: tuple[Stage, ...] = Field(min_length=1, max_length=MOST_STAGES)
    low_volts: Positive | None = None
    """The override: below this every stage closes, and above `high_volts` every stage opens."""
    high_volts: Positive | None = None
    pt_ratio: Positive | None = None
    """Volts at the pole for each that the controller shows."""
    sensor: Sensor | None = None
    """Of a kvar or current controller."""

    @model_validator(mode="after")
    def _settings_are_in_order(self) -> Self:
        low, high = self.low_volts, self.high_volts
        if (low is None) != (high is None) or (low and high and low >= high):
            raise ValueError("give low_volts and a higher high_volts, or neither")
        if low and self.type == "voltage":
            raise ValueError("a voltage controller has no override. Remove low_volts, high_volts")
        for i, stage in enumerate(self.stages, 1):
            if stage.close is None or stage.open is None:
                continue
            if self.type == "time":
                if not (0 < stage.close < 24 and 0 < stage.open <= 24) or stage.close == stage.open:
                    raise ValueError(f"stages[{i}]: give two different hours between 0 and 24")
            elif (stage.open - stage.close) * (1 if self.type == "voltage" else -1) <= 0:
                side = "below" if self.type == "voltage" else "above"
                raise ValueError(f"stages[{i}]: on {self.type}, close must be {side} open")
        return self

    @property
    def is_set(self) -> bool:
        """Whether any stage follows a reading. The others stay closed."""
        return any(stage.close is not None for stage in self.stages)

    @property
    def unit(self) -> str:
        """Of each stage's `close` and `open`."""
        return UNITS[self.type]

    @property
    def operations(self) -> float:
        """Of all its switches, in a year."""
        return sum(stage.operations or 0.0 for stage in self.stages)
