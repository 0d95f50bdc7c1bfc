"""The paper's link moves: each target either switches one link or updates its hyperparameters.

The weights are integrated out, and must be drawn again before any move that reads them.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from blackjax.base import SamplingAlgorithm
from jaxtyping import Array, PRNGKeyArray

from sdenet_jax.core.moves import State, as_algorithm, metropolis, select
from sdenet_jax.mcmc.slot_gibbs import LinkInfo
from sdenet_jax.path.model import Model
from sdenet_jax.path.position import Links, Position
from sdenet_jax.path.regression import log_bayes_factor

SCALE_STEP = 0.3
"""Of the random walk on γ, whose prior has mean 1."""
WINDOW = 0.1
"""The width of the proposal for β."""


def build_kernel(
    switch_probability: float = 0.6, window: float = WINDOW, axis: str | None = None
) -> Callable:
    """Build step 2 of the paper's Sampler 3, with corrected ratios.

    Args:
        switch_probability: The paper's P_S: that a target flips a link, and does not update.
        window: The width of the uniform proposal for β.
        axis: Inside `shard_map`, the name of the devices that share out the targets.

    Returns:
        A `kernel(rng_key, state, model, step_size)` that gives the new state and a `LinkInfo`.
    """

    def kernel(
        rng_key: PRNGKeyArray, state: State, model: Model, step_size: Array
    ) -> tuple[State, LinkInfo]:
        position = state.position
        switch_key, update_key, uniform_key = jax.random.split(rng_key, 3)
        target = jnp.arange(model.nodes)
        which, uniform = jax.random.uniform(uniform_key, (2, model.nodes), position.path.dtype)
        switched = switch(switch_key, model, position)
        updated = update(update_key, model, position, step_size, window)
        proposal, log_ratio = select(which < switch_probability, switched, updated)

        regression = model.conjugate_regression(position)
        both = jax.tree.map(lambda a, b: jnp.concatenate([a, b]), position.links, proposal)
        factors = model.solve_targets(
            log_bayes_factor, regression, (jnp.tile(target, 2), both), axis
        )
        before, after = factors.reshape(2, -1)
        result = metropolis(uniform, after - before + log_ratio)
        links = select(result.is_accepted, proposal, position.links)
        # Counting each outcome by its chance ranks even the links that were never accepted.
        rate = result.acceptance_rate[:, None]
        info = LinkInfo(
            jnp.maximum(jnp.hstack([position.links.source, proposal.source]), 0),
            jnp.hstack([position.links.is_on * (1 - rate), proposal.is_on * rate]),
            result.acceptance_rate,
        )
        return State(position._replace(links=links)), info

    return kernel


def switch(key: PRNGKeyArray, model: Model, position: Position) -> tuple[Links, Array]:
    """The proposal of the paper's Algorithm 1: flip one link of each target.

    Also returns the log of the prior and proposal ratios in (39).
    """
    source_key, slot_key, scale_key, shape_key = jax.random.split(key, 4)
    links, target = position.links, jnp.arange(model.nodes)
    source = jax.random.randint(source_key, (model.nodes, 1), 0, model.sources)
    holds = links.source == source
    is_removal = holds.any(1)
    empty = jnp.where(links.is_on, -1, jax.random.uniform(slot_key, holds.shape)).argmax(1)
    slot = jnp.where(is_removal, holds.argmax(1), empty)
    # A link that is off has hyperparameters that follow their prior, which then cancels.
    uniform = jax.random.uniform(shape_key, links.shape[:, :1].shape, links.shape.dtype)
    new = model.draw_links(scale_key, uniform, source, position)
    new = new._replace(parent=jnp.where(is_removal[:, None], -1, new.parent))
    log_odds = model.priors.links.log_odds(position.source_level, target, source[:, 0])
    addition = jnp.where(links.is_on.all(1), -jnp.inf, log_odds)
    proposal = jax.tree.map(lambda old, value: old.at[target, slot].set(value[:, 0]), links, new)
    return proposal, jnp.where(is_removal, -log_odds, addition)


def update(
    key: PRNGKeyArray, model: Model, position: Position, step_size: Array, window: float
) -> tuple[Links, Array]:
    """The proposal of the paper's Algorithm 2: move every γ and β, the latter as in (41).

    Also returns the log of each target's prior and proposal ratios in (43).
    """
    scale_key, shape_key = jax.random.split(key)
    links = position.links
    noise = jax.random.normal(scale_key, links.log_scale.shape, links.log_scale.dtype)
    log_scale = jnp.log(jnp.abs(jnp.exp(links.log_scale) + step_size * noise))
    uniform = jax.random.uniform(shape_key, links.shape.shape, links.shape.dtype)
    shape = _window_start(links.shape, window) + window * uniform
    if model.curves.count == 1:
        shape = shape.at[..., -1].set(links.shape[..., -1])
    proposal = select(links.is_on, Links(links.parent, log_scale, shape), links)

    # The walk is symmetric in γ, and the prior is a density in log γ.
    after, before = (
        (model.log_link_prior(x, position) - x.log_scale).sum(1) for x in (proposal, links)
    )
    hastings = jax.vmap(window_log_ratio, (0, 0, None))(links.shape, proposal.shape, window)
    return proposal, after - before + hastings


def _window_start(shape: Array, window: float) -> Array:
    return jnp.clip(shape - window / 2, 0, 1 - window)


def window_log_ratio(shape: Array, proposal: Array, window: float) -> Array:
    """The Hastings term: near 0 and 1 the window is off centre, so there may be no way back."""
    start = _window_start(proposal, window)
    return jnp.where(((shape >= start) & (shape <= start + window)).all(), 0, -jnp.inf)


def as_top_level_api(model: Model, step_size: float = SCALE_STEP) -> SamplingAlgorithm:
    """The paper's link move as a blackjax algorithm. Draw the weights after it.

    Args:
        model: The posterior to leave invariant.
        step_size: The standard deviation of the random walk on γ.
    """
    return as_algorithm(build_kernel(), model, step_size)
