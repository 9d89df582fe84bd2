"""Tuned controllers beside perfect switching and OpenDSS's own, and the time that they take.

    python -m experiments.controls [--profile READINGS.csv] [FEEDER STUDY ...]

Each FEEDER is planned under its STUDY with `[controls]` added. A study with no profile takes
`--profile`, or else a seeded year of hours, in place of its levels. OpenDSS then runs the exported
banks row by row. With no arguments, it plans `baran-wu-33` and `ieee-13`. Use an idle machine.
"""

import argparse
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np
from opendssdirect import dss

import jaxcap
from experiments.speed import print_row, shown, timed
from jaxcap.io import read_profile, write_plan
from jaxcap.model import ThreePhaseFeeder
from jaxcap.operation.controllers import commission
from jaxcap.operation.controllers.replay import replay
from tests.support.opendss import load
from tests.support.opendss_year import balanced_script, their_year
from tests.support.profiles import daily_load

TOLERANCE = 1e-8
BANKS = {"model": "constant-impedance", "step_kvar": 150, "site_cost": 400, "cost_per_kvar": 1}


def with_year(study, profile):
    if study.profile is None:
        study = study.replace(level=(), profile=profile or {"scale": daily_load(8760).clip(max=1)})
    return study.replace(controls=study.controls or {})


def their_model(name, feeder, study, folder):
    """The script, and the commands that add what the study adds."""
    commands = [f"Vsource.source.pu={study.source.voltage}"] * bool(study.source.voltage)
    if isinstance(feeder, ThreePhaseFeeder):
        return Path(name).resolve(), commands
    (folder / "model.dss").write_text(balanced_script(feeder))
    fixed = dict(zip(feeder.buses, feeder.shunt_kvar, strict=True))
    fixed |= {old.bus: old.kvar for old in study.existing}
    commands += [
        f"New Capacitor.old{k} Bus1={bus} kV={feeder.kv[0]} kvar={kvar}"
        for k, (bus, kvar) in enumerate(fixed.items())
        if kvar
    ]
    return folder / "model.dss", commands


def their_seconds(model, commands, banks, scales):
    """The year in one command, with nothing read back: OpenDSS at its quickest."""
    load(model, *commands, f'Redirect "{banks}"', f"New Loadshape.year NPts={len(scales)}")
    dss.LoadShape.Name("year")
    dss.LoadShape.PMult(np.array(scales))
    for command in (
        "BatchEdit Load..* Yearly=year",
        "BatchEdit EnergyMeter..* Enabled=No",
        f"Set Mode=Yearly Number={len(scales)} StepSize=1h",
        f"Set ControlMode=Static Tolerance={TOLERANCE} MaxIterations=500",
    ):
        dss.Text.Command(command)
    start = time.perf_counter()
    dss.Solution.Solve()
    return time.perf_counter() - start


def our_replay(feeder, study, plan):
    """All of `evaluate` with the plan's controllers; and the year under them alone."""
    with mock.patch.object(commission, "replay", wraps=replay) as spy:
        whole = timed(lambda: jaxcap.evaluate(feeder, study, plan), 1)
    return whole.best, timed(lambda: replay(*spy.call_args.args), 1).best


def compare(name, study, folder):
    feeder = jaxcap.read_feeder(name)
    repeats = 5 if len(feeder.buses) < 100 else 1
    plain = timed(lambda: jaxcap.place(feeder, study.replace(controls=None)), repeats)
    tuned = timed(lambda: jaxcap.place(feeder, study), repeats)
    plan, year = tuned.result, tuned.result.year
    controllers = [bank.controller for bank in plan.banks if bank.controller]
    kinds = ", ".join(f"{each.type} × {len(each.stages)}" for each in controllers)
    saving = [kinds or "none", f"{year.saving:,.0f}", f"{year.perfect_saving:,.0f}"]
    saving += [f"{year.saving / year.perfect_saving:.1%}", " ".join(year.shortfall or ())]
    times = [shown(plain.best), shown(tuned.best), f"**{tuned.best / plain.best:.1f}×**"]
    if not controllers or (isinstance(feeder, ThreePhaseFeeder) and not Path(name).exists()):
        return saving, None, times, None

    write_plan(plan, banks := folder / "banks.dss", feeder)
    model, commands = their_model(name, feeder, study, folder)
    scales, limits = study.profile.scale, (study.voltage.min, study.voltage.max)
    theirs = their_year(model, banks, scales, limits, TOLERANCE, commands)
    agreement = [
        f"{abs(year.loss_mwh / theirs.loss_mwh - 1):.1e}",
        f"{year.hours_out_of_limits:g}; {theirs.hours_out_of_limits:g}",
        f"{year.switchings:,}; {theirs.operations:,}",
        f"{year.tap_changes:,}; {theirs.tap_changes:,}",
        str(theirs.control_errors),
    ]
    whole, alone = our_replay(feeder, study, plan)
    peer = their_seconds(model, commands, banks, scales)
    return (
        saving,
        agreement,
        times,
        [*map(shown, (alone, peer)), f"**{peer / alone:.1f}×**", shown(whole)],
    )


HEADINGS = (
    ("controls and switches", "saving", "perfect", "kept", "what prevents more"),
    ("loss differs by", "hours out of limits", "operations", "tap changes", "control errors"),
    ("`place`", "with `[controls]`", "ratio"),
    ("a year replayed", "OpenDSS", "faster by", "all of `evaluate`"),
)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("pairs", nargs="*", metavar="FEEDER STUDY")
    parser.add_argument("--profile", type=read_profile)
    arguments = parser.parse_args()
    names, studies = arguments.pairs[::2], map(jaxcap.read_study, arguments.pairs[1::2])
    cases = list(zip(names, studies, strict=True))
    cases = cases or [(name, jaxcap.Study(capacitors=BANKS)) for name in ("baran-wu-33", "ieee-13")]
    with tempfile.TemporaryDirectory() as folder:
        found = [
            compare(n, with_year(study, arguments.profile), Path(folder)) for n, study in cases
        ]
    for k, headings in enumerate(HEADINGS):
        print()
        print_row("feeder", *headings)
        print("|---" * (1 + len(headings)) + "|")
        for (name, _), tables in zip(cases, found, strict=True):
            if tables[k]:
                print_row(Path(name).stem, *tables[k])


if __name__ == "__main__":
    main()
