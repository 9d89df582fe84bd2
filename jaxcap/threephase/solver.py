"""Solving the unbalanced flow, with derivatives by the implicit function theorem."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcap.distflow.layout import AnyArray
from jaxcap.distflow.solver import FlowStatus
from jaxcap.runtime.folding import folded_into_lanes
from jaxcap.runtime.kernels import differs
from jaxcap.runtime.precision import by_precision
from jaxcap.threephase import controls, laws
from jaxcap.threephase.anderson import (
    DEPTH,
    History,
    Progress,
    accelerate,
    largest_change,
    no_history,
)
from jaxcap.threephase.equations import (
    Case,
    Discrete,
    Response,
    Solution,
    first_guess,
    response,
    solution_at,
    sweep,
)
from jaxcap.threephase.grid import Grid

MOST_SWEEPS = 200
"""After the last move of a control."""
SWEEPS_FOR_SIDES = 60
"""A load that still crosses an edge of its band then has no side that fits, and is held."""
FAR = 1e-5
"""In pu. An iteration that never comes this close has no solution to come to."""
RUNNING = -1


class Accuracy(NamedTuple):
    """Tolerances bound the change in a sweep: in pu, and as a share of a tangent."""

    tolerance: AnyArray
    tangent_tolerance: AnyArray


def full_accuracy() -> Accuracy:
    return Accuracy(*np.array([by_precision(1e-11, 1e-5), by_precision(1e-10, 1e-4)]))


class Outcome(NamedTuple):
    """How the iteration ended in each lane."""

    status: Array
    """A `FlowStatus`."""
    discrete: Discrete
    hunting: Array
    """Which entries of the state never came to rest."""
    sweeps: Array


def solve(
    grid: Grid, case: Case, accuracy: Accuracy, whole_taps: bool, state: Array | None = None
) -> tuple[Solution, Outcome]:
    """The flows once the controls, starting from `state`, have come to rest. A failure is NaN.

    Unless `whole_taps`, regulators hold their set points, and their taps have slopes too.
    """
    if state is None:
        state = jnp.broadcast_to(grid.start[:, None], (len(grid.start), len(case.source)))
    ports, outcome = _fixed_point(whole_taps, (grid, accuracy), case, state)
    poison = jnp.where(outcome.status == FlowStatus.CONVERGED, 1, jnp.nan)
    linear = response(grid, case, outcome.discrete, whole_taps, ports * poison)
    return solution_at(grid, case, linear), outcome


def cold_start(grid: Grid, case: Case, state: Array) -> tuple[Array, Discrete]:
    """Loads whose law jumps start inside their band, and leave it only if they must."""
    side = jnp.zeros(case.power.shape, jnp.int8) if grid.laws.jump else None
    return first_guess(grid, case, state), Discrete(state, side)


class _Iteration(NamedTuple):
    ports: Array
    discrete: Discrete
    linear: Response
    history: History | None
    rounds: controls.Rounds
    follows: Array
    """Whether nothing discrete changed in the last step."""
    since: Array
    """Sweeps since a control last moved."""
    progress: Progress
    status: Array
    step: Array


def iterate(
    grid: Grid,
    case: Case,
    start: tuple[Array, Discrete],
    tolerance: float | Array,
    whole_taps: bool,
    depth: int = DEPTH,
    most: int = MOST_SWEEPS,
) -> tuple[Array, Outcome, Response]:
    """Each lane goes its own way: none depends on what the others hold.

    With a `depth` of 0 it is not accelerated. The last sweep's response is given too.
    """

    def again(now: _Iteration) -> _Iteration:
        state, side = now.discrete
        linear = response(grid, case, now.discrete, whole_taps, now.ports)
        image = sweep(grid, case, now.discrete, whole_taps, now.ports, linear)
        change, runs = largest_change(now.ports, image), now.status == RUNNING
        progress, rounds = now.progress.after(change), now.rounds
        is_exact = progress.allows(change, tolerance)
        if len(state):
            state, rounds = controls.act(grid, whole_taps, image, change, is_exact, state, rounds)
            if case.is_held is not None:
                state = jnp.where(case.is_held, now.discrete.state, state)
                rounds = rounds._replace(hunts=rounds.hunts & ~case.is_held)
        moved = crossed = (state != now.discrete.state).any(axis=0)
        if side is not None:
            margin = jnp.where(runs & (now.since < SWEEPS_FOR_SIDES), controls.DOUBT * change, 1e3)
            was, side = side, laws.sides(grid.laws, image[grid.rows.loads], side, margin)
            # Each flow between the controls' moves settles its loads afresh.
            side = jnp.where(moved, 0, side)
            crossed |= differs(side, was)
        better, history = image, now.history
        if history:
            better, history = accelerate(history, now.step, now.ports, image, now.follows)
        failure = jnp.where(
            progress.closest > FAR, int(FlowStatus.NO_SOLUTION), int(FlowStatus.NOT_CONVERGED)
        )
        status = jnp.where((now.since < most) & jnp.isfinite(change), RUNNING, failure)
        status = jnp.where(is_exact & ~crossed, int(FlowStatus.CONVERGED), status)
        return _Iteration(
            jnp.where(runs & (status == RUNNING), better, now.ports),
            Discrete(jnp.where(runs, state, now.discrete.state), side),
            linear,
            history,
            rounds,
            ~crossed,
            jnp.where(moved, 0, now.since + runs),
            progress._replace(closest=jnp.where(crossed, jnp.inf, progress.closest)),
            jnp.where(runs, status, now.status).astype(jnp.int32),
            now.step + 1,
        )

    ports, discrete = start
    zero = jnp.zeros(ports.shape[1], jnp.int32)
    history, rounds = (
        no_history(ports, depth) if depth else None,
        controls.no_rounds(discrete.state),
    )
    shapes = jax.eval_shape(partial(response, grid, case, discrete, whole_taps), ports)
    nothing = jax.tree.map(jnp.zeros_like, shapes)
    far = Progress.none(len(zero))
    first = _Iteration(
        *start, nothing, history, rounds, zero > 0, zero, far, zero + RUNNING, jnp.int32(0)
    )
    last = lax.while_loop(lambda now: (now.status == RUNNING).any(), again, first)
    hunting = last.rounds.moved & last.rounds.hunts
    return last.ports, Outcome(last.status, last.discrete, hunting, last.step + zero), last.linear


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _fixed_point(
    whole_taps: bool, shared: tuple[Grid, Accuracy], case: Case, state: Array
) -> tuple[Array, Outcome]:
    return _FROM_COLD[whole_taps](shared, (case, state))


def _from_cold(whole_taps: bool, shared: tuple[Grid, Accuracy], lanes: Any) -> Any:
    grid, accuracy = shared
    return iterate(grid, lanes[0], cold_start(grid, *lanes), accuracy.tolerance, whole_taps)[:2]


_FROM_COLD = [folded_into_lanes(partial(_from_cold, whole_taps)) for whole_taps in (False, True)]


@_fixed_point.defjvp
def _fixed_point_jvp(whole_taps: bool, primals: Any, tangents: Any) -> Any:
    """From x = F(c, x) follows (I − ∂F/∂x) dx = ∂F/∂c dc, with both partials by autodiff."""
    shared, case, _ = primals
    grid, (ports, outcome) = shared[0], _fixed_point(whole_taps, *primals)
    point = case, outcome.discrete, ports
    _, forcing = jax.jvp(
        lambda c: sweep(grid, c, point[1], whole_taps, ports), (case,), tangents[1:2]
    )

    def inverse(transposed: bool) -> Any:
        run = folded_into_lanes(partial(_solve_linear, whole_taps, transposed))
        return lambda _, target: run(shared, (lax.stop_gradient(point), target))

    def matvec(change: Array) -> Array:
        return (
            change - jax.jvp(partial(sweep, grid, *point[:2], whole_taps), (ports,), (change,))[1]
        )

    change = lax.custom_linear_solve(matvec, forcing, inverse(False), inverse(True))
    nothing = jax.tree.map(lambda x: jnp.zeros(x.shape, jax.dtypes.float0), outcome)
    return (ports, outcome), (change, nothing)


def _solve_linear(
    whole_taps: bool, transposed: bool, shared: tuple[Grid, Accuracy], lanes: Any
) -> Array:
    grid, accuracy = shared
    (case, discrete, ports), target = lanes
    _, feedback = jax.linearize(partial(sweep, grid, case, discrete, whole_taps), ports)
    pull = jax.linear_transpose(feedback, ports)
    size = largest_change(0 * target, target)

    def again(now: Any) -> Any:
        guess, history, progress, runs, step = now
        image = target + (pull(guess)[0] if transposed else feedback(guess))
        change = largest_change(guess, image) / size
        progress = progress.after(change)
        # NaN ends a lane, and stays.
        goes_on = runs & ~progress.allows(change, accuracy.tangent_tolerance) & ~jnp.isnan(change)
        better, history = accelerate(history, step, guess, image, jnp.full(len(size), step > 0))
        guess = jnp.where(goes_on, better, jnp.where(runs, image, guess))
        return guess, history, progress, goes_on, step + 1

    first = target, no_history(target), Progress.none(len(size)), size != 0, jnp.int32(0)
    answer, _, _, runs, _ = lax.while_loop(
        lambda now: now[3].any() & (now[4] < MOST_SWEEPS), again, first
    )
    return jnp.where(runs, jnp.nan, answer)
