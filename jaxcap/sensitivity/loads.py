"""How each kind of network follows the loads, the levels and the voltage limits of a sizing."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcap.distflow.layout import Elements, Layout, lay_out, pad, to_circuit
from jaxcap.model import Feeder
from jaxcap.model.elements import Load
from jaxcap.model.feeder import Floats
from jaxcap.network.balanced import Problem
from jaxcap.network.balanced_statement import BalancedStatement
from jaxcap.network.protocol import NO_LIMIT
from jaxcap.network.statement import Statement


class BalancedLoads(NamedTuple):
    problem: Problem
    layout: Layout
    elements: Elements
    """At each level, without the generation that follows the level's own factor."""
    load_factor: Array
    """A class's own factor, shape (levels, n); NaN where the level's scale applies."""
    generation: Array
    """The kW and the kvar that follow the level's factor, shape (2, levels, n)."""
    sources: Array

    def network(self, inputs: Any) -> Problem:
        layout, elements, own = self.layout, self.elements, self.problem
        factor = jnp.where(jnp.isnan(self.load_factor), inputs.scale[:, None], self.load_factor)
        gen_kw, gen_kvar = self.generation * inputs.generation[:, None]
        elements = elements._replace(
            ratio=elements.ratio.at[:, self.sources].set(inputs.source_voltage),
            r_ohm=pad(inputs.r_ohm, len(layout.order)),
            x_ohm=pad(inputs.x_ohm, len(layout.order)),
            p_kw=factor * pad(inputs.p_kw, len(layout.order)),
            q_kvar=factor * pad(inputs.q_kvar, len(layout.order)),
            gen_kw=elements.gen_kw + gen_kw,
            gen_kvar=elements.gen_kvar + gen_kvar,
        )
        circuits = jax.tree.map(
            lambda new, old: jnp.broadcast_to(new, old.shape),
            to_circuit(layout, elements),
            own.circuits,
        )
        is_limited = own.v_min > -NO_LIMIT
        return own._replace(
            circuits=circuits,
            v_min=jnp.where(is_limited, inputs.v_min, own.v_min),
            v_max=jnp.where(is_limited, inputs.v_max, own.v_max),
        )


class UnbalancedLoads(NamedTuple):
    """More load at a bus than the feeder has is constant power, shared by its live phases."""

    problem: Any
    branches: Any
    factors: Array
    """Of load and of generation, shape (2, levels, branches); NaN where the level's applies."""
    own_kva: Array
    """At each bus."""
    share: Array
    """Of each further kVA at its bus, in pu, that each branch takes."""

    def network(self, inputs: Any) -> Any:
        own, branches = self.problem, self.branches
        more = (inputs.p_kw + 1j * inputs.q_kvar - self.own_kva)[branches.bus] * self.share
        by_level = jnp.stack([inputs.scale, inputs.generation])[..., None]
        factors = jnp.where(jnp.isnan(self.factors), by_level, self.factors)
        power = branches._replace(power=branches.power + more).loaded(*factors)
        levels = own.levels._replace(power=power, source=inputs.source_voltage[:, 0])
        primary = own.limits.primary._replace(low=inputs.v_min, high=inputs.v_max)
        return own._replace(levels=levels, limits=own.limits._replace(primary=primary))


def own_loads(statement: Any) -> dict[str, Floats]:
    """The statement's `source_voltage`, `p_kw` and `q_kvar`; and if balanced, its impedances."""
    if isinstance(feeder := statement.feeder, Feeder):
        held = statement.elements.ratio[:, np.flatnonzero(feeder.is_source)]
        by_bus = {name: getattr(feeder, name) for name in ("p_kw", "q_kvar", "r_ohm", "x_ohm")}
        return {"source_voltage": held, **by_bus}
    branches, kva = statement.built.branches, np.zeros(len(feeder.buses), complex)
    np.add.at(kva, branches.bus, branches.power * branches.follows[0] * statement.base_kva)
    held = statement.network.levels.source[:, None]
    return {"source_voltage": held, "p_kw": kva.real, "q_kvar": kva.imag}


def loads_of(statement: Statement) -> BalancedLoads | UnbalancedLoads:
    return _balanced(statement) if isinstance(statement, BalancedStatement) else _phased(statement)


def _balanced(statement: BalancedStatement) -> BalancedLoads:
    elements, own = statement.elements, lay_out(statement.feeder)[1]
    load_factor, generation_factor = _class_factors(statement, len(own.p_kw))
    follows = np.isnan(generation_factor)
    generation = np.array([own.gen_kw * follows, own.gen_kvar * follows])
    gen_kw, gen_kvar = generation * np.array([[level.generation] for level in statement.levels])
    held = elements._replace(gen_kw=elements.gen_kw - gen_kw, gen_kvar=elements.gen_kvar - gen_kvar)
    arrays: Any = load_factor, generation, np.flatnonzero(statement.feeder.is_source)
    return BalancedLoads(statement.network, statement.layout, held, *arrays)


def _phased(statement: Any) -> UnbalancedLoads:
    """On a copy of the feeder with an idle load at every live bus."""
    from jaxcap.threephase.solver import full_accuracy

    feeder, wiring = statement.feeder, statement.sites.wiring
    probes = [
        Load(
            "probe", across, 0.0, 0.0, 1e3 * feeder.kv[bus] / 3**0.5, v_min=0, v_max=np.inf, v_low=0
        )
        for bus in range(len(feeder.buses))
        if (across := wiring.across(bus))
    ]
    built = statement.built_for(replace(feeder, loads=(*feeder.loads, *probes)))
    network, branches = statement.network, built.branches
    is_probe = branches.load >= len(feeder.loads)
    share = is_probe / np.maximum(np.bincount(branches.bus, is_probe)[branches.bus], 1)
    own = own_loads(statement)
    arrays: Any = (
        _class_factors(statement, len(feeder.buses))[..., branches.bus],
        own["p_kw"] + 1j * own["q_kvar"],
        share / statement.base_kva,
    )
    network = network._replace(grid=built.grid._replace(start=network.grid.start))
    return UnbalancedLoads(network._replace(accuracy=full_accuracy()), branches, *arrays)


def _class_factors(statement: Statement, size: int) -> Floats:
    """Of load and of generation, shape (2, levels, size)."""
    factors = np.full((2, len(statement.levels), size), np.nan)
    for group in statement.study.classes:
        own = [[level.factors.get(group.name, np.nan)] for level in statement.levels]
        factors[int(group.kind == "generation")][:, statement.feeder.indices(group.buses)] = own
    return factors
