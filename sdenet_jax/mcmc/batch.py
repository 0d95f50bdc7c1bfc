"""Gibbs draws of the samples' shared errors, of their loadings and of the loadings' size.

Where measurements are precise, the path pins these down and they creep. `hilbert_hmc` also moves
them, with the path carried along.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from blackjax.base import SamplingAlgorithm
from jaxtyping import PRNGKeyArray

from sdenet_jax.mcmc.base import State, as_algorithm, categorical
from sdenet_jax.model.components.sample_error import SCATTER
from sdenet_jax.model.model import Model


def build_kernel() -> Callable:
    """Build the draws of the samples' shared errors, their loadings and the loadings' size.

    This is the Gibbs sampler of a one-factor model. It does nothing if the model has none.

    Returns:
        A `kernel(rng_key, state, model)` that gives the new state and no info.
    """

    def kernel(rng_key: PRNGKeyArray, state: State, model: Model) -> tuple[State, None]:
        position, prior, batch = state.position, model.batch, state.position.batch
        if prior is None or batch is None:
            return state, None
        normal_key, uniform_key = jax.random.split(rng_key)
        dtype, nodes = batch.error.dtype, model.nodes
        noise = jax.random.normal(normal_key, (nodes + len(batch.error),), dtype)
        noise_precision = (
            model.measurement_weight(position) / position.measurement_variance[:, None]
        )
        weighted_errors = noise_precision * model.measurement_errors(position.path)

        precision = 1 + batch.loading**2 @ noise_precision
        error = batch.loading @ weighted_errors / precision + noise[nodes:] / jnp.sqrt(precision)
        size = prior.sizes[batch.size.astype(int)]
        precision = (SCATTER * size) ** -2 + noise_precision @ error**2
        mean = (1 / (SCATTER**2 * size) + weighted_errors @ error) / precision
        batch = batch._replace(error=error, loading=mean + noise[:nodes] / jnp.sqrt(precision))
        size = categorical(
            jax.random.uniform(uniform_key, (), dtype), prior.size_log_weights(batch)
        )
        return State(position._replace(batch=batch._replace(size=size.astype(dtype)))), None

    return kernel


def as_top_level_api(model: Model) -> SamplingAlgorithm:
    """This move as a blackjax algorithm. It has nothing to tune.

    Args:
        model: The posterior to leave invariant.
    """
    return as_algorithm(build_kernel(), model)
