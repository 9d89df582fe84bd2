"""Files as meters and their databases write them. Each holds the same few days."""

import contextlib
import random
import re
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from jaxcap.io import read_profile, read_study
from jaxcap.model import InputError
from tests.support.tables import noted, save, save_workbook

START = datetime(2025, 2, 27)
TIMES = [START + timedelta(hours=i) for i in range(96)]
KW = [1000 + 37 * (i * 7 % 24) + i for i in range(96)]
SCALE = [kw / max(KW) for kw in KW]
DAYS = [(TIMES[i], KW[i : i + 24]) for i in range(0, 96, 24)]
GERMAN = {2: "Februar", 3: "März"}


def table(heading, row, times=TIMES, readings=KW):
    lines = [row(t, kw) for t, kw in zip(times, readings, strict=True)]
    return "\n".join([heading, *lines]).lstrip("\n") + "\n"


def stamped(form, heading="Timestamp,Load (kW)", separator=","):
    return table(heading, lambda t, kw: f"{t:{form}}{separator}{kw}")


def unix(t):
    return int(t.replace(tzinfo=UTC).timestamp())


def by_day(labels, lead="Date", form="%Y-%m-%d", total=False):
    heading = ",".join([lead, *labels, *["Total"] * total]) if labels else ""
    lines = [",".join(map(str, [f"{t:{form}}", *kw, *[sum(kw)] * total])) for t, kw in DAYS]
    return "\n".join([heading, *lines]).lstrip("\n")


