"""The statement that suits a feeder's kind."""

from collections.abc import Sequence

from jaxcap.model import Feeder, InputError, Level, Study
from jaxcap.model.existing import counted_once
from jaxcap.network.balanced_statement import state_balanced
from jaxcap.network.statement import Statement


def state(feeder: Feeder, study: Study | None, levels: Sequence[Level] | None = None) -> Statement:
    """State a caller's study on a feeder; at other `levels` than its own, if given."""
    if not isinstance(feeder, Feeder):
        raise InputError(
            f"feeder is a {type(feeder).__name__}. Make a Feeder of it with read_feeder."
        )
    if study is not None and not isinstance(study, Study):
        raise InputError(
            f"study is a {type(study).__name__}. Use read_study(path) or Study(**keys)."
        )
    study = Study() if study is None else study
    feeder = counted_once(feeder, study.existing)
    return state_balanced(feeder, study, tuple(study.levels if levels is None else levels))
