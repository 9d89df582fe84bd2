"""What a study says of its profile's file."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from jaxcap.model.record import BusName, Positive, Record, Whole


def _lower(value: Any) -> Any:
    return value.lower() if isinstance(value, str) else value


Unit = Annotated[Literal["pu", "percent", "kw", "mw", "w"], BeforeValidator(_lower)]


class ProfileFile(Record):
    """The keys of a study's `[profile]` table."""

    file: str
    column: BusName | None = None
    generation: BusName | None = None
    unit: Unit | None = None
    base_kw: Positive | None = None
    step_minutes: Positive | None = None
    levels: Annotated[Whole, Field(ge=1, le=100)] | None = None
    sum_over: BusName | None = None
    skip_empty: bool = False
    keep_spikes: bool = False
