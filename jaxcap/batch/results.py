"""What goes into a batch, and what comes out."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from jaxcap.model import Feeder, InputError, JaxcapError, Plan, SolveError, Study, ThreePhaseFeeder
from jaxcap.model.batch import BatchSummary
from jaxcap.model.errors import some
from jaxcap.planning.methods import resolve


class Methods(NamedTuple):
    """`place`'s arguments of these names. None leaves the choice to the study."""

    search: Any = None
    sizing: Any = None
    network: Any = None


class Case(NamedTuple):
    feeder: Feeder
    study: Study


class Job(NamedTuple):
    """A case to be solved, and how."""

    feeder: Feeder
    study: Study
    methods: Methods = Methods()


@dataclass(frozen=True)
class Failure:
    """Stands in a batch for a study that gave no plan."""

    index: int
    error: JaxcapError
    """An `InputError` or a `SolveError`, as `place` would raise."""

    feasible: ClassVar[bool] = False
    cost: ClassVar[float] = math.nan

    @classmethod
    def of(cls, index: int, error: BaseException) -> "Failure":
        """From any exception, without the frames that would keep a whole search in memory."""
        if isinstance(error, JaxcapError):
            return cls(index, type(error)(*error.args))
        advice = "Place this study alone to see where."
        return cls(index, SolveError(f"{type(error).__name__}: {error}. {advice}"))

    def to_dict(self) -> dict[str, Any]:
        """Plain data, as the command prints for a failed solve."""
        return {"index": self.index, "feasible": False, "error": str(self.error)}

    def __str__(self) -> str:
        return f"study {self.index}: {self.error}"


class Batch(list[Plan | Failure]):
    """A list with a `Plan` or a `Failure` for each study, in their order.

    Attributes:
        summary: A line for each study, and in `sites` how often each site is chosen.
    """

    def __init__(self, results: Iterable[Plan | Failure], summary: BatchSummary) -> None:
        super().__init__(results)
        self.summary = summary

    @property
    def failures(self) -> dict[int, JaxcapError]:
        """The error of each study that gave no plan, by its index."""
        return {each.index: each.error for each in self if isinstance(each, Failure)}

    def check(self) -> list[Plan]:
        """The plans; or, if any study failed, an error that names them all by index."""
        if failures := self.failures:
            index, first = next(iter(failures.items()))
            all_input = all(isinstance(error, InputError) for error in failures.values())
            raise (InputError if all_input else SolveError)(
                f"study {some(map(str, failures))} gave no plan. Study {index}: {first}"
            )
        return [each for each in self if isinstance(each, Plan)]

    def __str__(self) -> str:
        from jaxcap.report.batch import batch_sections
        from jaxcap.report.terminal import render

        return render(batch_sections(self.summary))

    def _repr_html_(self) -> str:
        from jaxcap.report.batch import batch_sections
        from jaxcap.report.markup import fill

        return fill("notebook.html", sections=batch_sections(self.summary))


def paired(feeders: Any, studies: Any) -> list[Case | InputError]:
    """A caller's feeders and studies, side by side. One of either serves all of the other."""
    one_feeder, one_study = (
        isinstance(feeders, Feeder | ThreePhaseFeeder),
        isinstance(studies, Study | None),
    )
    feeders = [feeders] if one_feeder else _listed("feeders", feeders, _FEEDER_REMEDY)
    studies = [studies] if one_study else _listed("studies", studies, _STUDY_REMEDY)
    if one_feeder:
        feeders *= len(studies)
    elif one_study:
        studies *= len(feeders)
    if len(feeders) != len(studies):
        raise InputError(
            f"there are {len(feeders):,} feeders, but {len(studies):,} studies. "
            "Give one Feeder, one Study, or a feeder for each study."
        )
    return [_case(feeder, study) for feeder, study in zip(feeders, studies, strict=True)]


def methods_for(count: int, given: Methods) -> list[Methods]:
    """For each of `count` cases. A method serves all, or is a list; a lone case serves any list."""
    lists = {
        role: list(method)
        for role, method in given._asdict().items()
        if isinstance(method, Iterable) and not (callable(method) or isinstance(method, str | dict))
    }
    if count == 1:
        count = max(map(len, lists.values()), default=1)
    for role, method in given._asdict().items():
        if role in lists and len(lists[role]) != count:
            raise InputError(
                f"{role} lists {len(lists[role]):,} methods, but there are {count:,} studies. "
                "Give one method, or one for each study."
            )
        for each in lists.get(role, [method]):
            if each is not None:
                resolve(role, each)
    return [given._replace(**{role: lists[role][k] for role in lists}) for k in range(count)]


_FEEDER_REMEDY = "Make each Feeder with read_feeder."
_STUDY_REMEDY = "Make each Study with read_study(path) or Study(**keys)."


def _listed(name: str, values: Any, remedy: str) -> list[Any]:
    # Text and dicts can be iterated too, but never as a caller meant.
    if isinstance(values, str | bytes | dict) or not isinstance(values, Iterable):
        raise InputError(f"{name} is a {type(values).__name__}, not a list of them. {remedy}")
    return list(values)


def _case(feeder: Any, study: Any) -> Case | InputError:
    if not isinstance(feeder, Feeder | ThreePhaseFeeder):
        return InputError(f"feeder is a {type(feeder).__name__}. {_FEEDER_REMEDY}")
    if not isinstance(study, Study | None):
        return InputError(f"study is a {type(study).__name__}. {_STUDY_REMEDY}")
    return Case(feeder, Study() if study is None else study)  # type: ignore[arg-type]
