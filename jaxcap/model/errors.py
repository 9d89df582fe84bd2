"""The errors that jaxcap raises on purpose. Each names the place and the remedy."""

import difflib
import importlib
from collections.abc import Iterable
from types import ModuleType

MOST_PROBLEMS_SHOWN = 25


class JaxcapError(Exception):
    """Base of every error that jaxcap raises on purpose."""


class InputError(JaxcapError, ValueError):
    """A file, setting or argument cannot be used. `problems` lists every fault found."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        count = len(self.problems)
        if count == 1:
            return self.problems[0]
        lines = [f"{count} problems:", *(f"- {p}" for p in self.problems[:MOST_PROBLEMS_SHOWN])]
        if count > MOST_PROBLEMS_SHOWN:
            lines.append(f"- and {count - MOST_PROBLEMS_SHOWN} more")
        return "\n".join(lines)

    def within(self, place: str) -> "InputError":
        """The same problems, each led by the file or element that holds them."""
        return InputError(*(f"{place}: {problem}" for problem in self.problems))


class SolveError(JaxcapError, RuntimeError):
    """A power flow has no solution, or a solver failed."""


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the choice nearest to a mistyped word, or nothing."""
    nearest = difflib.get_close_matches(word, list(choices), n=1)
    return f" Did you mean {nearest[0]!r}?" if nearest else ""


def some(names: Iterable[str], most: int = 8) -> str:
    """The first few names, and how many more there are."""
    listed = list(names)
    more = f" and {len(listed) - most} more" if len(listed) > most else ""
    return ", ".join(listed[:most]) + more


def count(amount: float, one: str, many: str = "") -> str:
    """Such as "1 bus", "69 buses" and "1,204.5 hours"."""
    shown = f"{amount:,.0f}" if amount >= 1e5 else f"{amount:,.6g}"
    return f"{shown} {one if shown == '1' else many or one + 's'}"


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs {module.partition('.')[0]}, which is not installed. "
            f'In jaxcap\'s folder, run: pip install ".[{extra}]"'
        ) from error
