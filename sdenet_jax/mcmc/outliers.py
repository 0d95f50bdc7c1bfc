"""The Gibbs draw of which measurements are outliers."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from blackjax.base import SamplingAlgorithm
from jax.scipy.special import logit
from jaxtyping import PRNGKeyArray

from sdenet_jax.mcmc.base import State, as_algorithm
from sdenet_jax.model.model import Model


def build_kernel() -> Callable:
    """Build the Bernoulli draw of each measurement's outlier flag, given the path and λ.

    The noise is Box and Tiao's (1968) mixture of two normals. Gaussian noise has no flags.

    Returns:
        A `kernel(rng_key, state, model)` that gives the new state and no info.
    """

    def kernel(rng_key: PRNGKeyArray, state: State, model: Model) -> tuple[State, None]:
        position, prior, weight = state.position, model.priors.outliers, model.grid.measured_weight
        if prior is None:
            return state, None
        squares = weight * model.measurement_noise(position) ** 2
        surprise = (
            squares / position.measurement_variance[:, None] * (1 - 1 / model.outlier_inflation)
        )
        log_factor = jnp.where(weight > 0, surprise - jnp.log(model.outlier_inflation), 0) / 2
        outliers = jax.random.bernoulli(
            rng_key, jax.nn.sigmoid(logit(prior.probability) + log_factor)
        )
        return State(position._replace(outliers=outliers.astype(weight.dtype))), None

    return kernel


def as_top_level_api(model: Model) -> SamplingAlgorithm:
    """This move as a blackjax algorithm. It has nothing to tune.

    Args:
        model: The posterior to leave invariant.
    """
    return as_algorithm(build_kernel(), model)
