"""Steady states: points of the grid at which each free node's drift is nearly zero.

A node's level there is normal about the level at which its decay would balance its parents. In
terms of the drift that is one more row of its regression, times the Jacobian |decay|. Without the
Jacobian, steady states would be best explained by having no dynamics at all.
"""

from typing import ClassVar, Self, final

import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import gamma
from jaxtyping import Array, Float, PRNGKeyArray

from sdenet_jax.core.grid import STEADY_STEP
from sdenet_jax.core.linalg.random_numbers import RandomNumbers
from sdenet_jax.core.model import Continuous
from sdenet_jax.path.components.base import Component, Layout, Problem
from sdenet_jax.path.position import Position

_WEIGHT_SHAPE = 2.0
"""Above 1, so that the prior vanishes where a node would ignore its steady states."""


@final
class SteadyStates(Component):
    """Each node learns a weight: how much more or less closely it rests than the grid assumes."""

    field: ClassVar[str] = "steady_weight"
    count: Float[Array, " node"]
    """Of the steady states in which the node is free."""
    weight_shape: Float[Array, ""]
    """Of the weights' gamma prior, whose mean is 1."""

    @classmethod
    def build(cls, problem: Problem) -> Self | None:
        count = problem.grid.is_dynamic[:, problem.grid.is_steady].sum(1).astype(float)
        return None if problem.series.steady is None else cls(count, np.array(_WEIGHT_SHAPE))  # pyright: ignore[reportArgumentType]

    def initial(self, key: PRNGKeyArray, layout: Layout) -> Float[Array, " node"]:
        return jnp.ones_like(self.count)

    def log_prior(self, layout: Layout, position: Position) -> Array:
        shape = self.weight_shape
        return gamma.logpdf(self.state(position), shape, scale=1 / shape).sum()

    def sample(self, random: RandomNumbers, layout: Layout, position: Position) -> Array:
        return random.gamma(jnp.full_like(self.count, self.weight_shape)) / self.weight_shape

    def continuous(self, position: Position) -> dict[str, Continuous]:
        return {"steady_weight": Continuous(is_positive=True)}

    def weigh_steps(self, weight: Array, layout: Layout, position: Position) -> Array:
        return weight * jnp.where(layout.grid.is_steady, self.state(position)[:, None], 1)

    def log_jacobian(self, decay: Float[Array, " node"]) -> Float[Array, " node"]:
        """A node that does not decay has no steady state."""
        log_decay = jnp.where(
            decay > 0, jnp.log(jnp.where(decay > 0, STEADY_STEP * decay, 1)), -jnp.inf
        )
        return jnp.where(self.count > 0, self.count * log_decay, 0)
