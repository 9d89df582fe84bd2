"""Names for content: equal keys mean equal work, whatever the files were called."""

import dataclasses
import hashlib
import json
from collections.abc import Iterable

import numpy as np

from jaxcap._version import __version__
from jaxcap.batch.results import Job, Methods
from jaxcap.model import Feeder, ThreePhaseFeeder
from jaxcap.model.batch import BATCH_FORMAT
from jaxcap.runtime.digests import digest
from jaxcap.runtime.precision import is_double

KEY_DIGITS = 32
"""128 bits."""

_EVERY_FIELD = tuple(field.name for field in dataclasses.fields(Feeder))
_NETWORK = ("buses", "parent", "kv", "r_ohm", "x_ohm")


def solver_identity() -> str:
    """All that shapes a plan but the case."""
    return f"jaxcap {__version__} in {'float64' if is_double() else 'float32'}"


class Keys:
    """Makes keys, reading each feeder and method only once."""

    def __init__(self) -> None:
        self._digests: dict[tuple[Feeder, tuple[str, ...]], str] = {}
        self._methods: dict[int, tuple[object, str]] = {}

    def of_case(self, case: Job) -> str:
        """Changes with anything that could change the plan or its notes."""
        feeder, study = self._of_feeder(case.feeder, _EVERY_FIELD), case.study
        parts = BATCH_FORMAT, solver_identity(), feeder, study.to_dict(), study.defaults_used()
        own = [] if case.methods == Methods() else [self._of_method(each) for each in case.methods]
        return _digest([json.dumps([*parts, *own], sort_keys=True, default=repr).encode()])

    def of_network(self, feeder: Feeder) -> str:
        """The same for feeders with the same buses and branches, whatever their loads."""
        return self._of_feeder(feeder, _NETWORK)

    def _of_method(self, method: object) -> str:
        # It need not be hashable. It is kept, so that its id is not given to another.
        if id(method) not in self._methods:
            self._methods[id(method)] = method, digest(method)
        return self._methods[id(method)][1]

    def _of_feeder(self, feeder: Feeder | ThreePhaseFeeder, names: tuple[str, ...]) -> str:
        if isinstance(feeder, ThreePhaseFeeder):
            wiring = feeder.nodes, [(element.name, element.nodes) for element in feeder.elements]
            return _digest([json.dumps(wiring if names == _NETWORK else feeder.digest).encode()])
        if (feeder, names) not in self._digests:
            values = (getattr(feeder, name) for name in names)
            self._digests[feeder, names] = _digest(
                each.tobytes() if isinstance(each, np.ndarray) else json.dumps(each).encode()
                for each in values
            )
        return self._digests[feeder, names]


def _digest(parts: Iterable[bytes]) -> str:
    # Each part is hashed on its own, so that bytes cannot slip from one into the next.
    joined = b"".join(hashlib.sha256(part).digest() for part in parts)
    return hashlib.sha256(joined).hexdigest()[:KEY_DIGITS]
