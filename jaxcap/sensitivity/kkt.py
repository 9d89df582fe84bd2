"""Implicit differentiation of a sizing's optimality conditions.

With the active constraints c held as equalities, the optimum z = (x, λ) is a root of the gradient
of the Lagrangian f + λ · c, so K dz = −∂(gradient)/∂inputs, where K is its Hessian.

Active constraints are often dependent. An empty switched bank has setting ≥ 0, size ≥ 0 and
setting ≤ size at once, and two buses can share one voltage. Then λ is not unique and K is singular,
though x moves in just one way. So an SVD first combines them into independent ones.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcap.distflow import Circuit, Solution
from jaxcap.distflow.solver import Accuracy, solve
from jaxcap.network import Network
from jaxcap.runtime.precision import by_precision
from jaxcap.sizing import Problem, Sites, Sizing, respond, settings_of
from jaxcap.sizing.problem import FIXED, ON, SIZES, SWITCHED


def _touching() -> float:
    """In pu. The sizing stops far closer than this to a bound that holds it."""
    return by_precision(1e-7, 1e-4)


def _dependent() -> float:
    """A singular value below this is rounding: gradients of constraints are 0.001 to 1 long."""
    return by_precision(1e-7, 1e-4)


def _longest_correction() -> float:
    """In pu. A longer Newton step from the sizing's answer means a wrong set of constraints."""
    return by_precision(1e-3, 1e-1)


class Linearisation(NamedTuple):
    """The optimality conditions at one optimum. N counts the variables."""

    root: Array
    """The variables, then the multipliers of the combined constraints; shape (2 N,)."""
    inverse: Array
    """Of K. Along a direction that changes no cost it is zero, so nothing moves that way."""
    limits: Array
    """Indices into `excess`, shape (levels, k)."""
    combination: Array
    """Turns every constraint into the independent active ones, shape (N, constraints)."""
    holds: Array
    """Whether `root` meets the conditions."""


def tight_distflow(circuit: Circuit) -> Solution:
    """DistFlow with exact tangents. Without Newton steps, second derivatives compile quickly."""
    tolerance = by_precision(1e-12, 1e-5)
    return solve(circuit, Accuracy(tolerance, tolerance, sweeps=1000, newton=False))[0]


def _respond(problem: Network, sites: Sites, settings: Array) -> tuple[Array, Array]:
    """An unbalanced network, or a caller's model, carries its own accuracy."""
    is_distflow = isinstance(problem, Problem) and problem.model is None
    return respond(problem, sites, settings, tight_distflow if is_distflow else None)


def linearise(problem: Network, sites: Sites, sizing: Sizing) -> Linearisation:
    """Find the active constraints, invert K, and refine the answer by one Newton step."""
    x, free = sizing.variables, (sites.upper > sites.lower).ravel()
    gradient, hessian, excess, jacobian = _network_derivatives(problem, sites, sizing)
    to_settings = jax.jacfwd(settings_of)(x).reshape(*gradient.shape, -1) * free
    gradient = jnp.einsum("ls,lsi->i", gradient, to_settings)
    gradient += jnp.zeros_like(x).at[SIZES].set(sites.price).ravel() * free
    hessian = jnp.einsum("lsi,lst,ltj->ij", to_settings, hessian, to_settings)

    rules = _rules(sites, x)
    rule_rows = jax.jacfwd(partial(_rules, sites))(x).reshape(-1, x.size) * free
    limit_rows = (jacobian @ to_settings).reshape(-1, x.size)
    active = jnp.append(rules > -_touching(), sizing.multipliers > 0)
    rows = jnp.vstack([rule_rows, limit_rows]) * active[:, None]
    left, singular, right = jnp.linalg.svd(rows, full_matrices=False)
    independent = singular > _dependent()
    combination = left.T * active * jnp.where(independent, 1 / singular, 0)[:, None]
    normals = right * independent[:, None]

    matrix = jnp.block([[hessian, normals.T], [normals, jnp.zeros_like(hessian)]])
    inverse = jnp.linalg.pinv(matrix, rtol=by_precision(1e-11, 1e-6), hermitian=True)
    residual = jnp.append(gradient, combination @ jnp.append(rules, excess))
    step = -inverse @ residual
    holds = jnp.abs(step[: x.size]).max() < _longest_correction()
    holds &= jnp.abs(matrix @ step + residual).max() < by_precision(1e-6, 1e-2)
    root = jnp.pad(x.ravel(), (0, x.size)) + step
    return Linearisation(root, inverse, sizing.limits, combination, holds)


def differentiable(problem: Network, sites: Sites, at: Linearisation) -> tuple[Array, Array]:
    """The optimal variables and cost, as functions of `problem` and `sites`, to any order."""

    def variables(root: Array) -> Array:
        x = jnp.split(root, 2)[0].reshape(sites.lower.shape)
        return jnp.where(sites.upper > sites.lower, x, sites.lower)

    def lagrangian(root: Array) -> Array:
        x, multipliers = variables(root), jnp.split(root, 2)[1]
        loss_cost, excess = _respond(problem, sites, settings_of(x))
        constraints = jnp.append(_rules(sites, x), jnp.take_along_axis(excess, at.limits, axis=1))
        cost = loss_cost.sum() + jnp.sum(sites.price * x[SIZES])
        return cost + multipliers @ (at.combination @ constraints)

    solve_linear = partial(
        lax.custom_linear_solve, solve=lambda _, target: at.inverse @ target, symmetric=True
    )
    root = lax.custom_root(jax.grad(lagrangian), at.root, lambda _, known: known, solve_linear)
    # The Lagrangian equals the cost here, and an error in the root enters it only squared.
    return variables(root), lagrangian(root)


def _rules(sites: Sites, x: Array) -> Array:
    """Every linear constraint: zero or less where it is kept."""
    within_size, within_largest = x[ON] - x[SWITCHED], x[FIXED] + x[SWITCHED] - sites.largest
    by_slot = jnp.vstack([sites.lower - x, x - sites.upper, within_size, within_largest])
    return jnp.append(by_slot, jnp.sum(sites.price * x[SIZES]) - sites.budget)


def _network_derivatives(
    problem: Network, sites: Sites, sizing: Sizing
) -> tuple[Array, Array, Array, Array]:
    """By level and setting: the slope of the cost of loss, the curvature of the Lagrangian, and
    the watched limits with their slopes."""
    settings = settings_of(sizing.variables)

    def priced(settings: Array) -> tuple[Array, tuple[Array, Array]]:
        loss_cost, excess = _respond(problem, sites, settings)
        watched = jnp.take_along_axis(excess, sizing.limits, axis=1)
        return loss_cost.sum() + jnp.sum(sizing.multipliers * watched), (loss_cost, watched)

    def nudged(nudge: Array) -> tuple[tuple[Array, Array, Array], Array]:
        slope, (loss_cost, watched) = jax.grad(priced, has_aux=True)(settings + nudge)
        return (loss_cost, slope, watched), watched

    # Levels are independent, so one tangent for each slot serves them all.
    slopes, watched = jax.jacfwd(nudged, has_aux=True)(jnp.zeros_like(settings[0]))
    gradient, hessian, jacobian = slopes
    return gradient, hessian, watched, jacobian
