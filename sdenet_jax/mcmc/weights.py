"""The conjugate draw of the weights."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from blackjax.base import SamplingAlgorithm
from jaxtyping import Array, PRNGKeyArray

from sdenet_jax.mcmc.base import State, as_algorithm
from sdenet_jax.model.marginal import conditional_weights
from sdenet_jax.model.model import Model
from sdenet_jax.model.position import Links
from sdenet_jax.model.products import products


def build_kernel() -> Callable:
    def kernel(rng_key: PRNGKeyArray, state: State, model: Model) -> tuple[State, None]:
        position = state.position
        regression = model.regression(position.path, position.process_variance)
        form = products(model, regression, model.slots)
        noise = jax.random.normal(rng_key, position.weights.shape, position.weights.dtype)

        def draw(each: tuple[Array, Links, Array]) -> Array:
            target, links, noise = each
            weights = conditional_weights(*form(target, links), noise.ravel())
            return weights.reshape(-1, len(noise)).T

        weights = jax.lax.map(draw, (jnp.arange(model.nodes), position.links, noise))
        return State(position._replace(weights=weights)), None

    return kernel


def as_top_level_api(model: Model) -> SamplingAlgorithm:
    return as_algorithm(build_kernel(), model)
