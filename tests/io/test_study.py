import contextlib
import random
import re
from pathlib import Path

import pytest

from jaxcap.io import read_study, write_starter
from jaxcap.model import InputError, Study
from tests.support.keys import dotted_keys
from tests.support.tables import save

TEXT = '[prices]\nenergy_per_kwh = 0.1  # in €\n\n[capacitors]\ntype = "fixed"\n'
STUDY = Study(prices={"energy_per_kwh": 0.1}, capacitors={"type": "fixed"})


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        TEXT.replace("\n", "\r"),
        TEXT.replace('"fixed"', "“fixed”"),
        TEXT.replace(" = ", "\u00a0= "),
        f"```toml\n{TEXT}```\n",
    ],
)
def test_a_study_however_it_was_saved(tmp_path, content):
    assert read_study(save(tmp_path, content, "study.toml")) == STUDY


def test_a_guessed_encoding_is_said(tmp_path):
    path = save(tmp_path, f'{TEXT}candidates = ["Süd"]'.encode("cp1252"), "study.toml")
    with pytest.warns(UnicodeWarning, match="study.toml: Not UTF-8, so read as cp1252"):
        assert read_study(path).capacitors.candidates == ("Süd",)


@pytest.mark.parametrize("name", ['"data\\new.csv"', "'data\\new.csv'", '"data\\\\new.csv"'])
def test_a_profile_is_found_beside_the_study_with_either_slash(tmp_path, name):
    (tmp_path / "data").mkdir()
    save(tmp_path, "0.5\n1\n", "data/new.csv")
    study = read_study(save(tmp_path, f"[profile]\nfile = {name}\nlevels = 2", "study.toml"))
    assert (study.profile.scale, study.profile.levels) == ((0.5, 1), 2)


@pytest.mark.parametrize(
    ("text", "pattern"),
    [
        ("[prices]\nenergy_per_kwh = 0,06", "line 2.*decimal point"),
        ("[prices]\nenergy_per_kwh = .06", "line 2.*each side"),
        ("[prices]\nenergy_per_kwh = $0.06", "line 2.*number alone"),
        ("[finance]\ndiscount_rate = 7%", "0.07 for 7%"),
        ("[capacitors]\ntype = fixed", "in quotes"),
        ("[capacitors]\nmax_kvar = 900 kvar", "number alone"),
        ("[capacitors]\ncandidates = [007]", '"007"'),
        ("[capacitors]\nmax_kvar: 900", "colon"),
        ("[capacitors]\nmax_kvar =\n", "Give a value"),
        ("[limits]\ncurrents = True", "lower case"),
        ("[voltage]\nmin = 0.9\nmin = 0.95\n", "line 3.*twice"),
        ("[level]\nscale = 1", r"level.*\[\[name\]\]"),
        ("[voltage]\nmin = 0,9\nmax = 1,1\n", "2 problems.*line 2.*line 3"),
        ('profile = "year.csv"', r"\[profile\]"),
        ('[profile]\nfile = "a.csv"\nlevel = 3', r"profile\.level.*Did you mean 'levels'"),
        ('[profile]\nfile = "a.csv"\n[voltage]\nmin = -1', r"profile\.file.*no such.*voltage\.min"),
        ("format = 2", "format.*Upgrade"),
        ("a = " + "[" * 5000, "nested"),
        ("a." * 5000 + "a = 1", "nested"),
        ("a = {" + '"a b".' * 5000 + "a = 1}", "nested"),
        ("format = " + "9" * 5000, "digits"),
        ("[prices]\npeak_per_kw = " + "9" * 400, "peak_per_kw"),
    ],
    ids=lambda value: value[:30],
)
def test_slips_are_named(tmp_path, text, pattern):
    with pytest.raises(InputError, match=re.compile(pattern, re.DOTALL)) as caught:
        read_study(save(tmp_path, text, "study.toml"))
    assert "study.toml" in str(caught.value)


def test_any_text_gives_a_study_or_an_input_error(tmp_path):
    rng, studies = random.Random(0), 0
    saved = Path(__file__).parent / "saved"
    save(tmp_path, (saved / "profile-1.csv").read_bytes(), "profile-1.csv")
    for _ in range(300):
        text = (saved / "study-1.toml").read_text()
        at = rng.randrange(len(text))
        piece = rng.choice([*'[]{}=,."\\\n-09', "nan", "e999", "true", ""])
        text = text[:at] + piece + text[at + rng.randrange(4) :]
        with contextlib.suppress(InputError):
            studies += bool(read_study(save(tmp_path, text, "study.toml")))
    assert 0 < studies < 300


def test_the_manual_lists_every_key():
    manual = (Path(__file__).parents[2] / "docs" / "study.md").read_text(encoding="utf-8")
    listed = re.findall(r"^\| `([\w.]+)` \|", manual, re.MULTILINE)
    assert sorted(listed) == sorted(dotted_keys(Study))


def test_the_starters_commented_keys_work_too(tmp_path):
    path, _ = write_starter(tmp_path)
    save(tmp_path, "0.5\n1\n", "year.csv")
    path.write_text(re.sub(r"^# (?=\[|\w+ = )", "", path.read_text(), flags=re.MULTILINE))
    study = read_study(path)
    assert study.profile and study.existing and study.capacitors.budget
