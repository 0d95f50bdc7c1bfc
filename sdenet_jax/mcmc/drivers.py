"""The Gibbs draw of each hidden driver's rate and course, given the path and the weights.

A driver's conditional is Gaussian with a tridiagonal precision. So its rate is drawn with the
course integrated out, and then the course exactly.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from sdenet_jax.core.causes import DRIVERS, LAST_VALUE
from sdenet_jax.core.linalg.random_numbers import categorical
from sdenet_jax.core.linalg.tridiagonal import factorise
from sdenet_jax.mcmc.base import gibbs_api
from sdenet_jax.path.components.bursts import Bursts
from sdenet_jax.path.components.causes import CommonCauses
from sdenet_jax.path.model import Model
from sdenet_jax.path.position import Position


def draw(rng_key: PRNGKeyArray, model: Model, position: Position) -> Position:
    """Draw each hidden driver's rate and course in turn.

    The course is drawn from its banded precision, as in Rue (2001).
    """
    prior, intervals = model.component(CommonCauses), model.intervals
    causes = prior.state(position)
    weight = model.step_weight(position) / position.process_variance[:, None]
    misfit = model.increments(position.path, model.quick_drift(position))
    precision, information = (intervals.total(weight * x) for x in (model.grid.step, misfit))

    def draw_one(information: Array, each: tuple[Array, ...]) -> tuple[Array, tuple[Array, Array]]:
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
        model.component(Bursts).factor(position)[model.nodes :],
        jax.random.uniform(uniform_key, (DRIVERS,), information.dtype),
        jax.random.normal(normal_key, causes.drivers.shape, information.dtype),
    )
    _, (drivers, rate) = jax.lax.scan(draw_one, information, each)
    return position._replace(causes=causes._replace(drivers=drivers, rate=rate))


build_kernel, as_top_level_api = gibbs_api(draw, CommonCauses)
