"""An error that all variables of a sample share, such as its library size.

A measurement is off by its node's loading times its sample's error. The loadings scatter about a
common size, which is learned and can be as good as zero.
"""

from typing import ClassVar, Self, final

import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm
from jaxtyping import Array, Float, Int, PRNGKeyArray

from sdenet_jax.core.grid import Grid
from sdenet_jax.core.linalg.random_numbers import RandomNumbers
from sdenet_jax.core.model import Continuous
from sdenet_jax.path.components.base import Component, Layout, Problem
from sdenet_jax.path.position import Position, SampleErrorState

_SIZES = np.geomspace(0.004, 1, 20)
"""From as good as none up to a typical change over one interval."""
SCATTER = 0.5
"""Of the loadings, as a share of their size."""


@final
class SampleError(Component):
    """A one-factor model of the measurement errors."""

    field: ClassVar[str] = "batch"
    sizes: Float[Array, " size"]
    row_share: Float[Array, " row"]
    """One over the number of samples at the row's time, and 0 in the padding."""
    neighbours: Int[Array, "2 point"]
    """The measured points on either side."""
    nearness: Float[Array, "2 point"]

    @classmethod
    def build(cls, problem: Problem) -> Self | None:
        if not problem.options.has_common:
            return None
        grid = problem.grid
        at, points = np.asarray(grid.measured_at), len(grid.step)
        is_sample = np.asarray(grid.measured_weight).any(0)
        samples = np.bincount(at, is_sample, points)
        measured = np.flatnonzero(samples)
        place = np.interp(np.arange(points), measured, np.arange(len(measured)))
        neighbours = measured[np.array([np.floor(place), np.ceil(place)], int)].astype(np.int32)
        nearness = np.array([1 - place % 1, place % 1]) * np.asarray(grid.is_used)
        share = is_sample / np.maximum(samples[at], 1)
        return cls(_SIZES, share, neighbours, nearness)  # pyright: ignore[reportArgumentType]

    def initial(self, key: PRNGKeyArray, layout: Layout) -> SampleErrorState:
        size = jnp.array(len(self.sizes) // 2, self.sizes.dtype)
        loading = jnp.full(layout.nodes, self.sizes[len(self.sizes) // 2])
        return SampleErrorState(jnp.zeros_like(self.row_share), loading, size)

    def log_prior(self, layout: Layout, position: Position) -> Array:
        error, loading, index = self.state(position)
        size = self.sizes[index.astype(int)]
        return norm.logpdf(loading, size, SCATTER * size).sum() + norm.logpdf(error).sum()

    def sample(self, random: RandomNumbers, layout: Layout, position: Position) -> SampleErrorState:
        size, error = random.index(len(self.sizes)), random.normal(len(self.row_share))
        loading = self.sizes[size] * (1 + SCATTER * random.normal(layout.nodes))
        return SampleErrorState(error, loading, size.astype(error.dtype))

    def continuous(self, position: Position) -> dict[str, Continuous]:
        return {"batch.error": Continuous(), "batch.loading": Continuous()}

    def offset(self, layout: Layout, position: Position) -> Float[Array, "node row"]:
        error, loading, _ = self.state(position)
        return jnp.outer(loading, error)

    def record(self, position: Position) -> dict[str, Array]:
        error, loading, _ = self.state(position)
        return {"batch_error": error, "batch_loading": loading}

    def on_grid(self, error: Float[Array, " row"], grid: Grid) -> Float[Array, " point"]:
        """Straight lines through the samples' errors."""
        at_points = jnp.zeros_like(grid.step).at[grid.measured_at].add(self.row_share * error)
        return (self.nearness * at_points[self.neighbours]).sum(0)

    def warm_started(self, layout: Layout, position: Position) -> Position:
        """From the zigzag that the nodes share, which a hidden driver would never give up."""
        grid, nodes, dtype = layout.grid, layout.nodes, position.path.dtype
        level = grid.interpolated[:, grid.measured_at]
        is_timed = (self.row_share > 0) & ~grid.is_steady[grid.measured_at]
        run = jnp.where(is_timed, grid.experiment[grid.measured_at], jnp.nan)
        is_inner = (jnp.roll(run, 1) == run) & (jnp.roll(run, -1) == run)
        rise, fall = ((level - jnp.roll(level, shift, axis=1)) * is_inner for shift in (1, -1))
        inner = is_inner.sum(dtype=dtype)

        def shared(first: Array, second: Array) -> Array:
            pairs = jnp.maximum(nodes * (nodes - 1) * inner, 1)
            return (first.sum(0) @ second.sum(0) - (first * second).sum()) / pairs

        # This is the variance of a white error, less something for a common signal with any memory.
        variance = 3 * shared(rise, fall) - shared(rise, rise)
        loading = jnp.sqrt(jnp.maximum(variance, self.sizes[0] ** 2))
        zigzag = (rise + fall).sum(0)
        error = zigzag * jnp.sqrt(inner / jnp.maximum(zigzag @ zigzag, 1e-20))
        size = jnp.abs(jnp.log(self.sizes / loading)).argmin().astype(dtype)
        path = position.path - loading * self.on_grid(error, grid)
        state = SampleErrorState(error, jnp.full(nodes, loading), size)
        return position._replace(path=path, batch=state)
