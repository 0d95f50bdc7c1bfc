"""The conjugate draws of σ and λ, which are independent given the path and the weights."""

import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from sdenet_jax.core.linalg.random_numbers import gamma
from sdenet_jax.mcmc.base import gibbs_api
from sdenet_jax.path.model import Model
from sdenet_jax.path.position import Position


def draw(rng_key: PRNGKeyArray, model: Model, position: Position) -> Position:
    """Draw σ and λ from their inverse gammas, given the path and the weights.

    These are steps 4 and 5 of the paper's Sampler 3, with the conditionals (25) and (26).
    """
    grid, priors, path = model.grid, model.priors, position.path
    innovations = model.innovations(path, model.quick_drift(position), model.step_weight(position))
    squares = (model.measurement_weight(position) * model.measurement_noise(position) ** 2).sum(1)
    count = (grid.measured_weight > 0).sum(1)
    if model.shared_measurement_variance:
        squares, count = squares.sum(keepdims=True), count.sum(keepdims=True)

    shape = [
        priors.process.shape + grid.is_dynamic.sum(1) / 2,
        priors.measurement.shape + count / 2,
    ]
    drawn = gamma(rng_key, jnp.concatenate(shape).astype(path.dtype))
    process = (position.process_floor + (innovations**2).sum(1) / 2) / drawn[: model.nodes]
    measurement = (position.measurement_floor + squares / 2) / drawn[model.nodes :]
    return position._replace(process_variance=process, measurement_variance=measurement)


build_kernel, as_top_level_api = gibbs_api(draw)
