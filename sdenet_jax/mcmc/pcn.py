"""The paper's path move: preconditioned Crank-Nicolson, with the weights integrated out.

The weights are stale afterwards, and must be drawn again before any move that reads them.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from blackjax.base import SamplingAlgorithm
from jaxtyping import Array, ArrayLike, PRNGKeyArray

from sdenet_jax.core.linalg.forms import map_each
from sdenet_jax.core.moves import MetropolisInfo, State, as_algorithm, metropolis
from sdenet_jax.path.model import Model
from sdenet_jax.path.reference import brownian, observation_terms


def build_kernel() -> Callable:
    """Build the pCN move for the whole path, with the weights integrated out.

    It is step 1 of the paper's Sampler 3, with the target (28) and the ratio (36), after Cotter
    et al. (2013).

    Returns:
        A `kernel(rng_key, state, model, step_size)` that gives the new state and a
        `MetropolisInfo`.
    """

    def kernel(
        rng_key: PRNGKeyArray, state: State, model: Model, step_size: Array
    ) -> tuple[State, MetropolisInfo]:
        position = state.position
        noise_key, accept_key = jax.random.split(rng_key)
        point_precision, observed = observation_terms(model, position)
        prior_path = brownian(model, position, point_precision)
        reference = prior_path.factor()
        shift = prior_path.step_precision * model.grid.step * model.forcing(position)
        mean = reference.solve(point_precision * observed + prior_path.residuals_transposed(shift))
        kept = jnp.sqrt(1 - step_size**2) * (position.path - mean)
        proposal = mean + kept + step_size * reference.sample(noise_key)

        # The proposal leaves the reference invariant, so only the links' share counts.
        def residual(path: Array) -> Array:
            return model.log_bayes_factors(position._replace(path=path))

        before, after = map_each(residual, jnp.stack([position.path, proposal]))
        info = metropolis(jax.random.uniform(accept_key), (after - before).sum())
        path = jnp.where(info.is_accepted, proposal, position.path)
        return State(position._replace(path=path)), info

    return kernel


def as_top_level_api(model: Model, step_size: ArrayLike) -> SamplingAlgorithm:
    """The pCN move as a blackjax algorithm. Draw the weights after it.

    Args:
        model: The posterior to leave invariant.
        step_size: In (0, 1]. At 1 the proposal is an independent draw of the reference.
    """
    return as_algorithm(build_kernel(), model, step_size)
