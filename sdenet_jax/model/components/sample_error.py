"""An error that all variables of a sample share, such as its library size.

A measurement is off by its node's loading times its sample's error. The loadings scatter about a
common size, which is learned and can be as good as zero.
"""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm
from jaxtyping import Array, Float, Int

from sdenet_jax.model.grid import Grid
from sdenet_jax.model.position import Batch

_SIZES = np.geomspace(0.004, 1, 20)
SCATTER = 0.5
"""Of the loadings, as a share of their size."""


class BatchPrior(eqx.Module):
    sizes: Float[Array, " size"]
    row_share: Float[Array, " row"]
    """One over the number of samples at the row's time, and 0 in the padding."""
    neighbours: Int[Array, "2 point"]
    """The measured points on either side."""
    nearness: Float[Array, "2 point"]

    def initial(self, nodes: int) -> Batch:
        size = len(self.sizes) // 2
        return Batch(
            jnp.zeros_like(self.row_share),
            jnp.full(nodes, self.sizes[size]),
            jnp.array(size, self.sizes.dtype),
        )

    def on_grid(self, error: Float[Array, " row"], grid: Grid) -> Float[Array, " point"]:
        """Straight lines through the samples' errors."""
        at_points = jnp.zeros_like(grid.step).at[grid.measured_at].add(self.row_share * error)
        return (self.nearness * at_points[self.neighbours]).sum(0)

    def size_log_weights(self, batch: Batch) -> Float[Array, " size"]:
        return norm.logpdf(batch.loading[:, None], self.sizes, SCATTER * self.sizes).sum(0)

    def log_density(self, batch: Batch) -> Array:
        size = self.sizes[batch.size.astype(int)]
        loadings = norm.logpdf(batch.loading, size, SCATTER * size)
        return loadings.sum() + norm.logpdf(batch.error).sum()


def build_batch(grid: Grid) -> BatchPrior:
    at, points = np.asarray(grid.measured_at), len(grid.step)
    is_sample = np.asarray(grid.measured_weight).any(0)
    samples = np.bincount(at, is_sample, points)
    measured = np.flatnonzero(samples)
    place = np.interp(np.arange(points), measured, np.arange(len(measured)))
    neighbours = measured[np.array([np.floor(place), np.ceil(place)], int)].astype(np.int32)
    nearness = np.array([1 - place % 1, place % 1]) * np.asarray(grid.is_used)
    share = is_sample / np.maximum(samples[at], 1)
    return BatchPrior(_SIZES, share, neighbours, nearness)  # pyright: ignore[reportArgumentType]
