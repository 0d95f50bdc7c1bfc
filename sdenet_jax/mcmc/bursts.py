"""The Gibbs draw of the tail's weight, with the bursts summed out, and then of the bursts."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from blackjax.base import SamplingAlgorithm
from jaxtyping import PRNGKeyArray

from sdenet_jax.mcmc.base import State, as_algorithm, categorical
from sdenet_jax.model.model import Model
from sdenet_jax.model.position import Bursts


def build_kernel() -> Callable:
    """Build the draw of the process noise's tail, and of each interval's variance factor.

    The noise is a finite scale mixture of normals. It does nothing if the model has no bursts.

    Returns:
        A `kernel(rng_key, state, model)` that gives the new state and no info.
    """

    def kernel(rng_key: PRNGKeyArray, state: State, model: Model) -> tuple[State, None]:
        position, prior, intervals = state.position, model.bursts, model.intervals
        if prior is None or intervals is None or position.bursts is None:
            return state, None
        innovations = model.innovations(position.path, model.quick_drift(position))
        squares = intervals.total(innovations**2) / position.process_variance[:, None]
        count = intervals.total(model.grid.is_dynamic.astype(squares.dtype))
        if model.causes is not None and position.causes is not None:
            surprise = model.causes.driver_innovations(position.causes)
            squares = jnp.concatenate([squares, surprise**2])
            count = jnp.concatenate([count, jnp.ones_like(surprise)])

        factors = prior.factors[:, None]
        log_likelihood = -(squares.ravel() / factors + count.ravel() * jnp.log(factors)) / 2
        likelihood = jnp.exp(log_likelihood - log_likelihood.max(0))
        chance = jnp.exp(prior.log_chance)
        uniform = jax.random.uniform(rng_key, (squares.size + 1,), squares.dtype)
        tail = categorical(uniform[0], prior.tail_log_prior + jnp.log(chance @ likelihood).sum(1))
        cumulative = (
            jnp.tril(jnp.ones((len(factors),) * 2, chance.dtype) * chance[tail]) @ likelihood
        )
        level = (cumulative[:-1] <= uniform[1:] * cumulative[-1]).sum(0).reshape(squares.shape)
        bursts = Bursts(level.astype(squares.dtype), tail.astype(squares.dtype))
        return State(position._replace(bursts=bursts)), None

    return kernel


def as_top_level_api(model: Model) -> SamplingAlgorithm:
    """This move as a blackjax algorithm. It has nothing to tune.

    Args:
        model: The posterior to leave invariant.
    """
    return as_algorithm(build_kernel(), model)
