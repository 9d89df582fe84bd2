"""A private cache of compiled programs, so that only the first run waits for the compiler.

Whatever goes wrong here, the run goes on without it.
"""

import contextlib
import glob
import hashlib
import itertools
import os
import platform
import re
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

# How JAX words its warning about an entry that it cannot use.
TROUBLE = r"Error (reading|writing) persistent compilation cache entry for '([^']*)'"
# The lines of /proc/cpuinfo that say which instructions a CPU has, on x86, Arm, POWER and RISC-V.
_CPU_KEYS = {"vendor_id", "model", "model name", "flags", "CPU part", "Features", "cpu", "isa"}
MOST_BYTES = 500_000_000


def configure(*, enabled: bool, say: Callable[[str], None]) -> None:
    """Point JAX at the cache, or switch caching off. It does not import JAX."""
    folder = _private_folder(say) if enabled else None
    _set("jax_enable_compilation_cache", folder is not None)
    if folder is not None:
        prune(folder, MOST_BYTES)
        _set("jax_compilation_cache_dir", str(folder))
        _set("jaxcap_programs_dir", str(folder))
        # A run compiles many small programs, and together they take as long as the large ones.
        _set("jax_persistent_cache_min_compile_time_secs", 0)
        _set("jax_persistent_cache_min_entry_size_bytes", -1)


def prune(folder: Path, most_bytes: int) -> None:
    """Delete the entries that have gone unused longest, until the rest fit."""
    # Another run may be pruning too.
    with contextlib.suppress(OSError):
        entries = [(path.stat(), path) for path in folder.glob("*-cache")]
        entries.sort(key=lambda entry: -max(entry[0].st_atime, entry[0].st_mtime))
        for status, path in entries:
            most_bytes -= status.st_size
            if most_bytes < 0:
                path.unlink(missing_ok=True)


def recover(warning: str) -> bool:
    """Whether a warning is about the cache. If so, clear the way for a sound entry.

    JAX compiles again when an entry is damaged, but never replaces a file that exists.
    """
    if not (trouble := re.match(TROUBLE, warning)):
        return False
    with contextlib.suppress(OSError):
        for entry in location().glob(f"{glob.escape(trouble[2])}-*-cache"):
            entry.unlink()
    return True


def location() -> Path:
    """One folder for each type of CPU: machines may share a home, but not their machine code."""
    import platformdirs

    root = os.environ.get("JAXCAP_CACHE_DIR")
    if not root:
        xdg = os.environ.get("XDG_CACHE_HOME", "")
        usual = platformdirs.user_cache_dir("jaxcap", appauthor=False)
        root = str(Path(xdg, "jaxcap")) if Path(xdg).is_absolute() else usual
    digest = hashlib.sha256(_cpu_type().encode()).hexdigest()[:16]
    return Path(root).expanduser().absolute() / f"{platform.machine()}-{digest}"


def _private_folder(say: Callable[[str], None]) -> Path | None:
    try:
        folder = location()
        folder.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.stat()
        # An entry is code that will be run, so nobody else may have had a way to write one.
        if hasattr(os, "geteuid") and (status.st_uid != os.geteuid() or status.st_mode & 0o022):
            say(f"note: not using the cache {folder}: others can write to it. Delete it.")
            return None
    except (OSError, RuntimeError) as error:
        say(
            f"note: compiled code cannot be kept ({error}). "
            "Set JAXCAP_CACHE_DIR to a folder that you can write to."
        )
        return None
    return folder


def _cpu_type() -> str:
    with contextlib.suppress(OSError):
        if sys.platform == "darwin":
            query = ["/usr/sbin/sysctl", "-n", "machdep.cpu.brand_string"]
            return subprocess.run(query, capture_output=True, text=True, check=False).stdout
        with Path("/proc/cpuinfo").open(errors="replace") as lines:
            first_core = itertools.takewhile(str.strip, lines)
            return "".join(line for line in first_core if line.split(":")[0].strip() in _CPU_KEYS)
    return platform.processor()


def _set(option: str, value: str | int) -> None:
    # JAX reads the environment when it is imported, and so do the workers that a batch starts.
    os.environ[option.upper()] = str(value)
    if "jax" in sys.modules and option.startswith("jax_"):
        sys.modules["jax"].config.update(option, value)
