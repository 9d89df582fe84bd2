"""Where a plan goes: the terminal, JSON, the report and other tools' files."""

import hashlib
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

from jaxcap.cli import console
from jaxcap.cli.command import AsJson
from jaxcap.cli.options import option
from jaxcap.cli.paths import output_problems

if TYPE_CHECKING:
    from jaxcap.model import Feeder, Plan, Study

DEFAULT_REPORT = "plan.html"
_MATPOWER = (".m", ".mat")
# Files for other tools, which hold the network at one level.
_ONE_LEVEL = (*_MATPOWER, ".dss")


class Inputs(NamedTuple):
    """What a run was given."""

    feeder: "Feeder"
    study: "Study"
    feeder_file: Path | None
    """None for a built-in feeder or a folder."""
    files: Sequence[Path]
    """Every file read."""
    arguments: Sequence[str]

    def feeder_file_in(self, *formats: str) -> Path | None:
        """The feeder's file, if it has one of these formats."""
        from jaxcap.io.formats import file_format

        file = self.feeder_file
        return file if file and file_format(file) in formats else None

    def provenance(self) -> dict[str, str]:
        """The command, and a checksum of each file that it read."""
        lines = {"Command": shlex.join(["jaxcap", *self.arguments])}
        for path in filter(Path.is_file, self.files):
            with path.open("rb") as file:
                lines[str(path)] = f"SHA-256 {hashlib.file_digest(file, 'sha256').hexdigest()}"
        return lines


@dataclass(frozen=True)
class PlanOutputs:
    """The options that print and save a plan."""

    as_json: AsJson = False
    report: Annotated[
        Path | None,
        option("[FILE]", f"Write a report, as one HTML page. FILE defaults to {DEFAULT_REPORT}."),
    ] = None
    out: Annotated[
        list[Path] | None,
        option("FILE", "Save the plan as .json, .csv, .xlsx, .m, .mat or .dss. Repeatable."),
    ] = None
    out_pandapower: Annotated[
        Path | None, option("FILE", "Save a pandapower FEEDER with the plan applied, as JSON.")
    ] = None
    out_level: Annotated[
        int | None,
        option("NUMBER", "The level that .m, .mat, .dss and pandapower files hold; 1 by default."),
    ] = None

    def check(self, inputs: Inputs) -> None:
        """Refuse, before any solve, an output that would fail or would replace an input."""
        from jaxcap.io.plan import PLAN_SUFFIXES
        from jaxcap.model import InputError, ThreePhaseFeeder

        problems = [
            f"--out {path}: end the name with one of {', '.join(PLAN_SUFFIXES)}. "
            "For an HTML page, use --report."
            for path in self.out or ()
            if path.suffix.lower() not in PLAN_SUFFIXES
        ]
        if self.report and self.report.suffix.lower() in (*PLAN_SUFFIXES, ".toml", ".pdf"):
            problems.append(f"--report {self.report}: it is an HTML page. End the name with .html.")
        if self.out_pandapower and not inputs.feeder_file_in(".json"):
            problems.append("--out-pandapower needs a FEEDER that is a pandapower JSON file.")
        problems += [
            f"--out {path}: a MATPOWER case cannot hold phases. Write a .dss file."
            for path in self.out or ()
            if path.suffix.lower() in _MATPOWER and isinstance(inputs.feeder, ThreePhaseFeeder)
        ]
        problems += self._level_problems(inputs.study)
        if problems := problems + output_problems(self._paths(), inputs.files):
            raise InputError(*problems)

    def deliver(self, plan: "Plan", inputs: Inputs) -> None:
        """Print the plan and write its files. If one of these fails, the others are still done."""
        from jaxcap.model import InputError

        try:
            self._print(plan, inputs.feeder)
        finally:
            problems: list[str] = []
            for path in self._paths():
                try:
                    with console.progress(f"Writing {path}"):
                        self._write(path, plan, inputs)
                except InputError as error:
                    problems += error.problems
                else:
                    self._say_written(path, plan)
        if problems:
            raise InputError(*problems)

    @property
    def _level_index(self) -> int:
        return (self.out_level or 1) - 1

    def _paths(self) -> list[Path]:
        return [path for path in (*(self.out or ()), self.out_pandapower, self.report) if path]

    def _holds_one_level(self, path: Path) -> bool:
        return path == self.out_pandapower or path.suffix.lower() in _ONE_LEVEL

    def _level_problems(self, study: "Study") -> list[str]:
        if self.out_level is None:
            return []
        if not any(map(self._holds_one_level, self._paths())):
            return [
                "--out-level is for --out-pandapower, and --out with .m, .mat or .dss. "
                "Every other output has all the levels."
            ]
        count = len(study.levels)
        if not 1 <= self.out_level <= count:
            return [f"--out-level is {self.out_level}. Give a level's number, from 1 to {count}."]
        return []

    def _print(self, plan: "Plan", feeder: "Feeder") -> None:
        if self.as_json:
            console.print_json(plan.to_dict())
            console.say_warnings(plan.warnings)
            console.say_notes(feeder.notes)
            return
        from jaxcap.report.sections import plan_sections
        from jaxcap.report.summary import feeder_before

        console.print_sections([*plan_sections(plan).values(), feeder_before(plan, feeder)])

    def _write(self, given: Path, plan: "Plan", inputs: Inputs) -> None:
        from jaxcap import io, report

        path, suffix, level = given.expanduser(), given.suffix.lower(), self._level_index
        if given == self.report:
            report.write_report(plan, inputs.feeder, path, inputs=inputs.provenance())
        elif given == self.out_pandapower and inputs.feeder_file:
            _write_pandapower(plan, inputs.feeder_file, path, level)
        elif suffix in _MATPOWER:
            # A case's own file has more than its feeder: open ties, costs and credit.
            from jaxcap.io.matpower.account import is_from_case

            case = inputs.feeder_file_in(*_MATPOWER)
            case = case if case and is_from_case(inputs.feeder) else None
            io.write_matpower(plan, case or inputs.feeder, path, level=level)
        elif suffix == ".dss":
            io.write_opendss(plan, inputs.feeder, path, level=level)
        else:
            io.write_plan(plan, path, inputs=inputs.provenance())

    def _say_written(self, path: Path, plan: "Plan") -> None:
        from jaxcap.report.operation import level_name

        message = f"Wrote {path}"
        if self._holds_one_level(path) and len(plan.levels) > 1:
            message += f", at level {level_name(plan, self._level_index)}"
            message += " (--out-level picks another)" if self.out_level is None else ""
        console.say(message)


def with_default_report(words: Sequence[str]) -> list[str]:
    """A command line with a name after each bare `--report`: Typer has no optional values."""
    filled = []
    for word, following in zip(words, [*words[1:], "--"], strict=False):
        filled.append(word)
        if word == "--report" and following.startswith("-"):
            filled.append(DEFAULT_REPORT)
    return filled


def _write_pandapower(plan: "Plan", original: Path, path: Path, level: int) -> None:
    from jaxcap.io.pandapower import apply_to_pandapower, jsonfile, library
    from jaxcap.io.text.files import write_whole

    net, _ = jsonfile.load_net(original)
    write_whole(path, library.module().to_json(apply_to_pandapower(plan, net, level=level)))
    console.say(
        f"note: {path} holds the network's elements alone: no controllers, line routes or "
        "standard types. To keep those, use apply_to_pandapower from Python."
    )
