"""Plan files: reading them back, and writing them in the format that a name asks for."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxcap.io.text.files import PathLike, naming, read_typed, write_whole
from jaxcap.io.text.typed import parse_json
from jaxcap.model import Feeder, InputError, Plan, Schedule, ThreePhaseFeeder
from jaxcap.model.schedule import EXAMPLE, as_schedule

PLAN_SUFFIXES = (".json", ".csv", ".xlsx", ".m", ".mat", ".dss")


def read_plan(path: PathLike) -> Plan:
    """Read a whole plan, as `write_plan` saved it in JSON."""
    data = _read(path)
    with naming(path):
        if not isinstance(data, dict) or "cost" not in data:
            raise InputError("this is not a whole plan. Score a list of banks with evaluate.")
        return Plan.from_dict(data)


def read_schedule(path: PathLike) -> Schedule:
    """Read the banks and taps of a plan file, whole or typed with only `bus` and `settings`."""
    data = _read(path)
    with naming(path):
        return as_schedule(data)


def _read(path: PathLike) -> Any:
    if (suffix := Path(path).suffix.lower()) in PLAN_SUFFIXES[1:]:
        raise InputError(f"{path}: plans are read from JSON, not {suffix}, as in {EXAMPLE}.")
    text = read_typed(path)
    with naming(path):
        data = parse_json(text)
        Plan.check_format(data)
    return data


def write_plan(
    plan: Plan,
    path: PathLike,
    feeder: Feeder | ThreePhaseFeeder | None = None,
    *,
    inputs: Mapping[str, str] | None = None,
) -> None:
    """Write a plan, whole or not at all, in the format of the name's suffix.

    Args:
        path: Ends in .json, .csv, .xlsx, .m or .mat (a MATPOWER case) or .dss (OpenDSS
            capacitors). The last three are at the first level; `write_matpower` and
            `write_opendss` take any.
        feeder: The plan's feeder, which .m, .mat and .dss need.
        inputs: Lines for a workbook's "Inputs" sheet, such as the command and its files.
    """
    suffix = Path(path).suffix.lower()
    if suffix not in PLAN_SUFFIXES:
        raise InputError(f"{path}: end the name with one of {', '.join(PLAN_SUFFIXES)}.")
    if suffix == ".json":
        write_whole(path, json.dumps(plan.to_dict(), indent=2) + "\n")
    elif suffix in (".csv", ".xlsx"):
        from jaxcap.io.plan_tables import plan_csv, plan_workbook

        write_whole(path, plan_csv(plan) if suffix == ".csv" else plan_workbook(plan, inputs or {}))
    elif feeder is None:
        raise InputError(f"{path}: a {suffix} file needs the feeder too. Pass feeder=.")
    elif suffix in (".m", ".mat"):
        if isinstance(feeder, ThreePhaseFeeder):
            raise InputError(f"{path}: a MATPOWER case cannot hold phases. Write a .dss file.")
        from jaxcap.io.matpower.write import write_matpower

        write_matpower(plan, feeder, path)
    else:
        from jaxcap.io.opendss import write_opendss

        write_opendss(plan, feeder, path)
