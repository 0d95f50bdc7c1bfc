"""Time series as a regression on past samples, which is what a discrete-time method needs."""

import numpy as np

from sdenet_jax.benchmark.simulators.linear import Floats
from sdenet_jax.data.series import Experiment, TimeSeries


def lagged_regression(series: TimeSeries, lags: int) -> tuple[Floats, Floats, Floats]:
    """The history (row, source, lag), the targets (node, row), and 1 where a target is usable.

    The sources are the nodes, the inputs and a constant. Each is centred and divided by the spread
    of its increments, so that units do not matter, and stood at its first value before the start.
    A node's lags begin at 1. An input's begin at 0, since it acts during the interval.
    """
    nodes, runs = len(series.nodes), series.experiments
    interval = float(np.median(np.concatenate([np.diff(np.unique(run.times)) for run in runs])))
    even = [_resample(run, interval, series.held) for run in runs]
    # A node that one experiment never measured stands at its mean there.
    centre = np.nanmean(np.vstack(even), axis=0)
    centred = [np.nan_to_num(values - centre) for values in even]
    spread = np.vstack([np.diff(values, axis=0) for values in centred]).std(axis=0)
    delay = np.arange(lags) + (np.arange(len(centre) + 1) < nodes)[:, None]
    history, targets, usable = [], [], []
    for run, raw, values in zip(runs, even, centred, strict=True):
        sources = np.column_stack([values / np.where(spread > 0, spread, 1), np.ones(len(values))])
        past = (np.arange(1, len(values))[:, None, None] - delay).clip(0)
        history.append(sources[past, np.arange(len(delay))[:, None]])
        targets.append(sources[1:, :nodes])
        free = np.isfinite(raw[1:, :nodes])
        free[:, [node for node, _ in run.clamped]] = False
        usable.append(free.astype(float))
    return np.concatenate(history), np.vstack(targets).T, np.vstack(usable).T


def _resample(run: Experiment, interval: float, held: tuple[bool, ...]) -> Floats:
    """Nodes and inputs at even times, through the means of repeated values."""
    grid = run.times[0] + interval * np.arange(int(np.ptp(run.times) / interval + 1e-6) + 1)
    stepwise = run.values.shape[1] + np.flatnonzero(held)
    columns = []
    for position, column in enumerate(np.hstack([run.values, run.inputs]).T):
        known = np.isfinite(column)
        times, index = np.unique(run.times[known], return_inverse=True)
        means = np.bincount(index, column[known]) / np.bincount(index)
        if not known.any():
            columns.append(np.full(len(grid), np.nan))
        elif position in stepwise:
            columns.append(means[(np.searchsorted(times, grid + 1e-6 * interval) - 1).clip(0)])
        else:
            columns.append(np.interp(grid, times, means))
    return np.column_stack(columns)
