"""The process in which OpenDSS's engine builds a circuit.

A script can load native code, write files, hang or crash, and the engine's switches against these
are incomplete and process-wide. So the engine runs here, in a temporary folder, and is given only
the commands that build a circuit. To start quickly, this package imports no array library.
"""

from typing import Any, NamedTuple

# What the two processes leave for each other in the temporary folder.
RESULT_FILE = "circuit.pickle"
PLACE_FILE = "place"
PLACE_BYTES = 4096
# Passive parts are sampled at this harmonic too, and regulators at these ratios.
HARMONIC = 11
HIGH_HARMONIC = 23
TAP_SAMPLES = (0.5, 1.0, 2.0, 1.05)

Row = dict[str, Any]
"""An element's properties by their names in OpenDSS, with its `name`, `nodes` and admittances."""


class Circuit(NamedTuple):
    """What the child hands back. Everything is in service, and named in lower case.

    Attributes:
        nodes: Such as `675.2`. A row's `nodes` count these from 1.
        base_kv: By bus, to ground; 0 if the script gives none.
        rows: By class.
        others: The names of the elements of each class that is not modelled.
    """

    name: str
    nodes: list[str]
    base_kv: dict[str, float]
    coordinates: dict[str, tuple[float, float]]
    rows: dict[str, list[Row]]
    others: dict[str, list[str]]
    options: dict[str, str]
    frequency_hz: float
    load_multiplier: float
    hour: float
    notes: list[str]
    files: list[str]


class ScriptError(Exception):
    """A fault in the model. It reaches the user as an `InputError`, led by its file and line."""
