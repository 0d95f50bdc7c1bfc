"""A run brought up to date with new measurements, so that a forecast can start from them."""

from dataclasses import replace
from typing import Any

import numpy as np

from sdenet_jax.data.clock import as_times
from sdenet_jax.data.series import TimeSeries
from sdenet_jax.errors import InputError
from sdenet_jax.results.bands import check_whole, finite_numbers, index_of
from sdenet_jax.results.draws import draws_of_futures
from sdenet_jax.results.dynamics.forecast import experiment_index
from sdenet_jax.results.run import Baselines, Disturbances, Run, Trajectories
from sdenet_jax.results.scores.filtering import Estimate, Filter, mixed
from sdenet_jax.results.scores.task import Piece, pieces_of

_MOST_ROWS = 200
"""Of the latest. So many also pin down a new experiment's own levels."""


def to_the_end(run: Run, experiment: str | None, draws: int, times: Any) -> tuple[Run, str | None]:
    """Continued through the experiment's held-out rows, unless the `times` begin among them."""
    index = experiment_index(run, experiment)
    name = run.series.experiments[index].name
    first = (
        np.inf
        if times is None
        else finite_numbers(as_times(times, run.series, index), "times").min()
    )
    if (ends := run.held_out) and any(
        e.name == name and e.times[-1] <= first for e in ends.experiments
    ):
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
    piece = piece.tail(-_MOST_ROWS)
    chosen, levels, last = np.unique(draws_of_futures(run, draws)), [], None
    for last in Filter(run, chosen).estimates(piece):
        levels.append(_mixed(last.levels))
    assert last is not None
    # The new one may have a fitted one's name.
    old = (replace(each, name=f"{each.name} (fitted)") for each in run.series.experiments)
    return replace(
        run,
        series=replace(run.series, experiments=(*old, piece.experiment)),
        trajectories=_trajectories(run, piece, np.stack(levels, axis=-1)),
        disturbances=run.disturbances and _disturbances(run.disturbances, piece, last, chosen),
        baselines=run.baselines and _baselines(run.baselines, piece, last),
    )


def _mixed(moments: np.ndarray) -> np.ndarray:
    """The mean and the standard deviation over all draws."""
    mean, variance = mixed(*moments)
    return np.array([mean, np.sqrt(variance)])


def _trajectories(run: Run, piece: Piece, levels: np.ndarray) -> Trajectories:
    times, series = piece.experiment.times[piece.rows], run.series
    # Of repeated times, the last has seen the most.
    is_kept = np.diff(times, append=np.inf) > 0
    inputs = np.array([piece.experiment.inputs_at(time, series.held) for time in times]).T
    added = np.full(len(times), len(series.experiments)), times, *levels, inputs
    pairs = zip(vars(run.trajectories).values(), added, strict=True)
    fields: list[Any] = [np.hstack([old, new[..., is_kept]]) for old, new in pairs]
    return Trajectories(*fields)


def _disturbances(
    old: Disturbances, piece: Piece, last: Estimate, chosen: np.ndarray
) -> Disturbances:
    (mean, variance), origins = np.nan_to_num(last.drivers), old.calendar.origin
    ends = np.pad(old.driver_end, [(0, 0), (0, 0), (0, 1), (0, 0)])
    chain, draw = np.unravel_index(chosen, ends.shape[:2])
    ends[chain, draw, -1] = np.random.default_rng(0).normal(mean, np.sqrt(variance))
    calendar = old.calendar._replace(origin=np.append(origins, piece.origin_among(origins)))
    return replace(old, driver_end=ends, calendar=calendar)


def _baselines(old: Baselines, piece: Piece, last: Estimate) -> Baselines:
    mean, error = _mixed(last.offsets)
    offset = 0 * old.offset[0] if piece.fitted is None else old.offset[piece.fitted]
    offset = np.append(mean, offset[len(mean) :])
    return replace(old, offset=np.vstack([old.offset, offset]), error=np.vstack([old.error, error]))
