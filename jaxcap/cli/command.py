"""What every command shares: groups of options, the compilation cache and the exit codes."""

import contextlib
import dataclasses
import functools
import inspect
import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Annotated, Any, NoReturn

import typer

from jaxcap.cli import console
from jaxcap.runtime import cache

BAD_INPUT = 2
UNSOLVED = 3

AsJson = Annotated[
    bool, typer.Option("--json", help="Print one JSON document, and nothing else, on stdout.")
]
_NoCache = Annotated[
    bool,
    typer.Option(
        "--no-cache", envvar="JAXCAP_NO_CACHE", help="Neither use nor keep compiled code."
    ),
]

Command = Callable[..., None]


def command(*, verdict: str | None = "feasible") -> Callable[[Command], Command]:
    """Make a function into a command.

    A parameter whose type is a dataclass stands for one option for each of its fields. Errors
    that jaxcap raises on purpose become a message and an exit code.

    Args:
        verdict: The key that is false in the JSON of a failed solve, which is printed if the
            option `as_json` is set. None for a command that solves nothing, and needs no cache.
    """

    def decorate(function: Command) -> Command:
        declared = inspect.signature(function).parameters.values()
        groups: dict[str, Any] = {
            p.name: p.annotation for p in declared if dataclasses.is_dataclass(p.annotation)
        }
        members = {name: inspect.signature(group).parameters for name, group in groups.items()}
        options = [
            option.replace(kind=option.KEYWORD_ONLY)
            for parameter in declared
            for option in members.get(parameter.name, {"": parameter}).values()
        ]
        if verdict:
            keyword = inspect.Parameter.KEYWORD_ONLY
            options.append(
                inspect.Parameter("no_cache", keyword, default=False, annotation=_NoCache)
            )

        @functools.wraps(function)
        def run(no_cache: bool = False, **values: Any) -> None:
            with _exit_codes(verdict if values.get("as_json") else None), _plain_warnings():
                if verdict:
                    cache.configure(enabled=not no_cache, say=console.say)
                for name, group in groups.items():
                    values[name] = group(**{key: values.pop(key) for key in members[name]})
                function(**values)

        run.__signature__ = inspect.Signature(options)  # type: ignore[attr-defined]
        run.__annotations__ = {option.name: option.annotation for option in options}
        return run

    return decorate


def stop(message: str, code: int) -> NoReturn:
    """End the program with a message on standard error."""
    console.say(message)
    raise typer.Exit(code)


@contextlib.contextmanager
def _exit_codes(json_verdict: str | None) -> Iterator[None]:
    from jaxcap.model import InputError, SolveError

    try:
        yield
    except InputError as error:
        stop(f"error: {error}", BAD_INPUT)
    except SolveError as error:
        if json_verdict:
            console.print_json({json_verdict: False, "error": str(error)})
        stop(f"error: {error}", UNSOLVED)
    except BrokenPipeError:
        raise  # Typer ends quietly when a reader such as `head` has gone.
    except OSError as error:
        stop(f"error: {error.filename or 'output'}: {error.strerror or error}.", BAD_INPUT)


@contextlib.contextmanager
def _plain_warnings() -> Iterator[None]:
    """Show a warning as one line, without the source code that raised it."""

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if not cache.recover(str(message)):
            console.say(f"warning: {message}")

    with warnings.catch_warnings():
        warnings.filterwarnings("always", cache.TROUBLE)
        warnings.showwarning = show
        yield
        sys.stdout.flush()
