"""Where a plan goes: the terminal, JSON, the report and other tools' files."""

import hashlib
import os
import shlex
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from jaxcap.cli import console
from jaxcap.cli.command import AsJson
from jaxcap.cli.options import option

if TYPE_CHECKING:
    from jaxcap.model import Feeder, Plan


@dataclass(frozen=True)
class PlanOutputs:
    """The options that print and save a plan."""

    as_json: AsJson = False
    report: Annotated[Path | None, option("FILE", "Write a report, as one HTML page.")] = None
    out: Annotated[
        list[Path] | None,
        option("FILE", "Save the plan as .json, .csv, .xlsx, .m or .dss. Repeatable."),
    ] = None
    out_pandapower: Annotated[
        Path | None, option("FILE", "Save a pandapower FEEDER with the plan applied, as JSON.")
    ] = None

    def check(self, inputs: Sequence[Path]) -> None:
        """Refuse, before any solve, an output that would fail or would replace an input.

        Args:
            inputs: Every file read, the feeder's first.
        """
        from jaxcap.io.plan import PLAN_SUFFIXES
        from jaxcap.model import InputError

        problems = [
            f"--out {path}: end the name with one of {', '.join(PLAN_SUFFIXES)}. "
            "For an HTML page, use --report."
            for path in self.out or ()
            if path.suffix.lower() not in PLAN_SUFFIXES
        ]
        if self.report and self.report.suffix.lower() in (*PLAN_SUFFIXES, ".toml", ".pdf"):
            problems.append(f"--report {self.report}: it is an HTML page. End the name with .html.")
        if self.out_pandapower and not (inputs and inputs[0].suffix.lower() == ".json"):
            problems.append("--out-pandapower needs a FEEDER that is a pandapower JSON file.")
        paths = [self.report, *(self.out or ()), self.out_pandapower]
        if problems := problems + output_problems([path for path in paths if path], inputs):
            raise InputError(*problems)

    def deliver(
        self, plan: "Plan", feeder: "Feeder", inputs: Sequence[Path], arguments: Sequence[str]
    ) -> None:
        """Print the plan and write its files. If one of these fails, the others are still done."""
        from jaxcap.model import InputError

        try:
            self._print(plan, feeder)
        finally:
            problems: list[str] = []
            for path in filter(None, [*(self.out or ()), self.out_pandapower, self.report]):
                try:
                    with console.progress(f"Writing {path}"):
                        self._write(path, plan, feeder, inputs, arguments)
                except InputError as error:
                    problems += error.problems
                else:
                    console.say(f"Wrote {path}")
        if problems:
            raise InputError(*problems)

    def _print(self, plan: "Plan", feeder: "Feeder") -> None:
        if self.as_json:
            console.print_json(plan.to_dict())
            for warning in plan.warnings:
                console.say(f"warning: {warning}")
            console.say_notes(feeder.notes)
            return
        from jaxcap.report.sections import plan_sections
        from jaxcap.report.summary import feeder_before

        console.print_sections([*plan_sections(plan).values(), feeder_before(plan, feeder)])

    def _write(
        self,
        path: Path,
        plan: "Plan",
        feeder: "Feeder",
        inputs: Sequence[Path],
        arguments: Sequence[str],
    ) -> None:
        if path == self.report:
            from jaxcap.report import write_report

            write_report(plan, feeder, path.expanduser(), inputs=_provenance(inputs, arguments))
        elif path == self.out_pandapower:
            _write_pandapower(plan, inputs[0], path.expanduser())
        else:
            from jaxcap.io import write_plan

            write_plan(plan, path.expanduser(), feeder)


def _write_pandapower(plan: "Plan", original: Path, path: Path) -> None:
    from jaxcap.io.files import write_whole
    from jaxcap.io.pandapower import apply_to_pandapower, jsonfile, library

    net, _ = jsonfile.load_net(original)
    write_whole(path, library.module().to_json(apply_to_pandapower(plan, net)))
    console.say(
        f"note: {path} is at level 1, and holds the network's elements alone: no controllers, "
        "line routes or standard types. To keep those, use apply_to_pandapower from Python."
    )


def output_problems(outputs: Sequence[Path], inputs: Sequence[Path]) -> list[str]:
    """Why any of these files could not, or should not, be written."""
    problems = []
    for i, given in enumerate(outputs):
        try:
            path = given.expanduser()
            if any(_same_file(path, other) for other in inputs):
                problem = "this is one of the inputs, and is not overwritten. Choose another name."
            elif any(_same_file(path, other.expanduser()) for other in outputs[:i]):
                problem = "two outputs have this name. Give each its own."
            else:
                problem = _why_unwritable(path)
        except (OSError, RuntimeError) as error:
            reason = getattr(error, "strerror", None) or error
            problem = f"cannot be written ({reason}). Choose another name or folder."
        if problem:
            problems.append(f"{given}: {problem}")
    return problems


def _same_file(one: Path, other: Path) -> bool:
    both_exist = one.exists() and other.exists()
    return one.samefile(other) if both_exist else one.resolve() == other.resolve()


def _why_unwritable(path: Path) -> str:
    if path.is_dir():
        return "this is a folder. Name a file in it."
    if path.exists() and not os.access(path, os.W_OK):
        return "the file is read-only. Choose another name."
    if path.is_file() or not path.exists():
        if not (folder := path.resolve().parent).is_dir():
            return "the folder does not exist. Make it first."
        # Files are written beside their place and then moved, and only trying tells for sure.
        tempfile.TemporaryFile(dir=folder).close()
    return ""


def _provenance(inputs: Sequence[Path], arguments: Sequence[str]) -> dict[str, str]:
    """The command, and a checksum of each file that it read."""
    lines = {"Command": shlex.join(["jaxcap", *arguments])}
    for path in filter(Path.is_file, inputs):
        with path.open("rb") as file:
            lines[str(path)] = f"SHA-256 {hashlib.file_digest(file, 'sha256').hexdigest()}"
    return lines
