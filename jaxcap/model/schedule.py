"""As much of a plan as is needed to score it, from a whole plan or from what a planner types."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from pydantic import Field

from jaxcap.model.controllers import Controller
from jaxcap.model.equipment import BankType
from jaxcap.model.errors import InputError, suggestion
from jaxcap.model.plan import Bank, Plan, RegulatorSetting
from jaxcap.model.record import BusName, NonNegative, Record

EXAMPLE = '{"banks": [{"bus": "18", "settings": [300, 300, 150]}]}'
KVAR_DECIMALS = 5
"""Enough to keep a binding limit, and few enough to give whole banks as whole numbers."""
SAME_KVAR = 0.01
"""Sizing is this exact, and no planner types more digits."""


def in_whole_steps(kvar: Iterable[float], step: float | None) -> bool:
    """Whether there is a step, and every figure is a multiple of it."""
    return step is not None and all(abs(v - round(v / step) * step) <= SAME_KVAR for v in kvar)


class ScheduledBank(Record):
    """A bank as a planner might type it."""

    bus: BusName
    settings: tuple[NonNegative, ...] = Field(min_length=1)
    type: BankType | None = None
    """Default: switched if a setting is below `kvar`, else as the study says."""
    kvar: NonNegative | None = None
    """Default: the largest setting."""
    controller: Controller | None = None
    """Replayed as it is, in a study with `[controls]`. Default: one is tuned."""
    existing: BusName | None = None
    """The name of the bank that is moved here, or that stands here and gets a new control."""


class Schedule(Record):
    """As much of a plan as `evaluate` needs: what a planner might type."""

    banks: tuple[ScheduledBank, ...] = ()
    regulators: tuple[RegulatorSetting, ...] = ()
    removed: tuple[BusName, ...] = ()
    """Names of existing banks. Those that are named neither here nor in `banks` are kept."""


PlanLike = Plan | Schedule | Mapping[str, Any] | Sequence[Bank | Mapping[str, Any]]


def as_schedule(plan: PlanLike) -> Schedule:
    """The banks and taps of a plan, of its dict or file, or of a list of banks."""
    if isinstance(plan, Schedule):
        return plan
    keys: Any = dict(plan) if isinstance(plan, Plan) else plan
    if isinstance(keys, list | tuple):
        keys = {"banks": keys}
    Plan.check_format(keys)
    wanted = Schedule.model_fields
    is_plan = isinstance(keys, Mapping) and keys.keys() & wanted
    if not is_plan or not isinstance(keys.get("banks", ()), list | tuple):
        raise InputError(f"a plan needs a list of banks, as in {EXAMPLE}.")
    # Other keys are ignored, unless they look like a slip for one that matters.
    kept = {
        key: value
        for key, value in keys.items()
        if key in wanted or (key not in Plan.model_fields and suggestion(str(key).lower(), wanted))
    }
    if removed := _removed(keys.get("existing")):
        kept.setdefault("removed", removed)
    return Schedule.from_dict(kept | {"banks": list(map(_as_typed, keys.get("banks", ())))})


def _removed(existing: Any) -> list[Any]:
    """Their names, from a whole plan's list."""
    listed = existing if isinstance(existing, list | tuple) else ()
    banks = [dict(bank) for bank in listed if isinstance(bank, Record | Mapping)]
    return [bank.get("name") for bank in banks if bank.get("action") == "remove"]


def _as_typed(bank: Any) -> Any:
    """A bank without the figures that scoring it gives."""
    if not isinstance(bank, Bank | Mapping):
        return bank
    results = Bank.model_fields.keys() - ScheduledBank.model_fields.keys()
    return {key: value for key, value in dict(bank).items() if key not in results}
