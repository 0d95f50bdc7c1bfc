"""The refined paths, and how far the measurements lie from them."""

from statistics import NormalDist

import numpy as np
import pandas as pd

from sdenet_jax.model.components.outliers import grows_with_level, has_outliers, variance_factor
from sdenet_jax.results.bands import quantile_levels
from sdenet_jax.results.run import Run
from sdenet_jax.results.tables.links import pooled

# In sampling intervals. The grid's own steps are never longer than about one.
_PAUSE = 10


def stretches(run: Run, experiment: int) -> list[np.ndarray]:
    """An experiment's points, split at each pause that the path was not followed through."""
    points = np.flatnonzero(run.trajectories.experiment == experiment)
    pauses = np.diff(run.trajectories.time[points]) > _PAUSE / run.responses.pole
    return np.split(points, np.flatnonzero(pauses) + 1)


def has_plain_noise(run: Run) -> bool:
    """Is a node's measurement noise normal with one variance, as the draws describe it?"""
    return not has_outliers(run.settings.get("noise", "gaussian"))


def noise_factor(run: Run, levels: np.ndarray) -> np.ndarray:
    """By how much the measurement variance is multiplied at these (..., node) levels."""
    if not grows_with_level(run.settings.get("noise", "gaussian"), run.series.log):
        return np.ones_like(levels)
    tables = [experiment.values.copy() for experiment in run.series.experiments]
    for values, experiment in zip(tables, run.series.experiments, strict=True):
        values[:, [node for node, _ in experiment.clamped]] = np.nan
    return variance_factor(levels, np.ma.masked_invalid(np.vstack(tables) ** 2).mean(0).filled(1))


def as_measured(run: Run, levels: np.ndarray) -> np.ndarray:
    """Undo the logarithm, if the fit took one."""
    with np.errstate(over="ignore"):
        return np.exp(levels) if run.series.log else levels


def path_band(run: Run, mean: np.ndarray, sd: np.ndarray, interval: float) -> dict[str, np.ndarray]:
    reach = NormalDist().inv_cdf(quantile_levels(interval)[-1]) * sd
    levels = {"estimate": mean, "low": mean - reach, "high": mean + reach}
    return {name: as_measured(run, level) for name, level in levels.items()}


def table(run: Run, interval: float) -> pd.DataFrame:
    paths, nodes = run.trajectories, np.array(run.series.nodes, dtype=object)
    experiments = np.array([each.name for each in run.series.experiments], dtype=object)
    return pd.DataFrame(
        {
            "experiment": np.tile(experiments[paths.experiment], len(nodes)),
            "node": np.repeat(nodes, len(paths.time)),
            "time": np.tile(paths.time, len(nodes)),
            **path_band(run, paths.mean.ravel(), paths.sd.ravel(), interval),
        }
    )


def residuals(run: Run) -> pd.DataFrame:
    """Clamped nodes are left out: their paths were given, not fitted."""
    paths, nodes = run.trajectories, np.array(run.series.nodes, dtype=object)
    noise = np.sqrt(
        pooled(run.draws.measurement_variance).mean(0) * noise_factor(run, paths.mean.T)
    )
    tables = []
    for index, experiment in enumerate(run.series.experiments):
        points = np.flatnonzero(paths.experiment == index)
        nearest = np.interp(experiment.times, paths.time[points], points).round().astype(int)
        measured = ~np.isnan(experiment.values)
        measured[:, [node for node, _ in experiment.clamped]] = False
        row, node = np.nonzero(measured)
        value, fitted = experiment.values[row, node], paths.mean[node, nearest[row]]
        columns = {
            "experiment": experiment.name,
            "node": nodes[node],
            "time": experiment.times[row],
            "measured": as_measured(run, value),
            "fitted": as_measured(run, fitted),
            "residual": (value - fitted) / noise[nearest[row], node],
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)
