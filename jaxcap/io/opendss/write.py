"""A plan's banks as OpenDSS capacitors, to be redirected into a model of the same feeder."""

import json
import re
from collections import Counter
from collections.abc import Sequence

from jaxcap.io.matpower.read import NO_KV_NOTE
from jaxcap.io.snapshot import Capacitor, Snapshot
from jaxcap.io.text.files import PathLike, write_whole
from jaxcap.model.errors import InputError
from jaxcap.model.feeder import Feeder
from jaxcap.model.plan import Plan

# No real bank has more steps than this; one that does is written as a continuous one is.
_MOST_STEPS = 64
# OpenDSS divides by a capacitor's kvar, so one that is set below this is switched off instead.
_LEAST_KVAR = 1e-6


def write_opendss(plan: Plan, feeder: Feeder, path: PathLike, *, level: int = 0) -> None:
    """Write a `New Capacitor` line for each bank, switched as at the level with this index.

    A bank of whole steps is written with its size and steps, and a continuous one with its setting.
    Where OpenDSS cannot hold a bus's name, the characters at fault become `_`, with a comment.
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
        if bank.kind == "existing" or bank.kvar <= _LEAST_KVAR:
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
    """OpenDSS gives every step the first one's kvar, so only equal steps are written as steps."""
    count = snapshot.whole_steps(bank) or 0

    def at(setting: float) -> str:
        if 1 < count <= _MOST_STEPS:
            on = round(count * setting / bank.kvar)
            return f"States=[{' '.join('1' * on + '0' * (count - on))}]"
        is_on = setting > _LEAST_KVAR
        return f"kvar={setting if is_on else bank.kvar:.10g} States=[{is_on:d}]"

    if 1 < count <= _MOST_STEPS:
        head += f" NumSteps={count} kvar=[{' '.join([f'{bank.kvar / count:.10g}'] * count)}]"
    lines = [f"! {bank.kvar:.10g} kvar, {bank.kind}", f"{head} {at(bank.settings[snapshot.index])}"]
    if len(set(bank.settings)) > 1:
        lines += [f"! level {i}: {at(kvar)}" for i, kvar in enumerate(bank.settings, 1)]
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