STAMPS = [
    *("%d %b %Y %H:%M", "%d %B %Y %H:%M:%S", "%b %d %Y %I:%M %p", "%d-%b-%y %H:%M"),
    *('"%B %d, %Y %I:%M %p"', '"%a, %d %b %Y %H:%M:%S +0000"', "%a %b %d %H:%M:%S %Y"),
    *("%d%b%Y:%H:%M:%S", "%Y-%b-%d %H:%M", "%d %b %H:%M", "%b %d %I %p", "%H:%M %d/%m/%Y"),
    *("%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M", "%m/%d/%y %I:%M:%S %p", "%d.%m.%y %H:%M"),
    *("%d.%m.%Y %H.%M", "%m/%d  %H:%M:%S", "%Y/%m/%d %Hh%M", "%Y-%m-%d %H"),
    *("%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%d %H:%M:%S.000-05:00", "%Y%m%d%H%M", "%Y%m%d%H"),
    *("%Y%m%dT%H%M%S", "%Y%m%d:%H%M", "%d.%m.%Y %H:%M - %d.%m.%Y %H:59"),
]
DATED = {form: stamped(form) for form in STAMPS} | {
    "month names, spaced": stamped("%d %b %Y %H:%M", "time kW", " "),
    "month names, a space after the comma": stamped("%d %b %Y %H:%M", "time, kW", ", "),
    "month names, no heading": stamped("%b %d %Y %H:%M", "", "\t"),
    "German months": table(
        "Zeit;Last", lambda t, kw: f"{t.day}. {GERMAN[t.month]} {t:%Y %H:%M};{kw}"
    ),
    "date beside time": stamped("%d %b %Y,%H:%M", "Date,Time,kW"),
    "date beside hour ending": table("Date,HE,kW", lambda t, kw: f"{t:%m/%d/%Y},{t.hour + 1},{kw}"),
    "date beside period": table("Date,Period,kW", lambda t, kw: f"{t:%Y%m%d},{t.hour + 1},{kw}"),
    "date beside 2300": stamped("%F,%H%M", "Date,Time,kW"),
    "date alone": stamped("%F"),
    "calendar columns": stamped("%Y,%m,%d,%H", "Year,Month,Day,Hour,Load"),
    "named months": stamped("%b,%d,%H", "Month,Day,Hour,Load"),
    "Unix": table("timestamp,kW", lambda t, kw: f"{unix(t)},{kw}"),
    "Unix, in milliseconds": table("when,value", lambda t, kw: f"{unix(t)}000,{kw}"),
    "Unix, in nanoseconds": table("time,value", lambda t, kw: f"{unix(t)}000000000,{kw}"),
    "Unix, no heading": table("", lambda t, kw: f"{unix(t)}.0 {kw}"),
    "spreadsheet days": table(
        "Date,kW", lambda t, kw: f"{(t - datetime(1899, 12, 30)) / timedelta(1):.6f},{kw}"
    ),
    "one meter's number": table("Meter ID,time,kW", lambda t, kw: f"1234567890,{t},{kw}"),
}
HOURS = range(1, 25)
UNDATED_OR_WIDE = {
    "days, numbered hours": by_day(map(str, HOURS)),
    "days, from hour 0": by_day([str(h - 1) for h in HOURS], form="%d %b %Y"),
    "days, H1, with a total": by_day([f"H{h}" for h in HOURS], total=True),
    "days, hour ending": by_day([f"HE{h:02}" for h in HOURS], "Year,Month,Day", "%Y,%m,%d"),
    "days, clocks": by_day([f"{h - 1:02}:00" for h in HOURS]),
    "days, clocks to 24:00": by_day([f"{h}:00" for h in HOURS], "Meter,Date", "A7,%d/%m/%Y"),
    "days, intervals": by_day([f"{h - 1}:00-{h}:00" for h in HOURS]),
    "days, by weekday": by_day([f"Hour {h} (kW)" for h in HOURS], "Day", "%A"),
    "days, backwards": "\n".join(
        ",".join(line.split(",")[::-1])
        for line in by_day([f"H{h}" for h in HOURS], total=True).splitlines()
    ),
    "days, a spare hour": by_day(map(str, range(1, 26)))
    .replace("\n", ",NaN\n")
    .replace(",NaN", "", 1),
    "thousands": table("time,kW", '{},"{:,}"'.format),
    "days, no heading": by_day([]),
    "days, with a title": "Feeder 7\n\n" + by_day(map(str, HOURS)) + "\nTotal,5",
    "a column for each date": "\n".join(
        [",".join(["Hour", *(f"{t:%F}" for t, _ in DAYS)])]
        + [",".join(map(str, [h, *(kw[h - 1] for _, kw in DAYS)])) for h in HOURS]
    ),
    "newest first": table("time,kW", "{},{}".format, TIMES[::-1], KW[::-1]),
    "clock alone, newest first": table("time,kW", "{:%H:%M},{}".format, TIMES[::-1], KW[::-1]),
    "sorted as text": "time,kW\n" + "\n".join(sorted(stamped("%d/%m/%Y %H:%M", "").splitlines())),
    "overlapping exports": table(
        "time,kW", "{},{}".format, TIMES[:60] + TIMES[40:], KW[:60] + KW[40:]
    ),
    "seconds": table("time (s),kW", lambda t, kw: f"{(t - START).total_seconds()},{kw}"),
    "typical days": table("Season,Hour,kW", lambda t, kw: f"s{t.day},{t.hour},{kw}"),
}
FORMS = DATED | UNDATED_OR_WIDE


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_hours(tmp_path, form):
    profile = read_profile(save(tmp_path, FORMS[form]))
    assert (list(profile.scale), profile.step_hours, profile.warnings) == (SCALE, 1, None)
    assert (profile.clock().tolist(), profile.base) == ([t.hour for t in TIMES], max(KW))


@pytest.mark.parametrize("form", DATED)
def test_a_missing_day_is_seen_in_each_form_of_date(tmp_path, form):
    lines = DATED[form].splitlines()
    del lines[-48:-24]
    (warning,) = read_profile(save(tmp_path, "\n".join(lines))).warnings
    assert re.search("a gap, with 24 of 96 missing.*from 1 March", warning)


def test_workbooks_of_days_and_of_dates_beside_times(tmp_path):
    wide = [["Date", *HOURS], *([t, *kw] for t, kw in DAYS)]
    long = [
        ["Date", "Time", "kW"],
        *([t.date(), t.time(), kw] for t, kw in zip(TIMES, KW, strict=True)),
    ]
    for rows in (wide, long):
        profile = read_profile(save_workbook(tmp_path, Year=rows))
        assert (list(profile.scale), profile.step_hours, profile.warnings) == (SCALE, 1, None)


def test_a_bare_table_of_365_days_of_half_hours(tmp_path):
    readings = np.random.default_rng(0).integers(500, 1000, (365, 48))
    profile = read_profile(save(tmp_path, "\n".join(",".join(map(str, r)) for r in readings)))
    assert (profile.scale, profile.step_hours) == (tuple(readings.ravel() / 999), 0.5)


