"""A plan's banks as OpenDSS capacitors, to be redirected into a model of the same feeder."""

import json
import os
import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from jaxcap.io.files import write_whole
from jaxcap.io.matpower.read import NO_KV_NOTE
from jaxcap.io.snapshot import Capacitor, Snapshot
from jaxcap.model.errors import InputError
from jaxcap.model.feeder import Feeder
from jaxcap.model.plan import Plan

# Past this many equal steps, a bank is written with one step for each setting that it uses.
_MOST_EQUAL_STEPS = 64
# Settings closer than this, in kvar, share a step.
_KVAR_DECIMALS = 6


def write_opendss(plan: Plan, feeder: Feeder, path: str | os.PathLike[str], level: int = 0) -> None:
    """Write a `New Capacitor` line for each bank, switched as at the level with this index.

    A switched bank gets the steps that reach each of its settings. Where OpenDSS cannot hold a
    bus's name, the characters at fault become `_`, and a comment says so.
    """
    snapshot = Snapshot(plan, level)
    snapshot.check_buses(feeder.buses, feeder.name)
    if NO_KV_NOTE in feeder.notes:
        raise InputError(
            f"OpenDSS needs each bank's kV, and {feeder.name} gives none. Give it with --kv."
        )
    lines = [
        f"! Capacitors that jaxcap planned for {_quoted(plan.feeder)}, switched as at level "
        f"{level + 1} of {len(plan.levels)}.",
        "! Redirect to this file after the circuit is defined.",
    ]
    if not plan.feasible:
        lines.append("! This plan does not meet its study's limits.")
    if not snapshot.is_impedance:
        lines.append(
            "! The plan took capacitors as constant power. In OpenDSS their kvar follows the "
            "square of the voltage."
        )
    names = _bus_names(feeder.buses)
    written: Counter[str] = Counter()
    for bank in snapshot.capacitors:
        if bank.kind == "existing" or not round(bank.kvar, _KVAR_DECIMALS):
            continue
        bus, kv = names[bank.bus], feeder.kv[feeder.indices([bank.bus])[0]]
        name = re.sub(r"\W", "_", f"jaxcap_{bus}_{bank.kind}", flags=re.ASCII)
        written[name.lower()] += 1
        name += f"_{written[name.lower()]}" * (written[name.lower()] > 1)
        lines.append("")
        if bus != bank.bus:
            lines.append(f"! OpenDSS cannot hold the bus name {_quoted(bank.bus)}: check Bus1.")
        bus = f'"{bus}"' if " " in bus else bus
        head = f"New Capacitor.{name} Bus1={bus} Phases=3 kV={kv:.10g}"
        lines += _definition(head, bank, snapshot)
    for regulator in plan.regulators:
        lines.append(
            f"! Not defined here: the regulator that feeds bus {_quoted(regulator.bus)}, with "
            f"taps {list(regulator.taps)} of {snapshot.tap_step(regulator):g} pu."
        )
    write_whole(path, "\n".join(lines) + "\n")


def _definition(head: str, bank: Capacitor, snapshot: Snapshot) -> list[str]:
    count = snapshot.whole_steps(bank)
    if count and count <= _MOST_EQUAL_STEPS:
        reached = [bank.kvar * i / count for i in range(count + 1)]
    else:
        reached = sorted({round(kvar, _KVAR_DECIMALS) for kvar in (0, bank.kvar, *bank.settings)})
    steps = [high - low for low, high in pairwise(reached)]

    def states(setting: float) -> str:
        on = min(range(len(reached)), key=lambda i: abs(reached[i] - setting))
        return f"States=[{' '.join('1' * on + '0' * (len(steps) - on))}]"

    now = states(bank.settings[snapshot.index])
    if len(steps) == 1:
        lines = [f"{head} kvar={steps[0]:.10g} {now}"]
    else:
        sizes = " ".join(f"{step:.10g}" for step in steps)
        lines = [f"{head} NumSteps={len(steps)} kvar=[{sizes}] {now}"]
    if len(set(bank.settings)) > 1:
        lines += [f"! level {i}: {states(kvar)}" for i, kvar in enumerate(bank.settings, 1)]
    return lines


def _bus_names(buses: Sequence[str]) -> dict[str, str]:
    """A distinct name for each bus. OpenDSS ignores case, and reads a dot as a node number."""
    safe = {bus: re.sub(r"[^\w +#:-]|^ | $", "_", bus) or "_" for bus in buses}
    names: dict[str, str] = {}
    taken: set[str] = set()
    for bus in sorted(buses, key=lambda bus: safe[bus] != bus):
        name = safe[bus]
        while name.lower() in taken:
            name += f"_{len(taken)}"
        names[bus] = name
        taken.add(name.lower())
    return names


def _quoted(text: str) -> str:
    """Text for a comment, on one line whatever it holds."""
    return json.dumps(text)
