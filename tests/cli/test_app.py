import sys
import threading
import warnings

import pytest

import jaxcap as package
from jaxcap.cli import console
from jaxcap.io.plan import PLAN_SUFFIXES


@pytest.mark.parametrize("line", ["--help", "place --help", "--version"])
def test_help_and_version_import_nothing_heavy(program, line):
    run = program(line, "-X", "importtime")
    assert run.code == 0
    assert ("Usage: jaxcap" if "help" in line else f"jaxcap {package.__version__}") in run.out
    imported = {line.rpartition("|")[2].strip() for line in run.err.splitlines()}
    assert "typer" in imported
    assert not imported & {"jax", "numpy", "matplotlib", "jaxcap.model"}


def test_the_list_of_commands_is_not_cut_short(jaxcap, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    _, commands = jaxcap("--help").out.split("Commands:")
    assert "..." not in commands


def test_help_says_what_a_feeder_is_and_names_every_format_that_is_written(jaxcap):
    words = jaxcap("place --help").words.replace(",", "")
    assert "OpenDSS model MATPOWER case" in words
    assert not [suffix for suffix in PLAN_SUFFIXES if f" {suffix}" not in words]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("plaice baran-wu-9", "Did you mean 'place'"),
        ("place", "FEEDER"),
        ("size baran-wu-9", "--at"),
        ("evaluate baran-wu-9", "--plan"),
        ("place baran-wu-9 --v-min low", "--v-min"),
        ("place baran-wu-68", "Did you mean 'baran-wu-69'"),
        ("place none.m --json", "none.m: no such file"),
        ("place baran-wu-9 --study none.toml", "none.toml: no such file"),
        ("place baran-wu-9 --v-min 1.2", "with --v-min: voltage: voltage.min (1.2) must be below"),
        ("place baran-wu-9 --site-cost nan", "finite"),
        ("place baran-wu-9 --type swiched", "'fixed', 'switched' or 'mixed'"),
        ("place baran-wu-9 --level 1:2:3:4", "SCALE:HOURS:PU"),
        ("place baran-wu-9 --level 1:-5", "level[1].hours"),
        ("place baran-wu-9 --prove -1", "--prove"),
        ("place baran-wu-9 --prove nan", "--prove"),
        ("size baran-wu-9 --at 5,77", "--at: baran-wu-9 has no bus '77'"),
        ("size baran-wu-9 --at ,", "--at names no bus"),
        ("evaluate baran-wu-9 --plan none.json", "none.json: no such file"),
        ("flow baran-wu-9 --scale -1", "scale"),
        ("flow baran-wu-9 --scale inf", "finite"),
        ("flow baran-wu-9 --source-voltage 12.66", "source_voltage"),
    ],
)
def test_bad_input_gets_a_message_and_exit_2(jaxcap, line, message):
    run = jaxcap(line)
    assert (run.code, run.out) == (2, "")
    assert message in run.err


def test_a_message_cannot_act_on_the_terminal(jaxcap):
    run = jaxcap("flow", "\x1b[2J.csv")
    assert r"\x1b[2J.csv" in run.err and "\x1b" not in run.err


def test_a_librarys_prints_and_warnings_stay_off_standard_output(jaxcap, monkeypatch):
    def noisy(*arguments, solve=package.power_flow, **options):
        print("chatter")
        warnings.warn("take care", stacklevel=1)
        return solve(*arguments, **options)

    monkeypatch.setattr(package, "power_flow", noisy)
    run = jaxcap("flow baran-wu-9 --json")
    assert run.json["converged"]
    assert "chatter\nwarning: take care\n" in run.err


@pytest.mark.parametrize("at_terminal", [False, True])
def test_long_work_shows_progress(monkeypatch, at_terminal):
    written, shown = [], threading.Event()

    def write(text):
        written.append(text)
        if "sizing 7" in text:
            shown.set()

    monkeypatch.setattr(console, "_write", write)
    monkeypatch.setattr(console, "TERMINAL_INTERVAL" if at_terminal else "LOG_INTERVAL", 0.001)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: at_terminal)
    with console.progress("reading") as doing:
        doing("sizing 7")
        assert shown.wait(60)
    # A log keeps its lines, and a terminal is left clean.
    assert written[-1].endswith(" \r" if at_terminal else " s] sizing 7\n")
