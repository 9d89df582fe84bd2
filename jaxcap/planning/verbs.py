"""`place`, `size` and `evaluate`."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from jaxcap.model import Feeder, InputError, Plan, Schedule, Study
from jaxcap.model.plan import Solve, TraceNode
from jaxcap.planning.assess import Assessor
from jaxcap.planning.methods import resolve
from jaxcap.planning.schedule import as_schedule, schedule_of
from jaxcap.relaxations.protocol import SiteRelaxation, search_with
from jaxcap.search.explorer import Explorer, Node
from jaxcap.search.given import size_at
from jaxcap.search.menu import MAX_SITES, Menu, capacitors_in
from jaxcap.sizing import NetworkModel, SizingSolver, SizingStatus
from jaxcap.sizing.engine import Engine
from jaxcap.sizing.problem import SIZES
from jaxcap.sizing.statement import Statement, state

Progress = Callable[[str], None]


def place(
    feeder: Feeder,
    study: Study | None = None,
    *,
    search: str | SiteRelaxation | None = None,
    sizing: str | SizingSolver | None = None,
    network: str | NetworkModel | None = None,
    prove: float | None = None,
    progress: Progress | None = None,
) -> Plan:
    """Choose sites, types, sizes, settings and taps at the least yearly cost.

    If no plan meets the limits, the one that breaks them least is returned with `feasible` false.

    Args:
        search, sizing, network: A method's name, in place of the study's; or your own method.
        prove: Seconds that SCIP may spend on a lower bound, and on a better plan.
        progress: Called now and then with one line on how the work is going.

    Raises:
        InputError: The study does not fit the feeder.
        SolveError: The feeder has no power flow at some level, even with nothing built.
    """
    run = Run(checked_statement(feeder, study), sizing, network, progress)
    return run.place(search, prove)


def size(
    feeder: Feeder,
    study: Study | None,
    buses: Iterable[str | int],
    *,
    sizing: str | SizingSolver | None = None,
    network: str | NetworkModel | None = None,
) -> Plan:
    """The best types, sizes, settings and taps at given sites. Arguments are as for `place`.

    A site whose best size is zero is left out, with a warning.
    """
    run = Run(checked_statement(feeder, study), sizing, network)
    return run.plan(run.size(buses), "given sites")


def evaluate(
    feeder: Feeder, study: Study | None, plan: Plan | Schedule | Mapping[str, Any]
) -> Plan:
    """Score a plan under a study. Of each bank, only `bus` and `settings` are needed."""
    return Run(checked_statement(feeder, study)).assessor.plan(as_schedule(plan))


def checked_statement(feeder: Feeder, study: Study | None) -> Statement:
    """The statement of a caller's arguments."""
    if not isinstance(feeder, Feeder):
        raise InputError(
            f"feeder is a {type(feeder).__name__}. Make a Feeder of it with read_feeder."
        )
    if study is not None and not isinstance(study, Study):
        raise InputError(
            f"study is a {type(study).__name__}. Use read_study(path) or Study(**keys)."
        )
    return state(feeder, Study() if study is None else study)


class Run:
    """The parts that one statement is solved with."""

    def __init__(
        self,
        statement: Statement,
        sizing: str | SizingSolver | None = None,
        network: str | NetworkModel | None = None,
        progress: Progress | None = None,
        make_engine: Callable[..., Engine] = Engine,
    ) -> None:
        self.statement, method = statement, statement.study.method
        self.sizing_name, solver = resolve("sizing", sizing or method.sizing)
        self.network_name, model = resolve("network", network or method.network)
        self.explorer = Explorer(make_engine(statement, solver, model), Menu(statement), progress)
        self.assessor = Assessor(self.explorer.engine, self.explorer.menu)

    def place(
        self, search: str | SiteRelaxation | None = None, prove: float | None = None
    ) -> Plan:
        name, method = resolve("search", search or self.statement.study.method.search)
        node = search_with(method, self.explorer) if callable(search) else method(self.explorer)
        if node.site_count >= MAX_SITES:
            self.explorer.notes.append(
                f"The plan has {MAX_SITES} sites, the most that jaxcap sizes together. More might do better."
            )
        return self.plan(node, name)

    def size(self, buses: Iterable[str | int]) -> Node:
        explorer = self.explorer
        names = [buses] if isinstance(buses, str) else list(dict.fromkeys(map(str, buses)))
        if len(names) > MAX_SITES:
            raise InputError(
                f"{len(names):,} sites were given, but jaxcap sizes at most {MAX_SITES} together."
            )
        places = explorer.menu.site_places(names, "sites")
        if len(explorer.menu.kinds) == 1 and not (
            explorer.menu.has_banks or explorer.menu.has_taps
        ):
            explorer.engine.one_at_a_time()
        node = size_at(explorer, places.tolist())
        built = {node.choice[k].place for k in capacitors_in(node.choice)}
        if unused := [
            name for name, place in zip(names, places, strict=True) if place not in built
        ]:
            explorer.notes.append(
                f"The best size at bus {', '.join(unused)} is zero, so nothing is built there."
            )
        return node

    def plan(self, node: Node, search: str) -> Plan:
        """The plan of a search's result."""
        explorer, status = self.explorer, SizingStatus(int(node.sizing.status))
        warnings = list(explorer.notes)
        if status == SizingStatus.UNFINISHED:
            warnings.append(
                "The sizing stopped before it converged, so these sizes may not be the best."
            )
        solve = Solve(
            search=search,
            sizing=self.sizing_name,
            network=self.network_name,
            status=status.name.lower(),
            iterations=int(node.sizing.iterations),
            sizings=explorer.engine.sizings,
        )
        schedule = schedule_of(explorer.menu, node)
        return self.assessor.plan(
            schedule, node.sizing, warnings, solve=solve, trace=self._trace(node)
        )

    def _trace(self, result: Node) -> list[TraceNode]:
        statement, path = self.statement, result.lineage()
        # Polishing sizes the last node again, so the trace may hold its twin.
        twin = next(
            (n for n in self.explorer.trace if (n.parent, n.step) == (result.parent, result.step)),
            None,
        )
        nodes = [result if node is twin else node for node in self.explorer.trace]
        nodes += [node for node in path if node not in nodes]
        position = {node: i for i, node in enumerate(nodes)}
        trace = []
        for node in nodes:
            sites = sorted(
                capacitors_in(node.choice),
                key=lambda k: statement.layout.order[node.choice[k].place],
            )
            contribution = (
                np.inf if node.contribution is None else node.contribution * statement.cost_unit
            )
            trace.append(
                TraceNode(
                    parent=position.get(node.parent),  # type: ignore[arg-type]
                    step=node.step,
                    buses=[statement.bus_name(node.choice[k].place) for k in sites],
                    kvar=(node.variables[SIZES].sum(axis=0)[sites] * statement.base_kva).tolist(),
                    cost=node.cost * statement.cost_unit if node.score < np.inf else None,
                    feasible=node.feasible,
                    iterations=int(node.sizing.iterations),
                    contribution=contribution if np.isfinite(contribution) else None,
                    chosen=node in path,
                )
            )
        return trace
