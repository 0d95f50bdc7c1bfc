"""The files that commands add to a fit's folder later. They hold only for the fit beside them."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from sdenet_jax.errors import InputError
from sdenet_jax.runtime.folder import writing

SUGGESTIONS = ("suggestions.csv",)
FORECASTS = "forecast.csv", "forecast_steady.csv", "forecast.svg"
EFFECTS = ("effects.csv",)
EVALUATION = ("evaluation.csv",)


def saved_posterior(place: Path) -> Path:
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


@contextmanager
def claimed_for(
    posterior: Path,
    out: Path | None,
    files: Collection[str],
    overwrite: bool,
    reads: Iterable[Path] = (),
) -> Iterator[Path]:
    """The folder for files about a saved posterior: its own, unless `out` names another."""
    place = posterior.parent if out is None else out
    with writing(place, files, overwrite, [posterior, *reads]) as folder:
        resident = folder / "posterior.nc"
        if resident.is_file() and not resident.samefile(posterior) and not overwrite:
            raise InputError(
                f"{folder} holds another fit, and results from {posterior} would pass for its "
                "own. Choose another folder with --out, or give --overwrite."
            )
        yield folder
