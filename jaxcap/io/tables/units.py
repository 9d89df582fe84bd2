"""From a table's columns to kW, kvar and ohms."""

from dataclasses import dataclass

import numpy as np

from jaxcap.io.tables.quantities import PU, UNITS, Unit
from jaxcap.io.tables.table import LOAD_ROLES
from jaxcap.io.tables.values import Values, row_list
from jaxcap.io.text.cells import BLANKS
from jaxcap.model.feeder import Bools, Floats

_PARTNERS = {"r": "x", "x": "r", "r0": "r", "x0": "r", "p": "q", "q": "p", "shunt_q": "q"}
_PARTNERS |= {"gen_p": "p", "gen_q": "gen_p"}
_MEGA = {"p": "mw", "gen_p": "mw", "shunt_p": "mw", "s": "mva", "gen_s": "mva"}
_MEGA |= {"q": "mvar", "gen_q": "mvar", "shunt_q": "mvar"}


@dataclass(frozen=True)
class Converter:
    """Reads quantities in engineering units.

    Attributes:
        matpower: Whether columns with no unit are in MATPOWER's: pu, MW and Mvar.
        impedance: The unit of impedances whose headings give none, if the file tells it otherwise.
        megawatts: Whether powers with no unit are in MW, whatever the rest is in.
        per_phase: Whether the file's notes say that its loads are per phase.
    """

    base_mva: float | None
    matpower: bool
    impedance: Unit | None = None
    megawatts: bool = False
    hertz: float | None = None
    per_phase: bool = False

    @property
    def is_per_unit(self) -> bool:
        """Whether impedances with no unit are in pu."""
        return self.matpower or self.impedance == PU

    def unit(self, values: Values, role: str) -> Unit:
        """A column's unit: its own, or that of its partner (X follows R), or the usual one."""
        column = values.column(role)
        assert column is not None
        if unit := values.unit(column):
            return unit
        choices = list(UNITS[role].values())
        partner = values.column(_PARTNERS.get(role, ""))
        if role == "gen_q" and not (partner and values.unit(partner)):
            partner = values.column("q")
        is_impedance = role in ("r", "x", "r0", "x0")
        reason = ", as MATPOWER does" if self.matpower else ""
        if partner and (like := values.unit(partner)):
            unit = next((u for u in choices if u[1:] == like[1:]), choices[0])
        elif self.megawatts and role in _MEGA:
            unit = UNITS[role][_MEGA[role]]
        else:
            unit = choices[0]
            values.log.assumed.add(role.removesuffix("_a"))
            if self.matpower and (is_impedance or role in _MEGA):
                unit = PU if is_impedance else UNITS[role][_MEGA[role]]
            elif self.impedance and is_impedance:
                unit = self.impedance
                reason = f" on {self.base_mva:g} MVA" if unit.per_unit and self.base_mva else ""
        values.note(f"Column {column.text!r} has no unit; took {unit.name}{reason}.")
        return unit

    def base(self, values: Values) -> float:
        if self.base_mva is None:
            values.log.fault(
                f"{values.place}: values are in per-unit, but the base power is not given. "
                "Give it with --base-mva."
            )
        values.log.assumed.add("base")
        return self.base_mva or 1.0

    def power(self, values: Values, role: str) -> Floats:
        """A column in kW, kvar or kVA; zeros where it is absent or empty."""
        column = values.column(role)
        if column is None:
            return np.zeros(len(values.rows))
        numbers = values.numbers(column, blank=0.0)
        if not numbers.any():
            return numbers
        unit = self.unit(values, role)
        return numbers * unit.factor * (1e3 * self.base(values) if unit.per_unit else 1)

    def pair(self, values: Values, prefix: str = "") -> tuple[Floats, Floats]:
        """kW and kvar, from whichever two of P, Q, S and the power factor each row has.

        Args:
            prefix: "gen_" for generation, where P or S alone is at unity power factor.
        """
        roles = [f"{prefix}{role}" for role in LOAD_ROLES]
        has_p, has_q, has_s, has_factor = (_filled(values, role) for role in roles)
        if not prefix and len({column.role for column in values.table.all(*roles)}) < 2:
            values.log.fault(
                f"{values.place}: the loads need two columns: P and Q, or P or kVA with a power "
                "factor. Add the missing one, or name it with --columns."
            )
        p_kw, q_kvar = self.power(values, roles[0]), self.power(values, roles[1])
        by_size = has_s & ~has_p
        by_factor = (has_p | has_s) & ~has_q & (has_factor | ~(has_p & has_s))
        if not values.table.has(roles[3]) or prefix or values.table.has(roles[1]):
            by_factor &= has_factor
        # A generator's kVA beside its kW is its rating.
        by_rest = has_s & (has_p ^ has_q) & ~by_factor & (has_q | (not prefix))
        kva = self.power(values, roles[2]) if (by_size | by_rest).any() else np.zeros(len(p_kw))
        known = np.where(has_p, p_kw, q_kvar)
        for i in np.flatnonzero(by_rest & (np.abs(known) > kva)):
            values.fault(
                values.rows[i], values.table.all(roles[2])[0], "below P or Q. Correct one."
            )
        rest = np.sqrt(np.maximum(kva**2 - known**2, 0))
        p_kw = np.where(by_size, np.where(by_rest, rest, kva), p_kw)
        if (by_rest & has_p).any():
            values.note("Took the loads as lagging.")
            q_kvar = np.where(by_rest & has_p, rest, q_kvar)
        if by_factor.any():
            factor = power_factors(values, roles[3], by_factor & (p_kw != 0))
            p_kw = np.where(by_size & by_factor, kva * np.abs(factor), p_kw)
            q_kvar = np.where(by_factor, p_kw * np.sqrt(1 - factor**2) / factor, q_kvar)
        lacking = ~(has_q | by_factor | by_rest)
        if prefix and (lacking & (p_kw != 0)).any():
            values.note("Took generation with no kvar and no power factor at unity.")
        for role, empty in (("p", ~(has_p | has_s)), ("q", lacking)) if not prefix else ():
            if empty.any() and (column := values.column(role)) and not values.table.has("p_a"):
                rows = row_list(values.rows[i] for i in np.flatnonzero(empty))
                values.note(f"Took the empty {column.text!r} in {rows} as 0.")
        return p_kw, q_kvar


def _filled(values: Values, role: str) -> Bools:
    column = values.column(role)
    texts = values.texts(column) if column else [""] * len(values.rows)
    return np.array([text not in BLANKS for text in texts], bool)


def power_factors(values: Values, role: str, needed: Bools) -> Floats:
    """Negative where leading."""
    column = values.column(role)
    assert column is not None
    factor = values.quantity(column)
    bad = (factor == 0) | (np.abs(factor) > 1)
    for i in np.flatnonzero(bad & needed):
        values.fault(values.rows[i], column, "give a power factor above 0, and at most 1.")
    if role == "power_factor":
        values.note("Took power factors as lagging, unless negative or marked as leading.")
    else:
        values.note("Took generators as giving kvar, unless their PF is negative or leading.")
    return np.where(bad, 1.0, np.where(values.leading(column), -np.abs(factor), factor))
