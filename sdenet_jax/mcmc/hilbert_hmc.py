"""The tuned path move: Hamiltonian Monte Carlo on Hilbert space, given the weights.

A kick, an exact rotation about a Gaussian reference and another kick amount to a leapfrog step
that kicks for tan(ε / 2) and drifts for sin(ε), with the reference's precision as its mass. That
form needs no reference mean, and it conserves energy exactly when the target is the reference.

Any force keeps the posterior as long as the accept step has the exact energy, so the costly part
of the force is worked out in single precision.

The samples' shared errors or their loadings move too. The path is carried along, since precise
measurements would otherwise hold them still.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from blackjax.base import SamplingAlgorithm
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from sdenet_jax.core.linalg.forms import map_each, repeat
from sdenet_jax.core.linalg.precision import with_bits
from sdenet_jax.core.linalg.tridiagonal import Tridiagonal
from sdenet_jax.core.moves import MetropolisInfo, State, as_algorithm, metropolis, select
from sdenet_jax.path.components.sample_error import SCATTER, SampleError
from sdenet_jax.path.model import Model
from sdenet_jax.path.position import Position, SampleErrorState
from sdenet_jax.path.reference import brownian, observation_terms

_BENDING = 2.0
"""Errors that alternate in sign are twice as stiff as the diagonal of their curvature says."""


class _Coordinates(NamedTuple):
    path: Float[Array, "node point"]
    """With any change in the sample error added, so that such a change leaves the fit alone."""
    sample_error: Float[Array, " row_and_node"]
    """The samples' errors and then their loadings."""


def build_kernel() -> Callable:
    """Build the Hamiltonian move for the whole path, given the weights.

    It takes the place of step 1 of the paper's Sampler 3. The integrator is that of Beskos, Pinski,
    Sanz-Serna and Stuart (2011).

    Returns:
        A `kernel(rng_key, state, model, step_size, num_steps, most_steps=None)` that gives the new
        state and a `MetropolisInfo`. An accelerator needs `most_steps`, a fixed bound on a traced
        `num_steps`, in order to run without asking the host.
    """

    def kernel(
        rng_key: PRNGKeyArray,
        state: State,
        model: Model,
        step_size: Array,
        num_steps: Array,
        most_steps: int | None = None,
    ) -> tuple[State, MetropolisInfo]:
        position, dtype = state.position, state.position.path.dtype
        velocity_key, uniform_key, error_key = jax.random.split(rng_key, 3)
        jitter, uniform, coin = jax.random.uniform(uniform_key, (3,), dtype)
        angle = step_size * (0.8 + 0.4 * jitter)
        point_precision, _ = observation_terms(model, position)
        dynamics = brownian(model, position, _link_precision(model, position))
        mass = dynamics._replace(point_precision=dynamics.point_precision + point_precision)
        factor = mass.factor()
        origin, locate, error_mass, is_free = _coordinates(model, position, dynamics, coin < 0.5)
        moving = [each for each in model.components if isinstance(each, SampleError)]
        exact = _process_energy(model, position)
        rough_gradient = jax.grad(_process_energy(*with_bits(32, (model, position))))

        def other_energy(position: Position) -> Array:
            prior = sum(each.log_prior(model, position) for each in moving)
            return -model.log_observation(position).sum() - prior

        def linearised(place: _Coordinates) -> Array:
            """It has the potential's gradient."""
            moved = locate(place)
            slope = rough_gradient(jax.lax.stop_gradient(moved.path).astype(jnp.float32))
            return (slope * moved.path).sum() + other_energy(moved)

        def energy(phase: tuple[_Coordinates, _Coordinates]) -> Array:
            moved, velocity = locate(phase[0]), phase[1]
            kinetic = mass.energy(velocity.path) + error_mass @ velocity.sample_error**2 / 2
            return exact(moved.path) + other_energy(moved) + kinetic

        # The first pass only kicks, so that the gradient is compiled once.
        def leap(index: Array, phase: tuple[_Coordinates, _Coordinates]) -> tuple:
            stride = jnp.where(index > 0, jnp.sin(angle), 0)
            place = jax.tree.map(lambda x, velocity: x + stride * velocity, *phase)
            gradient = jax.grad(linearised)(place)
            push = _Coordinates(
                factor.solve(gradient.path), is_free * gradient.sample_error / error_mass
            )
            kick = jnp.where((index > 0) & (index < num_steps), 2, 1) * jnp.tan(angle / 2)
            return place, jax.tree.map(lambda velocity, x: velocity - kick * x, phase[1], push)

        noise = jax.random.normal(error_key, error_mass.shape, dtype)
        velocity = _Coordinates(factor.sample(velocity_key), is_free * noise / jnp.sqrt(error_mass))
        start = origin, velocity
        if most_steps is None:
            end = jax.lax.fori_loop(0, num_steps + 1, leap, start)
        else:
            end = repeat(num_steps + 1, leap, start, most_steps + 1)
        before, after = map_each(energy, jax.tree.map(lambda *x: jnp.stack(x), start, end))
        info = metropolis(uniform, before - after)
        return State(locate(select(info.is_accepted, end[0], origin))), info

    return kernel


