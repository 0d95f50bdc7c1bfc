"""The collapsed sampler's sweep."""

from collections.abc import Callable

import jax
from blackjax.base import SamplingAlgorithm
from jaxtyping import PRNGKeyArray

from sdenet_jax.mcmc.base import State, as_algorithm
from sdenet_jax.mcmc.collapsed import hyperparameters, rows
from sdenet_jax.model.collapsed.model import CollapsedModel


def build_kernel() -> Callable:
    """A `kernel(rng_key, state, model)` that moves the hyperparameters and then every row."""
    move_shared, move_rows = hyperparameters.build_kernel(), rows.build_kernel()

    def kernel(
        rng_key: PRNGKeyArray, state: State, model: CollapsedModel
    ) -> tuple[State, rows.RowsInfo]:
        shared_key, rows_key = jax.random.split(rng_key)
        return move_rows(rows_key, move_shared(shared_key, state, model)[0], model)

    return kernel


def collapsed_gibbs(model: CollapsedModel) -> SamplingAlgorithm:
    """One sweep of the collapsed sampler, as a blackjax algorithm. It has nothing to tune.

    The mean of `info.link_probability` over sweeps estimates each link's probability.

    Args:
        model: The posterior to sample. Under `jit` it may be traced, as `model.tempered` gives it.
    """
    return as_algorithm(build_kernel(), model)
