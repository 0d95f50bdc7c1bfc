"""The conjugate draw of the weights."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from blackjax.base import SamplingAlgorithm
from jaxtyping import Array, PRNGKeyArray

from sdenet_jax.linalg.precision import in_double_precision
from sdenet_jax.mcmc.base import State, as_algorithm
from sdenet_jax.model.marginal import conditional_weights
from sdenet_jax.model.model import Model
from sdenet_jax.model.position import Links
from sdenet_jax.model.products import products
from sdenet_jax.model.regression import Regression


def build_kernel() -> Callable:
    """Build the Gaussian draw of every link's weights, given the path and the links.

    It is the weight step of Sampler 3 in Wang, Jin and Gonçalves, in whitened form.

    Returns:
        A `kernel(rng_key, state, model)` that gives the new state and no info.
    """

    def kernel(rng_key: PRNGKeyArray, state: State, model: Model) -> tuple[State, None]:
        position = state.position
        regression = model.regression_at(position)
        noise = jax.random.normal(rng_key, position.weights.shape, position.weights.dtype)
        weights = in_double_precision(_draw, model, regression, position.links, noise)
        return State(position._replace(weights=weights)), None

    return kernel


def _draw(model: Model, regression: Regression, links: Links, noise: Array) -> Array:
    form = products(model, regression, model.slots)

    def draw_one(each: tuple[Array, Links, Array]) -> Array:
        target, links, noise = each
        weights = conditional_weights(*form(target, links), noise.ravel())
        return weights.reshape(-1, len(noise)).T

    return jax.lax.map(draw_one, (jnp.arange(model.nodes), links, noise))


def as_top_level_api(model: Model) -> SamplingAlgorithm:
    """This move as a blackjax algorithm. It has nothing to tune.

    Args:
        model: The posterior to leave invariant.
    """
    return as_algorithm(build_kernel(), model)
