"""The tuned path move: Hamiltonian Monte Carlo on Hilbert space, given the weights.

A kick, an exact rotation about a Gaussian reference and another kick amount to a leapfrog step
that kicks for tan(ε / 2) and drifts for sin(ε), with the reference's precision as its mass. That
form needs no reference mean, and it conserves energy exactly when the target is the reference.

Any force keeps the posterior as long as the accept step has the exact energy, so the costly part
of the force is worked out in single precision.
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
from sdenet_jax.model.precision import with_bits


def build_kernel() -> Callable:
    def kernel(
        rng_key: PRNGKeyArray, state: State, model: Model, step_size: Array, num_steps: Array
    ) -> tuple[State, MetropolisInfo]:
        position = state.position
        velocity_key, uniform_key = jax.random.split(rng_key)
        jitter, uniform = jax.random.uniform(uniform_key, (2,), position.path.dtype)
        angle = step_size * (0.8 + 0.4 * jitter)
        pull, observed = observation_terms(model, position)
        mass = brownian(model, position.process_variance, pull + _link_stiffness(model, position))
        factor = mass.factor()
        exact = _process_energy(model, position)
        rough_gradient = jax.grad(_process_energy(*with_bits(32, (model, position))))

        def potential(path: Array) -> Array:
            return exact(path) + (pull * (path - observed) ** 2).sum() / 2

        # The first pass only kicks, so that the gradient is compiled once.
        def leap(index: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            path, velocity = carry
            path += jnp.where(index > 0, jnp.sin(angle), 0) * velocity
            gradient = rough_gradient(path.astype(jnp.float32)) + pull * (path - observed)
            kicks = jnp.where((index > 0) & (index < num_steps), 2, 1)
            return path, velocity - kicks * jnp.tan(angle / 2) * factor.solve(gradient)

        start = factor.sample(velocity_key)
        proposal, end = jax.lax.fori_loop(0, num_steps + 1, leap, (position.path, start))
        before, after = jax.lax.map(potential, jnp.stack([position.path, proposal]))
        info = metropolis(uniform, before - after + mass.energy(start) - mass.energy(end))
        path = jnp.where(info.is_accepted, proposal, position.path)
        return State(position._replace(path=path)), info

    return kernel


def _process_energy(model: Model, position: Position) -> Callable[[Array], Array]:
    drift, variance = model.drift_function(position, fixed=True), position.process_variance
    return lambda path: (model.innovations(path, drift(path)) ** 2 / variance[:, None]).sum() / 2


def _link_stiffness(model: Model, position: Position) -> Array:
    """How firmly a node's own decay and its children hold its level at each point."""
    links = position.links
    strength = (model.coefficients(position) ** 2).sum(-1) / position.process_variance[:, None]
    total = jnp.zeros(model.sources, strength.dtype).at[links.source].add(strength)
    return total[: model.nodes, None] * model.grid.step * model.grid.is_dynamic


def as_top_level_api(model: Model, step_size: ArrayLike, num_steps: ArrayLike) -> SamplingAlgorithm:
    return as_algorithm(build_kernel(), model, step_size, num_steps)
