"""Commands for many cases: `batch` gives a plan for each, and `scenarios` one plan for all."""

import contextlib
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxcap.cli import console
from jaxcap.cli.cases import Cases, ManyFeeders, ManyStudies, Vary, read_cases
from jaxcap.cli.command import BAD_INPUT, UNSOLVED, AsJson, command, stop
from jaxcap.cli.options import option
from jaxcap.cli.paths import output_problems

if TYPE_CHECKING:
    from jaxcap.batch import Failure
    from jaxcap.model import Plan

MOST_FAILURES_SAID = 10
"""While the batch runs. Its summary has them all."""


@command()
def batch(
    feeders: ManyFeeders,
    studies: ManyStudies,
    vary: Vary = None,
    out: Annotated[
        Path, typer.Option(metavar="FOLDER", help="For the plans and the summary.")
    ] = Path("batch-results"),
    workers: Annotated[
        int | None, option("COUNT", "Share the cases among this many processes, with Dask.")
    ] = None,
    scheduler: Annotated[
        str | None, option("ADDRESS", "Share the cases among a Dask scheduler's workers.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Find a plan for each of many feeders, studies or values.

    Each plan is written as it ends. Run the same command again to go on after a stop. For one
    plan that serves all the cases, see `jaxcap scenarios`.
    """
    from jaxcap.batch import Failure
    from jaxcap.batch.run import BatchRun
    from jaxcap.io.batch import SUMMARY, TABLE
    from jaxcap.report.batch import batch_sections

    failed: list[int] = []

    def say_if_failed(index: int, result: "Plan | Failure") -> None:
        if isinstance(result, Failure) and len(failed) < MOST_FAILURES_SAID:
            failed.append(index)
            console.say(f"error: case {index}: {result.error}")

    cluster = _cluster(workers, scheduler)
    with console.progress("Reading the feeders and the studies") as doing:
        found = read_cases(feeders, studies, vary)
        _say_notes(found)
        run = BatchRun(found.cases, found.lines, out)
        doing("Reaching the workers")
        with cluster as client:
            doing(f"Compiling and solving {len(found.cases):,} cases")
            summary = run.finish(say_if_failed, client, doing)
    if as_json:
        console.print_json(summary.to_dict())
    else:
        console.print_sections(batch_sections(summary))
    console.say(f"Wrote {out / SUMMARY}, {out / TABLE} and the plans that they name")
    tally = Counter(case.status for case in summary.cases)
    if without := len(summary.cases) - tally["feasible"]:
        stop(
            f"{without:,} of {len(summary.cases):,} cases have no plan that meets the limits.",
            BAD_INPUT if tally["bad input"] else UNSOLVED,
        )


@command()
def scenarios(
    feeders: ManyFeeders,
    studies: ManyStudies,
    vary: Vary = None,
    weights: Annotated[
        str | None, option("NUMBERS", "How likely each scenario is: 1,2,1. Default: all alike.")
    ] = None,
    out: Annotated[
        list[Path] | None,
        option("FILE", "Save the plan, at all the levels, as .json, .csv or .xlsx. Repeatable."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Find one plan that serves many scenarios.

    It is feasible in all, and best on average. Scenarios are named as the cases of `jaxcap batch`
    are. They share one network, and differ in loads, generation, levels or prices of loss.
    """
    from jaxcap.batch import place_for_scenarios
    from jaxcap.io import write_plan
    from jaxcap.model import InputError
    from jaxcap.report.batch import scenario_sections
    from jaxcap.report.limits import breach

    paths, suffixes = out or [], (".json", ".csv", ".xlsx")
    with console.progress("Reading the feeders and the studies") as doing:
        found = read_cases(feeders, studies, vary)
        names, cases = _scenario_names(found), []
        for name, case in zip(names, found.cases, strict=True):
            if isinstance(case, InputError):
                raise case.within(name)
            cases.append(case)
        misnamed = [path for path in paths if path.suffix.lower() not in suffixes]
        problems = [f"--out {path}: end the name with {', '.join(suffixes)}." for path in misnamed]
        if problems := problems + output_problems(paths, found.inputs):
            raise InputError(*problems)
        _say_notes(found)
        doing("Compiling and solving")
        shares: Any = None if weights is None else weights.split(",")
        shared = place_for_scenarios(
            *zip(*cases, strict=True), weights=shares, names=names, progress=doing
        )
    if as_json:
        console.print_json(shared.to_dict())
        console.say_warnings(shared.average.warnings)
    else:
        console.print_sections(
            scenario_sections(shared.average, shared.plans, shared.weights, shared.names)
        )
    for path in paths:
        write_plan(shared.average, path.expanduser())
        console.say(f"Wrote {path}")
    for name, plan in zip(names, shared.plans, strict=True):
        if not plan.feasible:
            stop(f"No plan was found that serves every scenario. {name}: {breach(plan)}", UNSOLVED)


def _cluster(workers: int | None, scheduler: str | None) -> contextlib.AbstractContextManager[Any]:
    """What gives a Dask client, or None, once it is entered."""
    from jaxcap.batch.cluster import connected, local_workers
    from jaxcap.model import InputError

    if workers is None:
        return contextlib.nullcontext() if scheduler is None else connected(scheduler)
    if scheduler is not None:
        raise InputError("--workers starts a cluster, and --scheduler joins one. Give one of them.")
    if workers < 1:
        raise InputError(f"--workers is {workers}. Give 1 or more.")
    return local_workers(workers)


def _say_notes(found: Cases) -> None:
    """What was assumed in reading each feeder, once."""
    notes = {
        f"{line.feeder}: {note}": None
        for case, line in zip(found.cases, found.lines, strict=True)
        if not isinstance(case, Exception)
        for note in case.feeder.notes
    }
    console.say_notes(notes)


def _scenario_names(found: Cases) -> list[str]:
    """Each scenario by what sets it apart."""
    from jaxcap.report.batch import case_name

    many_feeders = len({line.feeder for line in found.lines}) > 1
    return [
        case_name(line.feeder if many_feeders else None, line.study, line.parameters) or line.feeder
        for line in found.lines
    ]
