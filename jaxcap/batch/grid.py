"""Studies that differ in a few keys."""

import itertools
import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

from jaxcap.model import InputError, Study

MOST_CASES = 1_000_000
"""A larger grid is a slip: it would not fit in memory."""

_MULTIPLIERS = {"scale": "load", "generation": "generation"}
"""Keys that multiply a column of every level, and the kind of class that goes with each."""
_STEP = re.compile(r"(\w+)(?:\[(\d{1,9})\])?")


def study_grid(study: Study | None, values: Mapping[str, Iterable[Any]]) -> list[Study]:
    """A study for each combination of values. The last key changes fastest.

    Args:
        values: By dotted key, such as "prices.energy_per_kwh" or "level[1].hours". The keys
            "scale" and "generation" multiply the load, or the generation, at every level.
    """
    if not isinstance(study, Study | None):
        raise InputError(f"study is a {type(study).__name__}. Use read_study(path) or Study().")
    return [varied(study or Study(), parameters) for parameters in combinations(values)]


def combinations(values: Mapping[str, Iterable[Any]]) -> list[dict[str, Any]]:
    """Every choice of one value for each key."""
    columns = []
    for key, given in values.items():
        is_list = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
        columns.append(list(given) if is_list else [])
        if not columns[-1]:
            raise InputError(f"{key}: give a list of one or more values.")
    check_size(math.prod(map(len, columns)))
    return [dict(zip(values, choice, strict=True)) for choice in itertools.product(*columns)]


def check_size(cases: int) -> None:
    if cases > MOST_CASES:
        raise InputError(f"that makes {cases:,} cases. Split it into runs of {MOST_CASES:,}.")


def varied(study: Study, parameters: Mapping[str, Any]) -> Study:
    """The study with these keys changed. They change together, so only the end must be valid."""
    if not parameters:
        return study
    tables = {re.split(r"[.\[]", key)[0] for key in parameters}
    keeps_profile = not tables & {"profile", *_MULTIPLIERS}
    # A year of rows is shared between the studies, unless it changes.
    data = study.model_dump(exclude_unset=True, exclude={"profile"} if keeps_profile else None)
    if keeps_profile and study.profile:
        data["profile"] = study.profile
    if tables & {"level", *_MULTIPLIERS} and not (study.level or study.profile):
        data["level"] = [level.model_dump(include={"scale", "hours"}) for level in study.levels]
    try:
        for key, value in parameters.items():
            if key not in _MULTIPLIERS:
                _assign(data, key, value)
        changed = Study.from_dict(data)
        for key in _MULTIPLIERS.keys() & parameters.keys():
            changed = _multiplied(changed, key, parameters[key])
    except InputError as error:
        given = ", ".join(f"{key}={value}" for key, value in parameters.items())
        raise error.within(f"with {given}") from None
    return changed


def _assign(data: dict[str, Any], key: str, value: Any) -> None:
    steps: list[str | int] = []
    for part in key.split("."):
        if not (step := _STEP.fullmatch(part)):
            raise InputError(f"{key} is not a key. Write it as prices.energy_per_kwh.")
        steps += [step[1]] if step[2] is None else [step[1], int(step[2]) - 1]
    holder: Any = data
    for here, following in itertools.pairwise(steps):
        inner = holder.get(here) if isinstance(here, str) else holder[here]
        if isinstance(following, int):
            inner = list(inner) if isinstance(inner, list | tuple) else []
            if not 0 <= following < len(inner):
                raise InputError(f"{key}: the study has {len(inner)} of {here}, counted from 1.")
        elif isinstance(inner, list | tuple):
            raise InputError(f"{key}: say which {here}, as in {here}[1].{following}.")
        elif not isinstance(inner, dict | None):
            raise InputError(f"{key}: {here} has no keys of its own.")
        holder[here] = inner = inner or {}
        holder = inner
    holder[steps[-1]] = value


def _multiplied(study: Study, key: str, given: Any) -> Study:
    """The study with the load, or the generation, of every level and profile row multiplied."""
    try:
        factor = float(given)
    except (TypeError, ValueError):
        factor = math.nan
    if not 0 <= factor < math.inf:
        raise InputError(f"{key} must be a number, zero or more.")
    if factor == 1:
        return study
    classes = {group.name for group in study.classes if group.kind == _MULTIPLIERS[key]}

    def times(values: Any) -> Any:
        return [factor * each for each in values] if isinstance(values, tuple) else factor * values

    def changed(table: Any, own: Any) -> Any:
        factors = {k: times(v) if k in classes else v for k, v in table.factors.items()}
        return table.replace(**{key: None if own is None else times(own)}, factors=factors)

    changes: dict[str, Any] = {}
    if study.level:
        changes["level"] = [changed(level, getattr(level, key)) for level in study.level]
    if profile := study.profile:
        # Rows with no column of generation take the levels' own, or else 1.
        unstated = None if study.level else (1.0,) * len(profile.scale)
        changes["profile"] = changed(profile, getattr(profile, key) or unstated)
    return study.replace(**changes)
