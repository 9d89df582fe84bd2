"""The best sizes at given sites, as a pure and differentiable JAX function of the inputs."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxcap.distflow.flow import as_numbers
from jaxcap.model import Bank, Feeder, InputError, Plan, SolveError, Study
from jaxcap.model.errors import suggestion
from jaxcap.model.plan import RegulatorSetting
from jaxcap.model.schedule import as_schedule
from jaxcap.network.build import state
from jaxcap.network.statement import Statement
from jaxcap.planning.schedule import priced_banks, priced_regulators
from jaxcap.planning.verbs import size
from jaxcap.runtime.programs import program
from jaxcap.search.explorer import ZERO_SIZE
from jaxcap.search.menu import MAX_SITES, Menu
from jaxcap.sensitivity.inputs import Frame, SizingInputs, frame_of, own_inputs, site_names, stated
from jaxcap.sensitivity.kkt import Linearisation, differentiable, linearise
from jaxcap.sizing import Sizing, SizingStatus, phase_i_ii
from jaxcap.sizing.engine import final_tolerance, size_all
from jaxcap.sizing.problem import FIXED, ON, SIZES

_SIGNED = ("p_kw", "q_kvar")
_FAILURES = {
    SizingStatus.INFEASIBLE: (
        "no settings at these sites keep the limits and the budget, so there is no optimum to "
        "differentiate. Ease a limit, or choose other sites."
    ),
    SizingStatus.UNFINISHED: (
        "the sizing did not reach a point that meets the optimality conditions. "
        "Move an input a little, or leave out a site that is next to another."
    ),
    SizingStatus.NO_FLOW: "the power flow has no solution (voltage collapse). Lower the load.",
}


class Optimum(NamedTuple):
    """Unless `status` is 0, every figure is NaN, and so are the derivatives."""

    cost: Array
    """Yearly, as `Plan.cost`. A site whose size is zero costs nothing."""
    kvar: Array
    """Each bank's size, following `OptimalSizing.banks`."""
    settings: Array
    """In kvar, shape (banks, levels)."""
    status: Array
    """A `SizingStatus`: 0 optimal, 1 infeasible, 2 unfinished, 3 no power flow."""

    def check(self) -> "Optimum":
        """This optimum, or a `SolveError` that says why there is none. Not for use under `jit`."""
        if failure := int(np.max(self.status)):
            raise SolveError(_FAILURES[SizingStatus(failure)])
        return self


class OptimalSizing:
    """Call it for the `Optimum`. It composes with `grad`, `jacfwd`, `hessian`, `jit` and `vmap`.

    Whatever is discrete is held: the sites, their types, the taps, and sizes that come in whole
    banks. The rest is sized again at each call, on the exact flow.

    Args:
        sites: Bus names, for which `size` makes the discrete choices; or a plan that has them.

    Attributes:
        inputs: The study's and the feeder's own `SizingInputs`.
        sites: Bus names, in the order given.
        banks: The bus and the type of each bank. A mixed site can have two.
    """

    def __init__(
        self, feeder: Feeder, study: Study | None, sites: Plan | Iterable[str | int]
    ) -> None:
        menu, banks, regulators = equipment(state(feeder, study), sites)
        self._frame = frame_of(menu, banks, regulators)
        self.inputs: SizingInputs = own_inputs(menu, banks)
        self.sites: tuple[str, ...] = site_names(banks)
        self.banks: tuple[tuple[str, str], ...] = tuple((bank.bus, bank.type) for bank in banks)

    def __call__(self, inputs: SizingInputs | None = None, /, **changes: ArrayLike) -> Optimum:
        """The optimum at `inputs` (default: its own) with some fields changed.

        One number stands for that value at every level, bus, bank or site.
        """
        given = (self.inputs if inputs is None else inputs)._asdict() | changes
        shaped = {name: self._shaped(name, values) for name, values in given.items()}
        return optimum(self._frame, SizingInputs(**shaped))[0]

    def _shaped(self, name: str, values: Any) -> Any:
        names = SizingInputs._fields
        if name not in names:
            hint = suggestion(name, names)
            raise InputError(f"there is no input {name!r}.{hint} They are {', '.join(names)}.")
        values, shape = as_numbers(name, values), getattr(self.inputs, name).shape
        if values.shape not in ((), shape[:1], shape):
            raise InputError(f"{name} has shape {values.shape}. Give one number, or {shape}.")
        if isinstance(values, np.ndarray) and not (values >= 0).all() and name not in _SIGNED:
            raise InputError(f"{name} must be zero or more.")
        by_first_axis = values.reshape(values.shape + (1,) * (len(shape) - values.ndim))
        return by_first_axis * np.ones(shape)


