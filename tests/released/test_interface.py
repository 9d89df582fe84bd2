"""Whatever a release offered is still there, and is called the same way."""

import json
from pathlib import Path

import pytest

from tests.released import interface

RELEASES = {
    path.stem: json.loads(path.read_text()) for path in Path(__file__).parent.glob("*.json")
}
BY_POSITION = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
MADE_BY_JAXCAP = ("jaxcap.relaxations.SiteProblem", "jaxcap.relaxations.SiteProblem.__init__")
"""Its constructor took the search's own objects, which no public name gives. Its methods count."""


def entries(release, kind):
    found = RELEASES[release].items()
    return {key.split(" ", 1)[1]: entry for key, entry in found if key.startswith(kind)}


def breaks(old, new):
    """How a call that suited the `old` parameters could fail with the `new` ones."""
    now = {name: (i, kind, default) for i, (name, kind, default) in enumerate(new)}
    for i, (name, kind, default) in enumerate(old):
        if kind == "VAR_KEYWORD":
            if new[-1][1] != kind:
                yield f"{name} is gone"
        elif kind in ("POSITIONAL_ONLY", "VAR_POSITIONAL"):
            if i >= len(new) or new[i][1] not in (kind, *BY_POSITION):
                yield f"{name} is gone"
        elif name not in now:
            yield f"{name} is gone"
        elif kind in BY_POSITION and now[name][:2] != (i, kind):
            yield f"{name} has moved"
        elif default not in ("required", now[name][2]):
            yield f"{name} has another default"
    known = {name for name, *_ in old}
    for name, kind, default in new:
        if name not in known and default == "required" and kind.endswith(("KEYWORD", "_ONLY")):
            is_renamed = kind == "POSITIONAL_ONLY" and now[name][0] < len(old)
            if not is_renamed and not kind.startswith("VAR"):
                yield f"{name} is new and required"


def keeps(old, new):
    """Whether keys or flags keep their defaults, and none that is new must be given."""
    is_kept = all(key in new and value in ("required", new[key]) for key, value in old.items())
    needed = [key for key in new.keys() - old.keys() if new[key] == "required"]
    # A key that a new table needs is needed only by those who write that table.
    return is_kept and all("." in key and key.rpartition(".")[0] not in old for key in needed)


@pytest.mark.parametrize("release", RELEASES)
def test_released_names_keep_their_signatures(release):
    now = interface.names()
    for name, old in entries(release, "name").items():
        assert name in now
        if name in MADE_BY_JAXCAP:
            continue
        assert not list(breaks(old.get("parameters", []), now[name].get("parameters", []))), name
        assert keeps(old.get("keys", {}), now[name].get("keys", {})), name
        assert old.get("members", {}).items() <= now[name].get("members", {}).items(), name


@pytest.mark.parametrize("release", RELEASES)
def test_released_commands_keep_their_flags(release):
    now = interface.commands()
    for name, old in entries(release, "command").items():
        assert keeps(old, now[name]), name


def test_the_guard_notices_a_break():
    a, b = ["a", "POSITIONAL_OR_KEYWORD", "required"], ["b", "POSITIONAL_OR_KEYWORD", "1"]
    assert not list(breaks([a], [a, b]))
    for changed in ([a], [b, a], [a, [*b[:2], "2"]], [a, b, ["c", "KEYWORD_ONLY", "required"]]):
        assert list(breaks([a, b], changed))
    assert not keeps({"--kv": "None"}, {})
    assert not keeps({"--kv": "None"}, {"--kv": "None", "--new": "required"})
