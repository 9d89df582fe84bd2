"""A three-phase feeder as the arrays that its flow is solved on.

The passive network, with a share of each load's admittance, is factored once. All else is drawn
at ports, so that the flow is the fixed point of  readings = open circuit - Z drawn(readings).
"""

import weakref
from collections.abc import Mapping, Sequence
from itertools import accumulate, compress, pairwise
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy import sparse

from jaxcap.distflow.layout import AnyArray, bucket, pad
from jaxcap.model.elements import GROUND, Across
from jaxcap.model.feeder import Ints
from jaxcap.model.three_phase import Part, ThreePhaseFeeder
from jaxcap.runtime.machine import on_cpu
from jaxcap.threephase import holders, laws, regulators, switches
from jaxcap.threephase.anderson import SKETCH
from jaxcap.threephase.holders import Holders
from jaxcap.threephase.laws import Laws, Shapes
from jaxcap.threephase.linear import Linear, linear_maps
from jaxcap.threephase.ports import Form, Ports
from jaxcap.threephase.regulators import Regulators, Windings
from jaxcap.threephase.switches import Switches
from jaxcap.threephase.wiring import Wiring

# A feeder passes through `jit` and `vmap` as a constant.
jax.tree_util.register_static(ThreePhaseFeeder)


FACTORED_SHARE = 0.3
"""Of each load's admittance. A little steadies weak nodes, but constant power is best left out."""
SMALL = 40
"""Feeders with up to this many branches of load are padded alike, and share compiled code."""
ACCELERATOR_WIDTH = 512


class Sites(NamedTuple):
    """The branches of new banks."""

    site: AnyArray
    share: AnyArray


class Rows(NamedTuple):
    """Where each kind of port is. The sensors follow."""

    loads: slice
    sites: slice
    switches: slice
    windings: slice
    series: slice
    ratios: slice
    holders: slice


class Grid(NamedTuple):
    linear: Linear
    laws: Laws
    factored: AnyArray
    """The admittance of each load's branch that is in the factors, shape (branches, 1)."""
    counts: AnyArray
    """Whether each of the first pairs of gauges is a source's; a shunt's; shape (2, pairs)."""
    start: AnyArray
    """The feeder's own taps, whether each regulator is reversed, and each bank's last step."""
    sites: Sites | None
    windings: Windings | None
    regulators: Regulators | None
    switches: Switches | None
    holders: Holders | None

    @property
    def rows(self) -> Rows:
        windings = len(self.windings.regulator) if self.windings else 0
        counts = (
            len(self.factored),
            len(self.sites.site) if self.sites else 0,
            len(self.switches.change) * self.switches.change.shape[2] if self.switches else 0,
            windings,
            windings,
            len(self.regulators.step) if self.regulators else 0,
            len(self.holders.target) if self.holders else 0,
        )
        return Rows(*(slice(*ends) for ends in pairwise(accumulate(counts, initial=0))))

    def split(self, state: AnyArray) -> tuple[AnyArray, AnyArray, AnyArray]:
        """The three parts of a state like `start`."""
        count = len(self.regulators.step) if self.regulators else 0
        return state[:count], state[count : 2 * count], state[2 * count :]


class Branches(NamedTuple):
    """Those of the loads, padded."""

    load: AnyArray
    bus: AnyArray
    power: AnyArray
    """Drawn at rated voltage, with no multiplier."""
    follows: AnyArray
    """Whether it follows the scale; the generation. Shape (2, branches)."""

    def loaded(self, scale: AnyArray, generation: AnyArray) -> AnyArray:
        """`power` under factors that have the branches last."""
        return self.power * (1 + self.follows[0] * (scale - 1) + self.follows[1] * (generation - 1))


