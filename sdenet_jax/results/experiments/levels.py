"""What a new experiment is modelled on: past levels and noise, and a grid of times."""

from typing import NamedTuple

import numpy as np

from sdenet_jax.results.draws import pooled
from sdenet_jax.results.paths import as_measured, mean_paths
from sdenet_jax.results.run import Run
from sdenet_jax.results.tables.common import causes_of

LEAD_IN = 3
"""In sampling intervals: how long before the first measurement a node is taken hold of.

A fit supposes that hidden steps have settled to each node's first value, so they need time to.
"""
_MOST_SIMULATED = 24
"""Intervals. The cost grows with their square, and transients show in the first few."""
_LEAST_OWN_SHARE = 0.05
"""The causes' shares can come close to 1, and the rest is a divisor."""


class TimeGrid(NamedTuple):
    """Time is in sampling intervals, and the first measurement is at 0."""

    steps_per_interval: int
    intervals: int

    @property
    def times(self) -> np.ndarray:
        steps = self.steps_per_interval
        return np.arange(-LEAD_IN * steps, self.intervals * steps + 1) / steps


def simulated_intervals(points: int) -> np.ndarray:
    """For each interval that is simulated, how many of the experiment's it stands for.

    A long experiment is taken to go on as in the second half of what is simulated.
    """
    count = np.ones(min(points - 1, _MOST_SIMULATED))
    later = count[len(count) // 2 :]
    later += (points - 1 - len(count)) / len(later)
    return count


class Levels(NamedTuple):
    """By source, on the model's scale. Times at which a node was clamped do not count."""

    low: np.ndarray
    median: np.ndarray
    high: np.ndarray
    start: np.ndarray
    """The typical first value. A held input is off, or as near to that as it has been."""
    is_fixed: np.ndarray
    """True for inputs, the constant, and nodes that were clamped in every experiment."""


def usual_levels(run: Run, sources: np.ndarray) -> Levels:
    series, experiment = run.series, run.trajectories.experiment
    paths = mean_paths(run, sources)
    clamped = np.array([np.isin(sources, list(dict(e.clamped))) for e in series.experiments])
    never_free = clamped.all(0)
    paths[(clamped & ~never_free)[experiment].T] = np.nan
    low, high = np.nanmin(paths, axis=1), np.nanmax(paths, axis=1)
    firsts = np.ma.masked_invalid(paths[:, np.unique(experiment, return_index=True)[1]])
    start = np.ma.median(firsts, axis=1).filled(np.nan)
    is_held = np.isin(sources, len(series.nodes) + np.flatnonzero(series.held))
    return Levels(
        low,
        np.nanmedian(paths, axis=1),
        high,
        np.where(is_held, np.clip(0, low, high), start),
        never_free | (sources >= len(series.nodes)),
    )


def measured_range(run: Run, source: int) -> tuple[float, float]:
    """The least and the greatest value in the data, as measured."""
    series, nodes = run.series, len(run.series.nodes)
    is_node = source < nodes
    columns = [
        e.values[:, source] if is_node else e.inputs[:, source - nodes] for e in series.experiments
    ]
    values = np.concatenate(columns)
    ends = np.array([np.nanmin(values), np.nanmax(values)])
    low, high = (as_measured(run, ends) if is_node else ends).tolist()
    return low, high


def process_variance(run: Run, draws: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """(draw, node), per sampling interval. Common causes count as more of the node's own noise."""
    own_share = np.maximum(1 - causes_of(run).share[:, nodes].sum(0), _LEAST_OWN_SHARE)
    own = pooled(run.draws.process_variance)[np.ix_(draws, nodes)]
    return own / own_share / run.responses.pole


def replayed(run: Run, sources: np.ndarray, stretch: np.ndarray, times: np.ndarray) -> np.ndarray:
    """(source, *times.shape): a stretch's mean paths, so many intervals after its start.

    Before and after it they stand still, but held inputs were off before.
    """
    known = run.trajectories.time[stretch]
    known = (known - known[0]) * run.responses.pole
    paths = mean_paths(run, sources, stretch)
    before = np.where(run.responses.starts_steady[sources], paths[:, 0], 0)
    return np.array(
        [np.interp(times, known, path, left) for path, left in zip(paths, before, strict=True)]
    )
