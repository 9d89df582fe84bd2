"""One entry point for feeders, which picks the reader."""

from pathlib import Path
from typing import Any

from jaxcap.model import Feeder


def read_feeder(
    feeder: Any,
    *,
    kv: float | None = None,
    loads: Any = None,
    source: Any = None,
    base_mva: float | None = None,
    columns: Any = None,
    fixed_generators: bool = False,
) -> Feeder:
    """Read a feeder from a file, a built-in name or a pandapower network."""
    if isinstance(feeder, str) and feeder.startswith("baran-wu-") and not Path(feeder).exists():
        from jaxcap.io.examples import example_feeder

        return example_feeder(feeder)
    from jaxcap.io.matpower import read_matpower

    return read_matpower(feeder, fixed_generators=fixed_generators, kv=kv)
