"""Run the child process that builds a circuit, and outlive whatever happens to it."""

import os
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path

from jaxcap.io.opendss.child import PLACE_BYTES, PLACE_FILE, RESULT_FILE, Circuit
from jaxcap.model.errors import InputError

# The 8500-node feeder takes about a second.
MAX_SECONDS = 60


def build_circuit(master: Path, seconds: int = MAX_SECONDS) -> Circuit:
    """The circuit that this script builds. Any fault is named with its file and line."""
    # The child starts in another folder, and must find the same jaxcap as this process did.
    paths = [*(Path(path).resolve() for path in sys.path), Path(__file__).parents[3]]
    environment = {key: value for key, value in os.environ.items() if not key.startswith("DSS_")}
    environment["PYTHONPATH"] = os.pathsep.join(map(str, paths))
    with tempfile.TemporaryDirectory(prefix="jaxcap-", ignore_cleanup_errors=True) as name:
        folder = Path(name)
        (folder / PLACE_FILE).write_bytes(bytes(PLACE_BYTES))
        module = "jaxcap.io.opendss.child"
        command = [sys.executable, "-P", "-m", module, str(master.absolute()), str(seconds)]
        try:
            ended = subprocess.run(
                command,
                cwd=folder,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.PIPE,
                timeout=seconds,
            )
        except subprocess.TimeoutExpired:
            raise InputError(
                f"{_place(folder) or master}: OpenDSS was still at work here after the limit of "
                f"{seconds} s. Remove this line, or make the model smaller."
            ) from None
        if not (folder / RESULT_FILE).exists():
            raise InputError(_failure(_place(folder), master, ended))
        result = pickle.loads((folder / RESULT_FILE).read_bytes())
    if isinstance(result, str):
        raise InputError(result)
    return result


def _place(folder: Path) -> str:
    return os.fsdecode((folder / PLACE_FILE).read_bytes().partition(b"\0")[0])


def _failure(place: str, master: Path, ended: subprocess.CompletedProcess[bytes]) -> str:
    last_words = ended.stderr.decode(errors="replace").strip().rpartition("\n")[2][:200]
    cause = last_words or f"exit code {ended.returncode}"
    if not place:
        return f"{master}: OpenDSS's engine did not start ({cause}). Install OpenDSSDirect.py."
    return f"{place}: OpenDSS's engine crashed here ({cause}). Check these values and sizes."
