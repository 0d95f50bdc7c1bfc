"""What steady states add to a sweep: their weights, and a Gaussian stand-in for their Jacobian."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from blackjax.base import SamplingAlgorithm
from jaxtyping import PRNGKeyArray

from sdenet_jax.mcmc.base import State, as_algorithm, categorical
from sdenet_jax.model.model import Model
from sdenet_jax.model.position import Position
from sdenet_jax.model.regression import DecayTerm

_CELLS = 256
_FIRST_DECAY = 0.3
"""For a chain that has no weights yet."""


def draw_decay_term(key: PRNGKeyArray, model: Model, position: Position) -> DecayTerm | None:
    """An auxiliary variable m, given which the Jacobian aᴺ of a node's decay a is Gaussian in a.

    By scaling, ∫ mᴺ N(a; m, κ²m²) dm is a constant times aᴺ. So draw m from that integrand, and
    the weights stay conjugate. It is cut off eight deviations from its peak, where it is nil.
    """
    if model.steady is None:
        return None
    count = model.steady.count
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
    return DecayTerm(mean, (count > 0) / (variance * mean**2), model.steady.unit_features)


def build_kernel() -> Callable:
    """Build the gamma draw of how closely each node rests in the steady states.

    It does nothing if the model has none.

    Returns:
        A `kernel(rng_key, state, model)` that gives the new state and no info.
    """

    def kernel(rng_key: PRNGKeyArray, state: State, model: Model) -> tuple[State, None]:
        position, prior = state.position, model.steady
        if prior is None:
            return state, None
        innovations = model.innovations(position.path, model.quick_drift(position))
        squares = (innovations**2 * model.grid.is_steady).sum(1) / position.process_variance
        gamma = jax.random.gamma(rng_key, prior.weight_shape + prior.count / 2, dtype=squares.dtype)
        weight = gamma / (prior.weight_shape + squares / 2)
        return State(position._replace(steady_weight=weight)), None

    return kernel


def as_top_level_api(model: Model) -> SamplingAlgorithm:
    """This move as a blackjax algorithm. It has nothing to tune.

    Args:
        model: The posterior to leave invariant.
    """
    return as_algorithm(build_kernel(), model)
