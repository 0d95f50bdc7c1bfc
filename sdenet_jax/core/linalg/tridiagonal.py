"""Gauss–Markov chains, whose precisions are tridiagonal, and their factors."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from sdenet_jax.core.linalg.recurrences import linear_recurrence, pivots


class Tridiagonal(NamedTuple):
    """A Gauss–Markov chain for each node, with a Gaussian term at each point.

    Its quadratic form is

        Σ step_precision(i) (y(i + 1) − transition(i) y(i))² + point_precision(i) y(i)².
    """

    step_precision: Float[Array, "node point"]
    transition: Float[Array, "node point"]
    point_precision: Float[Array, "node point"]

    def residuals(self, path: Array) -> Array:
        return jnp.concatenate([path[..., 1:], path[..., -1:]], axis=-1) - self.transition * path

    def residuals_transposed(self, values: Array) -> Array:
        """The transpose of `residuals`."""
        return _delayed(values) - self.transition * values

    def energy(self, path: Array) -> Array:
        return (
            self.step_precision * self.residuals(path) ** 2 + self.point_precision * path**2
        ).sum() / 2

    def factor(self) -> "Factor":
        diagonal = self.point_precision + self.step_precision * self.transition**2
        upper = -self.step_precision * self.transition
        return factorise(diagonal + _delayed(self.step_precision), upper)


class Factor(NamedTuple):
    """L D Lᵀ. The points come first here, since the recurrences run along them."""

    pivot: Float[Array, "point node"]
    """D"""
    multiplier: Float[Array, "point node"]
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
        return linear_recurrence(jnp.roll(self.multiplier, 1, axis=0), right.T) / self.pivot

    def backward(self, right: Float[Array, "point node"]) -> Float[Array, "node point"]:
        """L⁻ᵀ right"""
        return linear_recurrence(self.multiplier, right, reverse=True).T

    def undo_backward(self, path: Float[Array, "node point"]) -> Float[Array, "point node"]:
        return path.T - self.multiplier * jnp.roll(path.T, -1, axis=0)


def factorise(diagonal: Float[Array, "row point"], upper: Float[Array, "row point"]) -> Factor:
    """Each row's tridiagonal matrix. The last entry of `upper` must be 0."""
    pivot = pivots(diagonal.T, _delayed(upper).T)
    return Factor(pivot, -upper.T / pivot)


def _delayed(values: Array) -> Array:
    return jnp.concatenate([jnp.zeros_like(values[..., :1]), values[..., :-1]], axis=-1)
