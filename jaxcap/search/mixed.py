"""The paper's heuristic for mixed types (section 4.3).

Size every site as switched. What stays on at the lightest load becomes a fixed part. Size the
switched parts again on top of those, and repeat until nothing more is fixed.
"""

import numpy as np

from jaxcap.model import InputError
from jaxcap.search.default import best_of_kinds
from jaxcap.search.explorer import ZERO_SIZE, Explorer, Node
from jaxcap.search.given import settle
from jaxcap.search.menu import Kind, capacitors_in
from jaxcap.sizing.problem import FIXED, ON, SWITCHED

MOST_ROUNDS = 20
"""The paper's loop ends in two or three."""


def paper_mixed(explorer: Explorer) -> Node:
    """The sites of the best all-switched plan, with their types by the heuristic."""
    menu = explorer.menu
    if len(menu.kinds) == 1:
        raise InputError(
            'method.search: "paper-mixed" chooses types, so it needs capacitors.type = "mixed".'
        )
    node = best_of_kinds(explorer, (Kind.SWITCHED,))
    sites = capacitors_in(node.choice)
    choice = tuple(
        s._replace(kind=Kind.BOTH) if k in sites else s for k, s in enumerate(node.choice)
    )
    for _ in range(MOST_ROUNDS):
        start = node.variables.copy()
        # The least setting is the light level's, unless generation makes another level lighter.
        fixed = menu.parts[FIXED].bracket(start[FIXED, sites] + start[ON, sites].min(axis=0))[0]
        gained = fixed - start[FIXED, sites]
        if not (gained > ZERO_SIZE).any():
            break
        start[FIXED, sites] = fixed
        start[SWITCHED:, sites] = np.maximum(start[SWITCHED:, sites] - gained, 0)
        lower, upper = menu.bounds(choice, may_be_empty=True)
        lower[FIXED, sites] = upper[FIXED, sites] = fixed
        if (job := menu.job(choice, start, (lower, upper))) is None:
            break
        (node,) = explorer.solve([job], node, "fix what stays on")
    return settle(explorer, [node])
