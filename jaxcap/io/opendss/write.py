"""A plan's banks as OpenDSS capacitors, to be redirected into a model of the same feeder."""

import json
import re
from collections.abc import Iterator, Sequence
from itertools import accumulate
from math import sqrt
from typing import TypeGuard

from jaxcap.io.matpower.read import NO_KV_NOTE
from jaxcap.io.opendss.capcontrols import control_preamble, staged_bank
from jaxcap.io.opendss.child.words import quoted
from jaxcap.io.snapshot import Capacitor, Snapshot
from jaxcap.io.text.files import PathLike, write_whole
from jaxcap.model.errors import InputError
from jaxcap.model.feeder import Feeder
from jaxcap.model.plan import Bank, Plan
from jaxcap.model.three_phase import ThreePhaseFeeder

# No real bank has more steps than this; one that does is written as a continuous one is.
_MOST_STEPS = 64
# OpenDSS divides by a capacitor's kvar, so one that is set below this is switched off instead.
_LEAST_KVAR = 1e-6
# A dot starts the number of a node, and the end of a line ends the command.
_UNHELD = re.compile(r"[.\x00-\x1f\x7f\x85\u2028\u2029]|^ | $")
# No quotes can hold a name that has all of these.
_CLOSERS = set("\"')]}")


def write_opendss(
    plan: Plan, feeder: Feeder | ThreePhaseFeeder, path: PathLike, *, level: int = 0
) -> None:
    """Write a `New Capacitor` line for each bank, switched as at the level with this index.

    A bank of whole steps is written with its size and steps, and a continuous one with its setting.
    One with a controller is a capacitor and a `CapControl` for each stage, and starts closed.
    An existing bank that the plan changes is disabled, and defined anew unless it is removed.
    An OpenDSS model's regulators and controlled banks are put as they are at the level. Where
    OpenDSS cannot hold a bus's name, the characters at fault become `_`, with a comment.
    """
    snapshot = Snapshot(plan, level)
    nodes = feeder.nodes if isinstance(feeder, ThreePhaseFeeder) else ()
    snapshot.check_buses((*feeder.buses, *nodes), feeder.name)
    if NO_KV_NOTE in feeder.notes:
        raise InputError(
            f"OpenDSS needs each bank's kV, and {feeder.name} gives none. Give it with --kv."
        )
    lines = [
        f"! Capacitors that jaxcap planned for {_comment(plan.feeder)}, switched as at level "
        f"{level + 1} of {len(plan.levels)}.",
        "! Redirect to this file after the circuit is defined.",
        f"! That level has LoadMult={snapshot.level.scale:.10g}, which this file does not set.",
    ]
    if not plan.feasible:
        lines.append("! This plan does not meet its study's limits.")
    if not snapshot.is_impedance:
        lines.append(
            "! The plan took capacitors as constant power. In OpenDSS their kvar follows the "
            "square of the voltage."
        )
    lines += control_preamble(plan)
    lines += _taken_out(plan, feeder)
    sites, kept = _Sites(feeder), {old.name for old in plan.existing if old.action == "keep"}
    for bank, capacitor in _banks(snapshot):
        if bank.kvar <= _LEAST_KVAR:
            continue
        if (bank.existing in kept or bank not in plan.banks) and not _is_model(feeder):
            where = f"{bank.kvar:.10g} kvar at {_comment(bank.bus)}"
            lines.append(f"! Not defined here: the study's existing {where}.")
            continue
        origin = f", the existing bank {_comment(bank.existing)}" if bank.existing else ""
        lines += ["", *sites.warning(bank), f"! {bank.kvar:.10g} kvar, {bank.type}{origin}"]
        name, connection = sites.new_name(bank), sites.connection(bank)
        lines += sites.star_leak(bank, name)
        if bank.controller:
            lines += staged_bank(bank, name, connection, sites.bus(bank))
        else:
            lines += _definition(name, connection, capacitor, snapshot, bank.connection == "delta")
    lines += _regulators(snapshot, feeder)
    lines += _own_banks(snapshot, feeder)
    write_whole(path, "\n".join(lines) + "\n")


def _is_model(feeder: Feeder | ThreePhaseFeeder) -> TypeGuard[ThreePhaseFeeder]:
    """Whether it was read from OpenDSS, so that what the user's model holds is known."""
    return isinstance(feeder, ThreePhaseFeeder) and not feeder.has_ideal_source


