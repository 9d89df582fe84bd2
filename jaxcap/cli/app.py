"""The `jaxcap` program and its list of commands."""

import atexit
import gc
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from jaxcap._version import __version__
from jaxcap.cli import batch, feeders, plans, sensitivity
from jaxcap.cli.outputs import with_default_report

ALLOCATIONS_BETWEEN_SWEEPS = 100_000

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
app.command()(plans.place)
app.command()(plans.size)
app.command()(plans.evaluate)
app.command()(sensitivity.sensitivity)
app.command()(batch.batch)
app.command()(batch.scenarios)
app.command()(feeders.flow)
app.command()(feeders.init)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"jaxcap {__version__}")
        raise typer.Exit


@app.callback()
def _jaxcap(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Place capacitors on a radial distribution feeder.

    Try `jaxcap place baran-wu-69`, or `jaxcap init` to start on your own feeder.

    Exit codes: 0 done; 2 bad input or usage; 3 no plan meets the limits, or the power flow has
    no solution.
    """


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the program and exit. Default: the process's own arguments."""
    if arguments is None:
        # Importing JAX and tracing make many lasting objects. Sweeping them as they are
        # made, and again at exit, would take a sixth of a run whose programs are cached.
        gc.set_threshold(ALLOCATIONS_BETWEEN_SWEEPS)
        atexit.register(gc.freeze)
    words = list(sys.argv[1:] if arguments is None else arguments)
    app(with_default_report(words), prog_name="jaxcap", obj=words)
