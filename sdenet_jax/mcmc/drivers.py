"""The Gibbs draw of each hidden driver's rate and course, given the path and the weights.

A driver's conditional is Gaussian with a tridiagonal precision. So its rate is drawn with the
course integrated out, and then the course exactly.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from blackjax.base import SamplingAlgorithm
from jaxtyping import Array, PRNGKeyArray

from sdenet_jax.mcmc.base import State, as_algorithm, categorical
from sdenet_jax.mcmc.reference import factorise
from sdenet_jax.model.components.causes import DRIVERS, LAST_VALUE
from sdenet_jax.model.model import Model


def build_kernel() -> Callable:
    """Build the draw of each hidden driver's rate and course in turn.

    The course is drawn from its banded precision, as in Rue (2001).

    Returns:
        A `kernel(rng_key, state, model)` that gives the new state and no info.
    """

    def kernel(rng_key: PRNGKeyArray, state: State, model: Model) -> tuple[State, None]:
        position, prior, intervals = state.position, model.causes, model.intervals
        causes = position.causes
        if prior is None or intervals is None or causes is None:
            return state, None
        weight = model.step_weight(position) / position.process_variance[:, None]
        misfit = model.increments(position.path, model.quick_drift(position))
        precision, information = (intervals.total(weight * x) for x in (model.grid.step, misfit))

        def draw(information: Array, each: tuple[Array, ...]) -> tuple[Array, tuple[Array, Array]]:
            course, loading, burst_factor, uniform, noise = each
            now, later = loading[:, 0], LAST_VALUE * loading[:, 1]

            def effect(course: Array) -> Array:
                return precision * (now[:, None] * course + later[:, None] * jnp.roll(course, 1))

            def ahead(values: Array) -> Array:
                return jnp.roll(values, -1, axis=-1)

            information += effect(course)
            step_precision = 1 / (prior.variance * burst_factor)
            diagonal = step_precision + now**2 @ precision
            diagonal += ahead(step_precision * prior.transition**2 + later**2 @ precision)
            factor = factorise(
                diagonal, ahead((now * later) @ precision - step_precision * prior.transition)
            )
            force = jnp.broadcast_to(now @ information + ahead(later @ information), diagonal.shape)
            centre = factor.forward(force)
            log_evidence = factor.pivot * centre**2 + jnp.log(step_precision.T / factor.pivot)
            rate = categorical(uniform, log_evidence.sum(0) / 2)
            course = factor.backward(centre + noise[:, None] / jnp.sqrt(factor.pivot))[rate]
            return information - effect(course), (course, rate.astype(course.dtype))

        uniform_key, normal_key = jax.random.split(rng_key)
        each = (
            causes.drivers,
            causes.effect[:, :DRIVERS].swapaxes(0, 1),
            model.driver_burst_factor(position),
            jax.random.uniform(uniform_key, (DRIVERS,), information.dtype),
            jax.random.normal(normal_key, causes.drivers.shape, information.dtype),
        )
        _, (drivers, rate) = jax.lax.scan(draw, information, each)
        return State(position._replace(causes=causes._replace(drivers=drivers, rate=rate))), None

    return kernel


def as_top_level_api(model: Model) -> SamplingAlgorithm:
    """This move as a blackjax algorithm. It has nothing to tune.

    Args:
        model: The posterior to leave invariant.
    """
    return as_algorithm(build_kernel(), model)
