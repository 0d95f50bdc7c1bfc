"""The paper's path move: preconditioned Crank-Nicolson, with the weights integrated out.

The weights are stale afterwards, and must be drawn again before any move that reads them.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from blackjax.base import SamplingAlgorithm
from jaxtyping import Array, ArrayLike, PRNGKeyArray

from sdenet_jax.mcmc.base import MetropolisInfo, State, as_algorithm, metropolis
from sdenet_jax.mcmc.reference import brownian, observation_terms
from sdenet_jax.model.model import Model


def build_kernel() -> Callable:
    def kernel(
        rng_key: PRNGKeyArray, state: State, model: Model, step_size: Array
    ) -> tuple[State, MetropolisInfo]:
        position = state.position
        noise_key, accept_key = jax.random.split(rng_key)
        pull, observed = observation_terms(model, position)
        brownian_path = brownian(model, position, pull)
        reference = brownian_path.factor()
        shift = brownian_path.spring * model.grid.step * model.common_forcing(position)
        mean = reference.solve(pull * observed + brownian_path.spread(shift))
        kept = jnp.sqrt(1 - step_size**2) * (position.path - mean)
        proposal = mean + kept + step_size * reference.sample(noise_key)

        # The proposal leaves the reference invariant, so only the links' share counts.
        def residual(path: Array) -> Array:
            regression = model.regression_at(position._replace(path=path))
            return model.log_bayes_factors(regression, jnp.arange(model.nodes), position.links)

        before, after = jax.lax.map(residual, jnp.stack([position.path, proposal]))
        info = metropolis(jax.random.uniform(accept_key), (after - before).sum())
        path = jnp.where(info.is_accepted, proposal, position.path)
        return State(position._replace(path=path)), info

    return kernel


def as_top_level_api(model: Model, step_size: ArrayLike) -> SamplingAlgorithm:
    return as_algorithm(build_kernel(), model, step_size)
