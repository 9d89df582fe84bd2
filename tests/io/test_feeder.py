"""`read_feeder` picks the reader, and feeders come from memory too."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import jaxcap
from jaxcap.io import feeder_from_arrays, feeder_from_frames, read_feeder
from jaxcap.model import InputError
from tests.support.cases import matpower_path
from tests.support.tables import HEAD, KV, ROWS, assert_holds, noted, save

COLUMNS = [list(column) for column in zip(*ROWS, strict=True)]


@pytest.mark.parametrize(
    ("name", "content", "reason"),
    [
        ("net.p", pickle.dumps({}), "pickle"),
        ("net.json", pickle.dumps({}), "pickle"),
        ("Master.DSS", "Clear", "no circuit"),
        ("study.toml", "[prices]", "--study"),
    ],
)
def test_formats_that_are_refused(tmp_path, name, content, reason):
    with pytest.raises(InputError, match=reason):
        read_feeder(save(tmp_path, content, name))


@pytest.mark.parametrize(
    ("feeder", "words"),
    [("baran-wu-96", "Did you mean"), ("a.csv", "no such"), ("a" * 999, "opened"), (7, "frames")],
)
def test_what_is_not_a_feeder(feeder, words):
    with pytest.raises(InputError, match=words):
        read_feeder(feeder)


def test_a_case_is_known_by_its_contents(tmp_path):
    path = save(tmp_path, matpower_path("case33bw").read_bytes(), "case.txt")
    assert read_feeder(path).p_kw.sum() == pytest.approx(3715)


def test_an_option_that_does_not_apply_is_noted():
    assert noted(read_feeder("baran-wu-33", kv=11), "--kv was not used")
    assert noted(read_feeder(matpower_path("case33bw"), source=2), "--source was not used")


def test_reading_a_case_and_a_study_loads_no_heavy_library(tmp_path):
    script = (
        "import sys, jaxcap.io as io; io.read_feeder(sys.argv[1]); io.read_study(sys.argv[2]);"
        "print({'jax', 'pandas', 'openpyxl', 'scipy', 'charset_normalizer'} & set(sys.modules))"
    )
    paths = [matpower_path("case33bw"), save(tmp_path, "[prices]", "study.toml")]
    assert subprocess.check_output([sys.executable, "-c", script, *paths]).strip() == b"set()"


def test_every_public_name_loads():
    assert [getattr(jaxcap.io, name).__name__ for name in dir(jaxcap.io)] == jaxcap.io.__all__


def test_pandapowers_tables_give_the_published_loss(tmp_path):
    network = pytest.importorskip("pandapower.networks").case33bw()
    network.line.to_csv(tmp_path / "line.csv")
    network.load.to_csv(tmp_path / "load.csv")
    flow = jaxcap.power_flow(read_feeder(tmp_path, kv=12.66))
    # Baran and Wu's 33-bus feeder, with its five ties open.
    assert float(flow.loss_kw) == pytest.approx(202.677, abs=1e-3)


def test_arrays():
    feeder = feeder_from_arrays(*map(np.array, COLUMNS), kv=KV, source_voltage=1.04)
    assert_holds(feeder)
    assert feeder.source_voltage[0] == 1.04
    backwards = [column[::-1] for column in COLUMNS]
    assert_holds(feeder_from_arrays(*COLUMNS[:4], *backwards[4:], kv=KV, load_bus=backwards[1]))


def test_arrays_of_unequal_length():
    with pytest.raises(InputError, match="p_kw has 5"):
        feeder_from_arrays(*COLUMNS[:4], [0, *COLUMNS[4]], COLUMNS[5], kv=KV)


def test_frames():
    frame = pd.DataFrame(ROWS, columns=HEAD.split(","))
    assert_holds(feeder_from_frames(frame.astype(float), kv=KV))
    assert_holds(feeder_from_frames(frame.set_index(["from", "to"]), kv=KV))
    assert_holds(feeder_from_frames(pd.DataFrame(ROWS), kv=KV, columns=HEAD))
    loads = frame.iloc[:, 4:].set_axis(COLUMNS[1])
    assert_holds(feeder_from_frames(frame.iloc[:, :4], loads, kv=KV))


def test_faults_in_frames():
    frame = pd.DataFrame(ROWS, columns=HEAD.split(","))
    with pytest.raises(InputError, match="loads: found no column for bus"):
        feeder_from_frames(frame.iloc[:, :4], frame.iloc[:, 4:], kv=KV)
    with pytest.raises(InputError, match="branches, row 2, column r_ohm: 'nan'"):
        feeder_from_frames(frame.replace(0.8, np.nan), kv=KV)
    with pytest.raises(InputError, match="branches, row 3, column to"):
        feeder_from_frames(frame.replace({"to": {5: np.nan}}), kv=KV)
