"""Units that no heading gives, and readings that are not what they seem."""

import re
from datetime import datetime, timedelta

import numpy as np
import pytest

from jaxcap.io import read_profile
from jaxcap.model import InputError
from tests.support.tables import save, save_workbook

HOURS = np.arange(24 * 14)
SHAPE = 0.6 + 0.25 * np.sin(HOURS * np.pi / 12) + 0.1 * np.random.default_rng(1).random(len(HOURS))
SHAPE /= SHAPE.max()
TIMES = [datetime(2025, 1, 6) + timedelta(hours=int(hour)) for hour in HOURS]


def table(heading, values, rest=""):
    rows = (f"{time},{value}{rest}" for time, value in zip(TIMES, values, strict=True))
    return "\n".join([heading, *rows])


DAYS = "\n".join(
    f"{TIMES[24 * day]:%Y-%m-%d},MWh," + ",".join(map(str, 2.4 * row))
    for day, row in enumerate(SHAPE.reshape(-1, 24))
)
PLAIN = {
    "in words": table("Time,Megawatts", 2.4 * SHAPE),
    "run together": table("Time,LOADMW", 2.4 * SHAPE),
    "a current": table("Time,Current (kA)", 0.3 * SHAPE),
    "gigawatts": table("Time,Demand (GW)", 1.2 * SHAPE),
    "a column of units": table("Time,Usage,Units", 1.4 * SHAPE, ",kWh"),
    "a title": table("Feeder 12 load in MW\nTime,Value", 1.4 * SHAPE),
    "a setting": table("Point,F12\nUnit,MW\nTime,Value", 1.4 * SHAPE),
    "days": "Date,UOM," + ",".join(f"H{hour + 1}" for hour in range(24)) + f"\n{DAYS}",
    "percent as a spreadsheet holds it": table("Time,Load (%)", SHAPE),
    "a meter's multiplier": table("Time,Feeder 12 (kW),Multiplier", 900 * SHAPE, ",1"),
    "a meter's number": table("Time,Reading (kW),Meter", 900 * SHAPE, ",4711"),
    "weather": table("Time,kW,Wind direction,Solar (W/m2)", 900 * SHAPE, ",270,100"),
}


@pytest.mark.parametrize("name", PLAIN)
def test_the_shape_is_found(tmp_path, name):
    profile = read_profile(save(tmp_path, PLAIN[name]))
    assert profile.scale == pytest.approx(SHAPE)
    assert (profile.generation, profile.warnings) == (None, None)


def replaced(where, value):
    return table("Time,kW", np.where(where, value, 7500 * SHAPE))


DOUBTFUL = {
    "has no unit": table("Time,Load", 2.4 * SHAPE),
    "9999 in row 79": replaced(HOURS == 77, 9999),
    "drops to 0 in row 7, 40": replaced(HOURS % 33 == 5, 0),
    "jumps to 65000 in row 7, 40": replaced(HOURS % 33 == 5, 65000),
    "drops to .* in row 302": replaced(HOURS >= 300, 7.5 * SHAPE),
    "register": table("Time,kWh", np.cumsum(100 * SHAPE) % 1e4),
    "marks row 2, 3.* as 'Bad'": table("Time,kW,Quality", 900 * SHAPE, ",Bad"),
    "already netted off": table("Time,Net load (kW),PV (kW)", 900 * SHAPE, ",100"),
}


@pytest.mark.parametrize("pattern", DOUBTFUL)
def test_a_doubt_is_a_warning(tmp_path, pattern):
    (warning,) = read_profile(save(tmp_path, DOUBTFUL[pattern])).warnings
    assert re.search(pattern, warning)


def test_two_kinds_of_placeholder(tmp_path):
    values = np.select([HOURS < 20, HOURS > 325], [99999, 9999], 900 * SHAPE)
    profile = read_profile(save(tmp_path, table("Time,kW", values)))
    assert len(profile.scale) == 306


@pytest.mark.parametrize(
    ("text", "pattern"),
    [
        (table("Time,Reading", np.cumsum(100 * SHAPE)), "register"),
        ("Load (pu),Duration (h)\n1,1000\n0.6,6760\n0.3,1000", r"\[\[level\]\]"),
        ("Hour\n" + "\n".join(map(str, range(24))), "no readings of load in column Hour"),
        ("Load,Probability\n1,0.1\n0.6,0.8\n0.3,0.1", r"\[\[level\]\]"),
        ("Days,Hour,Load\n30,1,1\n30,2,0.9\n335,1,0.5\n335,2,0.4", "unequal times"),
    ],
)
def test_what_is_no_series_of_readings_is_refused(tmp_path, text, pattern):
    with pytest.raises(InputError, match=pattern):
        read_profile(save(tmp_path, text))


def test_a_duration_curve_has_no_weights(tmp_path):
    text = "Duration (%),Load (pu)\n25,1\n50,0.7\n75,0.5\n100,0.3"
    assert read_profile(save(tmp_path, text)).scale == (1, 0.7, 0.5, 0.3)


def test_a_sheet_about_the_profile_is_not_the_profile(tmp_path):
    sheets = {"Profile info": [["Meter", 12], ["Year", 2025]], "Data": [[v] for v in SHAPE]}
    profile = read_profile(save_workbook(tmp_path, **sheets))
    assert profile.scale == pytest.approx(SHAPE)
    assert any("Did not read sheet Profile info" in note for note in profile.notes)
