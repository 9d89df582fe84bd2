"""The README and the manual: their examples run, and their links lead somewhere.

Each page runs in an empty folder, its Python blocks in order and in one namespace. A fragment that
cannot run is marked `py` instead of `python`.
"""

import re
import shlex
from itertools import pairwise
from pathlib import Path
from urllib.parse import unquote

import matplotlib.pyplot as plt
import openpyxl
import pytest
from typer.main import get_command

from jaxcap import Study, evaluate, read_feeder, read_study
from jaxcap.cli import main
from jaxcap.cli.app import app
from jaxcap.cli.outputs import with_default_report
from jaxcap.io import read_schedule
from jaxcap.io.examples import EXAMPLES
from jaxcap.runtime import cache

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
WORKED = ROOT / "docs" / "first-feeder.md"
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def blocks(page, *languages):
    """Each block's code, after as many blank lines as keep the page's line numbers."""
    text = page.read_text("utf-8")
    found = (block for block in FENCE.finditer(text) if block[1] in languages)
    return ["\n" * text.count("\n", 0, block.start(2)) + block[2] for block in found]


def commands(page):
    """The arguments of each call of jaxcap in the page's shell blocks."""
    script = "".join(blocks(page, "sh", "bash")).replace("\\\n", " ")
    calls = re.findall(r"(?:^|&& )(?:\S*/)?jaxcap ([^&|>\n]*)", script, re.MULTILINE)
    return [shlex.split(call, comments=True) for call in calls]


def needs_the_readers_files(words):
    """Whether a command reads what is neither built in nor written earlier on its page."""
    if words[0] == "init" or {"--help", "--version"} & set(words):
        return False
    read = [words[1], *(b for a, b in pairwise(words) if a in ("--study", "--plan", "--profile"))]
    return not all(name in EXAMPLES or Path(name).exists() for name in read)


def prose(page):
    return FENCE.sub("", page.read_text("utf-8"))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def each(pages):
    return pytest.mark.parametrize("page", list(pages), ids=lambda page: page.name)


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(cache, "configure", lambda **_: None)
    plt.switch_backend("agg")
    yield
    plt.close("all")


def run_python(page):
    namespace = {"__name__": "__main__"}
    for code in blocks(page, "python"):
        exec(compile(code, str(page), "exec"), namespace)


def run_commands(page, capfd):
    for words in commands(page):
        if needs_the_readers_files(words):
            get_command(app).commands[words[0]].make_context("", with_default_report(words[1:]))
            continue
        with pytest.raises(SystemExit) as ending:
            main(words)
        assert ending.value.code == 0, (words, capfd.readouterr().err)


@each(page for page in PAGES if page != WORKED and blocks(page, "python"))
def test_the_python_examples_run(page):
    run_python(page)


@each(page for page in PAGES if page != WORKED and commands(page))
def test_the_commands_run_or_at_least_parse_if_they_need_the_readers_files(page, capfd):
    run_commands(page, capfd)


@each(page for page in PAGES if page != WORKED and blocks(page, "toml"))
def test_the_studies_are_valid(page):
    for text in blocks(page, "toml"):
        Path("study.toml").write_text(text, "utf-8")
        assert read_study("study.toml") != Study()


def test_the_typed_plan_does_what_its_page_says():
    Path("plan.json").write_text(*blocks(ROOT / "docs" / "plans.md", "json"), "utf-8")
    study = Study(
        existing=[{"bus": "2", "kvar": 900}, {"bus": "12", "kvar": 300}],
        changes={"move_cost": 100, "remove_cost": 50},
        controls={},
    )
    plan = evaluate(read_feeder("baran-wu-33"), study, read_schedule("plan.json"))
    orders = {(order.action, order.bus) for order in plan.work_orders}
    assert orders == {("install", "30"), ("move", "18"), ("remove", "12")}
    (stage,) = plan.new_banks[0].controller.stages
    assert (stage.close, stage.open) == (450, -300)


def test_the_worked_example_gives_what_its_page_shows(capfd):
    run_python(WORKED)
    Path("north.toml").write_text(*blocks(WORKED, "toml"), "utf-8")
    run_commands(WORKED, capfd)
    seen = capfd.readouterr().out + Path("feeder.csv").read_text("utf-8")
    assert not [shown for shown in blocks(WORKED, "text") if shown.strip() not in seen]

    table = re.search(r"^\| Action .*?\n\n", prose(WORKED), re.MULTILINE | re.DOTALL)[0]
    rows = table.strip().splitlines()
    headings, _, *shown = ([cell.strip() for cell in row.split("|")[1:-1]] for row in rows)
    names, *orders = openpyxl.load_workbook("plan.xlsx")["Work orders"].values
    cells = ([order[names.index(heading)] for heading in headings] for order in orders)
    assert shown == [["" if c is None else " ".join(str(c).split()) for c in row] for row in cells]


def test_the_command_lines_page_has_every_command_and_the_manual_every_option():
    page = (ROOT / "docs" / "command-line.md").read_text("utf-8")
    manual = " ".join(page.read_text("utf-8") for page in PAGES)
    for name, command in get_command(app).commands.items():
        assert f"`jaxcap {name}" in page
        options = {option for parameter in command.params for option in parameter.opts}
        flags = (option for option in options if option.startswith("--"))
        assert not [flag for flag in flags if not re.search(rf"{flag}(?![\w-])", manual)]


def test_the_readme_leads_to_every_page():
    assert not [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in prose(PAGES[0])]


@each(PAGES)
def test_links_lead_to_a_file_and_a_heading(page):
    broken = []
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", prose(page))):
        name, _, anchor = unquote(link).partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert not broken
