"""The tuned path move: Hamiltonian Monte Carlo on Hilbert space, given the weights.

A kick, an exact rotation about a Gaussian reference and another kick amount to a leapfrog step
that kicks for tan(ε / 2) and drifts for sin(ε), with the reference's precision as its mass. That
form needs no reference mean, and it conserves energy exactly when the target is the reference.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from blackjax.base import SamplingAlgorithm
from jaxtyping import Array, ArrayLike, PRNGKeyArray

from sdenet_jax.mcmc.base import MetropolisInfo, State, as_algorithm, metropolis
from sdenet_jax.mcmc.reference import brownian, observation_terms
from sdenet_jax.model.model import Model
from sdenet_jax.model.position import Position


def build_kernel() -> Callable:
    def kernel(
        rng_key: PRNGKeyArray, state: State, model: Model, step_size: Array, num_steps: Array
    ) -> tuple[State, MetropolisInfo]:
        position = state.position
        velocity_key, uniform_key = jax.random.split(rng_key)
        jitter, uniform = jax.random.uniform(uniform_key, (2,), position.path.dtype)
        angle = step_size * (0.8 + 0.4 * jitter)
        drift = model.drift_function(position, fixed=True)
        pull, observed = observation_terms(model, position)
        mass = brownian(model, position.process_variance, pull + _link_stiffness(model, position))
        factor = mass.factor()

        def potential(path: Array) -> Array:
            process = model.innovations(path, drift(path)) ** 2 / position.process_variance[:, None]
            return (process + pull * (path - observed) ** 2).sum() / 2

        # The first pass only kicks, so that the gradient is compiled once.
        def leap(index: Array, carry: tuple) -> tuple:
            path, velocity, first_potential, _ = carry
            path += jnp.where(index > 0, jnp.sin(angle), 0) * velocity
            value, gradient = jax.value_and_grad(potential)(path)
            kicks = jnp.where((index > 0) & (index < num_steps), 2, 1)
            velocity -= kicks * jnp.tan(angle / 2) * factor.solve(gradient)
            return path, velocity, jnp.where(index > 0, first_potential, value), value

        start = factor.sample(velocity_key)
        zero = jnp.zeros((), start.dtype)
        proposal, end, before, after = jax.lax.fori_loop(
            0, num_steps + 1, leap, (position.path, start, zero, zero)
        )
        info = metropolis(uniform, before - after + mass.energy(start) - mass.energy(end))
        path = jnp.where(info.is_accepted, proposal, position.path)
        return State(position._replace(path=path)), info

    return kernel


def _link_stiffness(model: Model, position: Position) -> Array:
    """How firmly a node's own decay and its children hold its level at each point."""
    links = position.links
    strength = (model.coefficients(position) ** 2).sum(-1) / position.process_variance[:, None]
    total = jnp.zeros(model.sources, strength.dtype).at[links.source].add(strength)
    return total[: model.nodes, None] * model.grid.step * model.grid.is_dynamic


def as_top_level_api(model: Model, step_size: ArrayLike, num_steps: ArrayLike) -> SamplingAlgorithm:
    return as_algorithm(build_kernel(), model, step_size, num_steps)
