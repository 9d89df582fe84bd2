"""Compiled programs in which every lane has its own data, spread over all devices."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxcap.runtime.machine import call_width, on_cpu
from jaxcap.runtime.programs import program

MOST_CPU_LANES, MOST_ACCELERATOR_LANES = 16, 256
"""On one device. Every lane waits for the slowest, so a CPU gains nothing from more."""
CPU_ELEMENTS, ACCELERATOR_ELEMENTS = 20_000, 20_000_000
"""Of one working array on one device: about what fits a CPU's cache, or an accelerator's memory."""

_BY_LANE = PartitionSpec("lanes")

Lane = list[Any]
"""The arguments, or the results, of one lane: the leaves of a pytree, in NumPy arrays."""


class Kernel(NamedTuple):
    """All that lanes must agree on to share a call."""

    function: Callable[..., Any]
    static: tuple[Any, ...]
    """The function's first arguments. A lane gives the rest."""
    structure: Any
    shapes: tuple[tuple[int, ...], ...]
    width: int
    """Lanes in one call, on all devices together."""

    def results(self, lanes: Sequence[Lane]) -> list[Any]:
        """One round trip to the devices: each lane's result, in NumPy arrays."""
        if self.width > 1:
            return _unpack(self.launch(self.pack(lanes)), len(lanes))
        # The program that a lone study compiles serves here too.
        alone = program(self.function, *self.static)(*self.structure.unflatten(lanes[0]))
        return [jax.tree.map(np.asarray, alone)]

    def pack(self, lanes: Sequence[Lane]) -> Any:
        """The arguments of one call. Spare lanes repeat the first, which adds no iteration."""
        filled = [*lanes, *[lanes[0]] * (self.width - len(lanes))]
        return self.structure.unflatten([np.array(leaf) for leaf in zip(*filled, strict=True)])

    def launch(self, packed: Any) -> Any:
        """Start one call, with an equal share of its lanes on each device."""
        mesh = device_mesh()
        if mesh.size > 1:
            packed = jax.device_put(packed, NamedSharding(mesh, _BY_LANE))
        return program(over_lanes, mesh, self.function, self.static)(packed)


def over_lanes(
    mesh: Mesh, function: Callable[..., Any], static: tuple[Any, ...], packed: Any
) -> Any:
    """`function` in every lane. Each device runs its own loops, and never waits for another."""
    one = functools.partial(function, *static)

    def on_one_device(share: Any) -> Any:
        if len(jax.tree.leaves(share)[0]) > 1:
            return jax.vmap(one)(*share)
        # Without vmap, loops need no masks for lanes that have finished.
        return jax.tree.map(lambda x: x[None], one(*jax.tree.map(lambda x: x[0], share)))

    if mesh.size == 1:
        return on_one_device(packed)
    sharded = jax.shard_map(
        on_one_device, mesh=mesh, in_specs=_BY_LANE, out_specs=_BY_LANE, check_vma=False
    )
    return sharded(packed)


@functools.cache
def device_mesh() -> Mesh:
    """All the devices of this process, in one row."""
    return Mesh(np.array(jax.local_devices()), tuple(_BY_LANE))


def lanes_for(elements: int, fills_cpu: bool = False) -> int:
    """How many lanes one call takes, if a working array has this many elements in each.

    Work that `fills_cpu`'s vector units by itself gets one lane on each such device.
    """
    if fills_cpu and on_cpu():
        return device_mesh().size
    room = (CPU_ELEMENTS if on_cpu() else ACCELERATOR_ELEMENTS) // elements
    most = MOST_CPU_LANES if on_cpu() else MOST_ACCELERATOR_LANES
    return call_width(room, most) * device_mesh().size


def as_lanes(
    function: Callable[..., Any],
    static: tuple[Any, ...],
    arguments: Sequence[tuple[Any, ...]],
    width: int,
) -> tuple[Kernel, list[Lane]]:
    """The kernel and the lanes that give `function(*static, *each)` for each of `arguments`."""
    first, structure = jax.tree.flatten(arguments[0])
    shapes = tuple(map(np.shape, first))
    kernel = Kernel(function, static, structure, shapes, width)
    return kernel, [first, *map(jax.tree.leaves, arguments[1:])]


def _unpack(result: Any, count: int) -> list[Any]:
    """The results of a call's first lanes, in NumPy arrays."""
    leaves, structure = jax.tree.flatten(result)
    columns = [np.asarray(leaf)[:count] for leaf in leaves]
    return [jax.tree.unflatten(structure, lane) for lane in zip(*columns, strict=True)]
