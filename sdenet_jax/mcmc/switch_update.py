"""The paper's link moves: each target either switches one link or updates its hyperparameters.

The weights are integrated out, and must be drawn again before any move that reads them.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from blackjax.base import SamplingAlgorithm
from jaxtyping import Array, PRNGKeyArray

from sdenet_jax.mcmc.base import State, as_algorithm, metropolis, select
from sdenet_jax.mcmc.slot_gibbs import LinkInfo
from sdenet_jax.model.model import Model
from sdenet_jax.model.position import Links, Position

WINDOW = 0.1
"""The width of the proposal for β."""


def build_kernel(switch_probability: float = 0.6, window: float = WINDOW) -> Callable:
    def kernel(
        rng_key: PRNGKeyArray, state: State, model: Model, step_size: Array
    ) -> tuple[State, LinkInfo]:
        position = state.position
        propose_key, uniform_key = jax.random.split(rng_key)
        target = jnp.arange(model.nodes)
        keys = jax.random.split(propose_key, (2, model.nodes))
        which, uniform = jax.random.uniform(uniform_key, (2, model.nodes), position.path.dtype)
        switched = jax.vmap(switch, (0, None, None, 0, 0))(
            keys[0], model, position, target, position.links
        )
        updated = jax.vmap(update, (0, None, None, 0, None, None))(
            keys[1], model, position, position.links, step_size, window
        )
        proposal, log_ratio = select(which < switch_probability, switched, updated)

        regression = model.regression(position.path, position.process_variance)
        both = jax.tree.map(lambda a, b: jnp.concatenate([a, b]), position.links, proposal)
        before, after = model.log_bayes_factors(regression, jnp.tile(target, 2), both).reshape(
            2, -1
        )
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


def switch(
    key: PRNGKeyArray, model: Model, position: Position, target: Array, links: Links
) -> tuple[Links, Array]:
    """Flip one link. Returns the proposal and the log of its prior and proposal ratios."""
    source_key, slot_key, scale_key, shape_key = jax.random.split(key, 4)
    source = jax.random.randint(source_key, (), 0, model.sources)
    holds = links.source == source
    is_removal = holds.any()
    empty = jnp.argmax(jnp.where(links.is_on, -1, jax.random.uniform(slot_key, holds.shape)))
    slot = jnp.where(is_removal, holds.argmax(), empty)
    # A link that is off has hyperparameters that follow their prior, which then cancels.
    location = position.scale_location[model.priors.links.group[source]]
    new = Links(
        jnp.where(is_removal, -1, source).astype(links.parent.dtype),
        model.priors.scale.sample(scale_key, location),
        jax.random.uniform(shape_key, links.shape.shape[1:], links.shape.dtype),
    )
    log_odds = model.priors.links.log_odds(position.source_level, target, source)
    addition = jnp.where(links.is_on.all(), -jnp.inf, log_odds)
    proposal = jax.tree.map(lambda old, value: old.at[slot].set(value), links, new)
    return proposal, jnp.where(is_removal, -log_odds, addition)


def update(
    key: PRNGKeyArray,
    model: Model,
    position: Position,
    links: Links,
    step_size: Array,
    window: float,
) -> tuple[Links, Array]:
    """Move every γ and β. Returns the proposal and the log of its prior and proposal ratios."""
    scale_key, shape_key = jax.random.split(key)
    noise = jax.random.normal(scale_key, links.log_scale.shape, links.log_scale.dtype)
    log_scale = jnp.log(jnp.abs(jnp.exp(links.log_scale) + step_size * noise))
    uniform = jax.random.uniform(shape_key, links.shape.shape, links.shape.dtype)
    shape = _window_start(links.shape, window) + window * uniform
    if model.curves.count == 1:
        shape = shape.at[:, -1].set(links.shape[:, -1])
    proposal = select(links.is_on, Links(links.parent, log_scale, shape), links)

    # The walk is symmetric in γ, and the prior is a density in log γ.
    after, before = (
        (model.log_scale_prior(x, position.scale_location) - x.log_scale).sum()
        for x in (proposal, links)
    )
    return proposal, after - before + window_log_ratio(links.shape, proposal.shape, window)


def _window_start(shape: Array, window: float) -> Array:
    return jnp.clip(shape - window / 2, 0, 1 - window)


def window_log_ratio(shape: Array, proposal: Array, window: float) -> Array:
    """The Hastings term: near 0 and 1 the window is off centre, so there may be no way back."""
    start = _window_start(proposal, window)
    return jnp.where(((shape >= start) & (shape <= start + window)).all(), 0, -jnp.inf)


def as_top_level_api(model: Model, step_size: float = 0.3) -> SamplingAlgorithm:
    return as_algorithm(build_kernel(), model, step_size)
