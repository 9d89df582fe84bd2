"""`place`, `size` and `evaluate`."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from jaxcap.model import Feeder, Plan, Study
from jaxcap.model.schedule import PlanLike, as_schedule
from jaxcap.network import NetworkModel
from jaxcap.network.build import state
from jaxcap.planning.run import Progress, Run
from jaxcap.sizing.result import SizingSolver

if TYPE_CHECKING:
    from jaxcap.relaxations.protocol import SiteRelaxation


def place(
    feeder: Feeder,
    study: Study | None = None,
    *,
    search: "str | SiteRelaxation | None" = None,
    sizing: str | SizingSolver | None = None,
    network: str | NetworkModel | None = None,
    prove: float | None = None,
    progress: Progress | None = None,
) -> Plan:
    """Choose sites, types, sizes, settings and taps at the least yearly cost.

    If no plan meets the limits, the one that breaks them least is returned with `feasible` false.

    Args:
        search, sizing, network: A method's name, in place of the study's; or your own method.
        prove: Seconds to spend on a lower bound, and on a better plan.
        progress: Called now and then with one line on how the work is going.

    Raises:
        InputError: The study does not fit the feeder.
        SolveError: The feeder has no power flow at some level, even with nothing built.
    """
    statement = state(feeder, study)
    is_default = (search or statement.study.method.search) == "exchange"
    run = Run(statement, sizing, network, progress, will_search=is_default)
    if prove is None:
        return run.place(search)
    from jaxcap.planning.proof import check_proof, with_proof

    check_proof(prove)
    return with_proof(run, run.place(search), float(prove))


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
    is_list = isinstance(buses, Iterable) and not isinstance(buses, str)
    names = list(map(str, buses if is_list else [buses]))
    run = Run(state(feeder, study).with_sites(names), sizing, network)
    return run.plan(run.size(names), "given sites")


def evaluate(feeder: Feeder, study: Study | None, plan: PlanLike) -> Plan:
    """Score a plan under a study. Of each bank, only `bus` and `settings` are needed."""
    statement, schedule = state(feeder, study), as_schedule(plan)
    return Run(statement.with_sites(bank.bus for bank in schedule.banks)).assessor.plan(schedule)
