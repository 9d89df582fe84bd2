"""A plan: what to build, how to run it, and what that does. Costs are yearly."""

import math
from typing import Any, Literal

from pydantic import Field

from jaxcap._display import RENDERERS
from jaxcap.model.changes import ExistingBank
from jaxcap.model.controllers import Controller
from jaxcap.model.equipment import BankType
from jaxcap.model.harmonics import Scan
from jaxcap.model.paperwork import BranchLoad, WorkOrder
from jaxcap.model.record import BusName, Document, NonNegative, Record, Whole

PLAN_FORMAT = 1

LimitKind = Literal[
    "voltage.min",
    "voltage.max",
    "current",
    "lagging power factor",
    "leading power factor",
    "voltage step",
    "resonance",
    "voltage.secondary_min",
    "voltage.secondary_max",
    "unbalance",
]
Signal = Literal["feeder kW", "feeder kvar", "branch kW", "branch kvar", "voltage drop %"]
"""Load less generation, at 1 pu and without losses or capacitors: on all that the bus's source
feeds, or on the branch that feeds the bus; or the drop R P + X Q that it causes up to some bus."""


class _Step(Record):
    at: float | None = None
    """The step holds from this signal up to the next step's. The first holds below them all."""
    reason: Literal["saving", "limit", "level"] | None = None
    """Why there: the step starts to pay; a limit needs or allows it; or a level's setting does."""
    reading: float | None = None
    """What the profile's meter reads at that threshold, where it differs from the model's load."""


class SwitchingStep(_Step):
    """One step of a bank's switching rule. Thresholds are estimated between the levels."""

    kvar: float


class TapStep(_Step):
    """One step of a regulator's switching rule."""

    tap: Whole


class Bank(Record):
    """The fixed or the switched part of a site."""

    bus: BusName
    type: BankType
    kvar: NonNegative
    """Installed size."""
    settings: tuple[NonNegative, ...]
    """Its kvar at each level, in the study's order."""
    connection: Literal["wye", "delta", "ungrounded-wye"] | None = None
    """On a three-phase feeder."""
    cost: float | None = None
    """With the site's cost, which falls on the switched part where a site has two."""
    contribution: float | None = None
    """How much more the plan would cost without this bank, the others as they are."""
    voltage_step: float | None = None
    """Rise of its bus's voltage, in pu, for its largest step: that share of the whole bank's."""
    resonance_orders: tuple[float, ...] = ()
    """Where the site would resonate alone and with no load, for each setting, smallest first."""
    switching_signal: Signal | None = None
    """What `switching` is measured in."""
    switching_bus: str | None = None
    """The bus that a voltage drop is measured to, from the source."""
    switching: tuple[SwitchingStep, ...] = ()
    controller: Controller | None = None
    """Of a switched bank, in a study with `[controls]`. It takes the place of `switching`."""
    existing: str | None = None
    """Its name in `Plan.existing`, if it is not new."""
    steps: tuple[float, ...] | None = None
    """Of such a bank, the kvar behind each switch."""


class RegulatorSetting(Record):
    """Taps of the regulator on the branch that feeds `bus`; at a source, the substation's."""

    bus: BusName
    name: str | None = None
    """Of a regulator that a three-phase feeder has."""
    taps: tuple[Whole, ...]
    step: float | None = None
    """At tap t it multiplies the voltage by 1 + t × step."""
    new: bool = False
    cost: float = 0.0
    switching_signal: Signal | None = None
    switching_bus: str | None = None
    switching: tuple[TapStep, ...] = ()


class LevelResult(Record):
    """The exact power flow at one level. Extremes leave out the sources."""

    scale: float
    hours: float
    loss_kw: float
    v_min: float
    v_max: float
    v_min_bus: str
    v_max_bus: str
    load_kw: float
    """Delivered to loads, at the voltages that they see."""
    source_kw: float
    source_kvar: float
    voltage: tuple[float, ...] = Field(repr=False)
    """In pu, following `Plan.buses`."""
    judged_voltage: tuple[float, ...] | None = Field(default=None, repr=False)
    """The same, but to the next phase at a bus with no ground, and to a customers' neutral wire.

    None if the feeder has neither."""

    @property
    def shown_voltage(self) -> tuple[float, ...]:
        """As limits would judge it."""
        return self.judged_voltage or self.voltage

    @property
    def power_factor(self) -> float | None:
        """At the sources together. It leads where `source_kvar` is negative."""
        kva = math.hypot(self.source_kw, self.source_kvar)
        return abs(self.source_kw) / kva if kva else None


class Costs(Record):
    """A year's cost by cause."""

    energy: float
    peak: float
    capacitors: float = 0.0
    regulators: float = 0.0

    @property
    def total(self) -> float:
        return self.energy + self.peak + self.capacitors + self.regulators


