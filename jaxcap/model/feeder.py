"""A balanced radial feeder, in engineering units and the user's bus names."""

from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxcap.model.errors import InputError, some, suggestion
from jaxcap.model.inventory import InstalledBank, Reading

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]

MAX_BUSES = 500_000
NO_PARENT = -1
ANY_LENGTH = -1
PLAIN_END = (1.0, 0.0, 0.0)
"""A row of `Feeder.ends`: the end carries just the current in the branch's impedance."""


def _per_bus(default: float | tuple[float, ...], shape: tuple[int, ...] = ()) -> Any:
    return field(default=default, metadata={"shape": shape})


def _read_only(values: NDArray[Any]) -> NDArray[Any]:
    """Solvers keep what they derive from a feeder, so a change in place would go unseen."""
    values.flags.writeable = False
    return values


@dataclass(frozen=True, eq=False, repr=False)
class Feeder:
    """One tree of buses for each source. Every array follows `buses`.

    Each bus but a source is fed by one branch, so a branch is known by the bus that it feeds.
    From the parent, a branch is an ideal `ratio` and then a series impedance. Powers are
    three-phase totals. Make one with `build_feeder` or a reader; `dataclasses.replace` gives a
    changed copy.

    Attributes:
        parent: Index of the bus that feeds this one; -1 at a source.
        kv: Nominal line-to-line voltage.
        r_ohm, x_ohm: Series impedance of the feeding branch, referred to this bus's `kv`.
        ratio: Per-unit voltage of this bus over its parent's, at no load.
        rating_a: Current rating of the feeding branch at this bus's `kv`; infinite if unknown.
        p_kw, q_kvar: Load at 1 pu. A level's `scale` multiplies it.
        p_zip, q_zip: Constant-impedance and constant-current shares of the load, shape (n, 2).
        gen_kw, gen_kvar: Fixed generation. A level's `generation` multiplies it.
        shunt_kw: Power drawn by shunts at 1 pu, which is not counted as loss.
        shunt_kvar: Reactive power given by shunts and line charging at 1 pu.
        no_load_loss_kw: Iron loss and line leakage at 1 pu, which is counted as loss.
        source_voltage: Voltage held at a source, in pu; unused elsewhere.
        coordinates: Where to draw the bus, shape (n, 2); NaN if unknown.
        notes: Every assumption and repair made in reading the feeder.
        ends: How the current at the rated ends of the feeding branch differs from the current I
            in its impedance, shape (n, ends, 3). With a, g and b from the last axis and V this
            bus's voltage in pu, an end loads `rating_a` as |a I + (g + j b) V| amperes would.
            Charging, taps and parallel branches make them differ. Default: they do not.
        installed: The capacitors that are part of `shunt_kvar`, where the file sets them apart.
        account: What became of each sheet, column or field of the file.
    """

    buses: tuple[str, ...]
    parent: Ints
    kv: Floats = field(metadata={"shape": ()})
    r_ohm: Floats = _per_bus(0.0)
    x_ohm: Floats = _per_bus(0.0)
    ratio: Floats = _per_bus(1.0)
    rating_a: Floats = _per_bus(np.inf)
    p_kw: Floats = _per_bus(0.0)
    q_kvar: Floats = _per_bus(0.0)
    p_zip: Floats = _per_bus(0.0, (2,))
    q_zip: Floats = _per_bus(0.0, (2,))
    gen_kw: Floats = _per_bus(0.0)
    gen_kvar: Floats = _per_bus(0.0)
    shunt_kw: Floats = _per_bus(0.0)
    shunt_kvar: Floats = _per_bus(0.0)
    no_load_loss_kw: Floats = _per_bus(0.0)
    source_voltage: Floats = _per_bus(1.0)
    coordinates: Floats = _per_bus(np.nan, (2,))
    name: str = "feeder"
    notes: tuple[str, ...] = ()
    ends: Floats = _per_bus(PLAIN_END, (ANY_LENGTH, 3))
    installed: tuple[InstalledBank, ...] = ()
    account: tuple[Reading, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "buses", tuple(str(bus) for bus in self.buses))
        for name in ("notes", "installed", "account"):
            object.__setattr__(self, name, tuple(getattr(self, name)))
        if len(self.buses) > MAX_BUSES:
            raise InputError(f"the feeder has over {MAX_BUSES:,} buses. Split it at its sources.")
        self._freeze("parent", (), np.int64)
        for column in fields(self):
            if "shape" in column.metadata:
                self._freeze(column.name, column.metadata["shape"], np.float64)
        if problems := self._value_problems() + self._tree_problems():
            raise InputError(*problems)

    def _freeze(self, name: str, shape: tuple[int, ...], dtype: type) -> None:
        shape = (len(self.buses), *shape)
        try:
            given: NDArray[Any] = np.array(getattr(self, name), dtype, ndmin=len(shape))
            fitted = [
                given.shape[i] if length == ANY_LENGTH else length for i, length in enumerate(shape)
            ]
            values: Any = np.broadcast_to(given, fitted).copy()
        except (TypeError, ValueError):
            raise InputError(f"{name} must be a number, or numbers of shape {shape}.") from None
        object.__setattr__(self, name, _read_only(values))

    def __setstate__(self, state: dict[str, Any]) -> None:
        # NumPy makes an array writeable when it is unpickled or copied.
        for name, value in state.items():
            self.__dict__[name] = _read_only(value) if isinstance(value, np.ndarray) else value

    def _value_problems(self) -> list[str]:
        problems = []
        for column in fields(self):
            if "shape" not in column.metadata or column.name == "coordinates":
                continue
            values = getattr(self, column.name)
            good, wanted = np.isfinite(values), "a finite number"
            if column.name == "rating_a":
                good, wanted = values > 0, "above zero"
            elif column.name in ("kv", "ratio", "source_voltage"):
                good, wanted = good & (values > 0), "a finite number above zero"
            elif column.name == "r_ohm":
                good, wanted = good & (values >= 0), "a finite number, zero or more"
            if not good.all():
                where = some(self.buses[i] for i in np.unique(np.nonzero(~good)[0]))
                problems.append(f"bus {where}: {column.name} must be {wanted}.")
        return problems

    def _tree_problems(self) -> list[str]:
        if len(self._positions) < len(self.buses):
            twice = {b: None for i, b in enumerate(self.buses) if self._positions[b] != i}
            return [f"bus {some(twice)} is listed twice. Give each bus its own name."]
        if ((self.parent < NO_PARENT) | (self.parent >= len(self.buses))).any():
            return ["parent must hold the index of a bus, or -1 at a source."]
        if not self.is_source.any():
            return ["the feeder has no source. Name the substation's bus."]
        if self.is_source.all():
            return ["the feeder has no bus but its sources. Check that its branches are closed."]
        if len(self.order) < len(self.buses):
            return ["parent has a loop: some buses do not lead back to a source."]
        return []

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {bus: i for i, bus in enumerate(self.buses)}

    @cached_property
    def is_source(self) -> Bools:
        """Whether each bus is a source."""
        return _read_only(self.parent == NO_PARENT)

    @property
    def sources(self) -> tuple[str, ...]:
        """Names of the source buses."""
        return tuple(self.buses[i] for i in np.flatnonzero(self.is_source))

    @cached_property
    def order(self) -> Ints:
        """Bus indices depth first: parents come first, and each subtree is one run."""
        # The list past the last bus is index -1, so it collects the sources.
        children: list[list[int]] = [[] for _ in range(len(self.buses) + 1)]
        for bus, parent in enumerate(self.parent.tolist()):
            children[parent].append(bus)
        order, stack = [], children[NO_PARENT][::-1]
        while stack:
            order.append(bus := stack.pop())
            stack.extend(reversed(children[bus]))
        return _read_only(np.array(order, np.int64))

    def indices(self, buses: Iterable[str | int], key: str = "bus") -> Ints:
        """Positions of the named buses. `key` says where the names came from, for the error."""
        names = [str(bus) for bus in buses]
        if unknown := [name for name in names if name not in self._positions]:
            hint = suggestion(unknown[0], self.buses[:2000])
            raise InputError(
                f"{key}: {self.name} has no bus {some(map(repr, unknown))}.{hint} "
                f"Its buses are {some(self.buses)}."
            )
        return np.array([self._positions[name] for name in names], np.int64)

    def __repr__(self) -> str:
        load = f"{self.p_kw.sum():,.1f} kW, {self.q_kvar.sum():,.1f} kvar"
        return f"<Feeder {self.name}: {len(self.buses):,} buses, {load}>"
