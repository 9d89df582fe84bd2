"""A batch's folder: a file for each plan, and a summary as JSON and as CSV."""

import hashlib
import json
from collections import defaultdict
from typing import Any

from jaxcap.io.text.csv_text import csv_text
from jaxcap.io.text.files import PathLike, naming, read_bytes, read_text, user_path, write_whole
from jaxcap.io.text.typed import parse_json
from jaxcap.model import InputError, Plan
from jaxcap.model.batch import BatchSummary

SUMMARY, TABLE, PLANS = "batch.json", "batch.csv", "plans"


def read_batch(path: PathLike) -> BatchSummary:
    """Read the summary of a batch, from its folder or its `batch.json`."""
    path = user_path(path)
    path = path / SUMMARY if path.is_dir() else path
    text, _ = read_text(path)
    with naming(path):
        data = parse_json(text)
        BatchSummary.check_format(data)
        if not isinstance(data, dict) or "cases" not in data:
            raise InputError("this is not a batch's summary. Name the batch's folder.")
        return BatchSummary.from_dict(data)


class BatchFolder:
    """Plans by key. A file is named for its key and for its own checksum, so that one which was
    cut short or edited is never taken for a result.
    """

    def __init__(self, path: PathLike) -> None:
        self.path = user_path(path)
        self._saved: dict[str, list[str]] = defaultdict(list)
        self._refuse_other_files()
        try:
            (self.path / PLANS).mkdir(parents=True, exist_ok=True)
            for file in (self.path / PLANS).iterdir():
                self._saved[file.name.partition("-")[0]].append(f"{PLANS}/{file.name}")
        except OSError as error:
            raise InputError(
                f"{path}: cannot hold a batch ({error.strerror}). Name another folder."
            ) from None

    def load(self, key: str) -> tuple[Plan, str] | None:
        """The plan that an earlier run saved under this key, and its file; if it is sound."""
        for name in self._saved.get(key, ()):
            try:
                content = read_bytes(self.path / name)
                if name == _plan_file(key, content):
                    return Plan.from_dict(json.loads(content)), name
            except InputError:
                continue
        return None

    def save(self, key: str, plan: Plan) -> str:
        """Write a plan, and return its file's name."""
        content = json.dumps(plan.to_dict()).encode() + b"\n"
        name = _plan_file(key, content)
        write_whole(self.path / name, content)
        return name

    def write_summary(self, summary: BatchSummary) -> None:
        write_whole(self.path / SUMMARY, json.dumps(summary.to_dict(), indent=2) + "\n")
        write_whole(self.path / TABLE, summary_csv(summary))

    def _refuse_other_files(self) -> None:
        """An earlier batch's summary is replaced, but nothing else is."""
        remedy = "A batch would replace it. Move it, or name another folder."
        if (self.path / SUMMARY).exists():
            try:
                read_batch(self.path / SUMMARY)
            except InputError as error:
                raise InputError(f"{error.problems[0]} {remedy}") from None
        elif (self.path / TABLE).exists():
            raise InputError(f"{self.path / TABLE}: this file is not from a batch. {remedy}")


def _plan_file(key: str, content: bytes) -> str:
    return f"{PLANS}/{key}-{hashlib.sha256(content).hexdigest()[:12]}.json"


def summary_csv(summary: BatchSummary) -> str:
    """A row for each case."""
    varied = list(dict.fromkeys(key for case in summary.cases for key in case.parameters))
    figures = ["status", "cost", "base_cost", "saving"]
    header = ["index", "feeder", "study", *varied, *figures, "kvar", "sites", "plan", "error"]
    rows: list[list[Any]] = []
    for case in summary.cases:
        row = [case.index, case.feeder, case.study, *map(case.parameters.get, varied)]
        row += [getattr(case, figure) for figure in figures]
        row += [None if case.cost is None else sum(case.kvar.values()), "; ".join(case.kvar)]
        rows.append([*row, case.plan, case.error])
    return csv_text(header, rows)
