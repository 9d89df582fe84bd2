"""The built-in feeders. Each names its source; the tables' buses are numbered as in MATPOWER."""

import csv
from importlib.resources import as_file, files
from typing import NamedTuple

import numpy as np

from jaxcap.model.errors import InputError, suggestion
from jaxcap.model.feeder import Feeder
from jaxcap.model.study import Study
from jaxcap.model.three_phase import ThreePhaseFeeder


class _Example(NamedTuple):
    kv: float
    scales: tuple[float, ...] = ()
    """Load levels of Baran and Wu's study (their Table 2), if they made one."""


_EXAMPLES = {
    "baran-wu-9": _Example(23.0, (1.1, 0.6, 0.3)),
    "baran-wu-69": _Example(12.66, (1.8, 1.0, 0.5)),
    "baran-wu-33": _Example(12.66),
}
_OPENDSS = ("ieee-13",)
EXAMPLES = (*_EXAMPLES, *_OPENDSS)


def _check_name(name: str) -> None:
    if name not in EXAMPLES:
        raise InputError(
            f"no built-in feeder is named {name!r}.{suggestion(name, EXAMPLES)} "
            f"They are {', '.join(EXAMPLES)}."
        )


def example_feeder(name: str) -> Feeder | ThreePhaseFeeder:
    """The built-in feeder of this name, one of `EXAMPLES`."""
    _check_name(name)
    if name in _OPENDSS:
        from jaxcap.io.opendss import read_opendss

        with as_file(files(__name__) / f"{name}.dss") as path:
            return read_opendss(path)
    kv = _EXAMPLES[name].kv
    lines = files(__name__).joinpath(f"{name}.csv").read_text("utf-8").splitlines()
    rows = list(csv.DictReader(line for line in lines if not line.startswith("#")))
    buses = (rows[0]["from"], *(row["to"] for row in rows))
    r_ohm, x_ohm, p_kw, q_kvar = (
        np.array([0.0, *(float(row[key]) for row in rows)])
        for key in ("r_ohm", "x_ohm", "p_kw", "q_kvar")
    )
    parent = np.array([-1, *(buses.index(row["from"]) for row in rows)])
    return Feeder(buses, parent, np.array(kv), r_ohm, x_ohm, p_kw=p_kw, q_kvar=q_kvar, name=name)


def example_study(name: str) -> Study | None:
    """Baran and Wu's study of this feeder with switched banks; None if they made none."""
    _check_name(name)
    scales = _EXAMPLES[name].scales if name in _EXAMPLES else ()
    if not scales:
        return None
    levels = zip(scales, (1000.0, 6760.0, 1000.0), (1.05, 1.0, 1.0), strict=True)
    return Study.from_dict(
        {
            "level": [{"scale": s, "hours": h, "source_voltage": v} for s, h, v in levels],
            "prices": {"energy_per_kwh": 0.06},
            "voltage": {"min": 0.9, "max": 1.1},
            "capacitors": {
                "type": "switched",
                "model": "constant-power",
                "site_cost": 1000.0,
                "cost_per_kvar": 3.0,
                "max_kvar": 3000.0,
            },
        }
    )
