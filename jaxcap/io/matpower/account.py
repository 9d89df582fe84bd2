"""What became of each field of a case."""

import numpy as np

from jaxcap.io.matpower.case import Case
from jaxcap.model.errors import some
from jaxcap.model.feeder import Feeder
from jaxcap.model.inventory import Reading

_BASE = Reading("baseMVA", "the base of a MATPOWER case")
# Each table's columns in order. Those with a star are not used.
_COLUMNS = {
    "bus": ("buses", "bus_i type Pd Qd Gs Bs area* Vm* Va* baseKV zone* Vmax* Vmin*"),
    "gen": ("generators", "bus Pg Qg Qmax* Qmin* Vg mBase* status Pmax* Pmin*"),
    "branch": (
        "branches",
        "fbus tbus r x b rateA rateB* rateC* ratio angle status angmin* angmax*",
    ),
}
# MATPOWER's own fields for costs, names and results need no remark.
_USUAL = {"version", "gencost", "areas", "dcline", "dclinecost", "bus_name", "gentype", "genfuel"}
_USUAL |= {"order", "et", "success", "iterations"}


def account(case: Case) -> tuple[Reading, ...]:
    """The columns of the three tables, and the other fields."""
    readings = [_BASE]
    for field, (read_as, columns) in _COLUMNS.items():
        width, names = getattr(case, field).shape[1], columns.split()
        used = tuple(name for name in names if "*" not in name)
        left = [name[:-1] for name in names[:width] if "*" in name]
        left += [f"no. {len(names) + 1} to {width}"] * (width > len(names))
        readings.append(Reading(field, read_as, used, tuple(left)))
    others = (field for field in case.others if field != "version")
    return (*readings, *(Reading(field, reason="not in MATPOWER's power flow") for field in others))


def unused_notes(case: Case) -> list[str]:
    """A note on the fields that the case's author added, and may think are counted."""
    added = [
        field
        for field, value in case.others.items()
        if field not in _USUAL and not isinstance(value, str)
        if not isinstance(value, np.ndarray) or value.size
    ]
    if not added:
        return []
    return [
        f"Did not read field {some(added, 20)}, and nor does MATPOWER's power flow. A capacitor "
        "counts only in Bs or Qd, or under [[existing]] in a study."
    ]


def is_from_case(feeder: Feeder) -> bool:
    """Whether the feeder's file is a case, and not plain matrices."""
    return _BASE in feeder.account
