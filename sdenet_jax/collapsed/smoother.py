"""Each node's path between and at its measurements, given the mean push of its parents."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.special import exprel

from sdenet_jax.core.grid import Grid

Floats = NDArray[np.float64]

_VAGUE = 1e-6
"""A precision that keeps a point with nothing to go by near the straight lines."""


def coarse_points(grid: Grid) -> NDArray[np.intp]:
    """For each point, the latest among the times of measurement."""
    return np.isin(np.arange(len(grid.step)), grid.measured_at).cumsum() - 1


def smooth(
    grid: Grid, forcing: Floats, decay: Floats, process_variance: Floats, noise_variance: Floats
) -> tuple[Floats, Floats]:
    """The (node, point) mean and spread. `forcing` is the drift on each step, but for the decay."""
    step, points = np.asarray(grid.step), len(grid.step)
    rate = decay[:, None] * step
    kept, push = np.exp(-rate), forcing * step * exprel(-rate)
    weight = np.asarray(grid.is_dynamic) / (process_variance[:, None] * step * exprel(-2 * rate))
    diagonal = weight * kept**2 + np.roll(weight, 1, axis=1) + _VAGUE
    linear = np.roll(weight * push, 1, axis=1) - weight * kept * push + _VAGUE * grid.interpolated
    mean, variance = np.zeros_like(diagonal), np.zeros_like(diagonal)
    for node, precision in enumerate(np.asarray(grid.measured_weight) / noise_variance[:, None]):
        diagonal[node] += np.bincount(grid.measured_at, precision, points)
        linear[node] += np.bincount(grid.measured_at, precision * grid.measured[node], points)
        beside = -weight[node] * kept[node]
        forward = cholesky_banded([diagonal[node], beside], lower=True)
        backward = cholesky_banded([diagonal[node, ::-1], np.roll(beside[::-1], -1)], lower=True)
        mean[node] = cho_solve_banded((forward, True), linear[node])
        # A point's precision is what the past leaves of it and what the future does, counted once.
        variance[node] = 1 / (forward[0] ** 2 + backward[0, ::-1] ** 2 - diagonal[node])
    return mean, np.sqrt(variance)
