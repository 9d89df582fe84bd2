"""The nodes of the decision graph that a search has sized."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from jaxcap.model.feeder import Floats
from jaxcap.search.menu import NO_BUDGET, Choice, Job, Kind, Menu, Slot, capacitors_in
from jaxcap.sizing.engine import Engine, final_tolerance
from jaxcap.sizing.problem import FIXED, SWITCHED, VIOLATION_PRICE, feasibility_tolerance
from jaxcap.sizing.result import SizingStatus

INFEASIBLE_COST = 1e6
"""Added to the score of a node that breaks a limit, so that any feasible one is better."""
ZERO_SIZE = 1e-6
"""In pu. A smaller capacitor is not built."""
TIE = 1e-9
"""Scores this close are equal, and the earlier node wins."""


def score_of(cost: float, violation: float) -> float:
    """Lower is better: plans that keep the limits by cost, then the others by violation."""
    return cost + (violation and INFEASIBLE_COST + VIOLATION_PRICE * violation)


@dataclass(eq=False)
class Node:
    """A sized choice. Costs are in the problem's units."""

    job: Job
    sizing: Any
    """A `Sizing`, in NumPy arrays."""
    parent: "Node | None" = None
    step: str = "start"
    contribution: float | None = None
    """Of the dropped site, at the parent's settings."""
    cost: float = field(init=False)
    violation: float = field(init=False)
    """Zero if feasible."""
    score: float = field(init=False)

    def __post_init__(self) -> None:
        self.cost = float(self.sizing.cost) + self.job.overhead
        violation = float(self.sizing.violation)
        self.violation = violation if violation > feasibility_tolerance() else 0.0
        self.score = score_of(self.cost, self.violation)
        if self.sizing.status == SizingStatus.NO_FLOW:
            self.score = np.inf

    @property
    def choice(self) -> Choice:
        return self.job.choice

    @property
    def variables(self) -> Floats:
        return self.sizing.variables

    @property
    def site_count(self) -> int:
        return len(capacitors_in(self.choice))

    @property
    def feasible(self) -> bool:
        return self.score < INFEASIBLE_COST

    @property
    def to_beat(self) -> float:
        """The score below which a node is really better, and not just by rounding."""
        return self.score - (TIE if self.feasible else VIOLATION_PRICE * feasibility_tolerance())

    def lineage(self) -> list["Node"]:
        """The path from the root to here."""
        path = [self]
        while path[-1].parent is not None:
            path.append(path[-1].parent)
        return path[::-1]


class Child(NamedTuple):
    """A choice to size, and where to start."""

    choice: Choice
    start: Floats | None = None
    parent: Node | None = None
    step: str = "start"


NoteKind = Literal["remark", "hope"]
"""A hope says that some other search may keep the limits. A proof that none can withdraws it."""


class Note(NamedTuple):
    kind: NoteKind
    text: str


def best_of(nodes: Iterable[Node]) -> Node:
    """The first of the best."""
    best, *rest = nodes
    for node in rest:
        if node.score < best.to_beat:
            best = node
    return best


