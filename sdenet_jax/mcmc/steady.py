"""What steady states add to a sweep: their weights, and a Gaussian stand-in for their Jacobian."""

import jax
import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from sdenet_jax.core.linalg.random_numbers import categorical, gamma
from sdenet_jax.mcmc.base import gibbs_api
from sdenet_jax.path.components.steady_states import SteadyStates
from sdenet_jax.path.model import Model
from sdenet_jax.path.position import Position
from sdenet_jax.path.regression import DecayTerm

_CELLS = 256
"""Of the auxiliary variable's grid: sixteen to a standard deviation."""
_FIRST_DECAY = 0.3
"""For a chain that has no weights yet."""


def draw_decay_term(key: PRNGKeyArray, model: Model, position: Position) -> DecayTerm | None:
    """An auxiliary variable m, given which the Jacobian aᴺ of a node's decay a is Gaussian in a.

    By scaling, ∫ mᴺ N(a; m, κ²m²) dm is a constant times aᴺ. So draw m from that integrand, and
    the weights stay conjugate. It is cut off eight deviations from its peak, where it is nil.
    """
    if not model.has(SteadyStates):
        return None
    count = model.component(SteadyStates).count
    # A wider kernel would leave the integrand in u = a / m without a peak.
    variance = 1 / (8 * jnp.maximum(count + 1, 20))
    peak = (1 + jnp.sqrt(1 - 4 * variance * (count + 1))) / 2
    width = 16 * jnp.sqrt(variance) / _CELLS
    lower = peak[:, None] + width[:, None] * (jnp.arange(_CELLS) - _CELLS // 2)
    middle = lower + width[:, None] / 2
    log_weights = -(count + 1)[:, None] * jnp.log(middle)
    log_weights -= (middle - 1) ** 2 / (2 * variance[:, None])
    pick, within = jax.random.uniform(key, (2, model.nodes), count.dtype)
    ratio = lower[:, 0] + width * (categorical(pick, log_weights) + within)
    decay = model.decay(position)
    mean = jnp.where(decay > 0, decay, _FIRST_DECAY) / ratio
    return DecayTerm(mean, (count > 0) / (variance * mean**2), model.unit_features)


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
