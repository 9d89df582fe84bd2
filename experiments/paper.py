"""Regenerate Tables 3 to 6 of Baran and Wu (1989), beside the figures that the paper gives.

    python -m experiments.paper

Buses have MATPOWER's numbers. The paper's figures are those of its text and of Tables 5 and 6; the
boxes of its Tables 3 and 4 were not legible in the copy used.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import jaxcap
from jaxcap import Feeder, Plan, Study
from jaxcap.io.examples import example_study
from jaxcap.model.plan import TraceNode


class System(NamedTuple):
    """A test system, and what the paper reports of it."""

    name: str
    example: str
    candidates: tuple[str, ...]
    fixed_story: str
    switched: dict[str, tuple[int, int, int]]
    """Settings in kvar, the peak's first."""
    saving: int
    saved_mwh: int
    v_min: float

    @property
    def feeder(self) -> Feeder:
        return jaxcap.read_feeder(self.example)

    def study(self, capacitor_type: str) -> Study:
        capacitors = {"type": capacitor_type, "candidates": self.candidates}
        return example_study(self.example).replace(capacitors=capacitors)


TS1 = System(
    "TS1",
    "baran-wu-9",
    ("5", "6", "9", "10"),
    "buses 5, 9 and 10 contribute less than nothing at the root, 9 goes first, and the search "
    "ends with two banks at 0.90 pu",
    {"6": (1170, 1170, 600), "10": (300, 230, 120)},
    5250,
    195,
    0.90,
)
TS2 = System(
    "TS2",
    "baran-wu-69",
    ("12", "19", "42", "58", "63"),
    "the root has 170, 230, 0, 210 and 1040 kvar at buses 12, 19, 42, 58 and 63, buses 12 and 58 "
    "contribute less than nothing there, and the search ends at 19 and 63 with 0.907 pu",
    {"19": (330, 330, 197), "63": (1700, 1240, 620)},
    39180,
    785,
    0.909,
)
TS2_ROOT = {"12": 170, "19": 230, "58": 210, "63": 1040}


def lowest_voltage(plan: Plan) -> float:
    return min(level.v_min for level in plan.levels)


def buses(plan: Plan) -> str:
    return ", ".join(bank.bus for bank in plan.banks)


def scored(system: System, capacitor_type: str, settings: dict[str, Sequence[float]]) -> Plan:
    """The exact figures of a plan, given its settings."""
    banks = [{"bus": bus, "settings": kvar} for bus, kvar in settings.items()]
    return jaxcap.evaluate(system.feeder, system.study(capacitor_type), {"banks": banks})


def scored_fixed(system: System, sizes: dict[str, float]) -> Plan:
    return scored(system, "fixed", {bus: [kvar] * 3 for bus, kvar in sizes.items()})


def tree(trace: Sequence[TraceNode], parent: int | None = None) -> Iterator[tuple[int, TraceNode]]:
    """Each node with its depth, followed by its children in their sorted order."""
    for position, node in enumerate(trace):
        if node.parent == parent:
            yield 0, node
            yield from ((depth + 1, below) for depth, below in tree(trace, position))


def search_table(system: System, plan: Plan) -> None:
    print("| node | contribution, $ | kvar by bus | saving, $ | saved, MWh | lowest, pu | steps |")
    print("|---|--:|---|--:|--:|--:|--:|")
    for depth, node in tree(plan.trace):
        sizes = dict(zip(node.buses, node.kvar, strict=True))
        exact = scored_fixed(system, sizes)
        step = f"**{node.step}**" if node.chosen else node.step
        contribution = "" if node.contribution is None else f"{node.contribution:+,.0f}"
        listed = ", ".join(f"{bus}: {kvar:.0f}" for bus, kvar in sizes.items())
        print(
            f"| {'· ' * depth}{step} | {contribution} | {listed} | {exact.saving:,.0f} "
            f"| {exact.loss_saved_mwh:.1f} | {lowest_voltage(exact):.4f}"
            f"{'' if exact.feasible else ' (too low)'} | {node.iterations} |"
        )


def fixed_table(number: int, system: System) -> tuple[Plan, Plan]:
    """The full and the pruned breadth-first search."""
    full, pruned = (
        jaxcap.place(system.feeder, system.study("fixed"), search=search)
        for search in ("breadth-first", "pruned-breadth-first")
    )
    print(f"### Table {number}: {system.name}, fixed banks\n")
    print(f"In the paper, {system.fixed_story}.\n")
    search_table(system, full)
    print(f"\nThe search ends at buses {buses(full)}; the pruned one at {buses(pruned)}.\n")
    return full, pruned


