"""The default search: rounds of annealing, and then exchange steps if sizes may take any value."""

from collections.abc import Callable

import numpy as np

from jaxcap.model.feeder import Floats
from jaxcap.network import Controls
from jaxcap.network.statement import Statement
from jaxcap.network.survey import settled
from jaxcap.runtime.programs import is_first_of_its_shape
from jaxcap.search.exchange import batch_width, exchange
from jaxcap.search.explorer import Child, Explorer, Node, best_of
from jaxcap.search.given import best_whole, solved
from jaxcap.search.menu import Kind, Menu
from jaxcap.search.rounds import Rounds
from jaxcap.search.stock import Stock

SEEDING_SHARE, SHARE_FOR_EACH_SITE = 0.1, 0.09
"""Where nothing must be whole, annealing only finds starts, with these shares of its effort."""
GUARDED_SHARE = 5
"""No local model knows of resonance, so a search that must avoid it takes this much longer."""


def exchange_search(explorer: Explorer) -> Node:
    """The best plan that the study allows."""
    menu = explorer.menu
    best = explorer.polished(best_of_kinds(explorer, menu.kinds))
    guard = resonance_guard(menu.statement, menu.controls((), best.variables[:, :0]))
    if guard is None:
        return best
    controls = menu.controls(best.choice, best.variables)
    if guard(*(np.asarray(each)[None] for each in controls if each is not None))[0] <= 0:
        return best
    rounds = Rounds(explorer, whole_stock(menu, menu.kinds), exact_sizes=False, objection=guard)
    rounds.run(share=GUARDED_SHARE)
    return explorer.trimmed(solved(rounds.best()))


def expect_search(explorer: Explorer) -> None:
    """Start to compile what `exchange_search` and its plan will call."""
    menu = explorer.menu
    if is_first_of_its_shape((explorer.engine.network, menu.has_taps or None)):
        Rounds(explorer, whole_stock(menu, menu.kinds)).expect()


def resonance_guard(statement: Statement, today: Controls) -> Callable[..., Floats] | None:
    """For a study that avoids some orders. `today` are the controls with nothing changed."""
    if not (statement.study.harmonics and statement.study.harmonics.avoid):
        return None
    # Only here: sparse algebra takes a while to load.
    from jaxcap.network.resonance import ResonanceGuard

    return ResonanceGuard(statement, settled(statement.network, today))


def whole_stock(menu: Menu, kinds: tuple[Kind, ...]) -> Stock:
    """Sites of these kinds at every candidate, and every regulator that the study allows."""
    return Stock.of(menu, menu.candidates, kinds, [*menu.regulators, *menu.new_regulator_places])


def best_of_kinds(explorer: Explorer, kinds: tuple[Kind, ...]) -> Node:
    """The best plan whose sites are of these kinds."""
    menu, stock = explorer.menu, whole_stock(explorer.menu, kinds)
    rounds = Rounds(explorer, stock, exact_sizes=menu.has_taps)
    is_whole = menu.has_banks or menu.has_taps
    rounds.run(share=1 if is_whole else SEEDING_SHARE)
    if not is_whole and rounds.path and len((first := rounds.path[-1].draft).columns) > 2:
        rounds.run(first, min(SHARE_FOR_EACH_SITE * len(first.columns), 1))
    best = solved(rounds.best())
    if menu.has_banks or not len(menu.candidates):
        return best
    jobs = [job for draft in rounds.leaders(batch_width(explorer)) if (job := stock.job(draft))]
    starts = [Child(job.choice, job.sites.start, best, "size exactly") for job in jobs]
    # Growing into more slots later would compile the solver again.
    explorer.engine.reserve(max(len(job.choice) for job in jobs) + 1)
    free = exchange(explorer, kinds, starts)
    if not menu.has_taps:
        return free[0] if free else best
    return best_of([best, *filter(None, [best_whole(explorer, free, best)])])
