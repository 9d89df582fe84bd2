"""DistFlow with its one nonlinear equation relaxed to a cone.

With the symbols of `distflow.equations`, w the squared voltage after a branch's ratio, and c the
output of new capacitors:

    P_j = p_j + r_j l_j + Σ P_k
    Q_j = q_j + x_j l_j + Σ Q_k − c_j
    v_j = w_j − 2 (r_j P_j + x_j Q_j) + (r_j² + x_j²) l_j
    l_j w_j ≥ P_j² + Q_j²

Every feasible plan is a point of this model, at its own cost, whatever the signs of its flows and
reactances. So the least cost of the model is a lower bound.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxcap.model.feeder import Floats, Ints
from jaxcap.relaxations.conic.equipment import POWER_UNIT, Equipment, add_equipment
from jaxcap.relaxations.conic.grid import Grid
from jaxcap.relaxations.conic.program import Cones, Program
from jaxcap.relaxations.conic.ranges import Ranges
from jaxcap.sizing.problem import FIXED

WIDEST_SWING = 1e4
"""In pu. If a source's P has a wider range, a flag for its sign would be lost in tolerances."""


class Design(NamedTuple):
    """A plan's decisions, as the values of the same fields of `Equipment`."""

    sizes: Floats
    on: Floats
    boost: Floats


class ConeModel:
    """A `Program`, and the columns of its flows, each of shape (levels, places)."""

    def __init__(self, grid: Grid, ranges: Ranges) -> None:
        self.grid, self.ranges = grid, ranges
        self.program = program = Program()
        self.equipment: Equipment = add_equipment(program, grid, ranges.largest)
        price = grid.loss_price
        self.v = program.variables(*ranges.v, cost=price * grid.g_loss)
        self.p = program.variables(*ranges.p, unit=POWER_UNIT)
        self.q = program.variables(*ranges.q, unit=POWER_UNIT)
        self.current = program.variables(*ranges.current, cost=price * grid.r, unit=POWER_UNIT**2)
        self.v_above = self._after_regulators()
        """Times the grid's `gain`, it is w."""

        self._balance_power()
        fed = np.s_[:, 1:]
        program.equate(
            (1, self.v[fed]),
            (-grid.gain[fed], self.v_above[fed]),
            (2 * grid.r[fed], self.p[fed]),
            (2 * grid.x[fed], self.q[fed]),
            (-grid.z_squared[fed], self.current[fed]),
        )
        self.has_cone = (grid.z_squared > 0) | np.isfinite(grid.most_current)
        """Elsewhere the current changes nothing."""
        typical = grid.subtree_sum(np.arange(grid.count), np.hypot(grid.p, grid.q))
        parts: Any = self.p, self.q, self.v_above, self.current, grid.gain, typical
        program.cones.append(Cones(*(part[self.has_cone] for part in parts)))
        self._limit_ends()
        self._limit_power_factor()

    def point(self, design: Design, flows: Any) -> Floats:
        """The values of all the variables for a plan, given its exact `Solution`."""
        x = np.zeros(len(self.program.cost))
        for name, values in design._asdict().items():
            x[getattr(self.equipment, name)] = values
        exact = flows.v, flows.p, flows.q, flows.current_squared
        for columns, values in zip((self.v, self.p, self.q, self.current), exact, strict=True):
            x[columns] = values[:, : self.grid.count]
        return self.program.completed(x)

    def design(self, x: Floats) -> Design:
        """The decisions at a solver's point."""
        within = np.clip(x, self.program.lower, self.program.upper)
        return Design(*(within[getattr(self.equipment, name)] for name in Design._fields))

    def mismatch(self, x: Floats) -> float:
        """The largest error of a point in the exact equations.

        For the cones it is the power that a level spends on current that does not flow.
        """
        w = np.maximum(self.grid.gain * x[self.v_above], np.finfo(float).eps)
        slack = x[self.current] - (x[self.p] ** 2 + x[self.q] ** 2) / w
        wasted = np.sum(np.sqrt(self.grid.z_squared) * abs(slack), axis=1)
        return max(float(wasted.max()), self.program.nonconvex_error(x))

    def _after_regulators(self) -> Ints:
        program, places, boost = self.program, self.grid.tap_places, self.equipment.boost
        above = self.v[:, self.grid.parent]
        low, high = 1 + program.lower[boost], 1 + program.upper[boost]
        ratio = program.variables(low, high, rule=lambda x: 1 + x[boost])
        program.equate((1, ratio), (-1, boost), to=1)
        above[:, places] = program.product(program.power(ratio, 2), above[:, places])
        return above

    def _balance_power(self) -> None:
        program, grid, v = self.program, self.grid, self.v
        real = program.equate((1, self.p), (-grid.r, self.current), (-grid.g, v), to=grid.p)
        reactive = program.equate((1, self.q), (-grid.x, self.current), (grid.b, v), to=grid.q)
        for rows, flow, law in zip((real, reactive), (self.p, self.q), grid.laws, strict=True):
            program.extend(rows[:, grid.parent[1:]], (-1, flow[:, 1:]))
            varies = law.size != 0
            factor = program.power(v[varies], law.exponent[varies])
            program.extend(rows[varies], (-law.size[varies], factor))

        sites, fixed, on = grid.menu.candidates, self.equipment.sizes[FIXED], self.equipment.on
        if not grid.is_impedance:
            program.extend(reactive[:, sites], (1, fixed), (1, on))
            return
        setting = program.variables(
            np.zeros(on.shape),
            self.ranges.largest,
            unit=POWER_UNIT,
            rule=lambda x: x[fixed] + x[on],
        )
        program.equate((-1, setting), (1, fixed), (1, on))
        program.extend(reactive[:, sites], (1, program.product(setting, v[:, sites], POWER_UNIT)))

    def _limit_ends(self) -> None:
        """The squared current at each end of a branch is linear in the flows."""
        grid = self.grid
        if grid.ends is None:
            return
        rated, columns = np.isfinite(grid.rating), (self.current, self.v, self.p, self.q)
        factors = np.array(np.broadcast_arrays(*grid.ends.terms(grid.r, grid.x)))
        for end in np.moveaxis(factors, 2, 0):
            terms = ((f[rated], c[rated]) for f, c in zip(end, columns, strict=True))
            self.program.require(*terms, high=grid.rating[rated])

    def _limit_power_factor(self) -> None:
        """±Q ≤ tangent · |P|. Where P may have either sign, a flag says which."""
        limits: Any = self.grid.statement.network.power_factor
        if limits is None:
            return
        program, p, q = self.program, self.p[:, limits.sources], self.q[:, limits.sources]
        most_in, most_out = np.maximum(program.upper[p], 0), np.maximum(-program.lower[p], 0)
        size = program.variables(
            0, np.maximum(most_in, most_out), unit=POWER_UNIT, rule=lambda x: abs(x[p])
        )
        program.require((1, size[most_out == 0]), (-1, p[most_out == 0]), high=0)
        either = (most_out > 0) & (most_in + most_out < WIDEST_SWING)
        exports = program.flags(p[either].shape, lambda x: x[p[either]] < 0)
        size_term, room_in, room_out = (1, size[either]), 2 * most_in[either], 2 * most_out[either]
        program.require(size_term, (-1, p[either]), (-room_out, exports), high=0)
        program.require(size_term, (1, p[either]), (room_in, exports), high=room_in)
        for sign, tangent, applies in zip((1, -1), limits.tangent, limits.applies, strict=True):
            if applies:
                program.require((sign, q), (-tangent, size), high=self.grid.allowance)
