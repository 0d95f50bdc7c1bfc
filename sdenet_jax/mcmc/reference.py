"""Gaussian approximations to each node's path, whose precisions are tridiagonal."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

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

    def solve(self, right: Float[Array, "node point"]) -> Array:
        # No spring joins one node's end to the next one's start, so all form one system.
        upper = self.upper.ravel()
        solution = jax.lax.linalg.tridiagonal_solve(
            _delayed(upper), self.diagonal.ravel(), upper, right.reshape(-1, 1)
        )
        return solution.reshape(right.shape)

    def sample(self, key: PRNGKeyArray) -> Array:
        """A centred draw whose precision is this matrix."""
        # Single precision is ample for noise and far cheaper. The barrier stops XLA from
        # computing it again for each use.
        noise = jax.random.normal(key, (2, *self.pull.shape), jnp.float32)
        noise = jax.lax.optimization_barrier(noise).astype(self.pull.dtype)
        force = self.spread(jnp.sqrt(self.spring) * noise[0]) + jnp.sqrt(self.pull) * noise[1]
        return self.solve(force)


def _delayed(values: Array) -> Array:
    return jnp.concatenate([jnp.zeros_like(values[..., :1]), values[..., :-1]], axis=-1)


def observation_terms(model: Model, position: Position) -> tuple[Array, Array]:
    """The measurements and start priors together, as a precision and a mean at each point."""
    grid, priors = model.grid, model.priors
    precision = model.measurement_weight(position) / position.measurement_variance[:, None]
    start = model.is_start / priors.start_variance
    pull = start.at[:, grid.measured_at].add(precision)
    weighted = (start * priors.start_mean).at[:, grid.measured_at].add(precision * grid.measured)
    return pull, weighted / jnp.where(pull > 0, pull, 1)


def brownian(model: Model, process_variance: Array, pull: Array) -> Tridiagonal:
    """Brownian motion, conditioned on observations of precision `pull`."""
    spring = model.grid.is_dynamic / (model.grid.step * process_variance[:, None])
    return Tridiagonal(spring, jnp.ones_like(spring), pull)
