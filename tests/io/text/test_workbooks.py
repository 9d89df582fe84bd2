"""Workbooks other than .xlsx give the same cells, within the same limits."""

import datetime

import pytest

from jaxcap.io import read_feeder
from jaxcap.io.text.sheets import read_sheets
from jaxcap.model import InputError
from tests.support.exports import save_ods, save_xls, save_xlsb
from tests.support.tables import HEAD, KV, ROWS, assert_holds, save_workbook

SAVE = {"xls": save_xls, "ods": save_ods, "xlsb": save_xlsb}
TABLE = [[None], [None, *HEAD.split(",")], *([None, *row] for row in ROWS)]


@pytest.mark.parametrize("suffix", SAVE)
def test_a_feeder_and_the_place_of_a_fault(tmp_path, suffix):
    path = tmp_path / f"book.{suffix}"
    SAVE[suffix](path, TABLE)
    assert_holds(read_feeder(f"{path}#Lines", kv=KV))
    SAVE[suffix](path, [*TABLE, [None, 5, 6, "tbd", 1, 1, 1]])
    with pytest.raises(InputError, match="sheet Lines, row 7, column r_ohm"):
        read_feeder(path, kv=KV)


def test_dates_and_flags_are_spelled_as_in_xlsx(tmp_path):
    rows = [[datetime.datetime(2025, 1, 31), datetime.datetime(2025, 1, 31, 6, 30), True, 7, "007"]]
    save_xls(tmp_path / "old.xls", rows)
    (old,), (new,) = map(read_sheets, (tmp_path / "old.xls", save_workbook(tmp_path, Lines=rows)))
    assert old.rows == new.rows


def test_one_far_off_cell_is_refused(tmp_path):
    save_ods(tmp_path / "book.ods", [["a"], ["b"]], gap=9000)
    with pytest.raises(InputError, match=r"book\.ods.*over the limit"):
        read_sheets(tmp_path / "book.ods")


@pytest.mark.parametrize("suffix", SAVE)
def test_a_workbook_that_is_cut_short(tmp_path, suffix):
    SAVE[suffix](path := tmp_path / f"book.{suffix}", TABLE)
    path.write_bytes(path.read_bytes()[:600])
    with pytest.raises(InputError, match=r"damaged|over the limit"):
        read_sheets(path)
