"""How a plan's yearly cost responds to its limits, its inputs and one more kvar."""

from typing import Literal

from pydantic import Field

from jaxcap.model.equipment import BankType
from jaxcap.model.plan import Bank, LimitKind
from jaxcap.model.record import Document, Record, Whole

SENSITIVITY_FORMAT = 1


class NextKvar(Record):
    """One more kvar at a bus, of the type that does best there. Figures are yearly."""

    bus: str
    type: BankType
    worth: float
    """Loss saved, plus limits eased at their shadow prices."""
    price: float
    """Of the kvar alone."""
    site_cost: float
    """To pay first; zero if the plan has this site."""


class ShadowPrice(Record):
    """A limit that holds the plan back. A budget has no bus, and a size has no level."""

    kind: LimitKind | Literal["max_kvar", "budget"]
    bus: str | None = None
    level: int | None = None
    """Counted from 1."""
    limit: float
    shadow_price: float | None = None
    """Yearly saving for each unit by which the limit is eased; absent at a power factor of 1."""


class InputEffect(Record):
    """How the yearly cost moves with one key of the study."""

    key: str
    value: float
    derivative: float
    """For each unit of the key, the plan being sized again."""


class Sensitivity(Document):
    """The result of `plan_sensitivity`, and what `jaxcap sensitivity --json` prints."""

    format: Whole = SENSITIVITY_FORMAT
    feasible: bool = True
    """Always true: a plan that breaks a limit has no sensitivities."""
    feeder: str
    cost: float
    banks: tuple[Bank, ...]
    next_kvar: tuple[NextKvar, ...] = Field(repr=False)
    """Every candidate and site, by falling worth less price."""
    binding: tuple[ShadowPrice, ...]
    inputs: tuple[InputEffect, ...]
    cost_per_load_kw: dict[str, float] = Field(repr=False)
    """Yearly cost of one more kW of each bus's load, before the levels' scales."""
    cost_per_load_kvar: dict[str, float] = Field(repr=False)
    warnings: tuple[str, ...] = ()
