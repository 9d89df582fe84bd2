"""From a list of branches, in any order and direction, to a radial `Feeder`."""

import cmath
import math
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxcap.model.errors import InputError, some
from jaxcap.model.feeder import NO_PARENT, Feeder, Floats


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

    def __str__(self) -> str:
        ends = f"{self.from_bus}-{self.to_bus}"
        return f"{ends} ({self.label})" if self.label else ends


class _Link(NamedTuple):
    """A branch seen from the source: a ratio, then ohms at the child's voltage.

    The shunts are the complex power drawn at each end at 1 pu, in kVA.
    """

    ohms: complex
    ratio: float
    shift_degrees: float
    parent_shunt: complex
    child_shunt: complex
    rating_a: float


def build_feeder(
    buses: Sequence[str],
    branches: Iterable[Branch],
    sources: Mapping[str, float],
    *,
    kv: ArrayLike,
    name: str = "feeder",
    notes: Iterable[str] = (),
    **per_bus: ArrayLike,
) -> Feeder:
    """Orient the branches away from the sources, and merge those in parallel.

    Args:
        buses: Bus names, in the order that results will follow.
        branches: The closed branches.
        sources: The voltage, in pu, held at each source bus.
        kv: Nominal voltage: one number, or one for each bus.
        per_bus: Any of `Feeder`'s loads, generation, shunts and coordinates.

    Raises:
        InputError: With every loop, loaded island and bad value found.
    """
    branches, notes = list(branches), list(notes)
    position = {bus: i for i, bus in enumerate(buses)}
    columns = _columns(len(buses), {"kv": kv, **per_bus})
    problems = _listing_problems(buses, position, sources)
    if problems:
        raise InputError(*problems)
    problems += [p for branch in branches for p in _branch_problems(branch, position)]
    joining = [b for b in branches if b.from_bus in position and b.to_bus in position]
    parent, feeding, loops = _grow_trees(position, joining, sources)
    problems += loops

    live = np.array([i in parent for i in range(len(buses))], bool)
    loaded = np.zeros(len(buses), bool)
    for key in ("p_kw", "q_kvar", "gen_kw", "gen_kvar"):
        loaded |= columns.get(key, 0.0) != 0
    if stranded := [buses[i] for i in np.flatnonzero(loaded & ~live)]:
        problems.append(
            f"bus {some(stranded)} has load or generation but is an island, with no path to a "
            "source. Close or add the branch that feeds it, or remove its load."
        )
    elif not live.all():
        dead = some(buses[i] for i in np.flatnonzero(~live))
        notes.append(f"Left out bus {dead}: no load, and no path to a source.")
    if bad_kv := [buses[i] for i in np.flatnonzero(live & ~(columns["kv"] > 0))]:
        problems.append(f"bus {some(bad_kv)}: kv must be a number above zero.")
    if problems:
        raise InputError(*problems)

    _add_branch_columns(columns, buses, parent, feeding)
    if merged := [str(group[0]) for group in feeding.values() if len(group) > 1]:
        notes.append(f"Merged parallel branches at {some(merged)}.")
    columns["source_voltage"] = np.array([sources.get(bus, 1.0) for bus in buses], float)
    kept = np.flatnonzero(live).tolist()
    renumbered = {NO_PARENT: NO_PARENT} | {old: new for new, old in enumerate(kept)}
    kept_columns: dict[str, Any] = {key: values[kept] for key, values in columns.items()}
    return Feeder(
        buses=tuple(buses[i] for i in kept),
        parent=np.array([renumbered[parent[i]] for i in kept]),
        name=name,
        notes=tuple(notes),
        **kept_columns,
    )


def _columns(count: int, given: Mapping[str, ArrayLike]) -> dict[str, Floats]:
    columns = {}
    for key, values in given.items():
        shape = (count, 2) if key in ("p_zip", "q_zip", "coordinates") else (count,)
        try:
            columns[key] = np.broadcast_to(np.asarray(values, float), shape).copy()
        except (TypeError, ValueError):
            raise InputError(f"{key} must be a number, or numbers of shape {shape}.") from None
    return columns


def _listing_problems(
    buses: Sequence[str], position: Mapping[str, int], sources: Mapping[str, float]
) -> list[str]:
    problems = []
    if twice := {bus: None for i, bus in enumerate(buses) if position[bus] != i}:
        problems.append(f"bus {some(twice)} is listed twice. Give each bus its own name.")
    if not sources:
        problems.append("the feeder has no source. Name the substation's bus.")
    if unknown := [bus for bus in sources if bus not in position]:
        problems.append(f"the source {some(unknown)} is not a bus. The buses are {some(buses)}.")
    return problems


