"""The conjugate draws of σ and λ, which are independent given the path and the weights."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from blackjax.base import SamplingAlgorithm
from jaxtyping import PRNGKeyArray

from sdenet_jax.mcmc.base import State, as_algorithm
from sdenet_jax.model.model import Model


def build_kernel() -> Callable:
    """Build the inverse-gamma draws of σ and λ, given the path and the weights.

    They are the last two steps of Sampler 3 in Wang, Jin and Gonçalves.

    Returns:
        A `kernel(rng_key, state, model)` that gives the new state and no info.
    """

    def kernel(rng_key: PRNGKeyArray, state: State, model: Model) -> tuple[State, None]:
        position, grid, priors = state.position, model.grid, model.priors
        path = position.path
        innovations = model.innovations(
            path, model.quick_drift(position), model.step_weight(position)
        )
        squares = (model.measurement_weight(position) * model.measurement_noise(position) ** 2).sum(
            1
        )
        count = (grid.measured_weight > 0).sum(1)
        if model.shared_measurement_variance:
            squares, count = squares.sum(keepdims=True), count.sum(keepdims=True)

        shape = [
            priors.process.shape + grid.is_dynamic.sum(1) / 2,
            priors.measurement.shape + count / 2,
        ]
        gamma = jax.random.gamma(rng_key, jnp.concatenate(shape), dtype=path.dtype)
        process = (position.process_floor + (innovations**2).sum(1) / 2) / gamma[: model.nodes]
        measurement = (position.measurement_floor + squares / 2) / gamma[model.nodes :]
        position = position._replace(process_variance=process, measurement_variance=measurement)
        return State(position), None

    return kernel


def as_top_level_api(model: Model) -> SamplingAlgorithm:
    """This move as a blackjax algorithm. It has nothing to tune.

    Args:
        model: The posterior to leave invariant.
    """
    return as_algorithm(build_kernel(), model)
