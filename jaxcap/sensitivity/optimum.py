"""The best sizes at given sites, as a pure and differentiable JAX function of the inputs."""

from collections.abc import Iterable, Sequence
from functools import partial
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
from jaxcap.network import Network, NetworkModel
from jaxcap.network.build import state
from jaxcap.network.models import check_model
from jaxcap.network.statement import Statement
from jaxcap.planning.methods import resolve
from jaxcap.planning.schedule import priced_banks, priced_regulators
from jaxcap.planning.verbs import size
from jaxcap.runtime.masking import maskable
from jaxcap.runtime.programs import program
from jaxcap.search.explorer import ZERO_SIZE
from jaxcap.search.menu import MAX_SITES, Menu
from jaxcap.sensitivity.inputs import Frame, SizingInputs, frame_of, own_inputs, site_names, stated
from jaxcap.sensitivity.kkt import Linearisation, differentiable, linearise
from jaxcap.sizing import Sites, Sizing, SizingSolver, SizingStatus, phase_i_ii
from jaxcap.sizing.engine import final_tolerance, size_all
from jaxcap.sizing.problem import FIXED, ON, SIZES

_SIGNED = ("p_kw", "q_kvar", "r_ohm", "x_ohm")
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
    banks. The rest is sized again at each call.

    Args:
        sites: Bus names, for which `size` makes the discrete choices; or a plan that has them.
        sizing: A solver's name, or your own. Derivatives hold only at an optimum, so its answer
            is refined until it meets the optimality conditions.
        network: A model's name, or your own. Every figure is then the model's. Default: exact.

    Attributes:
        inputs: The study's and the feeder's own `SizingInputs`.
        sites: Bus names, in the order given.
        banks: The bus and the type of each bank. A mixed site can have two.
    """

    def __init__(
        self,
        feeder: Feeder,
        study: Study | None,
        sites: Plan | Iterable[str | int],
        *,
        sizing: str | SizingSolver | None = None,
        network: str | NetworkModel | None = None,
    ) -> None:
        statement = state(feeder, study)
        self._sizing, self._network = sizing or "phase-i-ii", network or "distflow"
        resolve("sizing", self._sizing)
        name, model = resolve("network", self._network)
        if model is not None:
            check_model(statement.network.using(model), name, statement.default_sites)
        menu, banks, regulators = equipment(statement, sites, sizing=sizing, network=network)
        self._frame = frame_of(menu, banks, regulators)
        self.inputs: SizingInputs = own_inputs(menu, banks)
        self.sites: tuple[str, ...] = site_names(banks)
        self.banks: tuple[tuple[str, str], ...] = tuple((bank.bus, bank.type) for bank in banks)

    def __call__(
        self,
        inputs: SizingInputs | None = None,
        /,
        *,
        network: str | NetworkModel | None = None,
        **changes: ArrayLike,
    ) -> Optimum:
        """The optimum at `inputs` (default: its own) with some fields changed.

        One number stands for that value at every level, bus, bank or site. `network` is a model
        for this call alone, whose parameters can be differentiated by as the inputs are.
        """
        given = (self.inputs if inputs is None else inputs)._asdict() | changes
        shaped = {name: self._shaped(name, values) for name, values in given.items()}
        # Resolved at each call, since a method may have changed since the last.
        solver = resolve("sizing", self._sizing)[1]
        model, loads = resolve("network", network or self._network)[1], self._frame.loads
        frame = self._frame._replace(loads=loads._replace(problem=loads.problem.using(model)))
        return optimum(frame, SizingInputs(**shaped), solver)[0]

    def _shaped(self, name: str, values: Any) -> Any:
        names = SizingInputs._fields
        if name not in names:
            hint = suggestion(name, names)
            raise InputError(f"there is no input {name!r}.{hint} They are {', '.join(names)}.")
        own = getattr(self.inputs, name)
        if values is None and name in SizingInputs._field_defaults:
            return own
        if own is None:
            raise InputError(
                f"{name} is not for a three-phase feeder, whose lines are its model's."
            )
        values, shape = as_numbers(name, values), own.shape
        if values.shape not in ((), shape[:1], shape):
            raise InputError(f"{name} has shape {values.shape}. Give one number, or {shape}.")
        if isinstance(values, np.ndarray) and not (values >= 0).all() and name not in _SIGNED:
            raise InputError(f"{name} must be zero or more.")
        by_first_axis = values.reshape(values.shape + (1,) * (len(shape) - values.ndim))
        return by_first_axis * np.ones(shape)


def equipment(
    statement: Statement, sites: Plan | Iterable[str | int], **methods: Any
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
        plan = size(statement.feeder, statement.study, names, **methods)
        chosen = [regulator for regulator in plan.regulators if regulator.name is None]
        return menu, sorted(plan.banks, key=lambda bank: names.index(bank.bus)), chosen
    regulators: Sequence[RegulatorSetting] = ()
    if menu.has_taps:
        regulators = size(statement.feeder, statement.study, names, **methods).regulators
    return menu, [Bank(bus=bus, type=kind, kvar=0, settings=off) for bus in names], regulators


def optimum(
    frame: Frame, inputs: SizingInputs, solver: SizingSolver = phase_i_ii
) -> tuple[Optimum, Sizing]:
    """The differentiable optimum, and the solver's own result."""
    # The solver runs on plain values, so that one compiled program serves every transformation.
    problem, sites, _, allowed = _stated(*lax.stop_gradient((frame, inputs)))
    sizing = _sized(solver, problem, sites)
    if solver is not phase_i_ii:
        refined = _sized(phase_i_ii, problem, sites._replace(start=sizing.variables))
        has_failed = sizing.status != SizingStatus.OPTIMAL
        sizing = refined._replace(status=jnp.where(has_failed, sizing.status, refined.status))
    run = jax.jit(linearise) if _is_traced(problem, sites, sizing) else program(linearise)
    at = run(problem, sites, sizing)
    return _differentiable(frame, inputs, at, _status(sizing, at, allowed)), sizing


