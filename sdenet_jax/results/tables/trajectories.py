"""The refined paths, and how far the measurements lie from them."""

from statistics import NormalDist

import numpy as np
import pandas as pd

from sdenet_jax.results.bands import quantile_levels
from sdenet_jax.results.draws import pooled
from sdenet_jax.results.paths import as_measured, nearest_points, noise_factor
from sdenet_jax.results.run import Run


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
        nearest = nearest_points(run, index)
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
