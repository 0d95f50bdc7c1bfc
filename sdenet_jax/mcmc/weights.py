"""The conjugate draw of the weights."""

import jax
import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from sdenet_jax.mcmc.base import gibbs_api
from sdenet_jax.path.model import Model
from sdenet_jax.path.position import Position
from sdenet_jax.path.regression import conditional_weights


def draw(rng_key: PRNGKeyArray, model: Model, position: Position) -> Position:
    """Draw every link's weights from their Gaussian, given the path and the links.

    This is step 3 of the paper's Sampler 3, with the conditional (25) in whitened form.
    """
    regression = model.conjugate_regression(position)
    noise = jax.random.normal(rng_key, position.weights.shape, position.weights.dtype)
    rows = jnp.arange(model.nodes), position.links, noise.reshape(model.nodes, -1)
    weights = model.solve_targets(conditional_weights, regression, rows)
    return position._replace(weights=weights.reshape(model.nodes, -1, model.slots).mT)


build_kernel, as_top_level_api = gibbs_api(draw)
