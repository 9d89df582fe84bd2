import html
import json
import os
import re
import shutil
import subprocess
import tomllib

import numpy as np
import pytest

from jaxcap.model import Feeder, InputError, Study
from jaxcap.report import write_report
from jaxcap.report.inputs import study_toml
from tests.report.samples import HOSTILE, full_plan, plan_for, tree, with_paperwork

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
needs_chromium = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not on the PATH")

# Run in a copy of the page: what it fetched, what overlaps, and what sticks out.
MEASURE = """<script>
const clashes = [];
for (const svg of document.querySelectorAll("svg")) {
  const frame = svg.getBoundingClientRect();
  const texts = [...svg.querySelectorAll("text")];
  const boxes = texts.map(t => [t.textContent, t.getBoundingClientRect()]);
  // A box is as tall as the font's whole line, so a third of it may be empty.
  const meet = (a, b) => Math.min(a.right, b.right) > Math.max(a.left, b.left) &&
    Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > Math.min(a.height, b.height) / 3;
  boxes.forEach(([name, a], i) => {
    if (a.left < frame.left - 1 || a.right > frame.right + 1) clashes.push([name, "the edge"]);
    for (const [other, b] of boxes.slice(i + 1)) if (meet(a, b)) clashes.push([name, other]);
  });
}
const root = document.documentElement;
document.body.textContent = JSON.stringify({
  clashes, title: document.title, labels: document.querySelectorAll("svg text").length,
  fetched: performance.getEntriesByType("resource").length,
  overflow: root.scrollWidth - root.clientWidth,
});
</script>"""


def page(tmp_path, plan, feeder, **more):
    write_report(plan, feeder, tmp_path / "plan.html", **more)
    return (tmp_path / "plan.html").read_text("utf-8")


def chromium(path, *flags):
    flags += ("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync")
    flags += ("--disable-background-networking", "--disable-component-update")
    flags += (f"--user-data-dir={path.parent / 'profile'}",)
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags += ("--no-sandbox",)
    command = [CHROMIUM, *flags, path.as_uri()]
    return subprocess.run(command, capture_output=True, check=True, timeout=180).stdout.decode()


def test_the_page_opens_with_the_decision_and_holds_everything(tmp_path):
    feeder = tree(30)
    text = page(tmp_path, full_plan(feeder), feeder, inputs={"Command": "jaxcap place a.m"})
    headings = re.findall("<h2>(.*?)</h2>", text)
    assert headings[:3] == ["Decision", "Warnings", "The feeder, with the plan"]
    assert {"Switching schedule", "Assumptions", "Inputs", "Approval"} <= set(headings)
    assert text.count("<svg") == 3
    for words in ("a gap of 0.3351%", "Level 3: load × 0.4", "jaxcap place a.m", "All 30 buses"):
        assert words in text
    assert not re.search(r"https?:|<script|@import", text)
    assert all(link.startswith(("#", "data:")) for link in re.findall('(?:href|src)="(.*?)"', text))


def test_the_headline_counts_new_regulators(tmp_path):
    feeder = tree(9)
    plan = full_plan(feeder)
    assert "900 kvar</strong> and 1 regulator; 41,000.00 to buy" in page(tmp_path, plan, feeder)
    assert "<strong>1 regulator</strong>" in page(tmp_path, plan.replace(banks=[]), feeder)


def test_the_same_plan_gives_the_same_page(tmp_path):
    feeder = tree(9)
    plan = plan_for(feeder, sites=[], levels=1)
    assert page(tmp_path, plan, feeder) == page(tmp_path, plan, feeder)


def test_a_deep_chain_with_hundreds_of_levels_stays_small(tmp_path):
    feeder = Feeder(range(5000), np.arange(5000) - 1, 11.0)
    text = page(tmp_path, plan_for(feeder, levels=100), feeder)
    assert "The table has all 100." in text
    assert len(text) < 1_000_000


def test_another_feeder_is_refused_and_nothing_is_written(tmp_path):
    with pytest.raises(InputError, match="plan's own feeder"):
        page(tmp_path, plan_for(tree(9)), tree(10))
    assert not list(tmp_path.iterdir())


def test_the_study_on_the_page_reads_back():
    study = Study(
        level=[{"name": name, "factors": {HOSTILE[3]: 1e-7}} for name in (*HOSTILE, "\x7f🙂")],
        classes=[{"name": HOSTILE[3], "buses": HOSTILE}],
        capacitors={"max_sites": 0, "catalogue": [{"kvar": 300, "cost": 1e22}]},
        loads={"at": [{"buses": ["3"], "p_zip": [0.2, 0.3, 0.5]}]},
        finance={},
    )
    assert Study.from_dict(tomllib.loads(study_toml(study.to_dict()))).to_dict() == study.to_dict()


@needs_chromium
@pytest.mark.parametrize(
    ("buses", "banks", "levels", "width"), [(9, 6, 3, 500), (1197, 30, 13, 1200)]
)
def test_in_a_browser_nothing_overlaps_runs_or_is_fetched(tmp_path, buses, banks, levels, width):
    feeder = tree(buses, names=HOSTILE)
    sites = [*feeder.buses[20::40][: banks - len(HOSTILE)], *HOSTILE]
    text = page(tmp_path, with_paperwork(full_plan(feeder, sites, levels)), feeder)
    # Without the page's own ban on scripts, so that a name that became one would run.
    text = re.sub('<meta http-equiv="Content-Security-Policy".*', "", text)
    probe = tmp_path / "probe.html"
    probe.write_text(text.replace("</body>", MEASURE + "</body>"), "utf-8")
    dom = chromium(probe, "--dump-dom", f"--window-size={width},900")
    found = json.loads(html.unescape(re.search("<body>(.*})", dom)[1]))
    assert found.pop("labels") > 50
    assert found == {
        "clashes": [],
        "title": "Capacitor plan for sample",
        "fetched": 0,
        "overflow": 0,
    }


@needs_chromium
def test_a_small_plan_prints_on_a_few_pages(tmp_path):
    feeder = tree(69)
    page(tmp_path, plan_for(feeder), feeder)
    chromium(tmp_path / "plan.html", f"--print-to-pdf={tmp_path / 'plan.pdf'}")
    assert 2 <= len(re.findall(rb"/Type /Page\b", (tmp_path / "plan.pdf").read_bytes())) <= 4
