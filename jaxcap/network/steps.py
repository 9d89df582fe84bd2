"""The most kvar that may be switched at once at each place, under a limit on the voltage step."""

from dataclasses import replace

import numpy as np

from jaxcap.harmonics.parts import BASE_KVA
from jaxcap.model import Study, ThreePhaseFeeder
from jaxcap.model.feeder import Floats, Ints
from jaxcap.network.resonance import harmonic_feeder
from jaxcap.network.statement import Statement
from jaxcap.network.survey import controls_from, settled, survey

MOST_PROBES, FEWEST_PROBES, PROBING_WORK = 160, 4, 200_000
SPARE = 0.02
"""A plan's other banks raise the voltage, and with it what a bank gives."""


def largest_steps(statement: Statement, places: Ints, useful: Floats) -> Floats:
    """In pu, for these places; infinite where a step of the `useful` size is clearly allowed.

    A step is about the short-circuit reactance times the kvar. Exact flows correct that at as many
    places as time allows, and the others take the largest correction that was found.
    """
    study, network = statement.study, statement.network
    limit, has_phases = study.limits.voltage_step, isinstance(statement.feeder, ThreePhaseFeeder)
    # A three-phase flow has its model's own source, whatever the study gives the scan.
    model = harmonic_feeder(replace(statement, study=Study()) if has_phases else statement)
    assert limit is not None
    banks = [model.bank(statement.bus_name(place)) for place in places.tolist()]
    rise = model.reactance(banks) * [3 / len(b.phases) if has_phases else 1 for b in banks]
    at_source = np.array([statement.source_rise(place) for place in places.tolist()])
    largest = limit / np.maximum(rise * statement.base_kva / BASE_KVA + at_source, 1e-12)
    largest[largest > 2 * useful] = np.inf
    if not len(near := np.flatnonzero(np.isfinite(largest))):
        return largest

    idle = np.zeros((2, len(statement.levels), network.place_count))
    has_taps = bool(study.regulator or study.new_regulators)
    weak = statement.behind_source(settled(network, controls_from(idle, has_taps)))
    before = np.asarray(survey(weak, controls_from(idle, has_taps)).response.voltage)
    count = np.clip(PROBING_WORK // (network.work * len(before)), FEWEST_PROBES, MOST_PROBES)
    spread = np.linspace(0, len(near) - 1, min(count, len(near))).round().astype(int)
    share = np.full(len(places), np.nan)
    for k in near[np.argsort(largest[near])][spread].tolist():
        on, place = idle.copy(), places[k]
        on[0, :, place] = largest[k]
        after = np.asarray(survey(weak, controls_from(on, has_taps)).response.voltage)
        step = np.abs(after[:, place] - before[:, place]).max() + at_source[k] * largest[k]
        share[k] = step / limit
    worst = np.nanmax(share) if np.isfinite(share).any() else 1.0
    return largest / np.maximum(np.where(np.isnan(share), worst, share), 1e-9) / (1 + SPARE)
