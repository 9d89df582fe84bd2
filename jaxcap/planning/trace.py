"""The nodes that a search sized, in the user's terms."""

import math
from collections.abc import Sequence

from jaxcap.model.plan import TraceNode
from jaxcap.network.statement import Statement
from jaxcap.search.explorer import Node
from jaxcap.search.menu import capacitors_in
from jaxcap.sizing.problem import SIZES


def trace_of(statement: Statement, reported: Sequence[Node], result: Node) -> list[TraceNode]:
    """The nodes that the search `reported`, and those on the path to its result."""
    # Polishing sizes the last node again, so the search may have reported its twin.
    twins = (node for node in reported if (node.parent, node.step) == (result.parent, result.step))
    twin, path = next(twins, None), result.lineage()
    nodes = dict.fromkeys([*(result if node is twin else node for node in reported), *path])
    position: dict[Node | None, int] = {node: i for i, node in enumerate(nodes)}
    if twin is not None:
        position[twin] = position[result]
    return [_described(statement, node, position.get(node.parent), node in path) for node in nodes]


def _described(statement: Statement, node: Node, parent: int | None, chosen: bool) -> TraceNode:
    places = [slot.place for slot in node.choice]
    sites = sorted(capacitors_in(node.choice), key=lambda k: statement.rank[places[k]])
    contribution = math.inf if node.contribution is None else node.contribution
    return TraceNode(
        parent=parent,
        step=node.step,
        buses=[statement.bus_name(places[k]) for k in sites],
        kvar=(node.variables[SIZES].sum(axis=0)[sites] * statement.base_kva).tolist(),
        cost=node.cost * statement.cost_unit if node.score < math.inf else None,
        feasible=node.feasible,
        iterations=int(node.sizing.iterations),
        contribution=contribution * statement.cost_unit if math.isfinite(contribution) else None,
        chosen=chosen,
    )
