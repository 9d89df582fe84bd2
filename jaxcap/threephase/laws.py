"""How loads follow their voltage: all of OpenDSS's models, as one formula.

A branch rated P + jQ is the admittance P g - jQ g', where g and g' each follow w = 1 / |v|:

    inside the band   impedance + current w + power w² + varying w^exponent
    above it          its value at the edge
    below it          its value at the edge, plus `easing` for each unit of w beyond it
    below `v_low`     `floor`

Some models jump at the edges, so that a flow may have two solutions or none. Which side of an edge
a load is on is therefore a state of the solver, and not a part of the formula.
"""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcap.distflow.layout import AnyArray
from jaxcap.model.elements import Law, Load
from jaxcap.runtime.kernels import down_rows

NO_VOLTAGE = 1e-6
"""In pu. It stands for an edge at zero, and keeps w finite."""
NEAR_EDGE = 1e-3
"""In pu: about how far a jump moves the load's own voltage."""
MOST_TERMS, SERIES_ERROR = 20, 1e-13
"""Within a narrow band, a binomial series is far quicker than a logarithm and an exponential."""
CUT_OFF_STEEPNESS = 1000.0
"""Of model 8's drop-out, for each pu."""


class Shape(NamedTuple):
    """Shares of a load's P, or of its Q, inside its band. The last follows v^exponent."""

    impedance: float = 0.0
    current: float = 0.0
    power: float = 0.0
    varying: float = 0.0
    exponent: float = 0.0

    def at(self, v: float) -> float:
        """The admittance, over that at 1 pu."""
        varying = self.varying and self.varying * v ** (self.exponent - 2)
        return self.impedance + self.current / v + self.power / v**2 + varying


class Curve(NamedTuple):
    """The terms of g for each branch, shape (branches, 1). Those that no branch has are None."""

    series: AnyArray
    """Of powers of w - 1, the highest first, shape (terms, branches, 1)."""
    easing: AnyArray
    floor: AnyArray
    varying: AnyArray
    exponent: AnyArray
    jump_below: AnyArray
    jump_above: AnyArray


class Laws(NamedTuple):
    p: Curve
    q: Curve
    v_low: AnyArray
    v_min: AnyArray
    v_max: AnyArray
    cut_off: AnyArray

    @property
    def jump(self) -> bool:
        return self.p.jump_below is not None

    def on_edge(self, v: Array) -> Array:
        """In each lane, how many branches are near a jump, given the voltages across them."""
        if not self.jump:
            return jnp.zeros(v.shape[1], jnp.int32)
        size = magnitude(v)
        is_near = jnp.minimum(jnp.abs(size - self.v_min), jnp.abs(size - self.v_max)) < NEAR_EDGE
        return down_rows(jnp.add, (is_near & jumps(self)).astype(jnp.int32)).astype(jnp.int32)


def admittance(laws: Laws, power: Array, v: Array, side: Array | None) -> Array:
    """Of each branch, at the voltage `v` across it. `side` is -1 below its band, and 1 above."""
    size = squared(v) + NO_VOLTAGE**4
    w = jnp.sqrt(size) / size  # Unlike `rsqrt`, this vectorises.
    inside = jnp.clip(w, 1 / laws.v_max, 1 / laws.v_min)

    def g(curve: Curve) -> Array:
        value = functools.reduce(lambda total, term: total * (inside - 1) + term, curve.series)
        value += curve.easing * jnp.maximum(w - inside, 0)
        if curve.varying is not None:
            value += curve.varying * jnp.exp(curve.exponent * jnp.log(inside))
        if side is not None:
            value += jnp.where(side < 0, curve.jump_below, jnp.where(side > 0, curve.jump_above, 0))
        if laws.cut_off is not None:
            value *= jax.nn.sigmoid(CUT_OFF_STEEPNESS * (1 / w - laws.cut_off))
        return jnp.where(w * laws.v_low > 1, curve.floor, value)

    return lax.complex(power.real * g(laws.p), -power.imag * g(laws.q))


def squared(values: Array) -> Array:
    """|z|², far quicker than `abs`."""
    return values.real**2 + values.imag**2


def magnitude(values: Array) -> Array:
    """|z|, with a slope of zero at zero."""
    return jnp.sqrt(squared(values) + NO_VOLTAGE**4)


def sides(laws: Laws, v: Array, side: Array, margin: Array) -> Array:
    """Each jumping load's side, changed only where it is past an edge by more than `margin`."""
    size = squared(v)
    is_below = size < jnp.maximum(laws.v_min + jnp.where(side < 0, margin, -margin), 0) ** 2
    is_above = size > jnp.maximum(laws.v_max + jnp.where(side > 0, -margin, margin), 0) ** 2
    return (is_above.astype(side.dtype) - is_below) * jumps(laws)


def jumps(laws: Laws) -> AnyArray:
    """Whether each branch's law jumps."""
    p, q = laws.p, laws.q
    return abs(p.jump_below) + abs(p.jump_above) + abs(q.jump_below) + abs(q.jump_above) > 0


# From the feeder's loads

