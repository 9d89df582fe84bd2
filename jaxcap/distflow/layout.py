"""Between a `Feeder` and a `Circuit`: per-unit bases, bus order and padding."""

import weakref
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcap.distflow.equations import Circuit, PowerLaw
from jaxcap.model import Feeder

AnyArray = Any
"""NumPy's or JAX's: this module serves both the host and traced code."""

# A feeder passes through `jit` and `vmap` as a constant.
jax.tree_util.register_static(Feeder)

_SMALL_BUCKETS = (16, 40, 80, 128, 160)


def bucket(count: int) -> int:
    """The padded size that holds `count`. Feeders in one bucket share compiled code."""
    for size in _SMALL_BUCKETS:
        if count <= size:
            return size
    quarter_octave = 1 << (count.bit_length() - 3)
    return -(-count // quarter_octave) * quarter_octave


class Layout(NamedTuple):
    """Where each bus sits in a `Circuit`. "Padded" arrays follow `feeder.buses`, then spares."""

    parent: AnyArray
    order: AnyArray
    """For each place in the circuit, its index in a padded array."""
    position: AnyArray
    """The inverse of `order`."""
    base_kva: AnyArray
    base_kv: AnyArray
    """Padded."""

    @property
    def base_ohm(self) -> AnyArray:
        return 1e3 * self.base_kv**2 / self.base_kva

    @property
    def base_a(self) -> AnyArray:
        return self.base_kva / (3**0.5 * self.base_kv)


class Dependence(NamedTuple):
    """Load is its value at 1 pu times: impedance V² + varying V^exponent + the rest."""

    impedance: AnyArray
    varying: AnyArray
    exponent: AnyArray


class Elements(NamedTuple):
    """Padded arrays in engineering units, named as in `Feeder`. Leading axes are a batch."""

    r_ohm: AnyArray
    x_ohm: AnyArray
    ratio: AnyArray
    """At a source, its voltage."""
    p_kw: AnyArray
    q_kvar: AnyArray
    gen_kw: AnyArray
    gen_kvar: AnyArray
    shunt_kw: AnyArray
    shunt_kvar: AnyArray
    no_load_loss_kw: AnyArray
    dependence: tuple[Dependence, Dependence] | None
    """Of P and of Q; None if every load is constant power."""


def pad(values: AnyArray, size: int, fill: float = 0.0) -> AnyArray:
    """Lengthen the last axis."""
    if isinstance(values, jax.core.Tracer):
        widths = [(0, 0)] * (values.ndim - 1) + [(0, size - values.shape[-1])]
        return jnp.pad(values.astype(float), widths, constant_values=fill)
    values = np.asarray(values)
    padded = np.full((*values.shape[:-1], size), fill)
    padded[..., : values.shape[-1]] = values
    return padded


_laid_out: "weakref.WeakKeyDictionary[Feeder, tuple[Layout, Elements]]" = (
    weakref.WeakKeyDictionary()
)


def lay_out(feeder: Feeder) -> tuple[Layout, Elements]:
    """The feeder's layout and its own elements, in NumPy arrays."""
    if feeder not in _laid_out:
        layout = _layout(feeder)
        _laid_out[feeder] = layout, _elements(feeder, len(layout.order))
    return _laid_out[feeder]


def _layout(feeder: Feeder) -> Layout:
    count = len(feeder.buses)
    size = bucket(count + 1)
    # The first spare is the root. The other spares hang from it and carry nothing.
    order = np.concatenate([[count], feeder.order, np.arange(count + 1, size)]).astype(np.int32)
    position = np.argsort(order).astype(np.int32)
    parent = np.zeros(size, np.int32)
    parent[position[:count]] = np.where(feeder.is_source, 0, position[feeder.parent])
    # A base near the feeder's own flows keeps every per-unit quantity near 1.
    load = np.hypot(feeder.p_kw, feeder.q_kvar).sum()
    generation = np.hypot(feeder.gen_kw, feeder.gen_kvar).sum()
    base_kva = np.float64(max(load, generation) or 1000.0)
    return Layout(parent, order, position, base_kva, pad(feeder.kv, size, 1.0))


def _elements(feeder: Feeder, size: int) -> Elements:
    plain = set(Elements._fields) - {"ratio", "dependence"}
    arrays = {name: pad(getattr(feeder, name), size) for name in plain}
    ratio = np.where(feeder.is_source, feeder.source_voltage, feeder.ratio)
    dependence = None
    if feeder.p_zip.any() or feeder.q_zip.any():
        dependence = zip_dependence(feeder.p_zip, size), zip_dependence(feeder.q_zip, size)
    return Elements(ratio=pad(ratio, size, 1.0), dependence=dependence, **arrays)


def zip_dependence(shares: AnyArray, size: int) -> Dependence:
    """From constant-impedance and constant-current shares, shape (buses, 2)."""
    return Dependence(pad(shares[:, 0], size), pad(shares[:, 1], size), np.ones(size))


def to_circuit(layout: Layout, elements: Elements) -> Circuit:
    """Convert to per unit and to the circuit's order."""
    unordered = per_unit(layout, elements)._replace(parent=None)  # type: ignore[arg-type]
    ordered = jax.tree.map(lambda values: values[..., layout.order], unordered)
    return ordered._replace(parent=layout.parent)


def per_unit(layout: Layout, elements: Elements) -> Circuit:
    """Convert to per unit, for elements that are in the circuit's order already."""
    e, base = elements, layout.base_kva
    p, q, g, b, law = e.p_kw, e.q_kvar, e.shunt_kw + e.no_load_loss_kw, e.shunt_kvar, None
    if e.dependence is not None:
        of_p, of_q = e.dependence
        varying = p * of_p.varying / base, q * of_q.varying / base
        law = PowerLaw(*varying, of_p.exponent, of_q.exponent)
        g, b = g + p * of_p.impedance, b - q * of_q.impedance
        p, q = p * (1 - of_p.impedance - of_p.varying), q * (1 - of_q.impedance - of_q.varying)
    return Circuit(
        parent=layout.parent,
        r=e.r_ohm / layout.base_ohm,
        x=e.x_ohm / layout.base_ohm,
        ratio=e.ratio,
        p=(p - e.gen_kw) / base,
        q=(q - e.gen_kvar) / base,
        g=g / base,
        b=b / base,
        g_loss=e.no_load_loss_kw / base,
        power_law=law,
    )
