"""Branches: turning one round, merging several in parallel, and those at fused buses."""

import cmath
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from jaxcap.model.errors import InputError, some
from jaxcap.model.feeder import PLAIN_END


@dataclass(frozen=True, slots=True)
class Branch:
    """A closed line, switch or transformer, in MATPOWER's arrangement.

    From `from_bus` comes an ideal transformer, and then a pi section referred to the nominal
    voltage of `to_bus`.

    Attributes:
        tap: Per-unit voltage of `from_bus` over that of `to_bus`, at no load.
        shift_degrees: Phase shift. It changes nothing on a tree; parallel branches must agree.
        charging_kvar: Reactive power that the whole branch gives at 1 pu; negative if it draws.
        no_load_loss_kw: Iron loss or leakage of the whole branch at 1 pu.
        rating_a: Current rating, at the voltage of `to_bus`.
        label: How messages name the branch, such as "row 12".
        from_rating_a: That of the other end, at the voltage of `from_bus`. Default: `rating_a`
            through the transformer.
        to_shunt_kva: Complex power that the `to` end draws at 1 pu, beyond its half of the above.
    """

    from_bus: str
    to_bus: str
    r_ohm: float
    x_ohm: float
    tap: float = 1.0
    shift_degrees: float = 0.0
    charging_kvar: float = 0.0
    no_load_loss_kw: float = 0.0
    rating_a: float = math.inf
    label: str = ""
    from_rating_a: float | None = None
    to_shunt_kva: complex = 0j

    def __str__(self) -> str:
        ends = f"{self.from_bus}-{self.to_bus}"
        return f"{ends} ({self.label})" if self.label else ends


class Link(NamedTuple):
    """A branch seen from the source: a ratio, then ohms at the child's voltage.

    The shunts are the complex power drawn at each end at 1 pu, in kVA. Both ratings are in amperes
    at the child's voltage.
    """

    ohms: complex
    ratio: float
    shift_degrees: float
    parent_shunt: complex
    child_shunt: complex
    parent_rating_a: float = math.inf
    child_rating_a: float = math.inf


def orient(branch: Branch, forward: bool, kv_ratio: float) -> Link:
    """The branch as fed from `from_bus`, or else `to_bus`. `kv_ratio` is child over parent."""
    ohms, tap = complex(branch.r_ohm, branch.x_ohm), branch.tap
    half = complex(branch.no_load_loss_kw, -branch.charging_kvar) / 2
    at_from, at_to = half / tap**2, half + branch.to_shunt_kva
    turns = tap / kv_ratio if forward else tap * kv_ratio
    to_a = branch.rating_a
    from_a = to_a if branch.from_rating_a is None else branch.from_rating_a * turns
    if forward:
        return Link(ohms, 1 / tap, branch.shift_degrees, at_from, at_to, from_a, to_a)
    ratings = to_a / turns, from_a / turns
    return Link(ohms * turns**2, tap, -branch.shift_degrees, at_to, at_from, *ratings)


def merge(links: Sequence[Link], kv: float, group: Sequence[Branch]) -> Link:
    """The one link with the same two-port admittance as several in parallel."""
    first = links[0]
    shorts = [link for link in links if link.ohms == 0]
    turned = (cmath.rect(1, math.radians(k.shift_degrees - first.shift_degrees)) for k in links)
    if any(abs(turn - 1) > 1e-9 for turn in turned) or (
        shorts and any(link.ratio != first.ratio for link in links)
    ):
        raise InputError(
            f"parallel branches {some(map(str, group))} differ in phase shift, or in tap with no "
            "impedance between them. Make them agree, or open one."
        )
    parent_shunt = sum((link.parent_shunt for link in links), 0j)
    child_shunt = sum((link.child_shunt for link in links), 0j)
    if shorts:
        return Link(0j, first.ratio, first.shift_degrees, parent_shunt, child_shunt)
    ratio = sum(k.ratio / abs(k.ohms) for k in links) / sum(1 / abs(k.ohms) for k in links)
    mutual = sum(k.ratio / k.ohms for k in links)
    # Unequal taps drive a circulating current, which the two-port shows as extra shunts.
    kva_per_siemens = 1e3 * kv**2
    parent_shunt += kva_per_siemens * sum(
        (k.ratio * (k.ratio - ratio) / k.ohms).conjugate() for k in links
    )
    child_shunt += kva_per_siemens * sum(
        ((1 - k.ratio / ratio) / k.ohms).conjugate() for k in links
    )
    return Link(ratio / mutual, ratio, first.shift_degrees, parent_shunt, child_shunt)


End = tuple[float, float, float]


