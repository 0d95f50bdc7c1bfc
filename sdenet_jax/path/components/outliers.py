"""Measurement noise that has outliers, or that grows with the level."""

from typing import ClassVar, Self, final

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logit
from jaxtyping import Array, Float, PRNGKeyArray

from sdenet_jax.core.linalg.random_numbers import RandomNumbers
from sdenet_jax.core.noise import (
    OUTLIER_INFLATION,
    OUTLIER_PROBABILITY,
    has_outliers,
)
from sdenet_jax.path.components.base import Component, Layout, Problem
from sdenet_jax.path.position import Position


@final
class Outliers(Component):
    """Box and Tiao's (1968) mixture of two normals. The state flags each measurement."""

    field: ClassVar[str] = "outliers"
    probability: Float[Array, ""]
    inflation: Float[Array, " row"]
    """Of an outlier's variance."""

    @classmethod
    def build(cls, problem: Problem) -> Self | None:
        # A steady state has no outliers, since a knock-out's every effect would pass for one.
        inflation = np.where(problem.grid.is_steady[problem.grid.measured_at], 1, OUTLIER_INFLATION)
        is_wanted = has_outliers(problem.options.noise or "gaussian")
        return cls(np.array(OUTLIER_PROBABILITY), inflation) if is_wanted else None  # pyright: ignore[reportArgumentType]

    def initial(self, key: PRNGKeyArray, layout: Layout) -> Float[Array, "node row"]:
        return jnp.zeros_like(layout.grid.measured)

    def log_prior(self, layout: Layout, position: Position) -> Array:
        return self.state(position).sum() * logit(self.probability)

    def sample(self, random: RandomNumbers, layout: Layout, position: Position) -> Array:
        uniform = random.uniform(*layout.grid.measured.shape)
        return (uniform < self.probability).astype(uniform.dtype)

    def weigh_measurements(self, weight: Array, layout: Layout, position: Position) -> Array:
        return weight / (1 + self.state(position) * (self.inflation - 1))
