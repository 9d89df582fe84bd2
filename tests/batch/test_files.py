import csv
import json
from pathlib import Path

import pytest

from jaxcap import InputError
from jaxcap.batch import read_batch
from jaxcap.io import read_plan
from jaxcap.io.batch import BatchFolder, summary_csv
from jaxcap.model.batch import BatchSummary
from jaxcap.report.batch import batch_sections
from jaxcap.report.terminal import render
from tests.support.keys import leaves

SAVED = Path(__file__).parent / "saved" / "format-1"


def test_a_batch_in_format_1():
    saved, summary = json.loads((SAVED / "batch.json").read_text()), read_batch(SAVED)
    assert dict(leaves(saved)).items() <= dict(leaves(summary.to_dict())).items()
    solved, failed = summary.cases
    assert (solved.status, failed.status) == ("feasible", "bad input")
    plan = read_plan(SAVED / solved.plan)
    assert plan.cost == solved.cost
    key = Path(solved.plan).name.partition("-")[0]
    assert BatchFolder(SAVED).load(key) == (plan, solved.plan)


@pytest.mark.parametrize(
    ("text", "message"),
    [('{"format": 2, "runs": []}', "not 2. Upgrade"), ("[]", "not a batch"), ("{", "ends early")],
)
def test_other_files(tmp_path, text, message):
    (tmp_path / "batch.json").write_text(text)
    with pytest.raises(InputError, match=message):
        read_batch(tmp_path)


def test_names_stay_text():
    case = {"index": 0, "feeder": "=1+1", "status": "feasible", "cost": 5.0, "saving": -1.0}
    case |= {"kvar": {"@bus\x1b[2J": 3.0}, "parameters": {"scale": -1.5}}
    summary = BatchSummary(jaxcap="1", cases=[case])
    (row,) = csv.DictReader(summary_csv(summary).splitlines())
    assert (row["feeder"], row["sites"][:5]) == ("'=1+1", "'@bus")
    assert (row["scale"], row["saving"], row["kvar"]) == ("-1.5", "-1.0", "3.0")
    assert "\x1b" not in render(batch_sections(summary))


def test_a_long_table_says_that_it_is_cut_short():
    summary = BatchSummary(jaxcap="1", cases=[{"index": i, "feeder": "f"} for i in range(41)])
    text = render(batch_sections(summary))
    assert text.count("pending") == 40 and "the first 40 of 41" in text
