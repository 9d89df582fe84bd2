import os

import pytest

from jaxcap.io.text.decoding import decode
from jaxcap.io.text.files import MEGABYTE, read_bytes, write_whole
from jaxcap.model import InputError


def test_a_missing_file_suggests_its_neighbour(tmp_path):
    (tmp_path / "feeder.csv").touch()
    with pytest.raises(InputError, match=r"Did you mean 'feeder\.csv'"):
        read_bytes(tmp_path / "feedr.csv")


def test_a_file_past_the_limit(tmp_path):
    (tmp_path / "a").write_bytes(bytes(MEGABYTE + 1))
    with pytest.raises(InputError, match="limit of 1 MB"):
        read_bytes(tmp_path / "a", MEGABYTE)


def test_a_legacy_encoding_is_detected_and_noted():
    words = "Подстанция северная, линия до насосной станции\n"
    text, notes = decode(words.encode("cp1251"))
    assert text == words
    assert "cp1251" in notes[0]


def test_a_stray_byte_spoils_no_other_name():
    assert decode("Süd, Écluse, Añil, ".encode() + b"Zo\xeb")[0] == "Süd, Écluse, Añil, Zoë"


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def disk_full(_):
        raise OSError(28, "No space left on device")

    path = tmp_path / "plan.json"
    write_whole(path, "old")
    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(InputError, match="No space left"):
        write_whole(path, "new")
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_writing_into_a_missing_folder(tmp_path):
    with pytest.raises(InputError, match="folder does not exist"):
        write_whole(tmp_path / "no" / "plan.json", "")
