"""What the commands that work on saved results share."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

if TYPE_CHECKING:
    from sdenet_jax.results.posterior import Posterior

Saved = Annotated[Path, Argument(metavar="DIR", help="A fit's folder, or its posterior.nc.")]
Out = Annotated[
    Path | None, Option(metavar="DIR", help="The folder to write to.", show_default="the fit's")
]
Seed = Annotated[int, Option(help="The same seed gives the same result.")]


@contextmanager
def opened(
    saved: Path,
    out: Path | None,
    files: Collection[str],
    overwrite: bool,
    reads: Iterable[Path] = (),
) -> Iterator[tuple["Posterior", Path]]:
    """The posterior and the folder to write to. The lock keeps a new fit from coming between.

    `files` are the names that the command may write, and `reads` its other input files.
    """
    from sdenet_jax.results.posterior import load
    from sdenet_jax.results.store.follow_ups import claimed_for, saved_posterior

    path = saved_posterior(saved)
    with claimed_for(path, out, files, overwrite, map(Path.expanduser, reads)) as folder:
        yield load(path), folder


def loaded(saved: Path) -> "Posterior":
    """For a command that writes nothing into the fit's folder."""
    from sdenet_jax.results.posterior import load
    from sdenet_jax.results.store.follow_ups import saved_posterior

    return load(saved_posterior(saved))


def warn_if_doubtful(posterior: "Posterior") -> None:
    from sdenet_jax.results.tables.unsettled import convergence

    if (found := convergence(posterior._run)).state != "converged":
        typer.echo(f"Warning about the fit: {found.sentence}", err=True)
    if posterior.model_fits is False:
        typer.echo("Warning about the fit: The model failed its check, so this is rough.", err=True)
