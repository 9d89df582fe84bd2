"""How each kind of part's admittance follows the harmonic order h.

All is in per unit of 1 MVA on three phases. An admittance has shape (orders, parts, n, n), for the
n nodes of each part.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from jaxcap.model.elements import Complexes
from jaxcap.model.feeder import Floats, Ints

BASE_KVA = 1000.0
SAMPLED, HIGH = 11, 23
SAMPLES = {"y": 1, "y_eleventh": SAMPLED, "y_twenty_third": HIGH}
"""The orders at which a three-phase feeder may give a part's admittance."""
SKIN_HZ = 1000.0
"""Above this, OpenDSS counts the skin effect on a conductor's inductance. Here it comes on over
two orders, since a jump would look like a resonance."""
WEAK = 0.01
"""Beside a part's strongest admittance, what is weaker is a core or a leak, and not a winding."""

_ACROSS = np.array([[1, -1], [-1, 1]])


class Parts(Protocol):
    @property
    def nodes(self) -> Ints: ...

    def admittance(self, orders: Floats) -> Complexes: ...


def _by_order(orders: Floats, like: Complexes | Floats) -> Floats:
    return orders.reshape(-1, *[1] * like.ndim)


def capacitor_reactance(x: Any, x_sampled: Any) -> Any:
    """Xc of a capacitor and a reactor in series, whose reactance is h Xl − Xc / h."""
    return (x_sampled - SAMPLED * x) / (SAMPLED - 1 / SAMPLED)


def impedance_at(orders: Floats, z: Complexes, sampled: Complexes) -> Complexes:
    """Of matrices (parts, r, r) known at the fundamental and at the sampled order.

    With an earth return, resistance grows in step with h, and inductance falls with log h (Carson).
    """
    h = _by_order(orders, z)
    r = z.real + (sampled.real - z.real) * (h - 1) / (SAMPLED - 1)
    x = h * (z.imag + (sampled.imag / SAMPLED - z.imag) * np.log(h) / np.log(SAMPLED))
    if (is_capacitor := _is_capacitor(z)).any():
        of_capacitor = capacitor_reactance(z.imag, sampled.imag)
        x = np.where(is_capacitor, h * (z.imag + of_capacitor) - of_capacitor / h, x)
    return r + 1j * x


def plainly_sampled(z: Complexes) -> Complexes:
    """At the sampled order, if R is constant and X is one coil's or one capacitor's."""
    return z.real + 1j * z.imag * np.where(_is_capacitor(z), 1 / SAMPLED, SAMPLED)


def _is_capacitor(z: Complexes) -> np.ndarray:
    # Rounding leaves a pure resistance some reactance of either sign.
    total = np.trace(z, axis1=1, axis2=2)
    return (total.imag < -1e-9 * np.abs(total))[:, None, None]


def _inverse(z: Complexes) -> Complexes:
    return 1 / z if z.shape[-1] == 1 else np.linalg.inv(z)


class Coils(NamedTuple):
    """Lines, windings and sources: r coupled impedances, across the voltages `incidence`ᵀ v."""

    nodes: Ints
    incidence: Floats
    """Shape (parts, n, r)."""
    z: Complexes
    z_sampled: Complexes
    skin: Complexes | None = None
    """What is added for each order, above `skin_order`."""
    skin_order: float = np.inf

    def admittance(self, orders: Floats) -> Complexes:
        z = impedance_at(orders, self.z, self.z_sampled)
        if self.skin is not None:
            share = np.clip((orders - self.skin_order + 1) / 2, 0, 1)
            z += self.skin * _by_order(orders * share, self.skin)
        y = _inverse(z)
        if y.shape[-1] == 1:
            return y * (self.incidence * self.incidence.mT)
        return self.incidence @ y @ self.incidence.mT


