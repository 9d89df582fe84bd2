"""The options that name many cases: every feeder, under every study, at every point of a grid."""

import glob
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from jaxcap.cli.options import STUDY_KEYS, FeederOptions, StudyOptions, option

if TYPE_CHECKING:
    from jaxcap.batch.results import Case
    from jaxcap.model import InputError
    from jaxcap.model.batch import CaseSummary

Vary = Annotated[
    list[str] | None,
    option(
        "KEY=VALUES",
        "Try each value of a study's key or flag, as site-cost=500,1000; scale=0.8,0.9,...,1.2 "
        "multiplies the load. Repeat it for a grid.",
    ),
]


@dataclass(frozen=True)
class ManyFeeders(FeederOptions):
    feeder: Annotated[  # type: ignore[assignment]
        list[str],
        typer.Argument(
            metavar="FEEDER... [STUDY.toml...]",
            help="Feeders, as for place, and any study files. Patterns such as *.m are expanded.",
        ),
    ]


@dataclass(frozen=True)
class ManyStudies(StudyOptions):
    study: Annotated[
        list[Path] | None,
        option("FILE", "A study, in TOML. Repeatable. The flags below override its keys."),
    ] = None  # type: ignore[assignment]


class Cases(NamedTuple):
    cases: list["Case | InputError"]
    """An error stands for a case whose feeder cannot be read, or whose values conflict."""
    lines: list["CaseSummary"]
    inputs: list[Path]
    """Every file read, the first feeder's first."""


def read_cases(feeders: ManyFeeders, studies: ManyStudies, vary: Sequence[str] | None) -> Cases:
    """The cases in the order of the arguments: by feeder, then study, then the grid."""
    from jaxcap.batch.grid import check_size, combinations, varied
    from jaxcap.batch.results import Case
    from jaxcap.io.examples import EXAMPLES
    from jaxcap.model import InputError
    from jaxcap.model.batch import CaseSummary

    names = [name for pattern in feeders.feeder for name in _expanded(pattern)]
    files = [Path(name) for name in names if _is_study(name)] + (studies.study or [])
    if not (names := [name for name in names if not _is_study(name)]):
        raise InputError("only studies were named. Name a feeder too.")
    grid = combinations(_grid(vary or (), studies))
    check_size(len(names) * max(len(files), 1) * len(grid))

    found = Cases([], [], [])
    variants: dict[Any, list[Any]] = {}
    for name in names:
        one_feeder = FeederOptions(**_fields(feeders, feeder=name))
        feeder = _or_error(one_feeder.read)
        found.inputs.extend([] if isinstance(feeder, InputError) else one_feeder.files())
        for file in files or [None]:  # type: ignore[list-item]
            # Without a file, a built-in feeder brings its own study.
            source = file or (name if name.lower() in EXAMPLES else None)
            if source not in variants:
                one_study = StudyOptions(**_fields(studies, study=file))
                base = one_study.read(one_feeder)
                found.inputs.extend(one_study.files(base))
                variants[source] = [_or_error(varied, base, values) for values in grid]
            for values, study in zip(grid, variants[source], strict=True):
                errors = (each for each in (feeder, study) if isinstance(each, InputError))
                found.cases.append(next(errors, None) or Case(feeder, study))
                labels = {"feeder": name, "study": file and str(file), "parameters": values}
                found.lines.append(CaseSummary(index=len(found.lines), **labels))
    if isinstance(first := found.cases[0], InputError) and not any(
        isinstance(case, Case) for case in found.cases
    ):
        raise first
    return found


def _fields(options: object, **changes: object) -> dict[str, Any]:
    return vars(options) | changes


def _or_error(function: Any, *arguments: Any) -> Any:
    from jaxcap.model import InputError

    try:
        return function(*arguments)
    except InputError as error:
        return error


def _is_study(name: str) -> bool:
    return name.lower().endswith(".toml")


def _expanded(pattern: str) -> list[str]:
    """Windows' shells leave patterns to the program, and so do quotes."""
    is_pattern = glob.escape(pattern) != pattern and not glob.glob(glob.escape(pattern))  # noqa: PTH207
    return (is_pattern and sorted(glob.glob(pattern))) or [pattern]  # noqa: PTH207


def _grid(vary: Sequence[str], studies: StudyOptions) -> dict[str, list[Any]]:
    from jaxcap.model import InputError

    grid: dict[str, list[Any]] = {}
    for text in vary:
        name, _, listed = (part.strip() for part in text.partition("="))
        key = STUDY_KEYS.get(name.lstrip("-").replace("-", "_"), name)
        words = [word.strip() for word in listed.split(",")]
        try:
            if not (name and all(words)):
                raise InputError("write KEY=VALUES, as site-cost=500,1000.")
            if key in grid:
                raise InputError("this key is varied twice. Give all its values at once.")
            for flag in (flag for flag, dotted in STUDY_KEYS.items() if dotted == key):
                if getattr(studies, flag) is not None:
                    raise InputError(f"--{flag.replace('_', '-')} sets this key too. Keep one.")
            grid[key] = [_value(word) for word in _continued(words)]
        except InputError as error:
            raise error.within(f"--vary {text[:60]}") from None
    return grid


def _continued(words: Sequence[str]) -> Iterator[str]:
    """The words, with the steps that `...` stands for filled in."""
    from jaxcap.batch.grid import check_size
    from jaxcap.model import InputError

    for i, word in enumerate(words):
        if word not in ("...", "…"):
            yield word
            continue
        try:
            # Decimals keep 0.1, 0.2, ... from drifting to 0.30000000000000004.
            first, second, last = map(Decimal, [*words[max(i - 2, 0) : i], *words[i + 1 : i + 2]])
            steps = (last - second) / (second - first)
            is_whole = steps >= 1 and steps == int(steps)
        except (ArithmeticError, ValueError):
            is_whole = False
        if not is_whole:
            raise InputError(
                "give two numbers before ..., and after it one that their step reaches: "
                "0.8,0.9,...,1.2."
            )
        check_size(int(steps))
        yield from (str(second + k * (second - first)) for k in range(1, int(steps)))


def _value(word: str) -> Any:
    for number in (int, float):
        try:
            if abs(value := number(word)) < float("inf"):
                return value
        except ValueError:
            continue
    return {"none": None, "true": True, "false": False}.get(word.lower(), word)
