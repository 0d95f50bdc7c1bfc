"""Hidden drivers, integrated out band by band.

In a band, a node's error is its own noise plus its loadings times the drivers, all of them white.
So some rows' errors give the drivers a normal distribution, which is all that another row needs.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from sdenet_jax.core.causes import DRIVERS
from sdenet_jax.core.linalg.small_matrices import stored


class RowError(NamedTuple):
    products: Float[Array, "band column"]
    columns: Int[Array, " weight"]
    weights: Float[Array, " weight"]
    loading: Float[Array, " driver"]
    own_spectrum: Float[Array, " band"]


class DriverStatistics(NamedTuple):
    """Sums over rows. The score is Σ loading · error / own variance, a signal for each driver."""

    score: Float[Array, "driver band column"]
    """Its products with the columns."""
    score_squares: Float[Array, "driver driver band"]
    information: Float[Array, "driver driver band"]
    own_squares: Array
    """Σ error² / own variance"""

    @staticmethod
    def blank(like: Float[Array, "band column"]) -> "DriverStatistics":
        square = jnp.zeros((DRIVERS, DRIVERS, len(like)), like.dtype)
        return DriverStatistics(
            jnp.zeros((DRIVERS, *like.shape), like.dtype), square, square, square.sum()
        )

    def with_error(self, row: RowError, sign: int = 1) -> "DriverStatistics":
        """Add a row, or take it out."""
        error, columns, weights, loading, own = row
        pull = stored(sign * loading[:, None] / own)
        squares = (error[:, columns] * weights).sum(-1)
        overlap = (self.score[..., columns] * weights).sum(-1) + pull * squares / 2
        return DriverStatistics(
            self.score + pull[..., None] * error,
            self.score_squares + pull[:, None] * overlap + overlap[:, None] * pull,
            self.information + pull[:, None] * loading[:, None],
            self.own_squares + sign * (squares / own).sum(),
        )

    def covariance(self, spectra: Float[Array, "driver band"]) -> tuple[Array, Array]:
        """Of the drivers given these rows, and the determinant of its inverse."""
        precision = self.information + jnp.eye(DRIVERS)[..., None] / spectra
        # Tiled, a 3 × 3 matrix shows each entry's minor just below and to the right of it.
        tiled = stored(jnp.tile(precision, (2, 2, 1)))
        cofactors = tiled[1:4, 1:4] * tiled[2:5, 2:5] - tiled[1:4, 2:5] * tiled[2:5, 1:4]
        determinant = (precision[0] * cofactors[0]).sum(0)
        return cofactors / determinant, determinant

    def log_gain(self, spectra: Array, band_rows: Array) -> Array:
        """What the drivers add to these rows' log likelihood."""
        covariance, determinant = self.covariance(spectra)
        explained = (covariance * self.score_squares).sum()
        return (explained - band_rows @ jnp.log(determinant * spectra.prod(0))) / 2