class Shunts(NamedTuple):
    """Admittances in parallel: `constant` + `rising` h + `falling` / h, each (parts, n, n)."""

    nodes: Ints
    constant: Complexes
    rising: Complexes
    falling: Complexes

    def admittance(self, orders: Floats) -> Complexes:
        h = _by_order(orders, self.constant)
        return self.constant + self.rising * h + self.falling / h


class Loads(NamedTuple):
    """Branches that draw power. Part of each is R and X in series, and the rest in parallel."""

    nodes: Ints
    """Shape (branches, 2)."""
    power: Complexes
    y: Complexes
    """What draws that power at the rated voltage; zero where it does not damp, as an inverter."""
    series_share: Floats
    y_series: Complexes
    """Of the series part at the fundamental: its share of `y`, or a machine's own."""

    def admittance(self, orders: Floats) -> Complexes:
        h, series = orders[:, None], self.y_series
        y: Any = (1 - self.series_share) * (self.y.real + 1j * self.y.imag / h)
        y += np.abs(series) ** 2 / np.where(series == 0, 1, series.real - 1j * h * series.imag)
        return across(y)


def across(y: Complexes) -> Complexes:
    """The matrices of admittances that each join two nodes."""
    return y[..., None, None] * _ACROSS


class Capacitor(NamedTuple):
    """A bank of equal branches, each of which may have a reactor in series."""

    bus: str
    nodes: Ints
    """Shape (branches, 2)."""
    phases: tuple[int, ...]
    """The nodes at which the scan looks into the feeder."""
    z: complex
    """Of one branch, times the bank's kvar."""
    z_sampled: complex
    rated: float = 1.0
    """Voltage across the capacitor itself."""

    def per_kvar(self, orders: Floats) -> Complexes:
        """One branch's admittance."""
        z, sampled = np.array([self.z, self.z_sampled]).reshape(2, 1, 1, 1)
        return 1 / impedance_at(orders, z, sampled).ravel()

    def stress(self, orders: Floats) -> Floats:
        """The capacitor's voltage in pu of its rating, for 1 pu across the branch."""
        reactance = capacitor_reactance(np.imag(self.z), np.imag(self.z_sampled))
        return np.abs(self.per_kvar(orders)) * reactance / (orders * self.rated)


def from_admittances(
    nodes: Ints, samples: Sequence[Complexes], charging: Complexes, frequency_hz: float
) -> Iterator[Parts]:
    """Parts of one size, from their admittances less charging at the three `SAMPLES`.

    The last two are NaN where they are unknown.
    """
    y, sampled, high = samples
    strength, directions = np.linalg.eigh((y @ y.conj().mT).real)
    ranks = (strength > WEAK**2 * strength[:, -1:]).sum(axis=1)
    is_known = np.isfinite(sampled[:, 0, 0])
    weak, weak_sampled = y.copy(), np.nan_to_num(sampled)
    for rank in np.unique(ranks[ranks > 0]).tolist():
        like = np.flatnonzero(ranks == rank)
        incidence, known = directions[like][:, :, -rank:], is_known[like]
        strong, strong_sampled = (incidence.mT @ a[like] @ incidence for a in (y, weak_sampled))
        z = _inverse(strong)
        z_sampled = plainly_sampled(z)
        z_sampled[known] = _inverse(strong_sampled[known])
        skin = None
        if (has_high := np.isfinite(high[like, 0, 0])).any():
            skin, usual = np.zeros_like(z), impedance_at(np.array([HIGH]), z, z_sampled)[0]
            z_high = _inverse((incidence.mT @ high[like] @ incidence)[has_high])
            skin[has_high] = (z_high - usual[has_high]) / HIGH
        yield Coils(nodes[like], incidence, z, z_sampled, skin, SKIN_HZ / frequency_hz)
        weak[like] -= incidence @ strong @ incidence.mT
        weak_sampled[like] -= incidence @ strong_sampled @ incidence.mT
    measured = (weak - weak_sampled) / (1 - 1 / SAMPLED)
    falling = np.where(is_known[:, None, None], measured, 1j * weak.imag)
    yield Shunts(nodes, weak - falling, charging, falling)
