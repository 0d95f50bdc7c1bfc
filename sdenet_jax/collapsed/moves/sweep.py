"""The collapsed sampler's sweep."""

from collections.abc import Callable

import jax
from blackjax.base import SamplingAlgorithm
from jaxtyping import PRNGKeyArray

from sdenet_jax.collapsed.model import CollapsedModel
from sdenet_jax.collapsed.moves import hyperparameters, rows
from sdenet_jax.core.moves import Moves, State, as_algorithm, checked_moves, run_moves


def build_kernel(extra: Moves = None) -> Callable:
    """A `kernel(rng_key, state, model)` that moves the hyperparameters and then every row.

    Any `extra` moves come first, so that the rows' info is of the state that is returned.
    """
    extra = checked_moves(extra)
    move_shared, move_rows = hyperparameters.build_kernel(), rows.build_kernel()

    def kernel(
        rng_key: PRNGKeyArray, state: State, model: CollapsedModel
    ) -> tuple[State, rows.RowsInfo]:
        keys = jax.random.split(rng_key, 2 + len(extra))
        state = run_moves(extra, keys[2:], state, model)
        return move_rows(keys[1], move_shared(keys[0], state, model)[0], model)

    return kernel


def collapsed_gibbs(model: CollapsedModel, moves: Moves = None) -> SamplingAlgorithm:
    """One sweep of the collapsed sampler, as a blackjax algorithm. It has nothing to tune.

    The mean of `info.link_probability` over sweeps estimates each link's probability.

    Args:
        model: The posterior to sample. Under `jit` it may be traced, as `model.tempered` gives it.
        moves: Further moves of each sweep, each a `move(key, state, model) -> (state, info)`.
    """
    return as_algorithm(build_kernel(moves), model)
