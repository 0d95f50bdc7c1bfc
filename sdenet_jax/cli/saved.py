"""What the commands that work on a saved fit share: their flags, and opening its folder."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from sdenet_jax.errors import InputError

if TYPE_CHECKING:
    from sdenet_jax.output.posterior import Posterior

Saved = Annotated[Path, Argument(metavar="DIR", help="A fit's folder, or its posterior.nc.")]
Out = Annotated[
    Path | None, Option(metavar="DIR", help="The folder to write to.", show_default="the fit's")
]
Seed = Annotated[int, Option(help="The same seed gives the same result.")]
Interval = Annotated[float, Option(help="The probability inside the intervals.")]


@contextmanager
def opened(
    saved: Path,
    out: Path | None,
    names: Collection[str],
    overwrite: bool,
    reads: Iterable[Path] = (),
) -> Iterator[tuple["Posterior", dict[str, str | bytes]]]:
    """The posterior, and a dict for the files to write. The lock keeps a new fit out meanwhile.

    `names` are those that the command may write, and `reads` its other input files.
    """
    from sdenet_jax.runtime.folder import writing

    path = _posterior_file(saved)
    folder = path.parent if out is None else out.expanduser()
    with writing(folder, names, overwrite, [path, *map(Path.expanduser, reads)]) as files:
        resident = folder / "posterior.nc"
        if resident.is_file() and not resident.samefile(path) and not overwrite:
            raise InputError(
                f"{folder} holds another fit, and results from {path} would pass for its own. "
                "Choose another folder with --out, or give --overwrite."
            )
        yield (posterior := loaded(path)), files
    warn_if_doubtful(posterior)
    typer.echo(f"Wrote {', '.join(str(folder / name) for name in files)}")


def loaded(saved: Path) -> "Posterior":
    from sdenet_jax.output.posterior import load

    return load(_posterior_file(saved))


def warn_if_doubtful(posterior: "Posterior") -> None:
    from sdenet_jax.analysis.tables.unsettled import convergence

    if (found := convergence(posterior._run)).state != "converged":
        typer.echo(f"Warning about the fit: {found.sentence}", err=True)
    if posterior.model_fits is False:
        typer.echo("Warning about the fit: The model failed its check, so this is rough.", err=True)


def _posterior_file(place: Path) -> Path:
    """The file that a folder or a file's name stands for."""
    place = place.expanduser()
    path = place / "posterior.nc" if place.is_dir() else place
    # A run that is still going, or was killed, has set the last results aside.
    if not path.exists() and (earlier := list(place.glob("earlier-*/posterior.nc"))):
        latest = max(earlier, key=lambda each: each.stat().st_mtime).parent
        raise InputError(
            f"The run in {place} has not finished. Go on with `sdenet fit --resume`, or give "
            f"{latest} for the results from before it."
        )
    if not path.is_file():
        raise InputError(
            f"There is no file {path}. Give the folder of an `sdenet fit`, or its posterior.nc."
        )
    return path
