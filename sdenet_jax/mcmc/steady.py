"""What steady states add to a sweep: their weights, and their Jacobian in the link move.

The Jacobian ties the targets together, so they move in turn. In one target's weights it is the
product, over its N states, of a *net decay*: its own, less what its loops give back. The link move
sees the Nth power of their mean, and a Metropolis step corrects for how the states differ.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from sdenet_jax.core.linalg.random_numbers import categorical, gamma
from sdenet_jax.core.linalg.small_matrices import invert
from sdenet_jax.mcmc.base import gibbs_api
from sdenet_jax.path.components.steady_states import SteadyStates
from sdenet_jax.path.model import Model, balance_at
from sdenet_jax.path.position import Position
from sdenet_jax.path.regression import DecayTerm

_CELLS = 256
"""Of the auxiliary variable's grid: sixteen to a standard deviation."""
_FIRST_DECAY = 0.3
"""For a chain that has no weights yet."""


def stand_in(uniform: Float[Array, " 2"], count: Array, decay: Array) -> tuple[Array, Array]:
    """The mean m and the precision of a Gaussian, given which the Jacobian aᴺ is that in a.

    By scaling, ∫ mᴺ N(a; m, κ²m²) dm is a constant times aᴺ. So draw m from that integrand, and
    the weights stay conjugate. It is cut off eight deviations from its peak, where it is nil.
    """
    # A wider kernel would leave the integrand in u = a / m without a peak.
    variance = 1 / (8 * jnp.maximum(count + 1, 20))
    peak = (1 + jnp.sqrt(1 - 4 * variance * (count + 1))) / 2
    width = 16 * jnp.sqrt(variance) / _CELLS
    middle = peak + width * (jnp.arange(_CELLS) + 0.5 - _CELLS // 2)
    log_weights = -(count + 1) * jnp.log(middle) - (middle - 1) ** 2 / (2 * variance)
    mean = decay / (middle[categorical(uniform[0], log_weights)] + width * (uniform[1] - 0.5))
    return mean, (count > 0) / (variance * mean**2)


def move_in_turn(
    model: Model,
    move: Callable[..., tuple],
    rows: tuple,
    position: Position,
    uniform: Float[Array, "target 3"],
) -> tuple[Any, Bool[Array, " target"]]:
    """Each target's proposal, and whether it is accepted.

    `move(decay_term, target, *row)` gives the links and their weights first. It must be reversible.
    """
    states, node = model.component(SteadyStates), jnp.arange(model.nodes)

    def advance(inverse: Array, each: tuple) -> tuple[Array, tuple]:
        target, before, decay, uniform, row = each
        count, is_free = states.count[target], (states.clamped != target).all(1)
        shift = jnp.broadcast_to(inverse[:, target], (len(is_free), model.nodes))
        shift = states.under_clamps(inverse, shift)
        counts = (is_free & (decay > 0))[:, None]
        # How far each node follows the target in each state does not depend on the target's row.
        follows = jnp.where(counts, shift / shift[:, target, None], node == target)
        usual = jnp.where(count > 0, is_free @ follows / count, node == target)
        net = jnp.where(decay > 0, decay * (usual @ before), _FIRST_DECAY)
        feedback = jnp.tile(usual, model.curves.count) * states.slopes
        term = DecayTerm(*stand_in(uniform, count, net), feedback, model.unit_features)
        links, weights, *_ = moved = move(term, target, *row)

        roots = model.unit_features @ model.link_roots(links)
        gains = (roots * weights[: model.slots, : roots.shape[-1]]).sum(-1)
        after = states.balance(target, model.signal_index(links, target), gains)
        old, new = (
            jnp.log(jnp.abs(follows @ x / (usual @ x))).sum(where=is_free) for x in (before, after)
        )
        decays = gains.sum(where=links.source == target) < 0
        is_accepted = (decays & (jnp.log(uniform[2]) < new - old)) | (decay <= 0) | (count == 0)
        # Sherman and Morrison's formula, for a matrix with one row replaced.
        change = jnp.where(is_accepted, after - before, 0) @ inverse
        inverse -= inverse[:, target, None] * change / (1 + change[target])
        return inverse, (moved, is_accepted)

    balance = balance_at(model, position)
    each = node, balance, model.decay(position), uniform, rows
    return jax.lax.scan(advance, invert(balance)[0], each)[1]


def draw(rng_key: PRNGKeyArray, model: Model, position: Position) -> Position:
    """Draw how closely each node rests in the steady states, from its gamma conditional."""
    prior = model.component(SteadyStates)
    innovations = model.innovations(position.path, model.quick_drift(position))
    squares = (innovations**2 * model.grid.is_steady).sum(1) / position.process_variance
    weight = gamma(rng_key, prior.weight_shape + prior.count / 2) / (
        prior.weight_shape + squares / 2
    )
    return position._replace(steady_weight=weight)


build_kernel, as_top_level_api = gibbs_api(draw, SteadyStates)
