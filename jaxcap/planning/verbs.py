"""`place`, `size` and `evaluate`."""

from collections.abc import Callable, Iterable

from jaxcap.model import Feeder, InputError, Plan, Study
from jaxcap.model.plan import Solve
from jaxcap.model.schedule import PlanLike, as_schedule
from jaxcap.planning.assess import Assessor
from jaxcap.planning.methods import resolve
from jaxcap.planning.proof import check_proof, with_proof
from jaxcap.planning.schedule import schedule_of
from jaxcap.planning.trace import trace_of
from jaxcap.relaxations.protocol import SiteRelaxation, search_with
from jaxcap.search.explorer import Explorer, Node
from jaxcap.search.given import size_at
from jaxcap.search.menu import MAX_SITES, Menu, capacitors_in
from jaxcap.sizing import NetworkModel, SizingSolver, SizingStatus
from jaxcap.sizing.engine import Engine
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


def evaluate(feeder: Feeder, study: Study | None, plan: PlanLike) -> Plan:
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

    def place(self, search: str | SiteRelaxation | None = None, prove: float | None = None) -> Plan:
        if prove is not None:
            check_proof(prove)
        name, method = resolve("search", search or self.statement.study.method.search)
        node = search_with(method, self.explorer) if callable(search) else method(self.explorer)
        if node.site_count >= MAX_SITES:
            self.explorer.notes.append(
                f"The plan has {MAX_SITES} sites, the most that jaxcap sizes together. "
                "More might do better."
            )
        plan = self.plan(node, name)
        if prove is None:
            return plan
        exact = Run(self.statement, "phase-i-ii", "distflow", self.explorer.progress)
        return with_proof(exact, plan, float(prove))

    def size(self, buses: Iterable[str | int]) -> Node:
        explorer, menu = self.explorer, self.explorer.menu
        is_list = isinstance(buses, Iterable) and not isinstance(buses, str)
        names = list(dict.fromkeys(map(str, buses if is_list else [buses])))
        if len(names) > MAX_SITES:
            raise InputError(
                f"{len(names):,} sites were given, but jaxcap sizes at most {MAX_SITES} together."
            )
        places = menu.site_places(names, "sites").tolist()
        if len(menu.kinds) == 1 and not (menu.has_banks or menu.has_taps):
            explorer.engine.one_at_a_time()
        node = size_at(explorer, places)
        built = {node.choice[k].place for k in capacitors_in(node.choice)}
        if unused := [bus for bus, place in zip(names, places, strict=True) if place not in built]:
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
        trace = trace_of(self.statement, explorer.trace, node)
        plan = self.assessor.plan(schedule, node.sizing, warnings, solve=solve, trace=trace)
        if node.feasible and not plan.feasible and self.network_name != "distflow":
            misled = (
                f"The plan keeps the limits on the {self.network_name} model, but not on the exact "
                "one. Plan on distflow, or tighten the limits by a margin."
            )
            return plan.replace(warnings=[*plan.warnings, misled])
        return plan
