"""The inputs that an optimum can be differentiated by, and the sizing problem that they state."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcap.distflow.layout import pad
from jaxcap.model import Bank
from jaxcap.model.plan import RegulatorSetting
from jaxcap.network import Network
from jaxcap.network.statement import is_peak
from jaxcap.search.menu import NO_BUDGET, Menu
from jaxcap.sensitivity.loads import BalancedLoads, UnbalancedLoads, loads_of, own_loads
from jaxcap.sizing import Sites
from jaxcap.sizing.engine import SLOT_BUCKETS
from jaxcap.sizing.problem import FIXED, ON, SIZES, SWITCHED, feasibility_tolerance

PARTS = {"fixed": FIXED, "switched": SWITCHED}


class SizingInputs(NamedTuple):
    """Named as in the study and the feeder, and in their units. It is a JAX pytree."""

    energy_per_kwh: Any
    """By level, as `hours`, `scale` and `generation`."""
    peak_per_kw: Any
    hours: Any
    scale: Any
    generation: Any
    source_voltage: Any
    """Shape (levels, sources)."""
    p_kw: Any
    """By bus, before `scale`; `q_kvar` likewise."""
    q_kvar: Any
    v_min: Any
    v_max: Any
    cost_per_kvar: Any
    """By bank."""
    site_cost: Any
    """By site, as `max_kvar`."""
    max_kvar: Any
    budget: Any
    """Infinite if there is none."""
    r_ohm: Any = None
    """Of the branch that feeds each bus; `x_ohm` likewise. None on a three-phase feeder."""
    x_ohm: Any = None


class Frame(NamedTuple):
    """All that is held while the inputs vary. Slots are the sites, the regulators, then spares."""

    loads: BalancedLoads | UnbalancedLoads
    base_kva: Array
    peak_share: Array
    sites: Sites
    """Held values are in `lower`. `upper` is 1 where a variable is sized."""
    bank_part: Array
    bank_slot: Array
    money: Array
    """One unit of an equipment price, as a cost in the problem."""
    cost_unit: Array
    regulator_cost: Array


def site_names(banks: Sequence[Bank]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(bank.bus for bank in banks))


def own_inputs(menu: Menu, banks: Sequence[Bank]) -> SizingInputs:
    """The study's own values. A catalogue's bank costs its price over its size for each kvar."""
    statement = menu.statement
    study, levels = statement.study, statement.levels
    sites = site_names(banks)
    places = statement.places(sites, "sites")
    switched = {bank.bus for bank in banks if bank.type == "switched"}
    site_part = np.array([bus in switched for bus in sites], int)
    kvar = np.array([bank.kvar or 1.0 for bank in banks])
    sizes = zip(banks, kvar / statement.base_kva, strict=True)
    cost = np.array([menu.parts[PARTS[bank.type]].cost(size) for bank, size in sizes])
    tariff = study.prices.energy_per_kwh
    inputs = SizingInputs(
        energy_per_kwh=[tariff if k.energy_per_kwh is None else k.energy_per_kwh for k in levels],
        peak_per_kw=study.prices.peak_per_kw,
        hours=[level.hours for level in levels],
        scale=[level.scale for level in levels],
        generation=[level.generation for level in levels],
        **own_loads(statement),
        v_min=study.voltage.min,
        v_max=study.voltage.max,
        cost_per_kvar=cost / kvar / menu.money,
        site_cost=menu.site_cost[site_part, places] / menu.money,
        max_kvar=menu.largest[places] * statement.base_kva,
        budget=np.inf if study.capacitors.budget is None else study.capacitors.budget,
    )
    return SizingInputs(*(None if each is None else np.array(each, float) for each in inputs))


def frame_of(menu: Menu, banks: Sequence[Bank], regulators: Sequence[RegulatorSetting]) -> Frame:
    """Taps are held, and so are the banks if they come in whole steps."""
    statement, sites = menu.statement, site_names(banks)
    fields: Any = (
        loads_of(statement),
        np.float64(statement.base_kva),
        is_peak(statement.gross_kw),
        _slots(menu, banks, regulators),
        np.array([PARTS[bank.type] for bank in banks], int),
        np.array([sites.index(bank.bus) for bank in banks], int),
        *np.array([menu.money, statement.cost_unit]),
        np.float64(sum(regulator.cost for regulator in regulators) / statement.cost_unit),
    )
    return Frame(*fields)


def stated(frame: Frame, inputs: SizingInputs) -> tuple[Network, Sites, Array, Array]:
    """The problem, its sites, each slot's site cost, and whether what is held keeps the rules."""
    slots, base = len(frame.sites.bus), frame.base_kva
    loss_price = inputs.energy_per_kwh * inputs.hours + inputs.peak_per_kw * frame.peak_share
    problem = frame.loads.network(inputs)._replace(loss_price=loss_price * base / frame.cost_unit)

    held, is_sized = frame.sites.lower, frame.sites.upper
    held_size = held[SIZES].sum(axis=0)
    largest = pad(inputs.max_kvar, slots, np.inf) / base
    room = jnp.where(is_sized.any(axis=0), largest, 0)
    site_cost = pad(inputs.site_cost, slots) * frame.money
    price = frame.sites.price.at[frame.bank_part, frame.bank_slot].set(inputs.cost_per_kvar)
    budget = jnp.minimum(inputs.budget * frame.money, NO_BUDGET)
    sites = frame.sites._replace(
        upper=held + is_sized * room,
        price=price * base * frame.money,
        largest=held_size + room,
        budget=budget - site_cost.sum() - frame.regulator_cost,
    )
    overspent = jnp.sum(sites.price * held[SIZES]) - sites.budget
    allowed = jnp.maximum(overspent, jnp.max(held_size - largest)) <= feasibility_tolerance()
    return problem, sites, site_cost, allowed


def _slots(menu: Menu, banks: Sequence[Bank], regulators: Sequence[RegulatorSetting]) -> Sites:
    statement, sites = menu.statement, site_names(banks)
    buses = [*sites, *(regulator.bus for regulator in regulators)]
    count = next((size for size in SLOT_BUCKETS if size >= len(buses)), len(buses))
    start, is_sized = np.zeros((2, 2 + len(statement.levels), count))
    for bank in banks:
        rows = slice(FIXED, SWITCHED) if bank.type == "fixed" else slice(SWITCHED, None)
        values = [bank.kvar] if bank.type == "fixed" else [bank.kvar, *bank.settings]
        start[rows, sites.index(bank.bus)] = np.divide(values, statement.base_kva)
        is_sized[rows, sites.index(bank.bus)] = not menu.has_banks
    is_tap = np.zeros(count)
    for slot, regulator in enumerate(regulators, len(sites)):
        boost = np.multiply(regulator.taps, regulator.step or 0)
        is_tap[slot], start[FIXED, slot] = 1, boost.min()
        start[SWITCHED, slot], start[ON, slot] = np.ptp(boost), boost - boost.min()
    bus = np.pad(statement.places(buses, "sites"), (0, count - len(buses))).astype(np.int32)
    unpriced = np.zeros((2, count)), np.zeros(count), np.float64(0)
    fields: Any = bus, start * (1 - is_sized), is_sized, start, *unpriced
    return Sites(*fields)._replace(is_tap=is_tap if menu.has_taps else None)  # type: ignore[arg-type]