class Built(NamedTuple):
    """A grid, and what it stands for."""

    grid: Grid
    branches: Branches
    entries: tuple[Ints, Ints]
    """For each `RegControl`, and each `CapControl`: where it is in the state, or -1 if held."""
    given: tuple[Ints, Ints]
    """Their taps, and their banks' last steps, as the feeder gives them."""

    def by_control(self, state: AnyArray, hunting: AnyArray) -> tuple[AnyArray, ...]:
        """Each control's tap or step, and whether it hunts. The state is on the last axis."""
        library, shape = state.__array_namespace__(), state.shape[:-1]
        if not state.shape[-1]:
            given = *self.given, np.zeros(sum(map(len, self.given)), bool)
            return tuple(np.broadcast_to(each, (*shape, len(each))) for each in given)
        taps, steps = (
            library.where(at < 0, given, state[..., at])
            for at, given in zip(self.entries, self.given, strict=True)
        )
        at, regulators = np.concatenate(self.entries), int((self.entries[0] >= 0).sum())
        reversal = at + regulators * (np.arange(len(at)) < len(self.entries[0]))
        return taps, steps, (hunting[..., at] | hunting[..., reversal]) & (at >= 0)


_KEPT: weakref.WeakKeyDictionary[ThreePhaseFeeder, dict[Any, Any]] = weakref.WeakKeyDictionary()
MOST_KEPT = 12


def kept(feeder: ThreePhaseFeeder, key: Any, make: Any) -> Any:
    """What `make()` derives from a feeder, for as long as that lives and it is in use."""
    own = _KEPT.setdefault(feeder, {})
    own[key] = found = own.pop(key) if key in own else make()
    for old in list(own)[:-MOST_KEPT]:
        own.pop(old, None)
    return found


def wiring_of(feeder: ThreePhaseFeeder) -> Wiring:
    return kept(feeder, "wiring", lambda: Wiring(feeder))


