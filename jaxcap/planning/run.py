"""The parts that one statement is solved with, and a search's result as a plan."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import TYPE_CHECKING

from jaxcap.model import InputError, Plan, Schedule
from jaxcap.model.plan import Solve
from jaxcap.network import NetworkModel
from jaxcap.network.models import check_model
from jaxcap.network.statement import Statement
from jaxcap.planning.assess import Assessor
from jaxcap.planning.existing.deciding import Finalist, best_plan, decided, open_banks
from jaxcap.planning.existing.inventory import Inventory
from jaxcap.planning.following import Tried, followable
from jaxcap.planning.methods import resolve
from jaxcap.planning.schedule import schedule_of
from jaxcap.planning.trace import trace_of
from jaxcap.search.default import expect_search
from jaxcap.search.explorer import Explorer, Node
from jaxcap.search.given import size_at
from jaxcap.search.menu import MAX_SITES, Menu, capacitors_in
from jaxcap.sizing.engine import Engine
from jaxcap.sizing.result import SizingSolver, SizingStatus

if TYPE_CHECKING:
    from jaxcap.relaxations.protocol import SiteRelaxation

Progress = Callable[[str], None]
UNFINISHED = "The sizing stopped before it converged, so these sizes may not be the best."


def searched_by(search: "str | SiteRelaxation", explorer: Explorer) -> Node:
    """The result of a built-in search, or of a caller's relaxation."""
    if callable(search):
        from jaxcap.relaxations.protocol import search_with

        node = search_with(search, explorer)
    else:
        node = resolve("search", search)[1](explorer)
    if node.site_count >= MAX_SITES:
        explorer.note(
            f"The plan has {MAX_SITES} sites, the most that jaxcap sizes together. "
            "More might do better."
        )
    return node


class Run:
    """The parts that one statement is solved with.

    Told that the default search `will_search`, it compiles that search's programs side by side.
    """

    def __init__(
        self,
        statement: Statement,
        sizing: str | SizingSolver | None = None,
        network: str | NetworkModel | None = None,
        progress: Progress | None = None,
        make_engine: Callable[..., Engine] = Engine,
        will_search: bool = False,
    ) -> None:
        self.statement, method = statement, statement.study.method
        self.sizing_name, solver = resolve("sizing", sizing or method.sizing)
        self.network_name, model = resolve("network", network or method.network)

        def explorer_of(stated: Statement) -> Explorer:
            engine = make_engine(stated.network.using(model), solver)
            return Explorer(engine, Menu(stated), progress)

        self.inventory, self._explorer_of = Inventory(statement), explorer_of
        self.explorer = explorer_of(self.inventory.today)
        self._has_own_model = callable(network)
        if will_search and not self._has_own_model:
            expect_search(self.explorer)
        self.assessor = Assessor(self.explorer.menu, self.inventory)

    def _check_model(self, needs_adjoint: bool) -> None:
        if self._has_own_model:
            network, sites = self.explorer.engine.network, self.explorer.menu.candidates
            check_model(network, self.network_name, sites, needs_adjoint)

    def place(self, search: "str | SiteRelaxation | None" = None) -> Plan:
        search = search or self.statement.study.method.search
        name, searched = resolve("search", search)[0], partial(searched_by, search)
        self._check_model(needs_adjoint=True)

        def planned(found: Finalist) -> Plan:
            def tuned(explorer: Explorer, node: Node) -> Tried:
                plan = self.plan(node, name, found._replace(explorer=explorer), is_final=False)
                assert self.assessor.operation is not None
                return Tried(node, plan, self.assessor.operation)

            if self.statement.study.controls is None:
                return self.plan(found.node, name, found)
            return followable(found.explorer, tuned(found.explorer, found.node), searched, tuned)

        if name == "exchange" and not callable(search) and open_banks(self.inventory):
            return decided(self.inventory, self.explorer, self._explorer_of, searched, planned)
        self._keep_existing(f"The {name} search")
        ranked = [Finalist(Schedule(), 0.0, self.explorer, searched(self.explorer))]
        return best_plan(self.inventory, ranked, self._explorer_of, searched, planned)

    def _keep_existing(self, who: str) -> None:
        if open_banks(self.inventory):
            self.explorer.note(
                f"{who} cannot decide on existing banks, so it kept them all, whatever [changes] "
                "allows. The default search of place decides on them."
            )

    def size(self, buses: Iterable[str | int]) -> Node:
        explorer, menu = self.explorer, self.explorer.menu
        is_list = isinstance(buses, Iterable) and not isinstance(buses, str)
        names = list(dict.fromkeys(map(str, buses if is_list else [buses])))
        if len(names) > MAX_SITES:
            raise InputError(
                f"{len(names):,} sites were given, but jaxcap sizes at most {MAX_SITES} together."
            )
        places = self.statement.site_places(names, "sites").tolist()
        self._check_model(needs_adjoint=False)
        if len(menu.kinds) == 1 and not (menu.has_banks or menu.has_taps):
            explorer.engine.one_at_a_time()
        self._keep_existing("Sizing at given sites")
        node = size_at(explorer, places)
        built = {node.choice[k].place for k in capacitors_in(node.choice)}
        if unused := [bus for bus, place in zip(names, places, strict=True) if place not in built]:
            explorer.note(
                f"The best size at bus {', '.join(unused)} is zero, so nothing is built there."
            )
        return node

    def plan(
        self, node: Node, search: str, found: Finalist | None = None, is_final: bool = True
    ) -> Plan:
        """The plan of a search's result, which may have been `found` beside changes to banks."""
        changes, price, explorer, _ = found or Finalist(Schedule(), 0.0, self.explorer, node)
        status = SizingStatus(int(node.sizing.status))
        warnings = [note.text for note in explorer.notes]
        if status == SizingStatus.UNFINISHED:
            warnings.append(UNFINISHED)
        solve = Solve(
            search=search,
            sizing=self.sizing_name,
            network=self.network_name,
            status=status.name.lower(),
            iterations=int(node.sizing.iterations),
            sizings=explorer.engine.sizings,
        )
        schedule = schedule_of(explorer.menu, node)
        trace = trace_of(explorer.menu.statement, explorer.trace, node)
        if changes.banks or changes.removed:
            schedule = schedule.replace(
                banks=schedule.banks + changes.banks, removed=changes.removed
            )
            trace = [each.replace(cost=each.cost and each.cost + price) for each in trace]
        plan = self.assessor.plan(
            schedule, node.sizing, warnings, is_final, solve=solve, trace=trace
        )
        if node.feasible and not plan.feasible and self.network_name != "distflow":
            misled = (
                f"The plan keeps the limits on the {self.network_name} model, but not on the exact "
                "one. Plan on distflow, or tighten the limits by a margin."
            )
            return plan.replace(warnings=[*plan.warnings, misled])
        return plan
