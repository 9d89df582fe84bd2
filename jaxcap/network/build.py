"""The statement that suits a feeder's kind."""

from collections.abc import Sequence

from jaxcap.model import Feeder, InputError, Level, Study, ThreePhaseFeeder
from jaxcap.model.existing import counted_once
from jaxcap.network.balanced_statement import state_balanced
from jaxcap.network.statement import Statement


def state(
    feeder: Feeder | ThreePhaseFeeder, study: Study | None, levels: Sequence[Level] | None = None
) -> Statement:
    """State a caller's study on a feeder; at other `levels` than its own, if given."""
    if not isinstance(feeder, Feeder | ThreePhaseFeeder):
        raise InputError(
            f"feeder is a {type(feeder).__name__}. Make a Feeder of it with read_feeder."
        )
    if study is not None and not isinstance(study, Study):
        raise InputError(
            f"study is a {type(study).__name__}. Use read_study(path) or Study(**keys)."
        )
    study = Study() if study is None else study
    levels = tuple(study.levels if levels is None else levels)
    if isinstance(feeder, ThreePhaseFeeder):
        # Only here: sparse algebra takes a while to load.
        from jaxcap.network.unbalanced_statement import state_unbalanced

        return state_unbalanced(counted_once(feeder, study.existing), study, levels)
    by_phase = {
        "capacitors.phases": study.capacitors.phases in ("single", "any"),
        "voltage.secondary_min": study.voltage.secondary_min,
        "voltage.secondary_max": study.voltage.secondary_max,
        "limits.unbalance": study.limits.unbalance,
    }
    if keys := [key for key, is_set in by_phase.items() if is_set]:
        raise InputError(
            f"{keys[0]} needs a three-phase feeder, and {feeder.name} is balanced. Remove the key, "
            "or give an OpenDSS model or a table with a phases column."
        )
    return state_balanced(counted_once(feeder, study.existing), study, levels)
