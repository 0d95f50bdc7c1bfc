"""Leaving out what carries no information, and pointing out what looks wrong."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from sdenet_jax.data.design import PERTURBATION_PREFIX
from sdenet_jax.data.names import listing, quote
from sdenet_jax.data.notes import warn
from sdenet_jax.data.recordings.variables import without
from sdenet_jax.data.series import TimeSeries
from sdenet_jax.errors import InputError

MIN_POINTS = 3


def checked(series: TimeSeries, source: str) -> TimeSeries:
    """The part of the series that can be modelled, with a warning for each thing left out."""
    while True:
        # A variable may be constant once an experiment has gone, and the other way round.
        size = len(series.experiments), len(series.nodes)
        series = _without_flat_variables(_without_snapshots(series, source), source)
        if size == (len(series.experiments), len(series.nodes)):
            break
    _require_points(series, source)
    for names in _identical(_columns(series))[:20]:
        warn(f"{names} are identical, so their links cannot be told apart.")
    for names in _identical({each.name: each.values for each in series.experiments}):
        warn(f"The experiments {names} are identical, which overstates the evidence.")
    is_designed = series.inputs or any(e.clamped for e in series.experiments)
    if len(series.nodes) == 1 < len(series.experiments) and not is_designed:
        warn(
            f"{quote(series.nodes[0])} is the only variable that changes within an "
            "experiment, so there is no link to find. If the experiments are variables, give "
            "--layout long (one table) or --join time (several)."
        )
    return series


def _without_snapshots(series: TimeSeries, source: str) -> TimeSeries:
    pairs = zip(series.experiments, series.sampling_times, strict=True)
    kept = tuple(experiment for experiment, times in pairs if len(times) > 1)
    if not kept:
        raise InputError(
            f"{source}: too few points, as no experiment has values at two different times. "
            "Check the time and experiment columns, or --split."
        )
    if len(kept) == len(series.experiments):
        return series
    rest = replace(series, experiments=kept)
    if is_diary := len(series.people) < len(series.experiments):
        share = f"{len(series.experiments) - len(kept)} of the {len(series.experiments)} days"
        warn(f"Left out for having fewer than two answers, and so no change: {share}.")
    stay = set(rest.people)
    if gone := listing([name for name in series.people if name not in stay]):
        why = "no day with two answers" if is_diary else "values at fewer than two times"
        warn(f"{'People' if is_diary else 'Experiments'} left out for having {why}: {gone}.")
    return rest


def _columns(series: TimeSeries) -> dict[str, NDArray[np.float64]]:
    """Each measured variable over all experiments. Knock-outs and perturbations are by design."""
    table = np.hstack([series.stacked(), series.stacked("inputs")])
    always = set.intersection(*({i for i, _ in e.clamped} for e in series.experiments))
    return {
        name: table[:, i]
        for i, name in enumerate(series.nodes + series.inputs)
        if i not in always and not name.startswith(PERTURBATION_PREFIX)
    }


def _without_flat_variables(series: TimeSeries, source: str) -> TimeSeries:
    empty, constant = [], []
    moves = [np.fmin.reduce(e.values) < np.fmax.reduce(e.values) for e in series.experiments]
    columns = _columns(series)
    clamped = {series.nodes[i] for e in series.experiments for i, _ in e.clamped}
    for name, column in columns.items():
        values = column[~np.isnan(column)]
        if name in clamped:
            continue
        if not values.size:
            empty.append(name)
        elif np.ptp(values) <= 4 * np.spacing(np.abs(values).max()):
            constant.append(name)
    # A person's age or group would stand in for all that sets the experiments apart.
    still = {series.nodes[i] for i in np.flatnonzero(~np.any(moves, axis=0))}
    fixed = sorted(still - {*empty, *constant, *clamped})
    flat = {*empty, *constant, *fixed}
    if all(name in flat or name not in columns for name in series.nodes):
        raise InputError(f"{source}: no variable changes over time, so there is nothing to infer.")
    within = "being constant within each experiment (name a treatment in --inputs)"
    reasons = (("being empty", empty), ("being constant", constant), (within, fixed))
    for reason, names in (pair for pair in reasons if pair[1]):
        warn(f"Left out for {reason}: {listing(names, 20)}.")
    return replace(without(series, flat), left_out=(*series.left_out, *empty, *constant, *fixed))


def _require_points(series: TimeSeries, source: str) -> None:
    points = sum(map(len, series.sampling_times))
    if points < MIN_POINTS:
        raise InputError(f"{source}: {points} time points are too few. At least 3 are needed.")
    counts = np.sum(~np.isnan(series.stacked()), axis=0)
    for node in np.flatnonzero(counts < MIN_POINTS)[:1]:
        raise InputError(
            f"{source}: {quote(series.nodes[node])} has too few values; at least {MIN_POINTS} are "
            "needed. Leave it out with --ignore."
        )


def _identical(arrays: dict[str, NDArray[np.float64]]) -> list[str]:
    alike: dict[bytes, list[str]] = {}
    for name, array in arrays.items():
        # Adding zero turns -0.0 into 0.0, and every NaN must have the same bytes.
        alike.setdefault(np.nan_to_num(array + 0.0, nan=np.inf).tobytes(), []).append(name)
    return [listing(names) for names in alike.values() if len(names) > 1]