def _branch_problems(branch: Branch, position: Mapping[str, int]) -> list[str]:
    problems = [
        f"bus {bus} is not among the buses. Add it, or correct the name."
        for bus in (branch.from_bus, branch.to_bus)
        if bus not in position
    ]
    if branch.from_bus == branch.to_bus:
        problems.append("both ends are the same bus. Correct one, or remove the branch.")
    for key in ("r_ohm", "x_ohm", "tap", "shift_degrees", "charging_kvar", "no_load_loss_kw"):
        if not math.isfinite(getattr(branch, key)):
            problems.append(f"{key} is {getattr(branch, key)}. Give a finite number.")
    if branch.r_ohm < 0:
        problems.append(f"the resistance is negative ({branch.r_ohm:g} ohm). Check its sign.")
    if branch.tap <= 0:
        problems.append(f"the tap is {branch.tap:g}. Give a ratio above zero.")
    if not branch.rating_a > 0:
        problems.append(f"the rating is {branch.rating_a:g} A. Give one above zero, or none.")
    return [f"branch {branch}: {problem}" for problem in problems]


def _grow_trees(
    position: Mapping[str, int], branches: Sequence[Branch], sources: Iterable[str]
) -> tuple[dict[int, int], dict[int, list[Branch]], list[str]]:
    """Each reachable bus's parent and feeding branches, and a problem if there are loops."""
    neighbours: list[dict[int, list[Branch]]] = [{} for _ in position]
    for branch in branches:
        a, b = position[branch.from_bus], position[branch.to_bus]
        if a != b:
            neighbours[b][a] = neighbours[a].setdefault(b, [])
            neighbours[a][b].append(branch)
    parent = {position[bus]: NO_PARENT for bus in sources}
    feeding: dict[int, list[Branch]] = {}
    closing = []
    queue = deque(parent)
    while queue:
        bus = queue.popleft()
        for other, group in neighbours[bus].items():
            if other not in parent:
                parent[other], feeding[other] = bus, group
                queue.append(other)
            elif other != parent[bus] and bus < other:
                closing.append((bus, other))
    if not closing:
        return parent, feeding, []

    def path_to_source(bus: int) -> list[int]:
        path = [bus]
        while parent[path[-1]] != NO_PARENT:
            path.append(parent[path[-1]])
        return path

    a, b = closing[0]
    left, right = path_to_source(a), path_to_source(b)
    shared = set(left) & set(right)
    sides = [[feeding[i][0] for i in p if i in feeding and i not in shared] for p in (left, right)]
    loop = [*reversed(sides[0]), neighbours[a][b][0], *sides[1]]
    problem = (
        f"the network is meshed, with {len(closing)} loop{'s' * (len(closing) > 1)}, and jaxcap "
        f"needs it radial. {'One loop' if shared else 'One path between two sources'} runs "
        f"through branches {some(map(str, loop), 60)}. Open one of them."
    )
    return parent, feeding, [problem]


def _add_branch_columns(
    columns: dict[str, Floats],
    buses: Sequence[str],
    parent: Mapping[int, int],
    feeding: Mapping[int, list[Branch]],
) -> None:
    count, kv = len(buses), columns["kv"].tolist()
    ohms, shunt = np.zeros(count, complex), np.zeros(count, complex)
    ratio, rating_a = np.ones(count), np.full(count, np.inf)
    for bus, group in feeding.items():
        above = parent[bus]
        try:
            links = [_orient(b, b.to_bus == buses[bus], kv[bus] / kv[above]) for b in group]
            link = links[0] if len(links) == 1 else _merge(links, kv[bus], group)
        except ArithmeticError:
            raise InputError(
                f"branch {some(map(str, group))}: the impedance, tap or kV is too extreme to "
                "compute with. Check the units."
            ) from None
        ohms[bus], ratio[bus], rating_a[bus] = link.ohms, link.ratio, link.rating_a
        shunt[above] += link.parent_shunt
        shunt[bus] += link.child_shunt
    columns.update(r_ohm=ohms.real, x_ohm=ohms.imag, ratio=ratio, rating_a=rating_a)
    columns["no_load_loss_kw"] = columns.get("no_load_loss_kw", 0.0) + shunt.real
    columns["shunt_kvar"] = columns.get("shunt_kvar", 0.0) - shunt.imag


def _orient(branch: Branch, forward: bool, kv_ratio: float) -> _Link:
    ohms, tap = complex(branch.r_ohm, branch.x_ohm), branch.tap
    half = complex(branch.no_load_loss_kw, -branch.charging_kvar) / 2
    if forward:
        return _Link(ohms, 1 / tap, branch.shift_degrees, half / tap**2, half, branch.rating_a)
    turns = tap * kv_ratio
    return _Link(
        ohms * turns**2, tap, -branch.shift_degrees, half, half / tap**2, branch.rating_a / turns
    )


def _merge(links: Sequence[_Link], kv: float, group: Sequence[Branch]) -> _Link:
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
        rating_a = sum(link.rating_a for link in shorts)
        return _Link(0j, first.ratio, first.shift_degrees, parent_shunt, child_shunt, rating_a)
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
    ohms = ratio / mutual
    rating_a = min(k.rating_a * abs(k.ohms / ohms) for k in links)
    return _Link(ohms, ratio, first.shift_degrees, parent_shunt, child_shunt, rating_a)
