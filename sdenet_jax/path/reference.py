"""The Gaussian approximation to each node's path, which the path moves take as their reference.

It stands for the paper's measurement proposal (29) and its Brownian bridge (33) together.
"""

import jax.numpy as jnp
from jaxtyping import Array

from sdenet_jax.core.linalg.tridiagonal import Tridiagonal
from sdenet_jax.path.model import Model
from sdenet_jax.path.position import Position

_LEAST_DECAY = 0.01
"""It keeps the reference proper before a chain has weights."""


def observation_terms(model: Model, position: Position) -> tuple[Array, Array]:
    """The measurements and start priors together, as a precision and a mean at each point."""
    grid, priors = model.grid, model.priors
    precision = model.measurement_precision(position)
    start = model.is_start / priors.start_variance
    point_precision = start.at[:, grid.measured_at].add(precision)
    measured = grid.measured - model.measurement_offset(position)
    weighted = (start * priors.start_mean).at[:, grid.measured_at].add(precision * measured)
    return point_precision, weighted / jnp.where(point_precision > 0, point_precision, 1)


def brownian(model: Model, position: Position, point_precision: Array) -> Tridiagonal:
    """Brownian motion, conditioned on observations of precision `point_precision`."""
    grid, squared_decay = model.grid, model.decay(position)[:, None] ** 2
    precision = model.step_weight(position) / (grid.step * position.process_variance[:, None])
    # A steady level is held by its own decay, and not by the next point.
    point_precision += grid.is_steady * (
        precision * grid.step**2 * (squared_decay + _LEAST_DECAY**2)
    )
    return Tridiagonal(precision * ~grid.is_steady, jnp.ones_like(precision), point_precision)
