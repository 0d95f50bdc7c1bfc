"""A run brought up to date with new measurements, so that a forecast can start from them."""

from dataclasses import replace
from typing import Any

import numpy as np

from sdenet_jax.analysis.bands import check_whole, finite_numbers, index_of
from sdenet_jax.analysis.draws import draws_of_futures
from sdenet_jax.analysis.dynamics.forecast import experiment_index
from sdenet_jax.analysis.run import Run, Trajectories
from sdenet_jax.analysis.scores.filtering import Filter, mixture_moments
from sdenet_jax.analysis.scores.task import pieces_of
from sdenet_jax.data.clock import as_times
from sdenet_jax.data.series import TimeSeries
from sdenet_jax.errors import InputError


def to_the_end(run: Run, experiment: str | None, draws: int, times: Any) -> tuple[Run, str | None]:
    """Continued through the held-out rows or days, unless the `times` begin among them."""
    index = experiment_index(run, experiment)
    name, person = run.series.experiments[index].name, run.series.experiments[index].person
    first, ends = np.inf, run.held_out
    if ends and person and experiment != name:
        name = next((e.name for e in reversed(ends.experiments) if e.person == person), name)
    if times is not None:
        first = finite_numbers(as_times(times, run.series, index), "times").min()
    if ends and any(e.name == name and e.times[-1] <= first for e in ends.experiments):
        return continued(run, ends, name, draws), None
    return run, experiment


@np.errstate(all="ignore")
def continued(run: Run, new: TimeSeries, experiment: str | None, draws: int) -> Run:
    """With one of the new experiments, by default the last, as its own last.

    The links are not fitted again. Only the draws that a forecast with so many `draws` takes get
    drivers for that experiment.
    """
    check_whole(draws, "draws", 1)
    names = [each.name for each in new.experiments]
    index = -1 if experiment is None else index_of(str(experiment), names, "new experiment")
    *_, piece = pieces_of(run, new, [new.experiments[index]])
    if not len(piece.rows):
        raise InputError(f"The new experiment {names[index]!r} has no measurement to start from.")
    # So many of the latest rows also pin down a new experiment's own levels.
    piece, chosen = piece.tail(-200), np.unique(draws_of_futures(run, draws))
    levels, series, causes, own = [], run.series, run.disturbances, run.baselines
    drivers = offsets = np.zeros((2, 0))
    for level, drivers, offsets in Filter(run, chosen).estimates(piece):  # noqa: B007
        levels.append(mixture_moments(*level))

    times, (mean, variance) = piece.experiment.times[piece.rows], np.stack(levels, axis=-1)
    inputs = np.array([piece.experiment.inputs_at(time, series.held) for time in times]).T
    added = np.full(len(times), len(series.experiments)), times, mean, variance**0.5, inputs
    # Of repeated times, the last has seen the most.
    is_kept = np.diff(times, append=np.inf) > 0
    pairs = zip(vars(run.trajectories).values(), added, strict=True)
    fields: list[Any] = [np.hstack([old, more[..., is_kept]]) for old, more in pairs]
    if causes is not None:
        (mean, variance), origins = np.nan_to_num(drivers), causes.calendar.origin
        ends = np.pad(causes.driver_end, [(0, 0), (0, 0), (0, 1), (0, 0)])
        chain, draw = np.unravel_index(chosen, ends.shape[:2])
        ends[chain, draw, -1] = np.random.default_rng(0).normal(mean, np.sqrt(variance))
        calendar = causes.calendar._replace(origin=np.append(origins, piece.origin_among(origins)))
        causes = replace(causes, driver_end=ends, calendar=calendar)
    if own is not None:
        mean, variance = mixture_moments(*offsets)
        offset = 0 * own.offset[0] if piece.person is None else own.offset[piece.person]
        offset = np.vstack([own.offset, np.append(mean, offset[len(mean) :])])
        own = replace(own, offset=offset, error=np.vstack([own.error, variance**0.5]))
    # The new one may have a fitted one's name.
    fitted = (replace(each, name=f"{each.name} (fitted)") for each in series.experiments)
    series, paths = replace(series, experiments=(*fitted, piece.experiment)), Trajectories(*fields)
    return replace(run, series=series, trajectories=paths, disturbances=causes, baselines=own)
