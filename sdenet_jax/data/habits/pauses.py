"""Nights, and other pauses that a recording takes by the clock."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from sdenet_jax.data.series import TimeSeries
from sdenet_jax.data.vocabulary import SECONDS

_SHORTEST_NIGHT, _SHORTEST_PAUSE = 2.5, 4.5
"""In intervals: more than a missed sample, and more than a long weekend in daily data."""
_FEWEST_PAUSES = 3
"""In the median experiment."""


def with_pauses(series: TimeSeries) -> TimeSeries:
    """With a `longest_gap` just short of the nights, if the times have any.

    A night is a quarter or more of the day in which an experiment is hardly ever measured. Times
    without a unit may be in any, and a pause with another period counts if it is long.
    """
    times = [own / series.interval for own in series.sampling_times]
    if np.median([np.sum(np.diff(own) > _SHORTEST_NIGHT) for own in times]) < _FEWEST_PAUSES:
        return series
    units = [series.time_unit] if series.time_unit in SECONDS else ["days", "h", "min", "s", "ms"]
    periods = [(SECONDS["days"] / SECONDS[u] / series.interval, _SHORTEST_NIGHT) for u in units]
    cycles = np.concatenate([np.diff(own[1:][np.diff(own) > _SHORTEST_PAUSE]) for own in times])
    periods += [(float(np.median(cycles)), _SHORTEST_PAUSE)] if cycles.size else []
    for period, shortest in periods:
        pause = float(np.quantile([_quiet_span(own, period) for own in times], 0.25))
        longest = 0.9 * pause  # Some people rise earlier than most.
        if pause > max(shortest, period / 4) and _leaves_stretches(times, longest):
            return replace(series, longest_gap=min(longest, series.longest_gap))
    return series


def _quiet_span(times: NDArray, period: float) -> float:
    """The longest part of the period that holds at most one in a hundred of the times."""
    phases, strays = np.sort(times % period), len(times) // 100
    return float(np.max(np.append(phases, phases + period)[strays + 1 :][: len(times)] - phases))


def _leaves_stretches(times: list[NDArray], longest: float) -> bool:
    """Unlike a design that starts densely, and then takes a single sample a day."""
    breaks = [
        np.flatnonzero(np.diff(own, prepend=-np.inf, append=np.inf) > longest) for own in times
    ]
    sizes = list(map(np.diff, breaks))
    is_regular = np.median(list(map(len, sizes))) > _FEWEST_PAUSES
    return bool(is_regular and np.mean(np.concatenate(sizes) > 1) > 2 / 3)
