"""`sdenet report`: the report of a saved fit."""

import typer

from sdenet_jax.cli.help import Overwrite
from sdenet_jax.cli.saved import Out, Saved, opened


def report(saved: Saved, out: Out = None, overwrite: Overwrite = False) -> None:
    """Write report.html for a saved fit."""
    name = "report.html"
    with opened(saved, out, [name], overwrite) as (posterior, folder):
        posterior.write_report(folder / name)
    typer.echo(f"Open {folder / name}")
