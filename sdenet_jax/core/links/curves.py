"""Response curves: the straight line, and saturating functions of a node's level."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import NDArray

from sdenet_jax.core.grid import Grid

# The middle and half-width of each sigmoid, as shares of the source's measured range: one that
# saturates early, and switches at a low and at a high level.
_SIGMOIDS = np.array([(0.0, 0.35), (0.35, 0.22), (0.7, 0.25)])
# A regulator in excess matters only when it is nearly gone, which it takes a knock-out to show.
# These are shares of the range from the knocked-out level up.
_NEAR_ABSENCE = 0.1, 0.1


class Curves(eqx.Module):
    """Curve 0 is the identity. The others are sigmoids through the origin, of the same spread."""

    middle: Float[Array, "sigmoid node 1"]
    width: Float[Array, "sigmoid node 1"]
    height: Float[Array, "sigmoid node 1"]

    @property
    def count(self) -> int:
        return len(self.middle) + 1

    def __call__(self, levels: Float[Array, "node point"]) -> Float[Array, "curve node point"]:
        at_origin = jnp.tanh(-self.middle / self.width)
        # One at a time, since the gradient of a broadcast is a sum that a CPU takes slowly.
        each = zip(self.middle, self.width, self.height, at_origin, strict=True)
        sigmoids = [
            height * (jnp.tanh((levels - middle) / width) - origin)
            for middle, width, height, origin in each
        ]
        return jnp.stack([levels, *sigmoids])


def values_and_slopes(curves: Curves, levels: NDArray) -> tuple[NDArray, NDArray]:
    """Each (curve, node, point), on the host."""
    middle, width, height = map(np.asarray, (curves.middle, curves.width, curves.height))
    bent = np.tanh((levels - middle) / width)
    values, slopes = height * (bent - np.tanh(-middle / width)), height * (1 - bent**2) / width
    return np.vstack([levels[None], values]), np.vstack([np.ones_like(levels)[None], slopes])


def build_curves(grid: Grid, nonlinear: bool) -> Curves:
    shares = _SIGMOIDS if nonlinear else _SIGMOIDS[:0]
    levels = np.asarray(grid.interpolated)[:, np.asarray(grid.experiment) >= 0]
    low, high = np.quantile(levels, [0.02, 0.98], axis=1, keepdims=True)
    span = np.maximum(high - low, 1e-3)
    middle, width = low + shares[:, 0, None, None] * span, shares[:, 1, None, None] * span
    spread = np.tanh((levels - middle) / width).std(axis=2, keepdims=True)
    height = levels.std(axis=1, keepdims=True) / np.maximum(spread, 1e-3)
    is_out = np.asarray(grid.is_clamped & grid.is_steady)
    if nonlinear and is_out.any():
        bottom = np.minimum(np.where(is_out, grid.clamp, np.inf).min(1, keepdims=True), low)
        reach = low + span - bottom
        extra = bottom + _NEAR_ABSENCE[0] * reach, _NEAR_ABSENCE[1] * reach, reach / 2
        middle, width, height = (
            np.vstack([usual, new[None]])
            for usual, new in zip((middle, width, height), extra, strict=True)
        )
    return Curves(middle, width, height)  # pyright: ignore[reportArgumentType]