def _coordinates(
    model: Model, position: Position, dynamics: Tridiagonal, moves_errors: Array
) -> tuple[_Coordinates, Callable[[_Coordinates], Position], Array, Array]:
    """Those of this position, the map back from any, the sample error's mass, and what of it moves.

    The map keeps volume. The errors' mass depends on the loadings and theirs on the errors, so only
    one kind may move.
    """
    if (state := position.batch) is None:
        origin = _Coordinates(position.path, none := jnp.zeros(0, position.path.dtype))
        return origin, lambda place: position._replace(path=place.path), none, none
    prior = model.component(SampleError)

    def shift(state: SampleErrorState) -> Array:
        return state.loading[:, None] * prior.on_grid(state.error, model.grid)

    present = shift(state)

    def locate(place: _Coordinates) -> Position:
        error, loading = jnp.split(place.sample_error, [len(state.error)])
        moved = state._replace(error=error, loading=loading)
        return position._replace(path=place.path - (shift(moved) - present), batch=moved)

    origin = _Coordinates(position.path, jnp.append(state.error, state.loading))
    is_error = jnp.arange(len(origin.sample_error)) < len(state.error)
    return origin, locate, _error_mass(model, position, dynamics), is_error == moves_errors


def _error_mass(model: Model, position: Position, dynamics: Tridiagonal) -> Array:
    """Rough curvatures in the samples' errors and then in their loadings."""
    prior, grid = model.component(SampleError), model.grid
    error, loading, size = prior.state(position)
    # The path follows the mean error of repeated samples, so their differences strain the fit.
    repeat_precision = model.measurement_precision(position) * (1 - prior.row_share)

    size = prior.sizes[size.astype(int)]
    lines = prior.on_grid(error, grid)
    loadings = (
        dynamics.step_precision * dynamics.residuals(lines) ** 2
        + dynamics.point_precision * lines**2
    ).sum(1)
    loadings += repeat_precision @ error**2 + (SCATTER * size) ** -2

    step_precision, point_precision = (
        loading**2 @ dynamics.step_precision,
        loading**2 @ dynamics.point_precision,
    )
    before, after = prior.neighbours[0], jnp.roll(prior.neighbours[1], -1)
    bending = step_precision / jnp.maximum(after - before, 1) ** 2
    errors = (
        jnp.zeros_like(point_precision).at[prior.neighbours].add(prior.nearness * point_precision)
    )
    errors = errors.at[before].add(_BENDING * bending).at[after].add(_BENDING * bending)
    errors = 1 + prior.row_share * errors[grid.measured_at] + loading**2 @ repeat_precision
    return jnp.append(errors, loadings)


def _process_energy(model: Model, position: Position) -> Callable[[Array], Array]:
    drift = model.drift_function(position, fixed=True)
    precision = model.step_weight(position) / position.process_variance[:, None] / model.grid.step
    return lambda path: (precision * model.increments(path, drift(path)) ** 2).sum() / 2


def _link_precision(model: Model, position: Position) -> Array:
    """The precision that a node's own decay and its children add to its level at each point."""
    links, grid = position.links, model.grid

    def by_source(strength: Array) -> Array:
        strength /= position.process_variance[:, None]
        total = jnp.zeros(model.sources, strength.dtype).at[links.source].add(strength)
        return total[: model.nodes, None] * grid.step * grid.is_dynamic

    timed = by_source((model.coefficients(position) ** 2).sum(-1))
    if position.steady_weight is None:
        return timed
    is_child = links.source != jnp.arange(model.nodes)[:, None]
    steady = is_child * position.steady_weight[:, None] * model.static_gains(position) ** 2
    return jnp.where(grid.is_steady, by_source(steady), timed)


def as_top_level_api(model: Model, step_size: ArrayLike, num_steps: ArrayLike) -> SamplingAlgorithm:
    """The Hamiltonian path move as a blackjax algorithm.

    Args:
        model: The posterior to leave invariant.
        step_size: The angle of one step in radians, jittered by a fifth against resonance.
        num_steps: Steps per trajectory. They do best adding up to about a quarter turn.
    """
    return as_algorithm(build_kernel(), model, step_size, num_steps)
