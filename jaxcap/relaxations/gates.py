"""Annealed gates: every bus holds a bank behind a gate between 0 and 1, trained by Adam.

A gate is read as the chance that its bank is built. The network sees the mean, gate × bank. A bank
that is only sometimes there loses more than its mean does, by its variance times the curvature of
the loss. That term's weight rises from 0, the continuous relaxation, past 1, the expected cost of
a random plan, whose minima have every gate at 0 or 1. Many starts anneal in one `vmap`.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax
from jax.nn import sigmoid

from jaxcap.model.feeder import Floats
from jaxcap.network import Controls
from jaxcap.relaxations.relaxed import (
    Relaxed,
    augmented,
    boost_at,
    cost_and_rules,
    relax,
    rule_count,
)
from jaxcap.relaxations.rounding import rounded
from jaxcap.runtime.programs import program
from jaxcap.search.explorer import Explorer, Node
from jaxcap.search.menu import Kind

STARTS = 16
"""At an effort of 1."""
STEPS = 600
SEED = 0
LEARNING_RATE = 0.15
LAST_HARDNESS = 1.5
"""The weight of the variance at the end. Above 1, it settles gates that are still undecided."""
STIFFNESS = 100.0
MULTIPLIER_RATE = 0.05
"""Multipliers follow slowly, or they and Adam would chase each other."""
LARGEST_LOGIT = 12.0
"""A gate that is shut further could not open again in time."""
OPEN = 0.1
"""A gate above this is offered to the sizing, which has the last word."""
FIRST_KVAR = 0.15
"""In all, in pu: light compensation, under which the power flow still has a solution."""


class Logits(NamedTuple):
    """What is trained. The sigmoid of each is a share of its range."""

    gate: Array
    size: Array
    on: Array
    """Shape (levels, n), as `tap`."""
    tap: Array


def gates(explorer: Explorer) -> Node:
    """Rank the open gates of each start by their banks' sizes."""
    statement = explorer.menu.statement
    count = max(round(STARTS * statement.study.method.effort), 1)

    def sizes(kind: Kind) -> Floats:
        relaxed = relax(explorer.engine.network, explorer.menu, kind)
        run = program(_anneal_all)
        multipliers = np.zeros(rule_count(relaxed))
        random = np.random.default_rng(SEED)
        # More effort repeats the program, so it needs neither more memory nor a new shape.
        batches = [_starts(relaxed, random) for _ in range(0, count, STARTS)]
        return np.vstack([run(relaxed, multipliers, starts) for starts in batches])[:count]

    return rounded(explorer, sizes)


def _starts(relaxed: Relaxed, random: np.random.Generator) -> Logits:
    """Random gates that add up to little kvar, from nearly even to a few that stand out."""
    largest, levels = np.asarray(relaxed.largest), len(relaxed.problem.loss_price)
    spread = np.linspace(0.3, 2.5, STARTS)[:, None]
    gate = np.exp(spread * random.standard_normal((STARTS, len(largest))))
    size = np.minimum(FIRST_KVAR / np.where(largest > 0, largest, 1), 0.5) * np.ones_like(gate)
    gate = np.minimum(gate * FIRST_KVAR / np.sum(gate * size * largest, axis=1, keepdims=True), 0.5)
    by_level = np.zeros((STARTS, levels, len(largest)))
    logits: Any = np.log(gate / (1 - gate)), np.log(size / (1 - size)), by_level + 1, by_level
    return Logits(*logits)


def _anneal_all(relaxed: Relaxed, multipliers: Array, starts: Logits) -> Array:
    return jax.vmap(partial(_anneal, relaxed, multipliers))(starts)


def _anneal(relaxed: Relaxed, multipliers: Array, start: Logits) -> Array:
    """Each bus's mean size at the end, or zero where its gate is shut."""
    problem = relaxed.problem
    is_candidate = relaxed.largest > 0
    resistance = problem.own_curvature() / 2
    adam = optax.adam(optax.cosine_decay_schedule(LEARNING_RATE, STEPS, alpha=0.3), b1=0.8, b2=0.95)

    def lagrangian(logits: Logits, multipliers: Array, hardness: Array) -> tuple[Array, Array]:
        gate, size = sigmoid(logits.gate) * is_candidate, sigmoid(logits.size) * relaxed.largest
        settings = size * jnp.where(relaxed.switched, sigmoid(logits.on), 1)
        controls = Controls(gate * settings, boost_at(relaxed, sigmoid(logits.tap)))
        cost, rules = cost_and_rules(relaxed, controls, gate * size, gate)
        # Where loss is nearly free, the site's own cost has to decide the gate.
        doubt = (
            resistance * (problem.loss_price @ settings**2) + hardness**2 * relaxed.site_cost / 4
        )
        cost += hardness * jnp.sum(gate * (1 - gate) * doubt)
        return augmented(cost, rules, multipliers, STIFFNESS)

    def step(carry: Any, hardness: Array) -> tuple[Any, None]:
        logits, multipliers, moments = carry
        slope, implied = jax.grad(lagrangian, has_aux=True)(logits, multipliers, hardness)
        change, moments = adam.update(slope, moments)
        moved = optax.apply_updates(logits, change)
        moved = jax.tree.map(lambda x: jnp.clip(x, -LARGEST_LOGIT, LARGEST_LOGIT), moved)
        new = moved, multipliers + MULTIPLIER_RATE * (implied - multipliers), moments
        # With no power flow there is no slope: close the gates a little, and try again.
        retreat = logits._replace(gate=logits.gate - 1), *carry[1:]
        return jax.tree.map(partial(jnp.where, jnp.isfinite(implied).all()), new, retreat), None

    first = start, multipliers, adam.init(start)
    (last, *_), _ = lax.scan(step, first, jnp.linspace(0, LAST_HARDNESS, STEPS))
    gate = sigmoid(last.gate)
    return jnp.where(gate > OPEN, gate * sigmoid(last.size) * relaxed.largest, 0)