def switched_table(number: int, system: System) -> tuple[Plan, Plan]:
    """The paper's plan scored exactly, and the best one at its buses."""

    def row(label: str, settings: Sequence[Sequence[float]], *figures: str) -> None:
        kvar = [" / ".join(f"{value:.0f}" for value in bank) for bank in settings]
        print("| " + " | ".join([label, *kvar, *figures]) + " |")

    def plan_row(label: str, plan: Plan, steps: str = "") -> None:
        figures = f"{plan.saving:,.2f}", f"{plan.loss_saved_mwh:.1f}", f"{lowest_voltage(plan):.4f}"
        row(label, [bank.settings for bank in plan.banks], *figures, steps)

    print(f"### Table {number}: {system.name}, switched banks\n")
    columns = " | ".join(f"bus {bus}, kvar" for bus in system.switched)
    print(f"| | {columns} | saving, $ | saved, MWh | lowest, pu | rounds |")
    print("|---|---|---|--:|--:|--:|--:|")
    printed = f"{system.saving:,}", str(system.saved_mwh), str(system.v_min), "2"
    row("the paper", list(system.switched.values()), *printed)
    theirs = scored(system, "switched", system.switched)
    plan_row("its plan, scored exactly", theirs)
    for sizing in ("decomposition", "benders", "phase-i-ii"):
        best = jaxcap.size(system.feeder, system.study("switched"), system.switched, sizing=sizing)
        plan_row(f"`{sizing}`", best, "" if sizing == "phase-i-ii" else str(best.solve.iterations))
    print()
    return theirs, best


def differences(
    fixed: tuple[Plan, Plan], ts1: tuple[Plan, Plan], ts2: tuple[Plan, Plan]
) -> Iterator[str]:
    """From TS2's full and pruned searches, and each system's printed and best switched plans."""
    full, pruned = fixed
    root_gap = scored_fixed(TS2, TS2_ROOT).cost - full.trace[0].cost
    yield (
        f"**Sizes differ, but costs hardly do.** The cost is flat near its optimum: the paper's "
        f"TS2 root costs ${root_gap:,.0f} a year more than the exact one, and its Table 6 plan "
        f"${ts2[0].cost - ts2[1].cost:,.0f} more."
    )
    missed = next(node for node in full.trace if node.chosen and (node.contribution or 0) > 0)
    yield (
        f"**Pruning is not safe.** It sizes only the children whose contribution is negative. On "
        f'TS2 the step "{missed.step}" has {missed.contribution:+,.0f}, so the pruned search stops '
        f"at {buses(pruned)}; sized again, that child gains ${pruned.cost - full.cost:,.0f}."
    )
    yield (
        f"**Table 5's plan is just outside the limit**, at {lowest_voltage(ts1[0]):.4f} pu. The "
        f"best plan keeps 0.9 pu and saves ${ts1[1].saving:,.0f}."
    )
    yield (
        f"**Table 6 prints {TS2.v_min} pu**, but its own plan gives {lowest_voltage(ts2[0]):.4f}."
    )
    yield (
        "**TS1's last node.** The paper's text names its buses 6 and 1 (here 5 and 10), and its "
        "Table 5 has 5 and 1 (here 6 and 10). The search agrees with the table."
    )
    yield (
        "**Rounds.** The paper stops when the same settings stay at their sizes. The decomposition "
        "here goes on until the cost stops changing."
    )
    fixed_free, switched_free = (
        jaxcap.place(TS2.feeder, TS2.study(kind).replace(capacitors={"candidates": None}))
        for kind in ("fixed", "switched")
    )
    yield (
        f"**The candidates limit the result.** With every bus a candidate, the default search "
        f"saves ${fixed_free.saving:,.0f} on TS2 with fixed banks at {buses(fixed_free)}, and "
        f"${switched_free.saving:,.0f} with switched ones at {buses(switched_free)}."
    )


def main() -> None:
    fixed_table(3, TS1)
    searches = fixed_table(4, TS2)
    found = differences(searches, switched_table(5, TS1), switched_table(6, TS2))
    print("### The differences\n")
    for paragraph in found:
        print(f"- {paragraph}")


if __name__ == "__main__":
    main()
