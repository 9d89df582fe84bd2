"""The combinations of banks that switching rules pass through."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxcap.model.feeder import Floats, Ints
from jaxcap.network.statement import Statement
from jaxcap.operation.rows import Rows
from jaxcap.operation.staircase.rules import Rule

LOADS_BETWEEN_LEVELS = 200


class Cases(NamedTuple):
    """Combinations of banks, each with the level that is nearest to its load. They may repeat."""

    level: Ints
    kvar: Floats
    """Shape (cases, banks)."""


def under_rules(statement: Statement, rules: Sequence[Rule]) -> Cases:
    """In each row of the profile; or with none, as the load rises from each level to the next."""
    gauges = {rule.gauge for rule in rules if rule.gauge}
    if statement.study.profile and gauges:
        rows = Rows(statement, statement.study.profile)
        level, read = rows.nearest, {gauge: rows.read(gauge) for gauge in gauges}
    else:
        rising = np.argsort(statement.load_kw, kind="stable")
        rungs = np.arange(len(rising))
        between = np.linspace(0, rungs[-1], 1 + rungs[-1] * LOADS_BETWEEN_LEVELS)
        level = rising[np.rint(between).astype(int)]
        read = {g: np.interp(between, rungs, statement.signal(g)[rising]) for g in gauges}
    kvar = np.zeros((len(level), len(rules)))
    for own, rule in zip(kvar.T, rules, strict=True):
        own[:] = rule.settings_at(read[rule.gauge]) if rule.gauge else rule.steps[0].setting
    return Cases(level, kvar)
