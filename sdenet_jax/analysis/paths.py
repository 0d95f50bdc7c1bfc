"""The mean paths of a run, and how its levels relate to measurements."""

from dataclasses import replace

import numpy as np

from sdenet_jax.analysis.run import Run
from sdenet_jax.core.noise import grows_with_level, has_outliers, variance_factor
from sdenet_jax.data.design import PERTURBATION_PREFIX
from sdenet_jax.data.series import Experiment

# In sampling intervals. The grid's own steps are never longer than about one.
_PAUSE = 10


def points_of(run: Run, experiment: int) -> np.ndarray:
    """Among the trajectories'."""
    index = run.trajectories.experiment
    return np.arange(*index.searchsorted(np.array([experiment, experiment + 1], index.dtype)))


def stretches(run: Run, experiment: int) -> list[np.ndarray]:
    """An experiment's points, split at each pause that the path was not followed through."""
    points = points_of(run, experiment)
    pauses = (
        np.diff(run.trajectories.time[points])
        > min(_PAUSE, run.series.longest_gap) / run.responses.pole
    )
    return np.split(points, np.flatnonzero(pauses) + 1)


def last_point(run: Run, experiment: int) -> int:
    return int(points_of(run, experiment)[-1])


def nearest_points(run: Run, experiment: int) -> np.ndarray:
    """The trajectories' point for each of the experiment's rows."""
    points = points_of(run, experiment)
    times = run.series.experiments[experiment].times
    return np.interp(times, run.trajectories.time[points], points).round().astype(int)


def mean_paths(run: Run, sources: np.ndarray, points: np.ndarray | None = None) -> np.ndarray:
    """(source, point), at all of the trajectories' points unless some are given."""
    paths, nodes = run.trajectories, len(run.series.nodes)
    points = np.arange(len(paths.time)) if points is None else points
    is_node = sources < nodes
    is_input = ~is_node & (sources < nodes + len(paths.inputs))
    levels = np.ones((len(sources), len(points)))
    levels[is_node] = paths.mean[np.ix_(sources[is_node], points)]
    levels[is_input] = paths.inputs[np.ix_(sources[is_input] - nodes, points)]
    return levels


def known_inputs(run: Run) -> np.ndarray:
    """The inputs, as sources, but for the perturbations that belong to one experiment each."""
    is_known = [not name.startswith(PERTURBATION_PREFIX) for name in run.series.inputs]
    return len(run.series.nodes) + np.flatnonzero(is_known)


def without_clamped(experiment: Experiment) -> Experiment:
    values = experiment.values.copy()
    values[:, [node for node, _ in experiment.clamped]] = np.nan
    return replace(experiment, values=values)


def has_plain_noise(run: Run) -> bool:
    """Is a node's measurement noise normal with one variance, as the draws describe it?"""
    return not has_outliers(run.settings.get("noise", "gaussian"))


def noise_factor(run: Run, levels: np.ndarray) -> np.ndarray:
    """By how much the measurement variance is multiplied at these (..., node) levels."""
    if not grows_with_level(run.settings.get("noise", "gaussian"), run.series.log):
        return np.ones_like(levels)
    tables = [without_clamped(each).values for each in run.series.experiments]
    return variance_factor(levels, np.ma.masked_invalid(np.vstack(tables) ** 2).mean(0).filled(1))


def as_measured(run: Run, levels: np.ndarray) -> np.ndarray:
    """Undo the logarithm, if the fit took one."""
    with np.errstate(over="ignore"):
        return np.exp(levels) if run.series.log else levels


def measured_band(run: Run, band: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {name: as_measured(run, levels) for name, levels in band.items()}
