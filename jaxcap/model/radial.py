"""From a list of branches, in any order and direction, to a radial `Feeder`."""

import math
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jaxcap.model.branches import Branch, merge, orient, rated_ends, resolve_ties
from jaxcap.model.errors import InputError, some
from jaxcap.model.feeder import NO_PARENT, PLAIN_END, Feeder, Floats

__all__ = ["Branch", "build_feeder"]

_TOO_EXTREME = "the impedance, tap or kV is too extreme to compute with. Check the units."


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

    A loop that is closed only by branches of no impedance, such as bus couplers, is no loop.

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
    sound, faulty = [], []
    for branch in branches:
        problems += (faults := _branch_problems(branch, position))
        if not faults:
            sound.append(branch)
        elif branch.from_bus in position and branch.to_bus in position:
            faulty.append(branch)
    try:
        fused = resolve_ties(sound, sources, dict(zip(buses, columns["kv"].tolist(), strict=True)))
    except ArithmeticError:
        raise InputError(f"at a tie, {_TOO_EXTREME}") from None
    parent, feeding, loops = _grow_trees(position, fused.branches + faulty, fused.sources)
    problems += loops

    live = np.array([i in parent for i in range(len(buses))], bool)
    loaded = np.zeros(len(buses), bool)
    for key in ("p_kw", "q_kvar", "gen_kw", "gen_kvar"):
        loaded |= columns.get(key, 0.0) != 0
    if stranded := list(compress(buses, loaded & ~live)):
        problems.append(
            f"bus {some(stranded)} has load or generation but is an island, with no path to a "
            "source. Close or add the branch that feeds it, or remove its load."
        )
    elif not live.all():
        dead = some(compress(buses, ~live))
        notes.append(f"Left out bus {dead}: no load, and no path to a source.")
    if bad_kv := list(compress(buses, live & ~(columns["kv"] > 0))):
        problems.append(f"bus {some(bad_kv)}: kv must be a number above zero.")
    if problems:
        raise InputError(*problems)

    notes += fused.notes
    shunt = np.array([fused.shunts.get(bus, 0j) for bus in buses])
    _add_branch_columns(columns, buses, parent, feeding, shunt)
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
    for amps in {branch.rating_a, branch.from_rating_a}:
        if amps is not None and not amps > 0:
            problems.append(f"the rating is {amps:g} A. Give one above zero, or none.")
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
    shunt: NDArray[np.complex128],
) -> None:
    count, kv = len(buses), columns["kv"].tolist()
    ohms = np.zeros(count, complex)
    ratio, rating_a = np.ones(count), np.full(count, np.inf)
    uneven = {}
    for bus, group in feeding.items():
        above = parent[bus]
        try:
            links = [orient(b, b.to_bus == buses[bus], kv[bus] / kv[above]) for b in group]
            link = links[0] if len(links) == 1 else merge(links, kv[bus], group)
            rating_a[bus], own_ends = rated_ends(links, link, kv[bus])
        except ArithmeticError:
            raise InputError(f"branch {some(map(str, group))}: {_TOO_EXTREME}") from None
        ohms[bus], ratio[bus] = link.ohms, link.ratio
        if own_ends != [PLAIN_END]:
            uneven[bus] = own_ends
        shunt[above] += link.parent_shunt
        shunt[bus] += link.child_shunt
    ends = np.tile(PLAIN_END, (count, max(map(len, uneven.values()), default=1), 1))
    for bus, own_ends in uneven.items():
        # A branch with fewer ends than others repeats its own.
        ends[bus] = np.resize(own_ends, ends.shape[1:])
    columns.update(r_ohm=ohms.real, x_ohm=ohms.imag, ratio=ratio, rating_a=rating_a, ends=ends)
    columns["no_load_loss_kw"] = columns.get("no_load_loss_kw", 0.0) + shunt.real
    columns["shunt_kvar"] = columns.get("shunt_kvar", 0.0) - shunt.imag
