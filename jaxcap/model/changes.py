"""What a study allows to be done with the banks that are already there, and what a plan does."""

from typing import Literal, Self

from pydantic import model_validator

from jaxcap.model.equipment import BankType
from jaxcap.model.paperwork import Action
from jaxcap.model.record import Buses, BusName, NonNegative, Record

PRICE_KEYS: dict[Action, str] = {
    "change control": "control_cost",
    "move": "move_cost",
    "remove": "remove_cost",
}


class ChangeTerms(Record):
    """A change is allowed if it has a price. Prices are in the same terms as new banks' are."""

    control_cost: NonNegative | None = None
    """To give a bank a new control, or new settings. A fixed bank becomes a switched one."""
    move_cost: NonNegative | None = None
    """A switched bank takes its control along, and this includes setting it anew."""
    remove_cost: NonNegative | None = None
    move_to: Buses | None = None
    """Default: wherever a new bank may be built."""

    @property
    def allows_any(self) -> bool:
        return any(getattr(self, key) is not None for key in PRICE_KEYS.values())


class ChangeRule(ChangeTerms):
    """Other terms for some banks."""

    banks: Buses
    """By name, or by the bus where they stand."""

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if not (self.allows_any or self.move_to):
            raise ValueError(
                "it changes nothing. Give control_cost, move_cost, remove_cost or move_to"
            )
        return self


class Changes(ChangeTerms):
    """With this table, the feeder's own banks and those under `[[existing]]` become decisions."""

    keep: tuple[BusName, ...] = ()
    """Banks that must stay as they are, by name or by bus."""
    at: tuple[ChangeRule, ...] = ()

    @model_validator(mode="after")
    def _allows_something(self) -> Self:
        if not (self.allows_any or any(rule.allows_any for rule in self.at)):
            raise ValueError(
                "it allows no change. Give control_cost, move_cost or remove_cost, even of 0"
            )
        return self


class ExistingBank(Record):
    """A bank that is there before the plan, and what the plan does with it."""

    name: str
    """As an OpenDSS model has it; otherwise its bus, and for a second bank there "12 (2)"."""
    listed_in: Literal["study", "feeder"]
    bus: BusName
    """Where it stands today; `type` and `control` are today's too."""
    type: BankType
    control: str | None = None
    """What its controller follows, if it has one."""
    kvar: float
    """What it gives at its bus's base voltage."""
    rated_kvar: float
    """Its nameplate, which differs if it is rated at another voltage."""
    rated_kv: float | None = None
    """That voltage."""
    steps: tuple[float, ...]
    """The kvar behind each of its switches, in the order in which they close."""
    phases: str = "ABC"
    connection: Literal["wye", "delta", "ungrounded-wye"] | None = None
    base_settings: tuple[float, ...]
    """Its kvar at each level today; and `settings` with the plan."""
    settings: tuple[float, ...]
    action: Action = "keep"
    to_bus: BusName | None = None
    """Where it is moved to."""
    cost: float = 0.0
    """Of the change, for a year."""
    contribution: float | None = None
    """How much more the plan would cost if this bank stayed where and as it is today."""
