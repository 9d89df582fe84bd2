"""A power flow in complex voltages and currents, which shares no code or equation with jaxcap's."""

from typing import NamedTuple

import numpy as np


class ComplexFlow(NamedTuple):
    loss_kw: np.ndarray
    voltage: np.ndarray
    current_a: np.ndarray
    source_kva: np.ndarray


def complex_flow(
    feeder,
    kvar=0.0,
    scale=1.0,
    source_voltage=None,
    *,
    boost=0.0,
    generation=1.0,
    impedance=False,
    exponents=(0, 0),
):
    """Arguments broadcast against (..., buses); a ratio or a source is times 1 + `boost`."""
    f, count = feeder, len(feeder.buses)
    held = f.source_voltage if source_voltage is None else source_voltage
    ratio = np.where(f.is_source, held, f.ratio) * (1 + np.asarray(boost))
    shape = np.broadcast_shapes(*map(np.shape, (kvar, scale, ratio, generation)))
    ratio = np.broadcast_to(ratio, shape)
    z = (f.r_ohm + 1j * f.x_ohm) / (1e3 * f.kv**2)  # pu on 1 kVA
    v = np.ones(shape, complex)
    for sweep in range(300):
        m, before = abs(v), v.copy()
        p = f.p_kw * (m ** exponents[0] + f.p_zip[:, 0] * (m**2 - 1) + f.p_zip[:, 1] * (m - 1))
        q = f.q_kvar * (m ** exponents[1] + f.q_zip[:, 0] * (m**2 - 1) + f.q_zip[:, 1] * (m - 1))
        s = scale * (p + 1j * q) - generation * (f.gen_kw + 1j * f.gen_kvar)
        s = s + (f.shunt_kw + f.no_load_loss_kw - 1j * f.shunt_kvar) * m**2
        current = np.conj((s - 1j * np.asarray(kvar) * m ** (2 * impedance)) / v)
        for bus in f.order[::-1]:
            if f.parent[bus] >= 0:
                current[..., f.parent[bus]] += ratio[..., bus] * current[..., bus]
        for bus in f.order:
            above = v[..., f.parent[bus]] if f.parent[bus] >= 0 else 1
            v[..., bus] = above * ratio[..., bus] - z[bus] * current[..., bus]
        if sweep and not (abs(v - before) > 1e-13).any():
            break
    v[
        np.broadcast_to((abs(v - before) > 1e-9).any(axis=-1, keepdims=True), (*shape[:-1], count))
    ] = np.nan
    loss = (z.real * abs(current) ** 2 + f.no_load_loss_kw * abs(v) ** 2).sum(axis=-1)
    source = (v * np.conj(current))[..., f.is_source].sum(axis=-1)
    return ComplexFlow(loss, abs(v), abs(current) / (3**0.5 * f.kv), source)
