"""Solving the DistFlow equations, with derivatives by the implicit function theorem."""

import enum
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcap.distflow.equations import Circuit, Solution, State, refer_to_root, solution_at, sweep
from jaxcap.distflow.krylov import krylov_solve
from jaxcap.runtime.precision import by_precision

NEWTON_STEPS = 200
"""At the very nose of the curve Newton only halves the error, and halved steps count too."""
SHORTEST_NEWTON_STEP = 1e-6
"""If a step this short does not lower the residual, it is at a minimum that is not a root."""


class FlowStatus(enum.IntEnum):
    """How a power flow ended."""

    CONVERGED = 0
    NO_SOLUTION = 1
    NOT_CONVERGED = 2


class Accuracy(NamedTuple):
    """When to stop. Tolerances bound the change in a sweep, relative to the unknowns."""

    tolerance: float
    tangent_tolerance: float
    sweeps: int
    newton: bool
    """Whether to go on with Newton steps where sweeps fail."""


def full_accuracy() -> Accuracy:
    """As exact as the floating-point type allows, up to voltage collapse."""
    tolerance = by_precision(1e-12, 1e-5)
    return Accuracy(tolerance, tolerance, sweeps=40, newton=True)


def solve(circuit: Circuit, accuracy: Accuracy) -> tuple[Solution, Array]:
    """The exact solution and its `FlowStatus`. A failure is NaN, in derivatives too."""
    referred, gain = refer_to_root(circuit)
    state, status = _fixed_point(referred, accuracy)
    poison = jnp.where(status == FlowStatus.CONVERGED, 1.0, jnp.nan)
    state = State(state.current_squared * poison, state.v * poison)
    return solution_at(referred, gain, state), status.astype(jnp.int32)


def distflow(circuit: Circuit) -> Solution:
    """The exact network model. It is NaN beyond voltage collapse, and within about 0.1% of it."""
    # An error in the gradient enters the optimal cost squared, so tangents need fewer sweeps.
    accuracy = Accuracy(by_precision(1e-10, 1e-5), by_precision(1e-5, 1e-4), 500, newton=False)
    return solve(circuit, accuracy)[0]


def _size(state: State) -> Array:
    # A sum vectorises, where a maximum does not.
    return jnp.sum(jnp.abs(state.current_squared) + jnp.abs(state.v))


def _plus(a: State, factor: Array | float, b: State) -> State:
    return jax.tree.map(lambda x, y: x + factor * y, a, b)


def _iterate(
    step: Callable[[State], State], start: State, tolerance: float, sweeps: int
) -> tuple[State, Array]:
    """Repeat `step` until it changes nothing; and whether it came to that."""

    def again(carry: tuple[State, Array, Array]) -> tuple[State, Array, Array]:
        state, _, count = carry
        new = step(state)
        return new, _size(_plus(new, -1, state)) - tolerance * _size(new), count + 1

    # NaN ends the loop, and is not convergence.
    first = start, jnp.full((), jnp.inf, start.v.dtype), jnp.int32(0)
    state, excess, _ = lax.while_loop(lambda c: (c[1] > 0) & (c[2] < sweeps), again, first)
    return state, excess <= 0


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def _fixed_point(circuit: Circuit, accuracy: Accuracy) -> tuple[State, Array]:
    """The status is a float, so that it can have a tangent."""
    flat = State(jnp.zeros_like(circuit.p), jnp.ones_like(circuit.p))
    state, settled = _iterate(partial(sweep, circuit), flat, accuracy.tolerance, accuracy.sweeps)
    settled &= jnp.all(state.v > 0)
    status = jnp.where(settled, int(FlowStatus.CONVERGED), int(FlowStatus.NOT_CONVERGED))
    if accuracy.newton:
        start = jax.tree.map(partial(jnp.where, settled), state, flat)
        state, status = _newton(circuit, start, status, accuracy.tolerance)
    return state, status.astype(state.v.dtype)


@_fixed_point.defjvp
def _fixed_point_jvp(accuracy: Accuracy, primals: Any, tangents: Any) -> Any:
    """From x = F(c, x) follows (I − ∂F/∂x) dx = ∂F/∂c dc, with both partials by autodiff."""
    (circuit,) = primals
    state, status = _fixed_point(circuit, accuracy)
    _, forcing = jax.jvp(lambda c: sweep(c, state), primals, tangents)
    _, feedback = jax.linearize(partial(sweep, circuit), state)
    invert = partial(_solve_linear, accuracy=accuracy)
    change = lax.custom_linear_solve(lambda d: _plus(d, -1, feedback(d)), forcing, invert, invert)
    return (state, status), (change, jnp.zeros_like(status))


def _solve_linear(matvec: Callable[[State], State], target: State, accuracy: Accuracy) -> State:
    """The linearised equations converge by sweeps just where the real ones do."""
    tolerance = accuracy.tangent_tolerance

    def step(guess: State) -> State:
        return _plus(guess, 1, _plus(target, -1, matvec(guess)))

    answer, settled = _iterate(step, target, tolerance, accuracy.sweeps)
    if not accuracy.newton:
        return answer
    better, residual = krylov_solve(matvec, target, tolerance, needed=~settled)
    poison = jnp.where(residual <= tolerance, 1.0, jnp.nan)
    return jax.tree.map(lambda a, b: jnp.where(settled, a, b * poison), answer, better)


class _Newton(NamedTuple):
    state: State
    direction: State
    length: Array
    residual: Array
    status: Array
    steps: Array


def _newton(circuit: Circuit, start: State, status: Array, tolerance: float) -> tuple[State, Array]:
    """Damped Newton steps from a flat start, which stay on the high-voltage branch."""

    def step(now: _Newton) -> _Newton:
        trial = _plus(now.state, now.length, now.direction)
        swept, feedback = jax.linearize(partial(sweep, circuit), trial)
        error = _plus(swept, -1, trial)
        residual = jnp.sum(error.current_squared**2 + error.v**2)
        better = (residual < now.residual) & jnp.all((swept.v > 0) & (trial.v > 0))
        direction, _ = krylov_solve(lambda d: _plus(d, -1, feedback(d)), error, tolerance**0.5)
        taken = now._replace(
            state=trial, direction=direction, length=jnp.ones_like(residual), residual=residual
        )
        new = jax.tree.map(partial(jnp.where, better), taken, now._replace(length=now.length / 4))
        stuck = jnp.where(
            new.length < SHORTEST_NEWTON_STEP, int(FlowStatus.NO_SOLUTION), now.status
        )
        solved = better & (_size(error) <= tolerance * _size(trial))
        status = jnp.where(solved, int(FlowStatus.CONVERGED), stuck)
        return new._replace(status=status, steps=now.steps + 1)

    one = jnp.ones((), start.v.dtype)
    first = _Newton(
        start, jax.tree.map(jnp.zeros_like, start), one, one * jnp.inf, status, jnp.int32(0)
    )
    last = lax.while_loop(
        lambda now: (now.status == FlowStatus.NOT_CONVERGED) & (now.steps < NEWTON_STEPS),
        step,
        first,
    )
    return last.state, last.status
