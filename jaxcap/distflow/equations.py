"""The DistFlow equations (Baran and Wu 1989, equations 2 to 4), in per unit.

For the branch that feeds bus j from bus i, with P and Q at its sending end and v = V²:

    P_j = p_j + r_j l_j + Σ P_k    over the branches k that leave j
    Q_j = q_j + x_j l_j + Σ Q_k
    v_j = v_i − 2 (r_j P_j + x_j Q_j) + (r_j² + x_j²) l_j
    l_j = (P_j² + Q_j²) / v_i      the squared current

Bus 0 is held at 1 pu. A source hangs from it by a branch with no impedance, whose ratio is the
source's voltage, so that several sources and the substation's taps need no case of their own.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcap.distflow.tree import path_sum, subtree_sum


class PowerLaw(NamedTuple):
    """Demand that follows V to some power: p V^p_exponent, and q likewise."""

    p: Array
    q: Array
    p_exponent: Array
    q_exponent: Array


class Circuit(NamedTuple):
    """One loading of a feeder. Arrays have shape (n,), with parents first."""

    parent: Array
    r: Array
    x: Array
    ratio: Array
    """Of the ideal transformer at the head of each branch."""
    p: Array
    """Constant-power demand, less generation; `q` likewise."""
    q: Array
    g: Array
    """Constant-impedance demand is g v − j b v."""
    b: Array
    g_loss: Array
    """The part of `g` that counts as loss."""
    power_law: PowerLaw | None = None


class State(NamedTuple):
    """The unknowns, from which the flows follow."""

    current_squared: Array
    v: Array


class Solution(NamedTuple):
    """What any network model gives for a `Circuit`."""

    loss: Array
    v: Array
    """Squared voltage at each bus."""
    p: Array
    """Real power into the branch that feeds each bus; `q` likewise."""
    q: Array
    current_squared: Array


def demand(circuit: Circuit, v: Array) -> tuple[Array, Array]:
    """p and q: what each bus draws at its voltage."""
    p, q = circuit.p + circuit.g * v, circuit.q - circuit.b * v
    if (law := circuit.power_law) is not None:
        p += law.p * v ** (law.p_exponent / 2)
        q += law.q * v ** (law.q_exponent / 2)
    return p, q


def branch_flows(circuit: Circuit, state: State) -> tuple[Array, Array]:
    """P and Q: all the demand and loss beyond the head of each branch."""
    p, q = demand(circuit, state.v)
    p, q = p + circuit.r * state.current_squared, q + circuit.x * state.current_squared
    return subtree_sum(circuit.parent, p), subtree_sum(circuit.parent, q)


def sweep(circuit: Circuit, state: State) -> State:
    """One backward and forward pass, on a circuit with no ratios. A solution is a fixed point."""
    r, x, current_squared = circuit.r, circuit.x, state.current_squared
    p, q = branch_flows(circuit, state)
    v = 1 - path_sum(circuit.parent, 2 * (r * p + x * q) - (r**2 + x**2) * current_squared)
    # The same current as at the sending end, but it converges in fewer sweeps.
    return State(((p - r * current_squared) ** 2 + (q - x * current_squared) ** 2) / v, v)


def refer_to_root(circuit: Circuit) -> tuple[Circuit, Array]:
    """The same circuit with no ratios, and the gain that turns its v into the real one."""
    c = circuit
    gain = jnp.exp(path_sum(c.parent, 2 * jnp.log(c.ratio)))
    if (law := c.power_law) is not None:
        p, q = law.p * gain ** (law.p_exponent / 2), law.q * gain ** (law.q_exponent / 2)
        c = c._replace(power_law=law._replace(p=p, q=q))
    c = c._replace(r=c.r / gain, x=c.x / gain, g=c.g * gain, b=c.b * gain, g_loss=c.g_loss * gain)
    return c._replace(ratio=jnp.ones_like(gain)), gain


def solution_at(referred: Circuit, gain: Array, state: State) -> Solution:
    """The loss, voltages and flows of the real circuit, from a state of the referred one."""
    loss = jnp.sum(referred.r * state.current_squared + referred.g_loss * state.v, axis=0)
    p, q = branch_flows(referred, state)
    return Solution(loss, state.v * gain, p, q, state.current_squared / gain)


def lindistflow(circuit: Circuit) -> Solution:
    """LinDistFlow: flows without losses, and demand as at the no-load voltage. It is one sweep."""
    referred, gain = refer_to_root(circuit)
    p, q = branch_flows(referred, State(jnp.zeros_like(gain), jnp.ones_like(gain)))
    v = 1 - path_sum(circuit.parent, 2 * (referred.r * p + referred.x * q))
    loss = jnp.sum(referred.r * (p**2 + q**2) + referred.g_loss * v, axis=0)
    return Solution(loss, v * gain, p, q, (p**2 + q**2) / gain)