@pytest.mark.parametrize("heading", ["Hour", "Time", "t"])
@pytest.mark.parametrize("name", ["{}", "Bus{}"])
def test_a_column_for_each_of_24_buses_is_not_a_day(tmp_path, heading, name):
    rows = [[heading, *map(name.format, HOURS)], *([h, *KW[h : h + 24]] for h in HOURS)]
    with pytest.raises(InputError):
        read_profile(save(tmp_path, "\n".join(",".join(map(str, row)) for row in rows)))


def by_bus(heading, row, names, is_by_time):
    shares = dict(zip(names, (0.5, 0.25, 0.25), strict=True))
    cases = [(i, name) for i in range(96) for name in names]
    cases.sort(key=lambda case: 0 if is_by_time else names.index(case[1]))
    lines = [
        row.format(n=n, t=TIMES[i], i=i + 1, bus=bus, kw=KW[i] * shares[bus])
        for n, (i, bus) in enumerate(cases)
    ]
    return "\n".join([heading, *lines])


@pytest.mark.parametrize("is_by_time", [True, False])
@pytest.mark.parametrize(
    ("heading", "row", "names", "column"),
    [
        ("Hour,Node,Pd", "{i},{bus},{kw}", [2, 3, 4], "Node"),
        ("Bus,Hour,P,Q", "{bus},{t.hour},{kw},5", ["a", "b", "c"], "Bus"),
        ("hr,meter_id,kW", "{i},{bus},{kw}", [70, 81, 95], "meter_id"),
        (",time,Abgang,kW", "{n},{t},{bus},{kw}", ["Nord", "Ost", "West"], "Abgang"),
        ("Hour,Abgang,kW", "{i},{bus},{kw}", ["Nord", "Ost", "West"], "Abgang"),
        ("Date,Hour,Tap,kW", "{t:%F},{t.hour},{bus},{kw}", [1, 2, 3], "Tap"),
    ],
)
def test_a_row_for_each_time_and_bus(tmp_path, heading, row, names, column, is_by_time):
    path = save(tmp_path, by_bus(heading, row, names, is_by_time))
    with pytest.raises(InputError, match=f'each time and each {column}.*sum_over = "{column}"'):
        read_profile(path)
    profile = read_profile(path, sum_over=column)
    assert (list(profile.scale), profile.base, profile.step_hours) == (SCALE, max(KW), 1)


def test_a_time_that_lacks_a_meter_is_a_gap_and_not_a_light_load(tmp_path):
    lines = by_bus("time,Bus,kW", "{t},{bus},{kw}", ["a", "b", "c"], True).splitlines()
    del lines[4]
    save(tmp_path, "\n".join(lines), "year.csv")
    study = read_study(save(tmp_path, '[profile]\nfile = "year.csv"\nsum_over = "Bus"', "s.toml"))
    assert list(study.profile.scale) == SCALE[:1] + SCALE[2:]
    assert "1 of 96 times lack one" in study.profile.warnings[0]


@pytest.mark.parametrize(
    ("text", "pattern"),
    [
        ("Bus,kW\n2,100\n3,90\n4,120\n", "for each Bus.*not for each time"),
        (by_day(map(str, HOURS), "Bus", "%d"), "each time and each Bus"),
        (table("time,kW", "{:%F %I:%M},{}".format), "repeats the time"),
        ("Hour,kW\n" + "1,5\n" * 33 + "2,6\n" * 33, "has 33 rows"),
        (table("time,kWh", "{},{}".format, readings=np.cumsum(KW)), "register"),
    ],
)
def test_tables_that_are_no_series(tmp_path, text, pattern):
    with pytest.raises(InputError, match=pattern):
        read_profile(save(tmp_path, text))


@pytest.mark.parametrize(
    "heading",
    [
        *("P,Q", "shop_pload,shop_qload", "Pd,Qd", "P_total,Q_total", "feederP,feederQ"),
        *("Active Power,Reactive Power", "Wirkleistung,Blindleistung", "kWh,kVArh", "MW,MVAr"),
        *("kW,kVA", "Demand,Power factor", "kW,PF", "Import kW,Current (A)", "P1,Q1"),
    ],
)
def test_real_power_is_the_load_whatever_is_beside_it(tmp_path, heading):
    p, q = heading.split(",")
    for text in (
        table(f"time,{p},{q}", lambda t, kw: f"{t},{kw},{kw // 3}"),
        table(f"time,{q},{p}", lambda t, kw: f"{t},{kw // 3},{kw}"),
    ):
        profile = read_profile(save(tmp_path, text))
        assert (list(profile.scale), profile.warnings) == (SCALE, None)
        assert noted(profile, f"Ignored column {q}")


