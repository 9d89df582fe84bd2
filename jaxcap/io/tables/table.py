"""A table: its columns, its rows, and what it is taken for."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple, Self

from jaxcap.io.tables.headings import Kind, squash
from jaxcap.io.tables.quantities import Unit
from jaxcap.io.text.cells import bus_name, looks_numeric
from jaxcap.io.text.rows import Row
from jaxcap.io.text.sheets import Sheet

NEEDED: dict[Kind, tuple[str, ...]] = {"branch": ("from", "to", "r", "x"), "bus": ("bus",)}
LOAD_ROLES = ("p", "q", "s", "power_factor")
GENERATION_ROLES = tuple(f"gen_{role}" for role in LOAD_ROLES)
PHASE_ROLES = ("p_a", "p_b", "p_c", "q_a", "q_b", "q_c")
ZIP_ROLES = ("z_share", "i_share")
POWER_ROLES = (*LOAD_ROLES, *GENERATION_ROLES, *PHASE_ROLES, "shunt_p", "shunt_q", "size")

# Headings alone give the first five. "links" have two ends but no impedance, "conductors" the
# reverse, and "unknown" rows have no heading that is understood.
Purpose = Literal[
    "unknown", "conductors", "buses", "links", "branches",
    "switches", "ties", "transformers", "loads", "generation", "capacitors", "source",
]  # fmt: skip


class Column(NamedTuple):
    """`role` is empty for a heading that is not known."""

    position: int
    text: str
    role: str = ""
    unit: Unit | None = None

    @property
    def names_buses(self) -> bool:
        """Whether the heading itself says so. `No.` and `ID` may count anything."""
        word = squash(self.text)
        return word == "at" or any(part in word for part in ("bus", "node", "pole", "location"))


@dataclass(eq=False)
class Table:
    """A heading and the rows under it, which may still include totals and notes.

    Attributes:
        kind: The vocabulary that its headings were read in.
        unknown: The columns that have no role.
        width: How many cells the heading has.
        title: The rows of text just over the heading.
        is_first: Whether it is its sheet's first, and so what the sheet is named for.
        used: The positions of the columns that have gone into the feeder so far.
    """

    sheet: Sheet
    kind: Kind
    columns: list[Column]
    unknown: list[Column]
    width: int
    rows: list[Row] = field(default_factory=list)
    purpose: Purpose = "unknown"
    title: list[Row] = field(default_factory=list)
    is_first: bool = True
    used: set[int] = field(default_factory=set)

    def all(self, *roles: str) -> list[Column]:
        return [column for column in self.columns if column.role in roles]

    def has(self, *roles: str) -> bool:
        """Whether any of these roles has a column."""
        return any(column.role in roles for column in self.columns)

    def cells(self, column: Column) -> list[str]:
        return [row.cell(column.position) for row in self.rows]

    def taken_for(self, purpose: Purpose) -> Self:
        self.purpose = purpose
        return self

    def disregard(self, *columns: Column) -> None:
        """Take their roles from these columns."""
        self.columns = [column for column in self.columns if column not in columns]
        self.unknown += [Column(column.position, column.text) for column in columns]

    def recast(self, column: Column, role: str) -> None:
        """Give a column another role, or its first."""
        self.unknown = [other for other in self.unknown if other != column]
        others = [other for other in self.columns if other != column]
        self.columns = sorted([*others, column._replace(role=role)], key=lambda c: c.position)

    @property
    def every_column(self) -> list[Column]:
        return sorted((*self.columns, *self.unknown), key=lambda column: column.position)

    @property
    def ends(self) -> list[Column]:
        """`From` and `To` outrank `Source` and `V`, which may mean something else."""
        return [
            max(self.all(role), key=lambda c: (c.role in squash(c.text), len(c.text) > 1))
            for role in ("from", "to")
        ]

    @cached_property
    def pairs(self) -> list[tuple[str, str]]:
        """The two ends in each row that has figures, before the rows are sorted in earnest."""
        start, end = (column.position for column in self.ends)
        rows = [row for row in self.rows if any(map(looks_numeric, row.cells))] or self.rows
        named = ((row.cell(start), row.cell(end)) for row in rows)
        return [(bus_name(a), bus_name(b)) for a, b in named if a and b]

    @property
    def has_loads(self) -> bool:
        if self.purpose in ("generation", "capacitors", "transformers", "switches", "ties"):
            return False
        # Alone in a table of branches, kVA is more likely a rating.
        is_load = self.kind == "bus" or self.has("power_factor")
        return self.has("p", "p_a") or (self.has("s") and is_load)

    @property
    def missing(self) -> list[str]:
        return [role for role in NEEDED[self.kind] if not self.has(role)]

    @property
    def place(self) -> str:
        """How the account names it."""
        return self.sheet.place if self.is_first else str(self)

    def __str__(self) -> str:
        return f"{self.sheet.place} (from row {self.rows[0].number})"
