"""The `sdenet` command. Nothing here imports JAX until a command needs it."""

import atexit
import gc
import inspect
import os
import sys
from typing import Annotated

import typer

import sdenet_jax
from sdenet_jax.cli.benchmark import benchmark
from sdenet_jax.cli.check import check
from sdenet_jax.cli.findings import INTERRUPTED
from sdenet_jax.cli.fit import demo, fit
from sdenet_jax.cli.help import Command
from sdenet_jax.cli.predict import predict
from sdenet_jax.cli.questions import compare, effects, evaluate, figure, report, suggest, system
from sdenet_jax.cli.simulate import score, simulate
from sdenet_jax.errors import InputError, LostHostError, NumericalError
from sdenet_jax.runtime.interrupts import watching

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
_ON_RESULTS = report, figure, effects, system, evaluate, compare, predict, suggest
for command in (fit, check, *_ON_RESULTS, demo, simulate, score, benchmark):
    app.command(cls=Command, short_help=inspect.getdoc(command))(command)


@app.callback(invoke_without_command=True)
def _options(
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Which variable drives which, and how sure that is, from short and noisy time series."""
    if version:
        typer.echo(sdenet_jax.__version__)
        raise typer.Exit


def main() -> None:
    """Exit status 2 is bad input, 1 a failed computation and 130 an interrupt."""
    # The libraries make millions of lasting objects. Searching them for cycles frees nothing.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        # A name that the terminal cannot show must not lose a finished run.
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="backslashreplace")
    with watching() as watch:
        try:
            _run()
        except BaseException as error:
            is_done = isinstance(error, SystemExit) and not error.code
            if watch.received is None or is_done:
                raise
            typer.echo("Interrupted. If a fit had begun, --resume goes on with it.", err=True)
            sys.exit(INTERRUPTED)
        finally:
            watch.received = None


def _run() -> None:
    try:
        app()
    except (InputError, NumericalError, LostHostError) as error:
        typer.echo(f"Error: {error}", err=True)
        if isinstance(error, LostHostError):
            # An orderly exit would wait for the lost process.
            os._exit(1)
        sys.exit(2 if isinstance(error, InputError) else 1)