def _banks(snapshot: Snapshot) -> Iterator[tuple[Bank, Capacitor]]:
    """The plan's, and then those that the study lists and the plan leaves alone."""
    plan = snapshot.plan
    yield from zip(plan.banks, snapshot.capacitors, strict=False)
    listed = {old.bus: old for old in plan.existing if old.listed_in == "study"}
    for old in snapshot.capacitors[len(plan.banks) :]:
        kind, known = "fixed" if min(old.settings) == old.kvar else "switched", listed.get(old.bus)
        keys = {"existing": old.bus, "connection": known and known.connection}
        yield Bank(bus=old.bus, type=kind, kvar=old.kvar, settings=old.settings, **keys), old


def _taken_out(plan: Plan, feeder: Feeder | ThreePhaseFeeder) -> Iterator[str]:
    """Banks that are removed; and those that move or get a new control, which are defined anew."""
    for old in plan.existing:
        if old.action == "keep" or (_is_model(feeder) and old.listed_in == "study"):
            continue
        yield ""
        yield f"! {old.action.capitalize()}: the {old.rated_kvar:.10g} kvar at {_comment(old.bus)}."
        name, controls = f"capacitor.{old.name}", []
        if not _is_model(feeder):
            name = "Capacitor." + re.sub(r"\W", "_", f"at_{old.name}", flags=re.ASCII)
            yield f"! Rename {name} below to your model's, and disable its CapControl too."
        elif name in feeder.parts:
            controls = [f"capcontrol.{c.name}" for c in feeder.cap_controls if c.bank == name]
        else:
            raise InputError(
                f"the plan changes {name}, which {feeder.name} does not have. Give the model that "
                "the plan was made for."
            )
        yield from (f"Edit {quoted(each)} Enabled=No" for each in (*controls, name))


class _Sites:
    """What OpenDSS is to call each bank, and where it is to connect it."""

    def __init__(self, feeder: Feeder | ThreePhaseFeeder) -> None:
        self._feeder = feeder
        self._names = _bus_names(feeder.buses)
        # The model may hold the banks of an earlier plan.
        self._taken = set(feeder.parts) if isinstance(feeder, ThreePhaseFeeder) else set()

    def _place(self, bank: Bank) -> tuple[str, str]:
        """Its bus, and its phase if it has only one."""
        bus, _, phase = (bank.bus, "", "") if bank.bus in self._names else bank.bus.rpartition(".")
        return bus, phase

    def _phases(self, bank: Bank) -> list[str]:
        if isinstance(feeder := self._feeder, Feeder):
            return ["1", "2", "3"]
        return [str(feeder.node_phase[node]) for node in feeder.site(bank.bus)[1]]

    def bus(self, bank: Bank) -> str:
        return self._names[self._place(bank)[0]]

    def warning(self, bank: Bank) -> list[str]:
        bus, _ = self._place(bank)
        sentence = f"! OpenDSS cannot hold the bus name {_comment(bus)}: check Bus1."
        return [sentence] * (self._names[bus] != bus)

    def new_name(self, bank: Bank) -> str:
        name = first = re.sub(r"\W", "_", f"jaxcap_{bank.bus}_{bank.type}", flags=re.ASCII)
        number = 1
        while {f"capacitor.{name.lower()}{end}" for end in ("", "_1")} & self._taken:
            number += 1
            name = f"{first}{number}"
        self._taken.add(f"capacitor.{name.lower()}")
        return name

    def _star(self, bank: Bank) -> int | None:
        """A node of its bus that is free to be the star point, if it is ungrounded."""
        (bus, phase), feeder = self._place(bank), self._feeder
        if phase or bank.connection != "ungrounded-wye" or isinstance(feeder, Feeder):
            return None
        return int(feeder.node_phase[feeder.node_bus == feeder.indices([bus])].max(initial=3)) + 1

    def star_leak(self, bank: Bank, name: str) -> list[str]:
        """With the bank open, a star point with no path at all would spoil the whole solve."""
        if not (star := self._star(bank)):
            return []
        node = quoted(f"{self._names[bank.bus]}.{star}")
        return [f"New Reactor.{name} Bus1={node} Phases=1 R=1e9 X=0 ! holds the open bank's star"]

    def connection(self, bank: Bank) -> str:
        """`Phases` comes before `Conn`: in the other order, OpenDSS earths a leg of a delta."""
        (bus, _), feeder = self._place(bank), self._feeder
        name, kv = self._names[bus], feeder.kv[feeder.indices([bus])[0]]
        if len(phases := self._phases(bank)) < 3:
            # One phase is rated for what is across it, and two as if between them.
            nodes, kv = ".".join([name, *phases]), kv / sqrt(3) if len(phases) == 1 else kv
            return f"Bus1={quoted(nodes)} Phases={len(phases)} kV={kv:.10g}"
        text = f"Bus1={quoted(name)} Phases=3 kV={kv:.10g}"
        if star := self._star(bank):
            return f"{text} Bus2={quoted(name + f'.{star}' * 3)}"
        return f"{text} Conn=Delta" if bank.connection == "delta" else text


