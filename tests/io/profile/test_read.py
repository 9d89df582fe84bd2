import contextlib
import random
import re
from datetime import datetime, timedelta

import pytest

from jaxcap.io import read_profile
from jaxcap.model import InputError
from tests.support.tables import noted, save, save_workbook

SCALE = [0.5, 0.25, 0.75, 1.0, 0.625, 0.375] * 4
TIMES = [datetime(2024, 1, 1, 22) + timedelta(minutes=15 * i) for i in range(24)]


def rows(template):
    steps = enumerate(zip(TIMES, SCALE, strict=True), 1)
    return "".join(template.format(n=n, t=t, s=s, kw=2000 * s) + "\n" for n, (t, s) in steps)


FORMS = {
    "bare": (rows("{s}"), 1),
    "bare with decimal commas": (rows("{s}").replace(".", ","), 1),
    "exponents": (rows("{s:.3E}"), 1),
    "dashes for units": ("Hour,Load\n,-\n" + rows("{n},{s}"), 1),
    "bare kW": (rows("{kw}"), 1),
    "one row": (",".join(map(str, SCALE)), 1),
    "headed": ("mult\n" + rows("{s}"), 1),
    "numbered": (rows("{n},{s}"), 1),
    "numbered whole kW": (rows("{n},{kw:.0f}"), 1),
    "hours": ("Hour,Load (pu)\n" + rows("{n},{s}"), 1),
    "stamps": ("time,load_kw\n" + rows("{t},{kw}"), 0.25),
    "stamps, no heading": (rows("{t:%Y-%m-%dT%H:%M:%S}+01:00,{s}"), 0.25),
    "German": ("Datum;Uhrzeit;Last\n" + rows("{t:%d.%m.%Y;%H:%M};{s}").replace("0.", "0,"), 0.25),
    "American": ("Date,Demand (MW),Price\n" + rows("{t:%m/%d/%Y %I:%M %p},{s},31"), 0.25),
    "spaced": ("time load\n" + rows("{t} {s}"), 0.25),
    "P beside Q": ("t,P (kW),Q (kvar)\n" + rows("{n},{kw},5"), 1),
    "untidy": ("Meter 7\nYear,2024\n\nHour,Load\n,kW\n" + rows("{n},{kw}") + "Total,9\nBy Ng", 1),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms(tmp_path, form):
    text, step_hours = FORMS[form]
    profile = read_profile(save(tmp_path, text))
    assert (list(profile.scale), profile.step_hours) == (SCALE, step_hours)
    assert profile.generation is None


def test_a_workbook(tmp_path):
    year = [["When", "Load"], *zip(TIMES, SCALE, strict=True)]
    profile = read_profile(save_workbook(tmp_path, Cover=[["Meter 7"]], Year=year))
    assert (list(profile.scale), profile.step_hours) == (SCALE, 0.25)


def test_a_leap_year_of_quarter_hours(tmp_path):
    profile = read_profile(save(tmp_path, "0.5\n" * 35_136))
    assert (len(profile.scale), profile.step_hours) == (35_136, 0.25)
    assert noted(profile, "15 minutes")


def test_empty_lines_and_columns_are_noted(tmp_path):
    assert noted(read_profile(save(tmp_path, "0.5\n\n0.6\n")), "no reading")
    assert noted(read_profile(save(tmp_path, "load,pv\n0.5,\n0.6,\n")), "Ignored column pv")


def test_units_and_bases(tmp_path):
    path = save(tmp_path, "Load (MW)\n1\n2\n")
    assert read_profile(path).scale == (0.5, 1)
    assert noted(read_profile(path), "peak of 2")
    assert read_profile(path, base_kw=4000).scale == (0.25, 0.5)
    assert read_profile(path, unit="PU").scale == (1, 2)
    assert read_profile(save(tmp_path, "40%\n80%\n")).scale == (0.4, 0.8)


def test_classes_and_generation(tmp_path):
    path = save(tmp_path, "hour,Homes (pu),shops,PV\n1,0.25,0.75,0\n2,1,0.5,0.5\n")
    profile = read_profile(path, classes={"homes": "load", "shops": "load"})
    assert profile.factors == {"homes": (0.25, 1), "shops": (0.75, 0.5)}
    assert (profile.scale, profile.generation) == ((0.5, 0.75), (0, 0.5))
    assert read_profile(path, column="shops", generation="").generation is None
    assert read_profile(path, column=2).scale == (0.25, 1)


@pytest.mark.parametrize(
    ("text", "keys", "pattern"),
    [
        ("homes,shops\n1,1\n2,1\n", {}, "homes, shops.*profile.column"),
        ("load\n1\n", {"column": "lode"}, "no column 'lode'.*Did you mean 'load'"),
        ("0.5\nNaN\n0.5\n", {}, "row 2.*'NaN'"),
        ("0.5\n0.6\nNaN\n", {}, "row 3.*'NaN'"),
        ("0.5\nlost\n0.5\n", {}, "row 2.*'lost'"),
        ("hour,load\n1,0.5\n2,\n3,0.5\n", {}, "row 3.*empty"),
        ("hour,load\n1,0,5\n2,0,6\n", {}, "more cells than headings"),
        ("load,pv\n1,\n1,\n1,0.5\n", {}, "row 2, column pv.*empty"),
        ("-0.5\n-0.2\n", {}, "never above zero"),
        ("0\n0\n", {}, "zero in every row"),
        ("scale,hours\n1,1000\n0.6,6760\n0.3,1000\n", {}, r"\[\[level\]\]"),
        ("load\n", {}, "no numbers"),
        ("1\n", {"step_minutes": 0}, "step_minutes"),
    ],
)
def test_faults(tmp_path, text, keys, pattern):
    with pytest.raises(InputError, match=re.compile(pattern, re.DOTALL)):
        read_profile(save(tmp_path, text), **keys)


def test_any_text_gives_a_profile_or_an_input_error(tmp_path):
    rng, profiles = random.Random(0), 0
    pieces = [*',;\n :"#%-.9', "nan", "1e999", "Total", "pv", "hour", ""]
    for _ in range(400):
        text = rng.choice(list(FORMS.values()))[0][: rng.randint(1, 200)]
        for _ in range(rng.randint(0, 4)):
            at = rng.randrange(len(text) + 1)
            text = text[:at] + rng.choice(pieces) + text[at + rng.randrange(4) :]
        with contextlib.suppress(InputError):
            profiles += bool(read_profile(save(tmp_path, text)))
    assert 0 < profiles < 400
