"""The inputs that an optimum can be differentiated by, and the sizing problem that they state."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcap.distflow.layout import Elements, Layout, lay_out, pad, to_circuit
from jaxcap.model import Bank
from jaxcap.model.feeder import Floats
from jaxcap.model.plan import RegulatorSetting
from jaxcap.network.balanced_statement import BalancedStatement, balanced
from jaxcap.network.protocol import NO_LIMIT
from jaxcap.network.statement import is_peak
from jaxcap.search.menu import NO_BUDGET, Menu
from jaxcap.sizing import Problem, Sites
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


class Frame(NamedTuple):
    """All that is held while the inputs vary. Slots are the sites, the regulators, then spares."""

    problem: Problem
    layout: Layout
    elements: Elements
    """At each level, without the generation that follows the level's own factor."""
    load_factor: Array
    """A class's own factor, shape (levels, n); NaN where the level's scale applies."""
    generation: Array
    """The kW and the kvar that follow the level's factor, shape (2, levels, n)."""
    peak_share: Array
    sources: Array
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
    statement = balanced(menu.statement, "A derivative of the optimum")
    feeder, study, levels = statement.feeder, statement.study, statement.levels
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
        source_voltage=statement.elements.ratio[:, np.flatnonzero(feeder.is_source)],
        p_kw=feeder.p_kw,
        q_kvar=feeder.q_kvar,
        v_min=study.voltage.min,
        v_max=study.voltage.max,
        cost_per_kvar=cost / kvar / menu.money,
        site_cost=menu.site_cost[site_part, places] / menu.money,
        max_kvar=menu.largest[places] * statement.base_kva,
        budget=np.inf if study.capacitors.budget is None else study.capacitors.budget,
    )
    return SizingInputs(*(np.array(values, float) for values in inputs))


def frame_of(menu: Menu, banks: Sequence[Bank], regulators: Sequence[RegulatorSetting]) -> Frame:
    """Taps are held, and so are the banks if they come in whole steps."""
    statement = balanced(menu.statement, "A derivative of the optimum")
    elements, own = statement.elements, lay_out(statement.feeder)[1]
    follows = np.isnan(_class_factors(statement, "generation"))
    generation = np.array([own.gen_kw * follows, own.gen_kvar * follows])
    gen_kw, gen_kvar = generation * np.array([[level.generation] for level in statement.levels])
    sites = site_names(banks)
    fields: Any = (
        statement.network,
        statement.layout,
        elements._replace(gen_kw=elements.gen_kw - gen_kw, gen_kvar=elements.gen_kvar - gen_kvar),
        _class_factors(statement, "load"),
        generation,
        is_peak(statement.gross_kw),
        np.flatnonzero(statement.feeder.is_source),
        _slots(menu, banks, regulators),
        np.array([PARTS[bank.type] for bank in banks], int),
        np.array([sites.index(bank.bus) for bank in banks], int),
        *np.array([menu.money, statement.cost_unit]),
        np.float64(sum(regulator.cost for regulator in regulators) / statement.cost_unit),
    )
    return Frame(*fields)


def stated(frame: Frame, inputs: SizingInputs) -> tuple[Problem, Sites, Array, Array]:
    """The problem, its sites, each slot's site cost, and whether what is held keeps the rules."""
    layout, elements, own = frame.layout, frame.elements, frame.problem
    size, slots, base = len(layout.order), len(frame.sites.bus), layout.base_kva
    factor = jnp.where(jnp.isnan(frame.load_factor), inputs.scale[:, None], frame.load_factor)
    gen_kw, gen_kvar = frame.generation * inputs.generation[:, None]
    elements = elements._replace(
        ratio=elements.ratio.at[:, frame.sources].set(inputs.source_voltage),
        p_kw=factor * pad(inputs.p_kw, size),
        q_kvar=factor * pad(inputs.q_kvar, size),
        gen_kw=elements.gen_kw + gen_kw,
        gen_kvar=elements.gen_kvar + gen_kvar,
    )
    circuits = to_circuit(layout, elements)
    circuits = jax.tree.map(
        lambda new, old: jnp.broadcast_to(new, old.shape), circuits, own.circuits
    )
    loss_price = inputs.energy_per_kwh * inputs.hours + inputs.peak_per_kw * frame.peak_share
    is_limited = own.v_min > -NO_LIMIT
    problem = own._replace(
        circuits=circuits,
        loss_price=loss_price * base / frame.cost_unit,
        v_min=jnp.where(is_limited, inputs.v_min, own.v_min),
        v_max=jnp.where(is_limited, inputs.v_max, own.v_max),
    )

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


def _class_factors(statement: BalancedStatement, kind: str) -> Floats:
    factors = np.full(statement.elements.p_kw.shape, np.nan)
    for group in statement.study.classes:
        if group.kind == kind:
            own = [[level.factors.get(group.name, np.nan)] for level in statement.levels]
            factors[:, statement.feeder.indices(group.buses)] = own
    return factors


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
