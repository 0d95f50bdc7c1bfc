"""Steady states: points of the grid at which each free node's drift is nearly zero.

A node's level there is normal about the level at which its decay would balance its parents. In
terms of the drift that is one more row of its regression, times the Jacobian |decay|. Without the
Jacobian, steady states would be best explained by having no dynamics at all.
"""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import gamma
from jaxtyping import Array, Float

from sdenet_jax.model.grid import Grid

_WEIGHT_SHAPE = 2.0


class SteadyPrior(eqx.Module):
    """Each node learns a weight: how much more or less closely it rests than the grid assumes."""

    count: Float[Array, " node"]
    """Of the steady states in which the node is free."""
    unit_features: Float[Array, " term"]
    """Of a signal that has always been 1."""
    weight_shape: Float[Array, ""]
    """Of the weights' gamma prior, whose mean is 1."""

    def log_density(self, weight: Float[Array, " node"]) -> Array:
        return gamma.logpdf(weight, self.weight_shape, scale=1 / self.weight_shape).sum()

    def log_jacobian(self, decay: Float[Array, " node"]) -> Float[Array, " node"]:
        """A node that does not decay has no steady state."""
        log_decay = jnp.where(decay > 0, jnp.log(jnp.where(decay > 0, decay, 1)), -jnp.inf)
        return jnp.where(self.count > 0, self.count * log_decay, 0)


def build_steady(grid: Grid, features_of_one: Float[np.ndarray, "term point"]) -> SteadyPrior:
    is_steady = np.asarray(grid.is_steady)
    count = np.asarray(grid.is_dynamic)[:, is_steady].sum(1).astype(float)
    leaves = count, features_of_one[:, is_steady.argmax()], np.array(_WEIGHT_SHAPE)
    return SteadyPrior(*leaves)  # pyright: ignore[reportArgumentType]