def equipment(
    statement: Statement, sites: Plan | Iterable[str | int]
) -> tuple[Menu, Sequence[Bank], Sequence[RegulatorSetting]]:
    """The banks and regulators of a plan, or of the best plan at some buses."""
    statement.study.require_banks_as_given("a sensitivity")
    if isinstance(sites, Plan):
        if any(old.action != "keep" for old in sites.existing):
            raise InputError(
                "the plan changes existing banks, and a sensitivity takes them as they stand. "
                "Describe them as the plan leaves them, and plan again without [changes]."
            )
        menu = Menu(statement.with_sites(bank.bus for bank in sites.banks))
        schedule = as_schedule(sites)
        banks = priced_banks(menu, schedule)
        if len({(bank.bus, bank.type) for bank in banks}) < len(banks):
            raise InputError("the plan has two banks of one type at one bus. Join them.")
        return menu, banks, priced_regulators(menu, schedule)
    names = [sites] if isinstance(sites, str) else list(dict.fromkeys(map(str, sites)))
    menu = Menu(statement := statement.with_sites(names))
    names = [statement.bus_name(place) for place in statement.site_places(names, "sites")]
    if len(names) > MAX_SITES:
        raise InputError(f"sites: there are {len(names):,}. Give at most {MAX_SITES}.")
    kind, off = statement.study.capacitors.type, [0.0] * len(statement.levels)
    if kind == "mixed" or menu.has_banks:
        plan = size(statement.feeder, statement.study, names)
        chosen = [regulator for regulator in plan.regulators if regulator.name is None]
        return menu, sorted(plan.banks, key=lambda bank: names.index(bank.bus)), chosen
    regulators = size(statement.feeder, statement.study, names).regulators if menu.has_taps else ()
    return menu, [Bank(bus=bus, type=kind, kvar=0, settings=off) for bus in names], regulators


def optimum(frame: Frame, inputs: SizingInputs) -> tuple[Optimum, Sizing]:
    """The differentiable optimum, and the solver's own result."""
    problem, sites, site_cost, allowed = _stated(frame, inputs)
    # The solver runs on plain values, so that one compiled program serves every transformation.
    plain_problem, plain_sites = lax.stop_gradient((problem, sites))
    batch = jax.tree.map(lambda values: values[None], plain_sites)
    tolerance = np.float64(final_tolerance())
    sizings = _run(size_all, (phase_i_ii,), plain_problem, batch, tolerance)
    sizing = jax.tree.map(lambda values: values[0], sizings)
    at = _run(linearise, (), plain_problem, plain_sites, sizing)
    x, cost = _differentiable(problem, sites, at)
    return _in_user_units(frame, x, cost, site_cost, _status(sizing, at, allowed)), sizing


_stated, _differentiable = jax.jit(stated), jax.jit(differentiable)


def _run(function: Callable[..., Any], static: tuple[Hashable, ...], *arguments: Any) -> Any:
    """As a tuned program, unless a caller is tracing: those cannot be nested."""
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(arguments)):
        return jax.jit(function, static_argnums=range(len(static)))(*static, *arguments)
    return program(function, *static)(*arguments)


@jax.jit
def _status(sizing: Sizing, at: Linearisation, allowed: Array) -> Array:
    status = jnp.where(allowed, sizing.status, int(SizingStatus.INFEASIBLE))
    is_unproven = (status == SizingStatus.OPTIMAL) & ~at.holds
    return jnp.where(is_unproven, int(SizingStatus.UNFINISHED), status)


@jax.jit
def _in_user_units(frame: Frame, x: Array, cost: Array, site_cost: Array, status: Array) -> Optimum:
    poison = jnp.where(status == SizingStatus.OPTIMAL, 1.0, jnp.nan)
    x = jnp.where(x > ZERO_SIZE, x, 0)
    cost += jnp.sum(site_cost * x[SIZES].any(axis=0)) + frame.regulator_cost
    x *= frame.base_kva * poison
    kvar = x[frame.bank_part, frame.bank_slot]
    settings = jnp.where(frame.bank_part == FIXED, kvar, x[ON, frame.bank_slot])
    return Optimum(cost * frame.cost_unit * poison, kvar, settings.T, status)