class Explorer:
    """Sizes choices in batches, each once, with sizes and taps free to take any value."""

    def __init__(
        self, engine: Engine, menu: Menu, progress: Callable[[str], None] | None = None
    ) -> None:
        self.engine, self.menu = engine, menu
        self.progress = progress or (lambda _: None)
        self.visited: dict[Choice, Node | None] = {}
        """None for a choice that the budget rules out."""
        self.trace: list[Node] = []
        """The nodes to report, if a search wants more than the path to its result."""
        self.notes: list[Note] = []
        """What the plan must say aloud."""

    def note(self, text: str, kind: NoteKind = "remark") -> None:
        self.notes.append(Note(kind, text))

    @property
    def effort(self) -> float:
        """Multiplies how long every search goes on."""
        return self.menu.statement.study.method.effort

    def report(self, sites: int, cost: float, feasible: bool) -> None:
        """Say how far a search has come."""
        money = cost * self.menu.statement.cost_unit
        state = f"{money:,.0f} a year" if feasible else "limits not yet met"
        self.progress(f"Plans tried: {self.engine.sizings:,}. Sites in the best: {sites}, {state}")

    def child(
        self, parent: Node, drop: Sequence[int] = (), add: Sequence[tuple[Slot, Floats]] = ()
    ) -> Child:
        """A node's choice without some slots and with others, warm-started from the node."""
        slots = [
            (slot, parent.variables[:, k]) for k, slot in enumerate(parent.choice) if k not in drop
        ]
        slots = sorted([*slots, *add], key=lambda pair: pair[0])
        start = np.array([column for _, column in slots]).reshape(-1, len(parent.variables)).T
        choice = tuple(slot for slot, _ in slots)
        return Child(choice, start, parent, self.step(parent, choice))

    def step(self, parent: Node | None, choice: Choice) -> str:
        """In words, how a choice differs from its parent's."""
        if parent is None:
            return "start"
        gone = self.names(slot for slot in parent.choice if slot not in choice)
        new = self.names(slot for slot in choice if slot not in parent.choice)
        if gone == new:
            return f"change the type at {new}" if new else "change sizes and settings"
        return f"move {gone} to {new}" if gone and new else f"drop {gone}" if gone else f"add {new}"

    def names(self, slots: Iterable[Slot]) -> str:
        name = self.menu.statement.bus_name
        return ", ".join("regulator " * (kind == Kind.TAP) + name(place) for place, kind in slots)

    def visit(self, children: Iterable[Child]) -> list[Node]:
        """Size the children that are new, all in vmapped calls. Zero-size sites are dropped."""
        children = list(children)
        fresh: dict[Choice, tuple[Child, Job]] = {}
        for child in children:
            if child.choice not in self.visited:
                self.visited[child.choice] = None
                if job := self.menu.job(child.choice, child.start):
                    fresh[child.choice] = child, job
        sizings = self.engine.size([job.sites for _, job in fresh.values()])
        for (child, job), sizing in zip(fresh.values(), sizings, strict=True):
            node = Node(job, sizing, child.parent, child.step)
            self.visited[child.choice] = node = self.trimmed(node)
            # What a dropped site frees of a budget can be spent, so that choice is still open.
            if self.menu.budget == NO_BUDGET:
                self.visited.setdefault(node.choice, node)
        return [known for child in children if (known := self.visited[child.choice])]

    def solve(
        self, jobs: Sequence[Job], parent: Node | None, step: str, tolerance: float | None = None
    ) -> list[Node]:
        """Size jobs with bounds of their own, which `visit` does not remember."""
        sizings = self.engine.size([job.sites for job in jobs], tolerance)
        return [Node(job, sizing, parent, step) for job, sizing in zip(jobs, sizings, strict=True)]

    def trimmed(self, node: Node) -> Node:
        """The node without its zero-size sites, and with no switch that has nothing to switch."""
        has = node.variables[:2] > ZERO_SIZE
        slots = {
            k: slot._replace(kind=Kind.FIXED)
            if slot.kind == Kind.BOTH and not has[SWITCHED, k]
            else slot
            for k, slot in enumerate(node.choice)
            if slot.kind == Kind.TAP or has[FIXED, k] or has[SWITCHED, k]
        }
        choice, kept = tuple(slots.values()), list(slots)
        if choice == node.choice or node.score == np.inf:
            return node
        sites, variables = node.job.sites, node.variables[:, kept]
        lower, upper = (
            sites.lower[:, kept],
            np.minimum(sites.upper[:, kept], self.menu.bounds(choice)[1]),
        )
        job = self.menu.job(choice, variables, (lower, upper))
        if job is None:
            return node
        return Node(job, node.sizing._replace(variables=variables), node.parent, node.step)

    def polished(self, node: Node) -> Node:
        """The node sized to the final tolerance, within the same bounds."""
        sites = node.job.sites
        if (sites.lower == sites.upper).all():
            return self.trimmed(node)
        job = node.job._replace(sites=sites._replace(start=node.variables))
        (again,) = self.solve([job], node.parent, node.step, final_tolerance())
        again.contribution = node.contribution
        return self.trimmed(
            again if again.feasible >= node.feasible and again.score < np.inf else node
        )
