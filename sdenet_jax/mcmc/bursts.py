"""The Gibbs draw of the tail's weight, with the bursts summed out, and then of the bursts."""

import jax
import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from sdenet_jax.core.linalg.random_numbers import categorical
from sdenet_jax.mcmc.base import gibbs_api
from sdenet_jax.path.components.bursts import Bursts
from sdenet_jax.path.components.causes import CommonCauses
from sdenet_jax.path.model import Model
from sdenet_jax.path.position import BurstState, Position


def draw(rng_key: PRNGKeyArray, model: Model, position: Position) -> Position:
    """Draw the weight of the process noise's tail, and then each interval's variance factor."""
    prior, intervals = model.component(Bursts), model.intervals
    innovations = model.innovations(position.path, model.quick_drift(position))
    squares = intervals.total(innovations**2) / position.process_variance[:, None]
    count = intervals.total(model.grid.is_dynamic.astype(squares.dtype))
    if position.causes is not None:
        hidden = model.component(CommonCauses).driver_innovations(position.causes)
        squares = jnp.concatenate([squares, hidden**2])
        count = jnp.concatenate([count, jnp.ones_like(hidden)])

    factors = prior.factors[:, None]
    log_likelihood = -(squares.ravel() / factors + count.ravel() * jnp.log(factors)) / 2
    likelihood = jnp.exp(log_likelihood - log_likelihood.max(0))
    chance = jnp.exp(prior.log_chance)
    uniform = jax.random.uniform(rng_key, (squares.size + 1,), squares.dtype)
    tail = categorical(uniform[0], prior.tail_log_prior + jnp.log(chance @ likelihood).sum(1))
    cumulative = jnp.tril(jnp.ones((len(factors),) * 2, chance.dtype) * chance[tail]) @ likelihood
    level = (cumulative[:-1] <= uniform[1:] * cumulative[-1]).sum(0).reshape(squares.shape)
    bursts = BurstState(level.astype(squares.dtype), tail.astype(squares.dtype))
    return position._replace(bursts=bursts)


build_kernel, as_top_level_api = gibbs_api(draw, Bursts)