@pytest.mark.parametrize("mark", ",.")
def test_readings_on_both_sides_of_a_thousand(tmp_path, mark):
    text = "hour;load\n1;900\n2;1_000\n3;1_500\n4;2_000".replace("_", mark)
    assert read_profile(save(tmp_path, text)).scale == (0.45, 0.5, 0.75, 1)
    assert read_profile(save(tmp_path, "1\n1.125\n1.375\n1.625")).scale[1] == 1.125


def test_classes_with_p_beside_q(tmp_path):
    text = "time,homes_qload,homes_pload,mill_qload,mill_pload\n0:00,.1,.5,.2,1\n1:00,.2,1,.1,.25"
    profile = read_profile(save(tmp_path, text), classes={"homes": "load", "mill": "load"})
    assert profile.factors == {"homes": (0.5, 1), "mill": (1, 0.25)}


def test_kvar_of_another_shape_gets_a_warning(tmp_path):
    text = table("time,kW,kvar", lambda t, kw: f"{t},{kw},{2000 - kw}")
    assert "'kvar' has another shape" in read_profile(save(tmp_path, text)).warnings[0]


def test_net_load_may_be_negative(tmp_path):
    net = [kw - 1200 for kw in KW]
    profile = read_profile(save(tmp_path, table("time,Net load (kW)", "{},{}".format, TIMES, net)))
    assert profile.scale == tuple(kw / max(net) for kw in net)
    assert profile.net
    assert f"negative in {sum(kw < 0 for kw in net)} of 96 rows" in profile.warnings[0]


def test_generation_may_be_counted_as_negative(tmp_path):
    profile = read_profile(save(tmp_path, "load,PV (kW)\n1,0\n0.5,-200\n0.7,-50\n"))
    assert (profile.generation, profile.net) == ((0, 1, 0.25), None)


def with_readings(tmp_path, changes, base=KW, **keys):
    readings = [changes.get(i, kw) for i, kw in enumerate(base)]
    return read_profile(save(tmp_path, table("time,load", "{},{}".format, TIMES, readings)), **keys)


@pytest.mark.parametrize("base", [KW, SCALE])
@pytest.mark.parametrize(
    "changes",
    [
        {5: 99999},
        {5: 31_250, 40: 28_000, 41: 30_000},
        {5: -9999},
        {5: -999},
        dict.fromkeys(range(5, 9), 9999),
    ],
)
def test_a_false_reading_is_left_out_aloud(tmp_path, changes, base):
    profile = with_readings(tmp_path, changes, base)
    kept = [i for i in range(96) if i not in changes]
    assert list(profile.scale) == [SCALE[i] for i in kept]
    assert profile.clock().tolist() == [i % 24 for i in kept]
    (warning,) = profile.warnings
    assert f"spike: {changes[5]} in row 7" in warning


def test_doubtful_readings_are_kept_aloud(tmp_path):
    for changes, keys, said in (
        ({5: 99999}, {"keep_spikes": True}, "99999 in row 7"),
        ({5: 4000}, {}, "4000 in row 7"),
        ({5: 0}, {}, "drops to 0 in row 7"),
        (dict.fromkeys(range(10, 40), 0), {}, "stays at 0 for 30 hours from row 12"),
    ):
        profile = with_readings(tmp_path, changes, **keys)
        assert len(profile.scale) == 96
        assert said in profile.warnings[0]


def test_empty_readings_may_be_skipped(tmp_path):
    changes = {3: "", 4: "NaN", 5: "#N/A"}
    with pytest.raises(InputError, match=r"row 5.*as in row 6, 7.*skip_empty"):
        with_readings(tmp_path, changes)
    profile = with_readings(tmp_path, changes, skip_empty=True)
    assert list(profile.scale) == SCALE[:3] + SCALE[6:]
    assert "3 of 96 times lack one" in profile.warnings[0]


def year_of(tmp_path, times, form="%d/%m/%Y %H:%M"):
    readings = np.random.default_rng(1).integers(500, 1000, len(times))
    text = table("time,kW", lambda t, kw: f"{t:{form}},{kw}", times, readings)
    return read_profile(save(tmp_path, text)), tuple(readings / 999)


