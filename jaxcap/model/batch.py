"""The summary of a batch: a line for each case, and how often each site is chosen."""

from typing import Any, Literal

from pydantic import Field

from jaxcap.model.record import BusName, Document, Record, Whole

BATCH_FORMAT = 1

Status = Literal["feasible", "infeasible", "bad input", "unsolved", "pending"]


class CaseSummary(Record):
    """One feeder under one study. Figures are absent where there is no plan."""

    index: int
    """Its position in the batch, counted from 0."""
    feeder: str
    study: str | None = None
    """The study's file, if it has one."""
    parameters: dict[str, Any] = Field(default_factory=dict)
    """The values that a grid gave it."""
    status: Status = "pending"
    cost: float | None = None
    base_cost: float | None = None
    saving: float | None = None
    kvar: dict[str, float] = Field(default_factory=dict)
    """Installed at each site, both parts together."""
    warnings: tuple[str, ...] = ()
    error: str | None = None
    plan: str | None = None
    """The plan's file, from the batch's folder."""


class SiteCount(Record):
    """How often a bus is a site, among the feasible plans for one network."""

    feeder: str
    """Feeders with the same buses and branches count as one, under the first one's name."""
    bus: BusName
    count: int
    share: float
    min_kvar: float
    mean_kvar: float
    max_kvar: float


class BatchSummary(Document):
    format: Whole = BATCH_FORMAT
    jaxcap: str
    """The version that made the plans."""
    cases: tuple[CaseSummary, ...] = Field(repr=False)
    sites: tuple[SiteCount, ...] = ()
    """By network, the most often chosen first."""
    reused: int = 0
    """Plans that an earlier run had already written."""
