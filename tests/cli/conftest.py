import json
import os
import subprocess
import sys
from typing import NamedTuple

import pytest

from jaxcap.cli import main
from jaxcap.runtime import cache


class Run(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)

    @property
    def words(self):
        return " ".join(self.out.split())


@pytest.fixture
def jaxcap(tmp_path, monkeypatch, capfd):
    """Runs a command line in this process and an empty folder, leaving JAX's settings alone."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(cache, "configure", lambda enabled, say: None)

    def run(line, *more):
        with pytest.raises(SystemExit) as ending:
            main([*line.split(), *map(str, more)])
        return Run(ending.value.code, *capfd.readouterr())

    return run


@pytest.fixture
def program(tmp_path):
    """Runs `python -m jaxcap` with its cache in `tmp_path / "cache"`."""

    def run(line, *python_flags, **variables):
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("JAXCAP_")}
        done = subprocess.run(
            [sys.executable, *python_flags, "-m", "jaxcap", *line.split()],
            cwd=tmp_path,
            env=inherited | {"XDG_CACHE_HOME": str(tmp_path / "cache")} | variables,
            capture_output=True,
            text=True,
            check=False,
        )
        return Run(done.returncode, done.stdout, done.stderr)

    return run
