"""What takes a plan out of the office: work orders, and the terms that its report is written in."""

from typing import Annotated, Literal

from pydantic import Field

from jaxcap.model.equipment import BankType
from jaxcap.model.record import BusName, Number, Record, Whole

Action = Literal["install", "keep", "change control", "move", "remove"]

PAPER_NOTE = "This run uses the defaults of Baran and Wu's 1989 paper"
"""How the assumption begins that a report repeats beside its decision."""


class ReportTerms(Record):
    """How a plan is shown. Nothing here changes it."""

    currency: Annotated[str, Field(min_length=1, max_length=8)] | None = None
    """A sign or a code, such as $ or EUR, for the unit that the study's prices are in."""
    voltage_base: Annotated[Number, Field(ge=50, le=1000)] | None = None
    """Show voltages in volts on this base, such as 120, and not in pu."""


class WorkOrder(Record):
    """What a crew does about one bank."""

    action: Action = "install"
    bus: BusName
    """Where the bank is afterwards, or where it is removed from."""
    from_bus: BusName | None = None
    """Where a bank that is moved stands now."""
    existing: str | None = None
    """The name of a bank that is not new."""
    bank: Whole | None = None
    """Position in `Plan.banks` of the bank whose settings apply, counted from 0."""
    type: BankType
    """Afterwards."""
    gets_control: bool = False
    """Whether a fixed bank that is already there becomes a switched one."""
    kvar: float
    """Over all its phases."""
    kv: float
    """Rated: line to line, or to ground for a bank of one phase."""
    phases: str
    """Such as "ABC" or "B"."""
    connection: str | None = None
    price: float
    """To buy, in a study with `[finance]`; otherwise for a year."""


class BranchLoad(Record):
    """A branch at the level where it carries the most, with the plan and before it."""

    name: str
    level: int
    """Counted from 1."""
    amps: float
    base_amps: float
    rating_a: float | None = None
