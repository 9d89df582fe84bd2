"""`place_on`: planning on a `Network` of the caller's own."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcap.model import Bank, Feeder, InputError, SolveError, Study, ThreePhaseFeeder
from jaxcap.model.plan import RegulatorSetting, TraceNode
from jaxcap.network import Controls, Network, Response
from jaxcap.network.build import state
from jaxcap.network.guest import Guest, GuestStatement, place_names
from jaxcap.network.models import first_fault
from jaxcap.network.protocol import plan_tolerance
from jaxcap.network.survey import curvatures, settled, survey
from jaxcap.planning.methods import resolve
from jaxcap.planning.run import UNFINISHED, Progress, searched_by
from jaxcap.planning.schedule import priced_banks, priced_regulators, schedule_of
from jaxcap.planning.trace import trace_of
from jaxcap.search.explorer import Explorer
from jaxcap.search.menu import Menu
from jaxcap.sizing.engine import Engine
from jaxcap.sizing.result import SizingSolver, SizingStatus

if TYPE_CHECKING:
    from jaxcap.relaxations.protocol import SiteRelaxation

_READ = {"format", "capacitors", "finance", "regulator", "new_regulators", "method"}
_PHYSICS = ("capacitors.model", "capacitors.phases", "capacitors.connection", "method.network")


@dataclass(frozen=True, eq=False)
class NetworkPlan:
    """As much of a `Plan` as a `Network` can tell. Costs are yearly, and banks are in kvar."""

    feasible: bool
    cost: float
    base_cost: float
    saving: float
    banks: tuple[Bank, ...]
    regulators: tuple[RegulatorSetting, ...]
    warnings: tuple[str, ...]
    controls: Controls = field(repr=False)
    """The plan in the network's own units; `response` is the network's to it."""
    response: Response = field(repr=False)
    trace: tuple[TraceNode, ...] = field(repr=False)


class FeederNetwork(NamedTuple):
    """A feeder at a study's levels, with what `place_on` needs to know of it."""

    network: Network
    base_kva: float
    buses: tuple[str | None, ...]
    """The name of each place where a bank may stand, and None for the others."""


def network_of(feeder: Feeder | ThreePhaseFeeder, study: Study | None = None) -> FeederNetwork:
    """jaxcap's own `Network` of a feeder, under a study's levels, prices of loss and limits."""
    statement = state(feeder, study)
    own, sites = statement.network, set(statement.default_sites.tolist())
    buses = tuple(statement.bus_name(k) if k in sites else None for k in range(own.place_count))
    network = own.with_loading(own.loading, own.loss_price * statement.cost_unit)
    # JAX mishandles NumPy's arrays in a flow that a caller's `jit` closes over.
    return FeederNetwork(jax.tree.map(jnp.asarray, network), float(statement.base_kva), buses)


def place_on(
    network: Network,
    study: Study | None = None,
    *,
    base_kva: float,
    buses: Iterable[str | int | None] | None = None,
    search: "str | SiteRelaxation | None" = None,
    sizing: str | SizingSolver | None = None,
    progress: Progress | None = None,
) -> NetworkPlan:
    """`place`, on a network of your own. It holds the levels, the price of loss and the limits.

    Args:
        study: What may be built, at what price: `capacitors`, `finance`, `regulator`,
            `new_regulators` and `method`. Other keys are refused.
        base_kva: The network's unit of power: 1 if it works in kW and kvar.
        buses: A name for each place, or None where nothing can stand. Default: "0", "1", ...
        search, sizing, progress: As for `place`.

    Raises:
        InputError: The study does not fit the network, or an answer has the wrong shape.
        SolveError: The network's answers are not finite with nothing built.
    """
    statement: Any = _stated(network, _checked(study), base_kva, buses)
    guest, menu, method = statement.network, Menu(statement), statement.study.method
    solver = resolve("sizing", sizing or method.sizing)[1]
    explorer = Explorer(Engine(guest, solver), menu, progress)
    node = searched_by(search or method.search, explorer)

    schedule = schedule_of(menu, node)
    banks, regulators = priced_banks(menu, schedule), priced_regulators(menu, schedule)
    controls = menu.controls(node.choice, node.variables)
    response, base = (settled(guest, c) for c in (controls, jax.tree.map(np.zeros_like, controls)))
    loss_cost, base_cost = (
        float(guest.loss_price @ each.loss) * statement.cost_unit for each in (response, base)
    )
    cost = loss_cost + sum(bank.cost or 0.0 for bank in banks) + sum(r.cost for r in regulators)
    warnings = [note.text for note in explorer.notes]
    if node.sizing.status == SizingStatus.UNFINISHED:
        warnings.append(UNFINISHED)
    return NetworkPlan(
        feasible=bool(response.excess.max() <= plan_tolerance()),
        cost=cost,
        base_cost=base_cost,
        saving=base_cost - cost,
        banks=tuple(banks),
        regulators=tuple(regulators),
        warnings=tuple(warnings),
        controls=controls._replace(kvar=controls.kvar * guest.scale),
        response=response.details,
        trace=tuple(trace_of(statement, explorer.trace, node)),
    )


def _checked(study: Study | None) -> Study:
    """A key that would be ignored is refused, lest a limit be taken for kept."""
    usual = Study()
    study = usual if study is None else study
    if not isinstance(study, Study):
        raise InputError(f"study is a {type(study).__name__}. Use Study(**keys).")
    keys = [name for name in Study.model_fields if name not in _READ]
    for key in (*keys, *_PHYSICS):
        given, default = study, usual
        for part in key.split("."):
            given, default = getattr(given, part), getattr(default, part)
        if given != default:
            raise InputError(
                f"{key}: place_on leaves levels, losses and limits to the network. Remove the key "
                "from the study, and put what it means into the network."
            )
    return study


def _stated(
    network: Network, study: Study, base_kva: float, buses: Iterable[str | int | None] | None
) -> GuestStatement:
    if not isinstance(network, Network):
        raise InputError(
            f"network is a {type(network).__name__}. Give a subclass of jaxcap.network.Network; "
            "or for a feeder, use place."
        )
    if not 0 < base_kva < math.inf:
        raise InputError(f"base_kva is {base_kva}. Give the network's unit of power, in kVA.")
    guest = Guest.of(network, bool(study.regulator or study.new_regulators))
    raw = GuestStatement(study, guest, place_names(buses, guest.place_count), base_kva, 1.0)
    sites, prices = raw.default_sites, study.capacitors
    if fault := first_fault(guest, sites):
        raise SolveError(f"the network gives {fault}.")
    own = curvatures(guest, sites[:0])[1][sites]
    if not (own >= 0).all():
        raise InputError("network.curvature is NaN or negative between a place and itself.")
    nothing: Any = np.zeros((len(guest.loss_price), guest.place_count))
    response, slopes = survey(guest, Controls(nothing))
    # The kvar that cuts the loss most is about the reactive load, and so half the whole load.
    useful = np.abs(slopes.kvar[:, sites][:, own > 0] / own[own > 0]).max(initial=0)
    largest = prices.max_kvar / base_kva
    scale = float(np.clip(2 * useful or largest, largest / 100, largest * 100))
    share = study.finance.yearly_share if study.finance else 1.0
    equipment = share * (prices.site_cost + prices.cost_per_kvar * base_kva * scale / 2)
    unit = float(abs(guest.loss_price @ response.loss) + equipment) or 1.0
    scaled = guest.rescaled(scale, unit)
    return replace(raw, network=scaled, base_kva=base_kva * scale, cost_unit=unit)