class Limit(Record):
    """A limit that binds or is broken. For a current, `bus` is the one that the branch feeds."""

    kind: LimitKind
    bus: str
    level: int
    """Counted from 1."""
    value: float
    limit: float
    shadow_price: float | None = None
    """Yearly saving for each unit (pu, A or power factor) by which the limit is eased."""


class Money(Record):
    """The plan as an investment; only for studies with purchase prices."""

    investment: float
    upkeep: float
    net_yearly_saving: float
    """Energy and peak loss saved, less upkeep."""
    payback_years: float | None = None
    """Undiscounted; absent if the plan never pays back."""
    net_present_value: float


class Year(Record):
    """The plan replayed over every row of the profile, under its switching rule.

    Rows are weighted to a year of 8,760 hours. With `[controls]` they are replayed in time order,
    under the controllers; and with no profile, the year is a daily rise and fall of the levels.
    """

    rows: int
    profiled: bool = True
    """Whether they are a profile's."""
    cost: float
    base_cost: float
    saving: float
    loss_mwh: float
    base_loss_mwh: float
    hours_out_of_limits: float
    base_hours_out_of_limits: float
    rows_out_of_limits: tuple[int, ...] = ()
    """Counted from 1; the first 100."""
    hours_without_flow: float = 0.0
    """With the plan or without it. Such rows are left out of both sides' costs and losses."""
    v_min: float
    v_max: float
    switchings: int
    """Changes of setting, over all banks and rows; under controllers, of each switch."""
    tap_changes: int = 0
    """Taps moved, over all regulators and rows."""
    perfect_saving: float | None = None
    """With each bank at its best setting in every row. From here on, only with `[controls]`."""
    perfect_hours_out_of_limits: float | None = None
    hours_hunting: float | None = None
    """In which the controls never come to rest."""
    shortfall: tuple[str, ...] | None = None
    """What keeps the controllers below 95% of `perfect_saving`, if they are."""


class TraceNode(Record):
    """A set of sites that the search sized."""

    parent: int | None = None
    """Position in the trace; absent at a root."""
    step: str
    """How it came from its parent, such as "drop 12"."""
    buses: tuple[str, ...]
    kvar: tuple[float, ...]
    cost: float | None = None
    """Absent where the power flow failed."""
    feasible: bool
    iterations: int
    contribution: float | None = None
    """Of the dropped bank, at the parent's settings: the paper's sorting key."""
    chosen: bool = False
    """Whether the search went on from here, or ended here."""


class Solve(Record):
    """How the plan was found."""

    search: str
    sizing: str
    network: str
    status: str
    iterations: int
    """Of the last sizing."""
    sizings: int


class Plan(Document):
    """The result of `place`, `size` or `evaluate`. `base_` figures are with nothing built."""

    format: Whole = PLAN_FORMAT
    feasible: bool
    cost: float
    base_cost: float
    saving: float
    banks: tuple[Bank, ...]
    """New ones; and existing ones that it moves, or whose settings come from a new control or
    from a controller in the study."""
    existing: tuple[ExistingBank, ...] = ()
    """Every bank that was there before, whatever becomes of it."""
    regulators: tuple[RegulatorSetting, ...] = ()
    levels: tuple[LevelResult, ...]
    base_levels: tuple[LevelResult, ...]
    base_feasible: bool
    costs: Costs
    base_costs: Costs
    loss_saved_mwh: float
    delivered_change_mwh: float | None = None
    """Change in energy delivered, where loads follow voltage."""
    violations: tuple[Limit, ...] = ()
    """The worst of each kind at each level."""
    binding: tuple[Limit, ...] = ()
    money: Money | None = None
    year: Year | None = None
    work_orders: tuple[WorkOrder, ...] = ()
    loaded_branches: tuple[BranchLoad, ...] = ()
    """The most loaded, first."""
    harmonics: Scan | None = Field(default=None, repr=False)
    lower_bound: float | None = None
    gap: float | None = None
    """(cost − lower_bound) / cost."""
    warnings: tuple[str, ...] = ()
    assumptions: tuple[str, ...] = ()
    """Defaults used, and what was assumed in reading the files."""
    solve: Solve | None = None
    trace: tuple[TraceNode, ...] = Field(default=(), repr=False)
    feeder: str
    buses: tuple[str, ...] = Field(repr=False)
    capacitor_model: Literal["constant-power", "constant-impedance"]
    study: dict[str, Any] = Field(repr=False)
    """The study's keys, defaults and levels filled in; a profile's rows are left out."""

    @property
    def new_banks(self) -> tuple[Bank, ...]:
        """Those of `banks` that must be bought."""
        return tuple(bank for bank in self.banks if bank.existing is None)

    def __str__(self) -> str:
        return RENDERERS["plan text"](self)

    def _repr_html_(self) -> str:
        return RENDERERS["plan html"](self)
