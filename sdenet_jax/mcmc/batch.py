"""Gibbs draws of the samples' shared errors, of their loadings and of the loadings' size.

Where measurements are precise, the path pins these down and they creep. `hilbert_hmc` also moves
them, with the path carried along.
"""

import jax
import jax.numpy as jnp
from jax.scipy.stats import norm
from jaxtyping import PRNGKeyArray

from sdenet_jax.core.linalg.random_numbers import categorical
from sdenet_jax.mcmc.base import gibbs_api
from sdenet_jax.path.components.sample_error import SCATTER, SampleError
from sdenet_jax.path.model import Model
from sdenet_jax.path.position import Position, SampleErrorState


def draw(rng_key: PRNGKeyArray, model: Model, position: Position) -> Position:
    """Draw the samples' shared errors, their loadings and the loadings' size.

    This is the Gibbs sampler of a one-factor model.
    """
    prior = model.component(SampleError)
    error, loading, size = prior.state(position)
    normal_key, uniform_key = jax.random.split(rng_key)
    dtype, nodes = error.dtype, model.nodes
    noise = jax.random.normal(normal_key, (nodes + len(error),), dtype)
    noise_precision = model.measurement_precision(position)
    weighted_errors = noise_precision * model.measurement_noise(position._replace(batch=None))

    precision = 1 + loading**2 @ noise_precision
    error = loading @ weighted_errors / precision + noise[nodes:] / jnp.sqrt(precision)
    size = prior.sizes[size.astype(int)]
    precision = (SCATTER * size) ** -2 + noise_precision @ error**2
    mean = (1 / (SCATTER**2 * size) + weighted_errors @ error) / precision
    loading = mean + noise[:nodes] / jnp.sqrt(precision)
    log_weights = norm.logpdf(loading[:, None], prior.sizes, SCATTER * prior.sizes).sum(0)
    size = categorical(jax.random.uniform(uniform_key, (), dtype), log_weights)
    return position._replace(batch=SampleErrorState(error, loading, size.astype(dtype)))


build_kernel, as_top_level_api = gibbs_api(draw, SampleError)