YEAR = [datetime(2025, 1, 1, tzinfo=UTC) + timedelta(hours=i) for i in range(8760)]


def test_a_missing_summer(tmp_path):
    profile, _ = year_of(tmp_path, [t for t in YEAR if t.month not in (6, 7, 8)])
    assert re.search("2,208 of 8,760 missing.*1 June 2025 to 1 September", profile.warnings[0])
    profile, _ = year_of(tmp_path, [t for t in YEAR if t.month < 6])
    assert "only 151 days" in profile.warnings[0]


@pytest.mark.parametrize("form", ["%d/%m/%Y %H:%M", "%FT%T%z", "%d %b %H:%M"])
def test_a_change_of_the_clocks_keeps_the_order_and_the_local_hour(tmp_path, form):
    local = [t.astimezone(ZoneInfo("America/New_York")) for t in YEAR]
    profile, scale = year_of(tmp_path, local, form)
    assert (profile.scale, profile.clock().tolist()) == (scale, [t.hour for t in local])
    assert profile.warnings is None


def test_years_that_are_not_the_calendars(tmp_path):
    typical = [t.replace(year=1990 + t.month * 7 % 11) for t in YEAR]
    from_july = [t + timedelta(days=181) for t in YEAR]
    for times, form in ((typical, "%m/%d/%Y %H:%M"), (from_july, "%d %b %H:%M")):
        profile, scale = year_of(tmp_path, times, form)
        assert (profile.scale, profile.warnings) == (scale, None)


def test_stamps_that_wander_and_days_as_rows(tmp_path):
    rng = random.Random(0)
    late = [START + timedelta(minutes=15 * i, seconds=rng.randint(0, 20)) for i in range(200)]
    profile, _ = year_of(tmp_path, late, "%F %T")
    assert (profile.step_hours, profile.warnings) == (0.25, None)
    assert year_of(tmp_path, YEAR[::24], "%d %b %Y")[0].step_hours == 24


@pytest.mark.parametrize(
    "text",
    ["0.5\n" * 97, "0.5\n" * 300, by_day(map(str, HOURS)) + "\n2025-03-03" + ",5" * 24],
    ids=["just over", "far over", "days"],
)
def test_the_size_limit_is_a_sentence_that_names_the_file(tmp_path, monkeypatch, text):
    monkeypatch.setattr("jaxcap.io.profile.series.MAX_PROFILE_ROWS", 96)
    with pytest.raises(InputError, match=r"^year.csv: the profile is over the limit of 96 rows"):
        read_profile(save(tmp_path, text, "year.csv"))


PIECES = [
    *',;\n :"#%-./9T0²٣',
    *("nan", "1e999", "1e19", "-1e14", "99999", "Total", "pv", "hour", "Bus", "kvar", "kWh", "Mar"),
    *("24:00", "99:99", "0000", "31/02/2025", "9999-12-31", "+14:00", "PM", "day", "month", ""),
]
KEYS = [{}, {}, {"sum_over": 2}, {"skip_empty": True}, {"step_minutes": 5}, {"base_kw": 900}]


def mutated(rng):
    long = by_bus("time,Bus,kW,kvar", "{t},{bus},{kw},5", ["a", "b", "c"], True)
    lines = rng.choice([*FORMS.values(), long, long]).splitlines()[: rng.choice([2, 3, 5, 14, 30])]
    if rng.random() < 0.2:
        lines[1:] = rng.choices(lines[1:], k=len(lines))
    text = "\n".join(lines)
    for _ in range(rng.randint(0, 4)):
        if rng.random() < 0.3:
            text = text.replace(rng.choice(re.findall(r"\w+|.|$", text)), rng.choice(PIECES))
        else:
            at = rng.randrange(len(text) + 1)
            text = text[:at] + rng.choice(PIECES) + text[at + rng.randrange(4) :]
    return text


@pytest.mark.filterwarnings("error")
def test_any_damage_gives_a_profile_or_an_input_error(tmp_path):
    rng, profiles = random.Random(0), 0
    for _ in range(800):
        with contextlib.suppress(InputError):
            profiles += bool(read_profile(save(tmp_path, mutated(rng)), **rng.choice(KEYS)))
    assert 100 < profiles < 700