def rated_ends(links: Sequence[Link], whole: Link, kv: float) -> tuple[float, list[End]]:
    """The rating of the links that `whole` stands for, and their rows of `Feeder.ends`.

    Whatever flows at either end of any link is linear in the current I through the whole's
    impedance and the child's voltage V. The rating is the least I that would fill a child's
    end, or a parent's if only those are rated.
    """
    if len(links) > 1 and whole.ohms == 0:
        shorts = (link for link in links if link.ohms == 0)
        return sum(min(k.parent_rating_a, k.child_rating_a) for k in shorts), [PLAIN_END]
    has_shunts = whole.parent_shunt or whole.child_shunt
    if len(links) == 1 and not has_shunts and whole.parent_rating_a == whole.child_rating_a:
        return whole.child_rating_a, [PLAIN_END]

    volts, kva_per_amp = 1e3 * kv / math.sqrt(3), math.sqrt(3) * kv
    found = []
    for link in links:
        turns = link.ratio / whole.ratio
        share, circulating = 1 + 0j, 0j
        if len(links) > 1:
            share, circulating = turns * whole.ohms / link.ohms, (turns - 1) * volts / link.ohms
        # The parent's shunt is at the voltage V + Z I, ahead of the ratio.
        ahead = link.parent_shunt.conjugate() / (kva_per_amp * link.ratio * whole.ratio)
        behind = link.child_shunt.conjugate() / kva_per_amp
        found += [
            (link.parent_rating_a, share, share + ahead * whole.ohms / volts, circulating + ahead),
            (link.child_rating_a, share, share, circulating - behind),
        ]
    fills = [amps / abs(share) for amps, share, _, _ in found]
    rating_a = min(fills[1::2]) if min(fills[1::2]) < math.inf else min(fills)
    ends = set()
    for amps, share, of_current, of_voltage in found:
        weight = rating_a / amps if rating_a < math.inf else 1 / abs(share)
        turned = weight * of_voltage * cmath.rect(1, -cmath.phase(of_current))
        ends.add((weight * abs(of_current), turned.real, turned.imag))
    return rating_a, sorted(ends)


class Fused(NamedTuple):
    """A network with no loop through its ties. `shunts` is kVA drawn at 1 pu, by bus."""

    branches: list[Branch]
    sources: dict[str, float]
    shunts: dict[str, complex]
    notes: list[str]


def resolve_ties(
    branches: Sequence[Branch], sources: Mapping[str, float], kv: Mapping[str, float]
) -> Fused:
    """Undo the loops that only ties close, changing no voltage and no loss.

    A tie is a branch of no impedance, such as a closed bus coupler. Buses that ties join have one
    voltage, so a branch may end at any of them, and one source can stand for several.
    """
    leader: dict[str, str] = {}

    def group(bus: str) -> str:
        while (above := leader.get(bus, bus)) != bus:
            leader[bus] = leader.get(above, above)
            bus = leader[bus]
        return bus

    ties, others, idle = [], [], []
    for branch in branches:
        if not _is_tie(branch, kv):
            others.append(branch)
        elif group(branch.from_bus) == group(branch.to_bus):
            idle.append(branch)
        else:
            leader[group(branch.to_bus)] = group(branch.from_bus)
            ties.append(branch)
    if not ties:
        return Fused(list(branches), dict(sources), {}, [])

    kept, changed = [], list(idle)
    shunts: dict[str, complex] = {}
    ends: dict[frozenset[str], dict[str, str]] = {}
    for branch in others:
        start, end = group(branch.from_bus), group(branch.to_bus)
        if start == end:
            shunts[branch.to_bus] = shunts.get(branch.to_bus, 0) + _bypassed(branch, kv)
            idle.append(branch)
            changed.append(branch)
            continue
        first = ends.setdefault(
            frozenset((start, end)), {start: branch.from_bus, end: branch.to_bus}
        )
        if (first[start], first[end]) != (branch.from_bus, branch.to_bus):
            changed.append(branch)
        kept.append(replace(branch, from_bus=first[start], to_bus=first[end]))

    held: dict[tuple[str, float], str] = {}
    for bus, voltage in sources.items():
        held.setdefault((group(bus), voltage), bus)
    standing = {bus: voltage for (_, voltage), bus in held.items()}
    spare = [bus for bus in sources if bus not in standing]
    # How current divides between ties is then undefined, so their ratings cannot be checked.
    unrated = {group(bus) for b in changed for bus in (b.from_bus, b.to_bus)} | {*map(group, spare)}
    kept += [
        replace(t, rating_a=math.inf, from_rating_a=None) if group(t.to_bus) in unrated else t
        for t in ties
    ]
    notes = []
    if idle:
        notes.append(f"Branch {some(map(str, idle))} is bypassed by branches of no impedance.")
    if spare:
        notes.append(f"Source {some(spare)} is tied to another at its voltage: they act as one.")
    return Fused(kept, standing, shunts, notes)


def _is_tie(branch: Branch, kv: Mapping[str, float]) -> bool:
    effects = (branch.r_ohm, branch.x_ohm, branch.charging_kvar, branch.no_load_loss_kw)
    return (
        not (any(effects) or branch.to_shunt_kva)
        and (branch.tap, branch.shift_degrees) == (1, 0)
        and kv[branch.from_bus] == kv[branch.to_bus]
    )


def _bypassed(branch: Branch, kv: Mapping[str, float]) -> complex:
    """The kVA that a branch draws with 1 pu at both ends."""
    ohms = complex(branch.r_ohm, branch.x_ohm)
    across = abs(cmath.rect(1 / branch.tap, math.radians(branch.shift_degrees)) - 1)
    if across and not ohms:
        raise InputError(
            f"branch {branch} changes the voltage, but its ends are tied together with no "
            "impedance. Open it, or the tie."
        )
    link = orient(branch, True, 1.0)
    circulating = 1e3 * (kv[branch.to_bus] * across) ** 2 / ohms.conjugate() if across else 0
    return link.parent_shunt + link.child_shunt + circulating