_stated = jax.jit(stated)


def _sized(solver: SizingSolver, problem: Network, sites: Sites) -> Sizing:
    tolerance = np.float64(final_tolerance())
    if _is_traced(problem, sites):
        return _size_one(solver, problem, sites, tolerance)
    batch = jax.tree.map(lambda values: values[None], sites)
    sizings = program(size_all, solver)(problem, batch, tolerance)
    return jax.tree.map(lambda values: values[0], sizings)


def _is_traced(*arguments: Any) -> bool:
    """Tuned programs cannot run inside a caller's, and their one-kernel loops fail to compile."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(arguments))


@partial(jax.jit, static_argnums=0)
def _size_one(solver: SizingSolver, problem: Network, sites: Sites, tolerance: Array) -> Sizing:
    return solver(problem, sites, problem.circuit_model, tolerance)


@jax.jit
def _status(sizing: Sizing, at: Linearisation, allowed: Array) -> Array:
    status = jnp.where(allowed, sizing.status, int(SizingStatus.INFEASIBLE))
    is_unproven = (status == SizingStatus.OPTIMAL) & ~at.holds
    return jnp.where(is_unproven, int(SizingStatus.UNFINISHED), status)


@jax.jit
@maskable
def _differentiable(
    frame: Frame, inputs: SizingInputs, at: Linearisation, status: Array
) -> Optimum:
    problem, sites, site_cost, _ = stated(frame, inputs)
    x, cost = differentiable(problem, sites, at)
    poison = jnp.where(status == SizingStatus.OPTIMAL, 1.0, jnp.nan)
    x = jnp.where(x > ZERO_SIZE, x, 0)
    cost += jnp.sum(site_cost * x[SIZES].any(axis=0)) + frame.regulator_cost
    x *= frame.base_kva * poison
    kvar = x[frame.bank_part, frame.bank_slot]
    settings = jnp.where(frame.bank_part == FIXED, kvar, x[ON, frame.bank_slot])
    return Optimum(cost * frame.cost_unit * poison, kvar, settings.T, status)
