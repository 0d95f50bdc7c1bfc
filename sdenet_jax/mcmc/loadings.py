"""Gibbs draws of which nodes each common cause reaches, and of its loadings there.

`slot_gibbs` makes these draws in its own tableau, with the links' weights integrated out as well,
so that a cause can take a link's place. The kernel here makes them given those weights.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import logit
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from sdenet_jax.core.causes import CAUSES
from sdenet_jax.core.linalg.blocks import block_max, map_blocks
from sdenet_jax.core.linalg.forms import repeat_while
from sdenet_jax.core.linalg.precision import in_double_precision
from sdenet_jax.core.linalg.tableau import Tableau
from sdenet_jax.mcmc.base import gibbs_api
from sdenet_jax.path.components.causes import CommonCauses
from sdenet_jax.path.model import Model
from sdenet_jax.path.position import Position


class Offers(NamedTuple):
    """The causes as candidates. They are the last entries of a target's tableau."""

    is_reached: Bool[Array, "*target cause"]
    threshold: Float[Array, "*target cause"]
    """Drawn so that a cause is taken if its log Bayes factor is above it."""


def draw_offers(key: PRNGKeyArray, model: Model, position: Position) -> tuple[Offers, Array]:
    """Every target's offers, and the causes' signals for standard normal loadings."""
    causes, dtype = position.causes, position.path.dtype
    if causes is None:
        nothing = jnp.zeros((model.nodes, 0), dtype)
        return Offers(nothing > 0, nothing), jnp.zeros((0, 2, len(model.grid.step)), dtype)
    prior = model.component(CommonCauses)
    uniform = jax.random.uniform(key, causes.is_reached.shape, dtype)
    threshold = logit(uniform) - prior.log_odds[causes.reach.astype(int)]
    scale = prior.scales[causes.scale.astype(int), None, None]
    return Offers(causes.is_reached > 0, threshold), scale * prior.signals(causes, model.intervals)


def offered_entries(tableau: Tableau, is_reached: Array) -> Array:
    """The entry of each cause that reaches the target, and −1 for the others."""
    entries = tableau.projection.shape[1]
    return jnp.where(is_reached, jnp.arange(entries - len(is_reached), entries), -1)


def choose_causes(tableau: Tableau, offers: Offers) -> tuple[Tableau, Array]:
    """Draw each cause's presence in turn. Those present must have been swept in.

    Few draws change anything, so the loop goes from one change straight to the next.
    """
    causes = len(offers.threshold)
    first, cause = tableau.projection.shape[1] - causes, jnp.arange(causes)

    def next_change(tableau: Tableau, is_reached: Array, start: Array) -> Array:
        log_factor = tableau.log_bayes_factors(jnp.pad(is_reached, (first, 0)))[first:]
        changes = ((log_factor > offers.threshold) != is_reached) & (cause >= start)
        return jnp.where(changes, cause, causes).min()

    def change(carry: tuple[Tableau, Array, Array]) -> tuple[Tableau, Array, Array]:
        tableau, is_reached, start = carry
        due = next_change(tableau, is_reached, start)
        direction = jnp.where(cause == due, jnp.where(is_reached, -1, 1), 0).sum()
        return tableau.sweep(first + due, direction), is_reached ^ (cause == due), due + 1

    start = tableau, offers.is_reached, jnp.zeros((), cause.dtype)
    return repeat_while(lambda carry: block_max(causes - carry[2]) > 0, change, start, causes)[:2]


def with_loadings(model: Model, position: Position, is_reached: Array, weights: Array) -> Position:
    """From the causes' `weights` in the tableau, which are standard normal under the prior."""
    if (causes := position.causes) is None:
        return position
    scale = model.component(CommonCauses).scales[causes.scale.astype(int), None]
    loading = scale * weights[..., :2]
    causes = causes._replace(is_reached=is_reached.astype(loading.dtype), loading=loading)
    return position._replace(causes=causes)


def draw(rng_key: PRNGKeyArray, model: Model, position: Position) -> Position:
    """Draw each node's common causes and their loadings, given the weights.

    Each cause is a spike-and-slab regressor, whose loading is integrated out to decide on it.
    """
    offer_key, noise_key = jax.random.split(rng_key)
    offers, signals = draw_offers(offer_key, model, position)
    noise = jax.random.normal(noise_key, (model.nodes, 2 * CAUSES), signals.dtype)
    weight = model.step_weight(position) / position.process_variance[:, None]
    misfit = model.increments(position.path, model.quick_drift(position._replace(causes=None)))

    def move_all(signals: Array, targets: tuple) -> tuple[Array, Array]:
        rows = signals.swapaxes(0, 1).reshape(2 * CAUSES, -1)

        def move(precision: Array, information: Array, offers: Offers, noise: Array) -> tuple:
            tableau = Tableau.of((rows * precision) @ rows.T, rows @ information, 2)
            tableau = tableau.sweep_in(offered_entries(tableau, offers.is_reached))
            tableau, is_reached = choose_causes(tableau, offers)
            entries = offered_entries(tableau, is_reached)
            return is_reached, tableau.draw_weights(entries, noise, CAUSES)

        return map_blocks(move, targets, rows.size)

    targets = weight * model.grid.step, weight * misfit, offers, noise
    drawn = in_double_precision(move_all, signals, targets)
    return with_loadings(model, position, *drawn)


build_kernel, as_top_level_api = gibbs_api(draw, CommonCauses)
