"""Steady states: points of the grid at which each free node's drift is nearly zero.

A node's level there is normal about the level at which its decay would balance its parents. In
terms of the drift that is one more row of its regression, times the Jacobian |decay|. Without the
Jacobian, steady states would be best explained by having no dynamics at all.

Loops add the determinant of the free nodes' *balance*: the drift's slopes, each row divided by its
diagonal. Without that, they would be best explained by a loop that could rest at any level.
"""

from typing import ClassVar, Self, final

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import gamma
from jaxtyping import Array, Float, Int, PRNGKeyArray

from sdenet_jax.core.grid import STEADY_STEP
from sdenet_jax.core.linalg.random_numbers import RandomNumbers
from sdenet_jax.core.linalg.small_matrices import invert
from sdenet_jax.core.links.curves import build_curves, values_and_slopes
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
    points: Int[Array, " state"]
    clamped: Int[Array, "state clamp"]
    """Nodes, and then −1."""
    slopes: Float[Array, " signal"]
    """Of each curve of each node: the mean over the measured states, so no path move needs it."""

    @classmethod
    def build(cls, problem: Problem) -> Self | None:
        if problem.series.steady is None:
            return None
        grid, points = problem.grid, np.flatnonzero(problem.grid.is_steady)
        is_free = np.asarray(grid.is_dynamic)[:, points].T
        clamped = np.sort(np.where(is_free, -1, np.arange(is_free.shape[1])))[:, ::-1]
        curves = build_curves(grid, bool(problem.options.nonlinear))
        slopes = values_and_slopes(curves, np.asarray(grid.interpolated)[:, points])[1]
        fields: dict = {
            "count": is_free.sum(0).astype(float),
            "weight_shape": np.array(_WEIGHT_SHAPE),
            "points": points.astype(np.int32),
            "clamped": clamped[:, : max((~is_free).sum(1).max(), 1)].astype(np.int32),
            "slopes": slopes.mean(-1).ravel(),
        }
        return cls(**fields)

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

    def balance(self, target: Array, signal: Array, gains: Array) -> Float[Array, " node"]:
        """A target's row, from its slots. One that does not decay is left out of all loops."""
        nodes = len(self.count)
        slopes = gains * jnp.take(self.slopes, signal, fill_value=0)
        row = jnp.zeros(nodes, gains.dtype).at[signal % nodes].add(slopes)
        decays = row[target] < 0
        return jnp.where(
            decays, row / jnp.where(decays, row[target], 1), jnp.arange(nodes) == target
        )

    def _among_clamped(self, inverse: Array) -> tuple[Array, Array]:
        """Each state's block of the balance's inverse, inverted, and its pivots."""
        rows, columns = self.clamped[:, :, None], self.clamped[:, None]
        padding = jnp.eye(self.clamped.shape[1], dtype=inverse.dtype)
        blocks = jnp.where((rows >= 0) & (columns >= 0), inverse[rows, columns], padding)
        return jax.vmap(invert)(blocks)

    def log_loops(self, balance: Float[Array, "node node"]) -> Array:
        """The log determinants of all states, by Jacobi's identity for minors. 0 without loops."""
        inverse, pivots = invert(balance)
        minors = self._among_clamped(inverse)[1]
        return len(minors) * jnp.log(jnp.abs(pivots)).sum() + jnp.log(jnp.abs(minors)).sum()

    def under_clamps(self, inverse: Array, shift: Array) -> Float[Array, "state node"]:
        """What is left of each state's (state, node) shift once its clamps push back."""
        held = jnp.take_along_axis(shift, self.clamped, 1) * (self.clamped >= 0)
        push = (self._among_clamped(inverse)[0] * held[:, None]).sum(-1)
        return shift - (push[..., None] * inverse.T[self.clamped]).sum(1)
