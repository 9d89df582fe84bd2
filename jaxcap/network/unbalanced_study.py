"""What a study adds to an unbalanced feeder: its levels and load models; and what it may not."""

from collections.abc import Sequence

import numpy as np

from jaxcap.model import InputError, Level, Study, ThreePhaseFeeder
from jaxcap.model.study import LoadModel
from jaxcap.network.balanced_study import factors_at
from jaxcap.network.unbalanced import Loading
from jaxcap.network.unbalanced_places import Places, place_of, why_not
from jaxcap.threephase.grid import Branches
from jaxcap.threephase.laws import Shape, Shapes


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
