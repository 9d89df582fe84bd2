"""An unbalanced feeder, node by node. It may have loops, neutrals and any transformers."""

import copy
import hashlib
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, fields, is_dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from jaxcap.model.elements import GROUND, Element, Load, ShuntBank, VoltageSource
from jaxcap.model.errors import InputError, some, suggestion
from jaxcap.model.feeder import Bools, Feeder, Floats, Ints
from jaxcap.model.feeder_controls import CapControl, RegControl
from jaxcap.model.inventory import InstalledBank, Reading

MAX_NODES = 500_000
PRIMARY_KV = (1.0, 40.0)

Part = Element | ShuntBank | VoltageSource

_ARRAYS = {
    "node_bus": ("node_bus", np.int64, ()),
    "node_phase": ("node_bus", np.int64, ()),
    "kv": ("buses", np.float64, ()),
    "coordinates": ("buses", np.float64, (2,)),
    "distance_km": ("buses", np.float64, ()),
}
_LISTS = "buses", "elements", "supplies", "loads", "banks", "reg_controls", "cap_controls"


@dataclass(frozen=True, eq=False, repr=False)
class ThreePhaseFeeder:
    """Buses, their nodes, and the parts between those nodes. Nodes may be dead.

    Make one with a reader; `dataclasses.replace` gives a changed copy.

    Attributes:
        node_bus: For each node, the position of its bus.
        node_phase: For each node, its number at its bus: 1 to 3 are phases, and others neutrals.
        kv: For each bus, its base voltage line to line, even where it has one phase.
        supplies: The sources. A level's `source_voltage` sets the first.
        loads: With the generators, PV systems and stores.
        coordinates: Where to draw each bus, shape (buses, 2); NaN if unknown.
        distance_km: Of each bus from the source, along the lines; NaN if unknown.
        hour: The time of day that time controls see.
        has_ideal_source: Whether its file gives no source impedance, so that a study must.
        load_multiplier: The scale at which the model was left. It is not in the loads' kW.
        notes: Every assumption and repair made in reading the feeder.
        warnings: What looks wrong in the model, such as a rating that does not fit its bus.
        account: What became of each sheet or column, if it was read from tables.
        installed: `banks` by bus and size, as the file lists them.
        files: The master script and all that it brought in, if it was read from OpenDSS.
    """

    buses: tuple[str, ...]
    node_bus: Ints
    node_phase: Ints
    kv: Floats
    elements: tuple[Element, ...]
    supplies: tuple[VoltageSource, ...]
    loads: tuple[Load, ...] = ()
    banks: tuple[ShuntBank, ...] = ()
    reg_controls: tuple[RegControl, ...] = ()
    cap_controls: tuple[CapControl, ...] = ()
    coordinates: Floats = np.nan  # type: ignore[assignment]
    distance_km: Floats = np.nan  # type: ignore[assignment]
    frequency_hz: float = 60.0
    hour: float = 0.0
    load_multiplier: float = 1.0
    has_ideal_source: bool = False
    name: str = "feeder"
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    account: tuple[Reading, ...] = ()
    installed: tuple[InstalledBank, ...] = ()
    files: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name in (*_LISTS, "notes", "warnings", "account", "installed"):
            object.__setattr__(self, name, tuple(getattr(self, name)))
        if len(self.node_bus) > MAX_NODES:
            raise InputError(f"the feeder has over {MAX_NODES:,} nodes. Split it at its sources.")
        for name, (follows, dtype, inner) in _ARRAYS.items():
            shape = (len(getattr(self, follows)), *inner)
            try:
                values = np.broadcast_to(np.asarray(getattr(self, name), dtype), shape).copy()
            except (TypeError, ValueError):
                raise InputError(f"{name} must be a number, or numbers of shape {shape}.") from None
            object.__setattr__(self, name, values)
        if problems := self._node_problems() or self._part_problems() + self._control_problems():
            raise InputError(*problems)
        self._lock()

    def _lock(self) -> None:
        """Solvers keep what they derive from a feeder, so a change in place would go unseen."""
        for values in (
            *(getattr(self, name) for name in _ARRAYS),
            *(element.y for element in self.elements),
            *(supply.y for supply in self.supplies),
            *(bank.y_steps for bank in self.banks),
        ):
            values.flags.writeable = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._lock()

    def with_remarks(self, notes: Iterable[str] = (), warnings: Iterable[str] = ()) -> Self:
        """A copy with more notes and warnings, made without checking every part again."""
        remarked = copy.copy(self)
        object.__setattr__(remarked, "notes", (*self.notes, *notes))
        object.__setattr__(remarked, "warnings", (*self.warnings, *warnings))
        return remarked

    def _node_problems(self) -> list[str]:
        if not self.supplies:
            return ["the feeder has no source. Add one at the substation's bus."]
        if ((self.node_bus < 0) | (self.node_bus >= len(self.buses))).any():
            return ["node_bus must hold the position of a bus."]
        if len(set(self.buses)) < len(self.buses) or len(set(self.nodes)) < len(self.nodes):
            return ["a bus or node is listed twice. Give each its own name."]
        if bad := [self.buses[i] for i in np.flatnonzero(~(np.isfinite(self.kv) & (self.kv > 0)))]:
            return [f"bus {some(bad)}: the base voltage must be a finite number above zero."]
        return []

    def _part_problems(self) -> list[str]:
        def joined(nodes: Iterable[int]) -> bool:
            return all(GROUND <= node < count for node in nodes)

        count, problems = len(self.node_bus), []
        for part in self.parts.values():
            size = len(part.nodes)
            if part.y.shape != (size, size) or size % part.terminals or not joined(part.nodes):
                problems.append(f"{part.name}: its nodes do not fit its admittance or the feeder.")
            elif not np.isfinite(part.y).all():
                problems.append(f"{part.name}: its admittance is not finite. Check its impedance.")
        for load in self.loads:
            if not load.across or not all(map(joined, load.across)):
                problems.append(f"{load.name}: its nodes are not the feeder's.")
            elif not (np.isfinite(load.kw + load.kvar + load.volts) and load.volts > 0):
                problems.append(f"{load.name}: give it finite kW and kvar, and a kV above zero.")
        return problems

    def _control_problems(self) -> list[str]:
        wanted = [(f"regcontrol.{c.name}", c.element) for c in self.reg_controls]
        wanted += [
            (f"capcontrol.{c.name}", n) for c in self.cap_controls for n in (c.element, c.bank)
        ]
        return [
            f"{control}: the feeder has no {name} in service. Enable it, or disable the control."
            for control, name in wanted
            if name not in self.parts
        ]

    @cached_property
    def nodes(self) -> tuple[str, ...]:
        """Names of the nodes, such as `675.2`."""
        pairs = zip(self.node_bus.tolist(), self.node_phase.tolist(), strict=True)
        return tuple(f"{self.buses[bus]}.{phase}" for bus, phase in pairs)

    @cached_property
    def parts(self) -> Mapping[str, Part]:
        """The elements, banks and sources, by name."""
        every: tuple[Part, ...] = (*self.elements, *self.banks, *self.supplies)
        return {part.name: part for part in every}

    @cached_property
    def digest(self) -> str:
        """The same for feeders that differ only in where their files are."""
        return hashlib.sha256(b"\0".join(_contents(self))).hexdigest()

    @cached_property
    def _bus_positions(self) -> dict[str, int]:
        return _positions(self.buses)

    @property
    def base_volts(self) -> Floats:
        """For each node, the voltage to ground that is 1 pu."""
        return self.kv[self.node_bus] * (1000 / np.sqrt(3))

    @property
    def phase_nodes(self) -> Ints:
        """Each bus's nodes 1, 2 and 3, shape (buses, 3); `GROUND` where it has no such node."""
        table = np.full((len(self.buses), 3), GROUND)
        (phases,) = np.nonzero((self.node_phase >= 1) & (self.node_phase <= 3))
        table[self.node_bus[phases], self.node_phase[phases] - 1] = phases
        return table

    @cached_property
    def neutrals(self) -> Ints:
        """Each bus's node on a neutral wire; `GROUND` where the model has none.

        A transformer's star point is one only below the primary, where customers are wired to it.
        """
        found, is_spare = np.full(len(self.buses), GROUND), [*(self.node_phase > 3).tolist(), False]
        for element in self.elements if any(is_spare) else ():
            wired = [node for node in element.nodes if is_spare[node]]
            if not element.name.startswith("line."):
                wired = [node for node in wired if self.kv[self.node_bus[node]] < PRIMARY_KV[0]]
            if wired and len({self.node_bus[n] for n in element.nodes if n != GROUND}) > 1:
                found[self.node_bus[wired]] = wired
        return found

    @property
    def is_source(self) -> Bools:
        """Whether each bus has a source."""
        fed = [self.node_bus[max(supply.nodes[: supply.phases])] for supply in self.supplies]
        return np.isin(np.arange(len(self.buses)), fed)

    @property
    def sources(self) -> tuple[str, ...]:
        """Names of the source buses."""
        return tuple(self.buses[i] for i in np.flatnonzero(self.is_source))

    @property
    def is_primary(self) -> Bools:
        """Whether each bus is of 1 to 40 kV, and not a source's."""
        return (self.kv >= PRIMARY_KV[0]) & (self.kv <= PRIMARY_KV[1]) & ~self.is_source

    def indices(self, buses: Iterable[str | int], key: str = "bus") -> Ints:
        """Positions of the named buses, in any letter case. `key` says where the names are from."""
        known = self._bus_positions
        found = [(name, _position(known, name)) for name in map(str, buses)]
        if unknown := [name for name, position in found if position is None]:
            hint = suggestion(unknown[0], self.buses[:2000])
            raise InputError(
                f"{key}: {self.name} has no bus {some(map(repr, unknown))}.{hint} "
                f"Its buses are {some(self.buses)}."
            )
        return np.array([position for _, position in found], np.int64)

    def site(self, name: str) -> tuple[int, list[int]]:
        """The bus and the phases' nodes of a bank at a bus, or at one node such as `675.2`."""
        node = _position(self._node_positions, name)
        if node is not None and _position(self._bus_positions, name) is None:
            return int(self.node_bus[node]), [node]
        (bus,) = self.indices([name]).tolist()
        nodes = (self._node_positions.get(f"{self.buses[bus]}.{phase}") for phase in (1, 2, 3))
        return bus, [node for node in nodes if node is not None]

    @cached_property
    def _node_positions(self) -> dict[str, int]:
        return _positions(self.nodes)

    def __repr__(self) -> str:
        loads = [load for load in self.loads if not load.generates]
        kw, kvar = sum(load.kw for load in loads), sum(load.kvar for load in loads)
        size = f"{len(self.buses):,} buses, {len(self.node_bus):,} nodes"
        return f"<ThreePhaseFeeder {self.name}: {size}, {kw:,.1f} kW, {kvar:,.1f} kvar>"


def check_sites(feeder: Feeder | ThreePhaseFeeder, names: Iterable[str], key: str) -> None:
    """Refuse a name that is neither a bus's nor a node's. `key` says where the names came from."""
    nodes = feeder._node_positions if isinstance(feeder, ThreePhaseFeeder) else {}
    feeder.indices([name for name in names if _position(nodes, name) is None], key)


def _positions(names: tuple[str, ...]) -> dict[str, int]:
    """Of each name, and of its lower case where no other name has the same."""
    alike = Counter(map(str.lower, names))
    lower = {name.lower(): i for i, name in enumerate(names) if alike[name.lower()] == 1}
    return lower | {name: i for i, name in enumerate(names)}


def _position(positions: dict[str, int], name: str) -> int | None:
    return positions.get(name, positions.get(name.lower()))


def _contents(value: Any) -> Iterator[bytes]:
    if isinstance(value, np.ndarray):
        yield value.tobytes()
    elif is_dataclass(value):
        for field in fields(value):
            if field.name != "files":
                yield from _contents(getattr(value, field.name))
    elif isinstance(value, tuple) and value and is_dataclass(value[0]):
        for part in value:
            yield from _contents(part)
    else:
        yield repr(value).encode()
