"""Results go to standard output. Notes, progress and errors go to standard error."""

import contextlib
import json
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jaxcap.report.document import Section

# Seconds. A terminal's one line is redrawn often; a log gets a new line seldom.
TERMINAL_INTERVAL = 0.5
FIRST_LOG_LINE, LOG_INTERVAL = 2.0, 5.0

_writing = threading.Lock()


def print_json(document: Any) -> None:
    """All in ASCII, so that it survives any terminal's encoding."""
    sys.stdout.write(json.dumps(document, indent=2, allow_nan=False) + "\n")
    sys.stdout.flush()


def print_sections(sections: Iterable["Section"]) -> None:
    from jaxcap.report.terminal import show

    show(sections, sys.stdout)


def say(message: str) -> None:
    """A note on standard error. It may quote a file, so control characters are spelled out."""
    lines = "".join(f"{_safe(line)}\n" for line in message.split("\n"))
    _write(_blank_line() + lines if sys.stderr.isatty() else lines)


def say_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        say(f"warning: {warning}")


def say_notes(notes: Iterable[str]) -> None:
    for note in notes:
        say(f"note: {note}")


@contextlib.contextmanager
def progress(doing: str) -> Iterator[Callable[[str], None]]:
    """Show what is being done and for how long, once it has taken long enough to wonder.

    Gives a function that takes the next thing being done. Whatever a library prints meanwhile
    goes to standard error, so that standard output holds the result alone.
    """
    started, done, at_terminal = time.monotonic(), threading.Event(), sys.stderr.isatty()

    def update(message: str) -> None:
        nonlocal doing
        doing = message

    # A thread keeps the clock running while the main one waits for the compiler.
    def tick() -> None:
        pause = min(FIRST_LOG_LINE, LOG_INTERVAL)
        while not done.wait(TERMINAL_INTERVAL if at_terminal else pause):
            pause = LOG_INTERVAL
            line = _safe(f"[{time.monotonic() - started:.0f} s] {doing}")
            _write(_blank_line() + line[: _columns()] if at_terminal else line + "\n")

    clock = threading.Thread(target=tick, daemon=True)
    clock.start()
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield update
    finally:
        done.set()
        clock.join()
        if at_terminal:
            _write(_blank_line())


def _safe(line: str) -> str:
    from jaxcap.report.document import printable

    return printable(line, sys.stderr.encoding or "utf-8")


def _columns() -> int:
    """One short of the width, since some terminals wrap on writing the last column."""
    return shutil.get_terminal_size().columns - 1


def _blank_line() -> str:
    return "\r" + " " * _columns() + "\r"


def _write(text: str) -> None:
    with _writing:
        sys.stderr.write(text)
        sys.stderr.flush()
