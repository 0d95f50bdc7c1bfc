"""Gaussian approximations to each node's path, whose precisions are tridiagonal."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from sdenet_jax.mcmc.recurrences import linear_recurrence, pivots
from sdenet_jax.model.model import Model
from sdenet_jax.model.position import Position


class Tridiagonal(NamedTuple):
    """The quadratic form Σ spring(i) (y(i + 1) − keep(i) y(i))² + pull(i) y(i)², per node."""

    spring: Float[Array, "node point"]
    keep: Float[Array, "node point"]
    pull: Float[Array, "node point"]

    @property
    def diagonal(self) -> Array:
        return self.pull + self.spring * self.keep**2 + _delayed(self.spring)

    @property
    def upper(self) -> Array:
        return -self.spring * self.keep

    def stretch(self, path: Array) -> Array:
        return jnp.concatenate([path[..., 1:], path[..., -1:]], axis=-1) - self.keep * path

    def spread(self, tension: Array) -> Array:
        """The transpose of `stretch`."""
        return _delayed(tension) - self.keep * tension

    def energy(self, path: Array) -> Array:
        return (self.spring * self.stretch(path) ** 2 + self.pull * path**2).sum() / 2

    def factor(self) -> "Factor":
        return factorise(self.diagonal, self.upper)


class Factor(NamedTuple):
    """L D Lᵀ. The points come first here, since the recurrences run along them."""

    pivot: Float[Array, "point node"]
    """D"""
    carry: Float[Array, "point node"]
    """Minus the entries of L below its diagonal."""

    def solve(self, right: Float[Array, "node point"]) -> Float[Array, "node point"]:
        return self.backward(self.forward(right))

    def sample(self, key: PRNGKeyArray) -> Float[Array, "node point"]:
        """A centred draw whose precision is this matrix."""
        # Single precision is ample for noise, and far cheaper.
        noise = jax.random.normal(key, self.pivot.shape, jnp.float32)
        return self.backward(noise / jnp.sqrt(self.pivot.astype(noise.dtype)))

    def forward(self, right: Float[Array, "node point"]) -> Float[Array, "point node"]:
        """(L D)⁻¹ right"""
        return linear_recurrence(jnp.roll(self.carry, 1, axis=0), right.T) / self.pivot

    def backward(self, right: Float[Array, "point node"]) -> Float[Array, "node point"]:
        """L⁻ᵀ right"""
        return linear_recurrence(self.carry, right, reverse=True).T

    def undo_backward(self, path: Float[Array, "node point"]) -> Float[Array, "point node"]:
        return path.T - self.carry * jnp.roll(path.T, -1, axis=0)


def factorise(diagonal: Float[Array, "row point"], upper: Float[Array, "row point"]) -> Factor:
    """Each row's tridiagonal matrix. The last entry of `upper` must be 0."""
    pivot = pivots(diagonal.T, _delayed(upper).T)
    return Factor(pivot, -upper.T / pivot)


def _delayed(values: Array) -> Array:
    return jnp.concatenate([jnp.zeros_like(values[..., :1]), values[..., :-1]], axis=-1)


def observation_terms(model: Model, position: Position) -> tuple[Array, Array]:
    """The measurements and start priors together, as a precision and a mean at each point."""
    grid, priors = model.grid, model.priors
    precision = model.measurement_weight(position) / position.measurement_variance[:, None]
    start = model.is_start / priors.start_variance
    pull = start.at[:, grid.measured_at].add(precision)
    measured = grid.measured - model.batch_errors(position)
    weighted = (start * priors.start_mean).at[:, grid.measured_at].add(precision * measured)
    return pull, weighted / jnp.where(pull > 0, pull, 1)


def brownian(model: Model, position: Position, pull: Array) -> Tridiagonal:
    """Brownian motion, conditioned on observations of precision `pull`."""
    spring = model.step_weight(position) / (model.grid.step * position.process_variance[:, None])
    return Tridiagonal(spring, jnp.ones_like(spring), pull)