def build(
    feeder: ThreePhaseFeeder,
    controls: bool = True,
    sites: Sequence[Across] = (),
    currents: Sequence[tuple[Part, int]] = (),
    shapes: Mapping[int, Shapes] | None = None,
    width: int | None = None,
) -> Built:
    """The grid of a feeder.

    Args:
        controls: Whether its own controls act.
        sites: The branches of each place where a new bank may stand.
        currents: Conductors whose currents are wanted, as `Solution.currents`.
        shapes: Other laws for some loads, by position.
        width: Steps that run at once. Default: what suits the device.
    """
    wiring = wiring_of(feeder)
    ports = Ports(wiring)
    branches, own_laws, factored = _add_loads(ports, feeder, shapes or {})
    new_banks = _add_sites(ports, sites) if sites else None

    def is_live(name: str) -> bool:
        return controls and bool(wiring.is_live[list(feeder.parts[name].nodes)].any())

    moves = np.array([c.max_change and is_live(c.element) for c in feeder.reg_controls], bool)
    acts = np.array([is_live(c.bank) for c in feeder.cap_controls], bool)
    tapped, switched = (
        list(compress(feeder.reg_controls, moves)),
        list(compress(feeder.cap_controls, acts)),
    )
    holding = [k for k in np.unique(branches.load) if k >= 0 and feeder.loads[k].holds_voltage]
    change = switches.add_banks(ports, feeder, switched) if switched else None
    through = regulators.add_windings(ports, feeder, tapped)
    ports.pad(len(ports) + len(tapped) + len(holding))
    tap_tables = regulators.tabulate(ports, feeder, tapped, through) if tapped else (None, None)
    bank_table = switches.tabulate(ports, feeder, switched, change) if switched else None
    held = holders.tabulate(ports, feeder.loads, holding, branches.load) if holding else None
    ports.pad((len(ports) // SKETCH + 1) * SKETCH)

    counts, gauges = _power_gauges(ports, feeder)
    gauges += [ports.current(*conductor) for conductor in currents]
    across = ports.matrix(ports.draws[: len(factored)], len(ports))[:, : wiring.count]
    y = across.T @ sparse.diags_array(factored) @ across
    width = width or (1 if on_cpu() else ACCELERATOR_WIDTH)
    linear, factors, nodes = linear_maps(ports, y, gauges, width)
    if held:
        voltages, across = linear.open_ports[:, : len(factored), 0].sum(axis=0), across[:, nodes]
        held = holders.with_reactances(held, factors, across, voltages)
    taps = np.array([regulators.tap_number(c) for c in feeder.reg_controls], np.int32)
    steps = np.array([switches.last_step(feeder, c) for c in feeder.cap_controls], np.int32)
    start = np.concatenate([taps[moves], 0 * taps[moves], steps[acts]])
    own = factored[:, None], counts, start
    grid = Grid._make([linear, own_laws, *own, new_banks, *tap_tables, bank_table, held])
    entries = moves * moves.cumsum() - 1, acts * (2 * len(tapped) + acts.cumsum()) - 1
    return Built(grid, branches, entries, (taps, steps))


def _add_loads(
    ports: Ports, feeder: ThreePhaseFeeder, shapes: Mapping[int, Shapes]
) -> tuple[Branches, Laws, AnyArray]:
    wiring, rows, terms = ports.wiring, [], []
    is_coupled = [*wiring.is_coupled.tolist(), False]
    has_wires = [*(wiring.y.diagonal() != 0).tolist(), True]
    for share in laws.shares_of(feeder.loads, shapes):
        load = feeder.loads[share.load]
        power = share.kva / len(load.across) / wiring.base_kva
        for a, b in load.across:
            if is_coupled[a] or is_coupled[b]:
                ports.add(*[ports.voltage((a, b), load.volts)] * 2)
                is_anchor = not (has_wires[a] and has_wires[b])
                factored = power.conjugate() * (
                    1 if is_anchor else FACTORED_SHARE * (power.real > 0)
                )
                follows = share.follows == "scale", share.follows == "generation"
                rows.append((share.load, wiring.node_bus[max(a, b)], power, factored, *follows))
                terms.append(share.terms)
    count = SMALL if len(rows) <= SMALL else -(-len(rows) // 8) * 8
    ports.pad(count)
    table = np.array([*rows, *[(-1, 0, 0, 0, 0, 0)] * (count - len(rows))], complex).T.copy()
    load_of, bus = table[:2].real.astype(np.int32)
    branches = Branches(load_of, bus, table[2], table[4:].real.copy())
    return branches, laws.tabulate(terms, count, lean=count > SMALL), table[3]


def _add_sites(ports: Ports, sites: Sequence[Across]) -> Sites:
    first = len(ports)
    for pair in (pair for site in sites for pair in site):
        ports.add(*[ports.voltage(pair)] * 2)
    sizes = np.array([len(site) for site in sites])
    count = bucket(max(sizes.sum(), SMALL)) if sizes.sum() < 4 * SMALL else sizes.sum()
    ports.pad(first + count)
    site: Ints = np.repeat(np.arange(len(sites)), sizes)
    return Sites(pad(site, count).astype(np.int32), pad(1 / sizes[site], count))


def _power_gauges(ports: Ports, feeder: ThreePhaseFeeder) -> tuple[AnyArray, list[Form]]:
    """The voltage at each conductor of the sources and shunts, and then the currents into them."""
    shunts = [bank for bank in feeder.banks if bank.y_steps.real.any()]
    parts: list[Part] = [
        *feeder.supplies,
        *shunts,
        *(e for e in feeder.elements if not e.counts_loss),
    ]
    found = [(part, k) for part in parts for k, node in enumerate(part.nodes) if node != GROUND]
    is_source = np.array([part in feeder.supplies for part, _ in found])
    count = -(-len(found) // 16) * 16
    spare: list[Form] = [()] * (count - len(found))
    voltages: list[Form] = [[(part.nodes[k], 1)] for part, k in found]
    counts = np.array([pad(is_source, count), pad(~is_source, count)], float)
    return counts, [*voltages, *spare, *(ports.current(*each) for each in found), *spare]
