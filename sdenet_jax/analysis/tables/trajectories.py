"""The refined paths, and how far the measurements lie from them."""

import numpy as np
import pandas as pd

from sdenet_jax.analysis.bands import normal_band
from sdenet_jax.analysis.draws import pooled
from sdenet_jax.analysis.paths import (
    as_measured,
    measured_band,
    nearest_points,
    noise_factor,
    without_clamped,
)
from sdenet_jax.analysis.run import Run


def table(run: Run, interval: float) -> pd.DataFrame:
    paths, nodes = run.trajectories, np.array(run.series.nodes, dtype=object)
    experiments = np.array([each.name for each in run.series.experiments], dtype=object)
    columns = {
        "experiment": np.tile(experiments[paths.experiment], len(nodes)),
        "node": np.repeat(nodes, len(paths.time)),
        "time": np.tile(paths.time, len(nodes)),
    }
    bands = normal_band(paths.mean.ravel(), paths.sd.ravel(), interval)
    return pd.DataFrame(columns | measured_band(run, bands))


def residuals(run: Run) -> pd.DataFrame:
    """Clamped nodes are left out: their paths were given, not fitted."""
    paths, nodes = run.trajectories, np.array(run.series.nodes, dtype=object)
    noise = np.sqrt(
        pooled(run.draws.measurement_variance).mean(0) * noise_factor(run, paths.mean.T)
    )
    series = run.series
    nearest = np.concatenate([nearest_points(run, each) for each in range(len(series.experiments))])
    values = np.vstack([without_clamped(each).values for each in series.experiments])
    row, node = np.nonzero(~np.isnan(values))
    value, fitted = values[row, node], paths.mean[node, nearest[row]]
    names = np.array([each.name for each in series.experiments], dtype=object)
    columns = {
        "experiment": names[series.owner[row]],
        "node": nodes[node],
        "time": series.stacked("times")[row],
        "measured": as_measured(run, value),
        "fitted": as_measured(run, fitted),
        "residual": (value - fitted) / noise[nearest[row], node],
    }
    return pd.DataFrame(columns)