def _definition(
    name: str, connection: str, bank: Capacitor, snapshot: Snapshot, is_delta: bool
) -> list[str]:
    """OpenDSS gives every step the first one's kvar, so only equal steps are written as steps."""
    count = snapshot.whole_steps(bank) or 0
    is_stepped, setting = 1 < count <= _MOST_STEPS, bank.settings[snapshot.index]

    def states(setting: float) -> str:
        on = round(count * setting / bank.kvar)
        return "1" * on + "0" * (count - on)

    def at(setting: float) -> str:
        if is_stepped:
            return f"States=[{' '.join(states(setting))}]"
        is_on = setting > _LEAST_KVAR
        return f"kvar={setting if is_on else bank.kvar:.10g} States=[{is_on:d}]"

    step = f"{bank.kvar / max(count, 1):.10g}"
    if is_stepped and is_delta:
        # In one delta capacitor, OpenDSS counts the second step twice and the third three times.
        lines = [
            f"New Capacitor.{name}_{number} {connection} kvar={step} States=[{state}]"
            for number, state in enumerate(states(setting), 1)
        ]
    else:
        steps = f" NumSteps={count} kvar=[{' '.join([step] * count)}]" if is_stepped else ""
        lines = [f"New Capacitor.{name} {connection}{steps} {at(setting)}"]
    if len(set(bank.settings)) > 1:
        lines += [f"! level {i}: {at(kvar)}" for i, kvar in enumerate(bank.settings, 1)]
    return lines


def _regulators(snapshot: Snapshot, feeder: Feeder | ThreePhaseFeeder) -> Iterator[str]:
    """A control stops at the first tap in its band, so where it starts decides where it ends."""
    own = {c.name: c for c in feeder.reg_controls} if isinstance(feeder, ThreePhaseFeeder) else {}
    if snapshot.plan.regulators:
        yield ""
    for regulator in snapshot.plan.regulators:
        taps = list(regulator.taps)
        control = own.get(regulator.name or "")
        if control and control.max_change:
            middle = (control.min_ratio + control.max_ratio) / 2
            yield (
                f"Edit {quoted(control.element)} Wdg={control.tap_terminal + 1} "
                f"Tap={middle + taps[snapshot.index] * control.step:.12g} ! taps by level: {taps}"
            )
        elif not control:
            yield (
                f"! Not defined here: the regulator that feeds bus {_comment(regulator.bus)}, with "
                f"taps {taps} of {snapshot.tap_step(regulator):g} pu."
            )


def _own_banks(snapshot: Snapshot, feeder: Feeder | ThreePhaseFeeder) -> Iterator[str]:
    """Between its two settings a control leaves its bank alone, so where it starts matters too."""
    controlled = {c.bank for c in feeder.cap_controls} if _is_model(feeder) else set()
    for old in snapshot.plan.existing:
        if old.action == "keep" and (name := f"capacitor.{old.name}") in controlled:
            apart = [
                abs(kvar - old.settings[snapshot.index]) for kvar in (0, *accumulate(old.steps))
            ]
            closed = apart.index(min(apart))
            states = " ".join("1" * closed + "0" * (len(old.steps) - closed))
            yield f"Edit {quoted(name)} States=[{states}] ! kvar by level: {list(old.settings)}"
            yield f"{'Close' if closed else 'Open'} {quoted(name)} 1"


def _bus_names(buses: Sequence[str]) -> dict[str, str]:
    """A distinct name for each bus, which is its own if OpenDSS can hold it. That ignores case."""
    safe = {bus: _UNHELD.sub("_", bus) or "_" for bus in buses}
    safe |= {bus: safe[bus].replace('"', "_") for bus in buses if _CLOSERS.issubset(bus)}
    names: dict[str, str] = {}
    taken: set[str] = set()
    for bus in sorted(buses, key=lambda bus: safe[bus] != bus):
        name = safe[bus]
        while name.lower() in taken:
            name += f"_{len(taken)}"
        names[bus] = name
        taken.add(name.lower())
    return names


def _comment(text: str) -> str:
    """Text for a comment, on one line whatever it holds."""
    return json.dumps(text)
