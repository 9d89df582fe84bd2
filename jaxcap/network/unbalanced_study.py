"""A study's network on an unbalanced feeder: its levels, its load models, and what it refuses."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxcap.model import InputError, Level, Study, ThreePhaseFeeder
from jaxcap.model.feeder import Ints
from jaxcap.model.study import LoadModel
from jaxcap.network.balanced_study import factors_at
from jaxcap.network.protocol import Controls
from jaxcap.network.statement import Pricing, is_peak, priced
from jaxcap.network.survey import settled
from jaxcap.network.unbalanced import Loading, Unbalanced
from jaxcap.network.unbalanced_limits import Rated, limits_of, rated_conductors
from jaxcap.network.unbalanced_places import Place, Places, place_of, why_not
from jaxcap.runtime.precision import by_precision
from jaxcap.threephase.grid import Branches, Built, build, kept, wiring_of
from jaxcap.threephase.laws import Shape, Shapes
from jaxcap.threephase.solver import Accuracy
from jaxcap.threephase.topology import Topology


def suited(study: Study) -> Study:
    """The study as it applies to an unbalanced feeder, or a refusal of what cannot."""
    for key in ("regulator", "new_regulators"):
        if getattr(study, key):
            raise InputError(
                f"{key}: choosing taps and buying regulators needs a balanced radial feeder. On a "
                "three-phase one, regulators are its model's, and follow their own RegControls. "
                "Remove the table, and put the regulator in the model."
            )
    if study.capacitors.model == "constant-impedance":
        return study
    capacitors = study.capacitors.model_copy(update={"model": "constant-impedance"})
    return study.model_copy(update={"capacitors": capacitors})


def load_shapes(feeder: ThreePhaseFeeder, study: Study) -> dict[int, Shapes]:
    """The study's load models, for the loads that have one."""
    rules: list[tuple[LoadModel, set[int] | None]] = [(study.loads, None)]
    for i, at in enumerate(study.loads.at, 1):
        rules.append((at, set(feeder.indices(at.buses, f"loads.at[{i}].buses").tolist())))
    found: dict[int, Shapes] = {}
    for rule, buses in rules:
        p, q = _shape(rule.p_zip, rule.p_exponent), _shape(rule.q_zip, rule.q_exponent)
        for k, load in enumerate(feeder.loads if p or q else ()):
            if not load.generates and (
                not buses or feeder.node_bus[max(max(load.across))] in buses
            ):
                before = found.get(k, (None, None))
                found[k] = p or before[0], q or before[1]
    return found


def _shape(shares: Sequence[float] | None, exponent: float | None) -> Shape | None:
    if shares is not None:
        return Shape(*shares)
    return None if exponent is None else Shape(varying=1, exponent=exponent)


def loading_at(
    feeder: ThreePhaseFeeder,
    study: Study,
    levels: Sequence[Level],
    branches: Branches,
    places: Places,
) -> Loading:
    factors = factors_at(feeder, study, levels, len(feeder.buses))
    own = feeder.supplies[0].voltage
    source = np.array([level.source_voltage or own for level in levels], float)
    existing = np.zeros((len(levels), places.count))
    for i, old in enumerate(study.existing, 1):
        place = place_of(feeder, old.bus, f"existing[{i}].bus")
        if reason := why_not(feeder, places.topology, place):
            raise InputError(f"existing[{i}].bus: bus {old.bus} {reason}. Remove it.")
        existing[:, places.number[place]] += old.settings or old.kvar
    power = branches.loaded(*(factors[kind][:, branches.bus] for kind in ("load", "generation")))
    return Loading(power, source, existing / places.wiring.base_kva)  # type: ignore[arg-type]


def topology_of(feeder: ThreePhaseFeeder) -> Topology:
    sources = np.flatnonzero(feeder.is_source)
    return kept(feeder, "topology", lambda: Topology(wiring_of(feeder), sources))


def build_for(
    feeder: ThreePhaseFeeder, study: Study, sites: Places, rated: Sequence[Rated]
) -> Built:
    currents = [(each.element, each.conductor) for each in rated]
    return build(feeder, True, sites.branches, currents, load_shapes(feeder, study))


def grid_for(
    feeder: ThreePhaseFeeder, study: Study, places: tuple[Place, ...]
) -> tuple[Built, Places, list[Rated]]:
    """Factored once for all the studies that agree in what it depends on."""
    topology, connection = topology_of(feeder), study.capacitors.connection or "wye"

    def make() -> tuple[Built, Places, list[Rated]]:
        sites = Places(feeder, topology, places, connection)
        rated = rated_conductors(feeder, study, topology)
        return build_for(feeder, study, sites, rated), sites, rated

    key = places, connection, study.limits.currents, repr(study.limits.rating), repr(study.loads)
    return kept(feeder, key, make)


def network_at(
    feeder: ThreePhaseFeeder,
    study: Study,
    levels: Sequence[Level],
    built: Built,
    sites: Places,
    rated: Sequence[Rated],
) -> tuple[Unbalanced, Pricing]:
    loading = loading_at(feeder, study, levels, built.branches, sites)
    gross = np.abs(loading.power.real) @ built.branches.follows[0]
    pricing = priced(study, levels, sites.wiring.base_kva, is_peak(gross))
    limits = limits_of(feeder, study, sites.topology, rated, built.grid.counts.shape[1])
    # Whole banks are told apart by far less exact flows than a sizing's last digits are.
    flow, slopes = (
        (1e-9, 1e-4) if study.capacitors.step_kvar or study.capacitors.catalogue else (1e-11, 1e-6)
    )
    accuracy = Accuracy(*np.array([by_precision(flow, 1e-5), by_precision(slopes, 1e-4)]))

    def starting_at(start: Ints) -> Unbalanced:
        grid = built.grid._replace(start=start)
        fields: Any = grid, None, None, limits, sites.paths, sites.meters, accuracy, None, np.False_
        return Unbalanced(*fields).with_loading(loading, pricing.loss_price)

    def at_rest() -> Ints:
        """Where the feeder's controls rest at its own load, as after OpenDSS's first `Solve`."""
        own = built.branches.loaded(feeder.load_multiplier, 1.0), feeder.supplies[0].voltage, 0.0
        # At every level alike, so that a program that the plan needs anyway serves.
        alike = Loading(*(0 * like + value for like, value in zip(loading, own, strict=True)))
        flows = settled(starting_at(given)._replace(levels=alike), Controls(alike.existing))
        return np.asarray(flows.state)[0] if np.isfinite(flows.loss[0]) else given

    given = built.grid.start
    return starting_at(
        kept(feeder, ("rest", repr(study.loads)), at_rest) if len(given) else given
    ), pricing