Z, I, P = Shape(impedance=1), Shape(current=1), Shape(power=1)  # noqa: E741
Shapes = tuple[Shape | None, Shape | None]
"""For P and for Q, in place of a load's own and at any voltage."""


class Share(NamedTuple):
    """A part of a load that has one law and one multiplier. Most loads are one share."""

    load: int
    kva: complex
    follows: str | None
    terms: tuple[float, ...]
    """Those of `Laws`, flattened."""


def shares_of(loads: Sequence[Load], changed: Mapping[int, Shapes]) -> list[Share]:
    found, known = [], {}
    for k, load in enumerate(loads):
        law = load.law, load.v_min, load.v_max, load.v_low, load.exponents, load.zipv
        if (key := (law, changed.get(k))) not in known:
            known[key] = _terms(load, changed.get(k))
        own, *fixed = known[key]
        kvar = load.kvar if load.holds_voltage is None else 0
        found.append(Share(k, complex(load.kw, kvar), load.follows, own))
        found += [Share(k, complex(0, kvar), None, terms) for terms in fixed]
    return found


def _terms(load: Load, changed: Shapes | None) -> list[tuple[float, ...]]:
    """Of the share that follows the multiplier, and of any kvar that does not."""
    low, a, b = (min(max(v, NO_VOLTAGE), 1e3) for v in (load.v_low, load.v_min, load.v_max))
    zip_p, zip_q = Shape(*load.zipv[:3]), Shape(*load.zipv[3:6])
    free_p, free_q = (Shape(varying=1, exponent=e) for e in load.exponents)
    # Inside the band, and then the shape that gives the admittance at its edges.
    p, q = {
        Law.IMPEDANCE: ((Z, Z), (Z, Z)),
        Law.MOTOR: ((P, P), (Z, P)),
        Law.EXPONENTS: ((free_p, P), (free_q, P)),
        Law.CURRENT: ((I, I), (I, I)),
        Law.ZIP: ((zip_p, zip_p), (zip_q, zip_q)),
    }.get(load.law, ((P, P), (P, P)))
    cut_off = load.zipv[6] if load.law == Law.ZIP and load.zipv[6] > 0 else -1.0
    if changed:
        p, q = ((new or own[0],) * 2 for new, own in zip(changed, (p, q), strict=True))
        low, a, b, cut_off = NO_VOLTAGE, NO_VOLTAGE, 1e3, -1.0
    elif load.law == Law.INVERTER:
        b = 1e3

    def curve(inside: Shape, edge: Shape, eases: bool = True, floor: float = 1) -> Any:
        easing = (1 - edge.at(a)) / (1 / low - 1 / a) if eases and NO_VOLTAGE < low < a else 0
        easing = 1 / a if load.law == Law.INVERTER else easing
        jump = (edge.at(v) - inside.at(v) if NO_VOLTAGE < v < 1e3 else 0 for v in (a, b))
        return *inside[:3], easing, floor, inside.varying, 2 - inside.exponent, *jump

    band = low, a, b, cut_off
    if changed or load.law not in (Law.FIXED_KVAR, Law.FIXED_REACTANCE):
        return [(*curve(*p), *curve(*q), *band)]
    real, fixed = curve(P, P, eases=False), P if load.law == Law.FIXED_KVAR else Z
    reactive = curve(Shape(), Shape(), eases=False), curve(fixed, Z, eases=False, floor=0)
    return [(*real, *each, *band) for each in reactive]


def tabulate(terms: Sequence[tuple[float, ...]], count: int, lean: bool) -> Laws:
    """For `count` branches, the last of them spare. If `lean`, unused terms are left out."""
    spare = _terms(Load("", (), 0, 0, 1, Law.IMPEDANCE), None)
    columns = np.array([*terms, *spare * (count - len(terms))]).T[..., None].copy()
    p, q, (v_low, v_min, v_max, cut_off) = np.split(columns, [9, 18])
    reach = np.maximum(1 / v_min - 1, 1 - 1 / v_max)
    has_jumps = not lean or p[-2:].any() or q[-2:].any()

    def curve(
        z: Any, i: Any, s: Any, easing: Any, floor: Any, varying: Any, exponent: Any, *jump: Any
    ) -> Curve:
        powers = np.arange(MOST_TERMS)[:, None, None]
        series, extra = np.zeros((MOST_TERMS, count, 1)), varying * _binomial(exponent, powers)
        series[:3] = z + i + s, i + 2 * s, s
        needed = np.flatnonzero((np.abs(extra) * reach**powers > SERIES_ERROR).any(axis=(1, 2)))
        length = max([3, *(needed + 1)])
        own = easing, floor, varying, exponent
        if lean and length < MOST_TERMS:
            series, own = (series + extra)[:length], (easing, floor, None, None)
        else:
            series = series[:3]
        return Curve(series[::-1].copy(), *own, *(jump if has_jumps else (None, None)))

    cut_off = cut_off if not lean or (cut_off > 0).any() else None
    return Laws(curve(*p), curve(*q), v_low, v_min, v_max, cut_off)


def _binomial(exponent: Any, powers: Any) -> Any:
    return np.cumprod(np.where(powers, (exponent - powers + 1) / np.maximum(powers, 1), 1), axis=0)
