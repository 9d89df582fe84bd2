"""Commands that give a plan: `place`, `size` and `evaluate`."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from jaxcap.cli import console
from jaxcap.cli.command import UNSOLVED, command, stop
from jaxcap.cli.options import FeederOptions, StudyOptions, given_sites, option
from jaxcap.cli.outputs import Inputs, PlanOutputs

if TYPE_CHECKING:
    from jaxcap.model import Feeder, Plan, Study

_Solver = Callable[["Feeder", "Study", Callable[[str], None]], "Plan"]


@command()
def place(
    context: typer.Context,
    feeder: FeederOptions,
    study: StudyOptions,
    outputs: PlanOutputs,
    prove: Annotated[
        float | None, option("SECONDS", "Spend up to this long on a lower bound and a gap.")
    ] = None,
) -> None:
    """Choose the sites, types, sizes and settings of capacitors."""
    import jaxcap

    if prove is not None and not 0 < prove < float("inf"):
        raise jaxcap.InputError(f"--prove is {prove:g}. Give a number of seconds above zero.")

    def solve(network: "Feeder", terms: "Study", doing: Callable[[str], None]) -> "Plan":
        return jaxcap.place(network, terms, prove=prove, progress=doing)

    _run(context, feeder, study, outputs, solve)


@command()
def size(
    context: typer.Context,
    at: Annotated[list[str], option("BUSES", "The sites: 19,63.")],
    feeder: FeederOptions,
    study: StudyOptions,
    outputs: PlanOutputs,
) -> None:
    """Find the best sizes and settings at given sites."""
    import jaxcap
    from jaxcap.model.three_phase import check_sites

    sites = given_sites(at)

    def solve(network: "Feeder", terms: "Study", _: object) -> "Plan":
        check_sites(network, sites, "--at")
        return jaxcap.size(network, terms, sites)

    _run(context, feeder, study, outputs, solve)


@command()
def evaluate(
    context: typer.Context,
    plan: Annotated[Path, option("FILE", "The plan. Each bank needs only bus and settings.")],
    feeder: FeederOptions,
    study: StudyOptions,
    outputs: PlanOutputs,
) -> None:
    """Score a given plan."""
    import jaxcap
    from jaxcap.io import read_schedule

    def solve(network: "Feeder", terms: "Study", _: object) -> "Plan":
        schedule = read_schedule(plan)
        return jaxcap.evaluate(network, terms, schedule)

    _run(context, feeder, study, outputs, solve, also_read=[plan])


def _with_included(files: list[Path], scripts: Sequence[str]) -> list[Path]:
    """With each file that an OpenDSS model brought in, once."""
    named = {path.resolve() for path in files}
    return files + [path for path in map(Path, scripts) if path.resolve() not in named]


def _run(
    context: typer.Context,
    feeder: FeederOptions,
    study: StudyOptions,
    outputs: PlanOutputs,
    solve: _Solver,
    also_read: Sequence[Path] = (),
) -> None:
    """Read, check the outputs, solve, print and write."""
    from jaxcap.model import SolveError
    from jaxcap.report.limits import breach

    with console.progress("Reading the feeder and the study") as doing:
        network, terms = feeder.read(), study.read(feeder)
        files = [*feeder.files(), *study.files(terms), *also_read]
        if feeder.file() or Path(feeder.feeder).is_dir():
            files = _with_included(files, getattr(network, "files", ()))
        inputs = Inputs(network, terms, feeder.file(), files, context.obj or [])
        outputs.check(inputs)
        doing("Compiling and solving")
        try:
            plan = solve(network, terms, doing)
        except SolveError:
            # What was assumed about the units matters most when there is no solution.
            console.say_notes(network.notes)
            raise
    outputs.deliver(plan, inputs)
    if not plan.feasible:
        stop(breach(plan), UNSOLVED)
