"""The conjugate draw of the weights."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from sdenet_jax.linalg.precision import in_double_precision
from sdenet_jax.mcmc.base import gibbs_api
from sdenet_jax.model.marginal import conditional_weights
from sdenet_jax.model.model import Model
from sdenet_jax.model.position import Links, Position
from sdenet_jax.model.regression import Regression


def draw(rng_key: PRNGKeyArray, model: Model, position: Position) -> Position:
    """Draw every link's weights from their Gaussian, given the path and the links.

    This is step 3 of the paper's Sampler 3, with the conditional (25) in whitened form.
    """
    regression = model.conjugate_regression(position)
    noise = jax.random.normal(rng_key, position.weights.shape, position.weights.dtype)
    weights = in_double_precision(_solve, model, regression, position.links, noise)
    return position._replace(weights=weights)


def _solve(model: Model, regression: Regression, links: Links, noise: Array) -> Array:
    def draw_one(each: tuple[Array, Links, Array]) -> Array:
        target, links, noise = each
        weights = conditional_weights(*model.products(regression, target, links), noise.ravel())
        return weights.reshape(-1, len(noise)).T

    return jax.lax.map(draw_one, (jnp.arange(model.nodes), links, noise))


build_kernel, as_top_level_api = gibbs_api(draw)
