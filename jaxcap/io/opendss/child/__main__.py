"""Run as `python -m jaxcap.io.opendss.child MASTER SECONDS`, in an empty folder."""

import contextlib
import mmap
import pickle
import sys
from pathlib import Path

from jaxcap.io.opendss.child import PLACE_BYTES, PLACE_FILE, RESULT_FILE, Circuit, ScriptError
from jaxcap.io.opendss.child.circuit import take_circuit
from jaxcap.io.opendss.child.script import Script

# A model of 60,000 nodes takes a tenth of this.
MAX_MEMORY_BYTES = 4 * 2**30


def _limit_resources(seconds: int) -> None:
    """Where the system can: no core file, bounded memory, and an end even if the parent is gone."""
    if sys.platform == "win32":
        return
    import resource

    limits = {
        resource.RLIMIT_CORE: 0,
        resource.RLIMIT_DATA: MAX_MEMORY_BYTES,
        resource.RLIMIT_CPU: 2 * seconds + 1,
    }
    for kind, most in limits.items():
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(kind, (most, most))


def main(master: Path, seconds: int) -> None:
    _limit_resources(seconds)
    result: Circuit | str
    # The place is mapped to a file so that the parent can name it after a crash or a hang.
    with Path(PLACE_FILE).open("r+b") as file, mmap.mmap(file.fileno(), PLACE_BYTES) as place:
        script = Script(place)
        try:
            script.run(master)
            result = take_circuit(script)
        except ScriptError as error:
            result = script.located(error)
    Path(RESULT_FILE).write_bytes(pickle.dumps(result))


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]))
