"""The grid's steps in groups of about one sampling interval, which end at the measurements.

What the data cannot resolve within an interval, such as a hidden driver or the size of a burst, has
one value for each. Finer values would only have to be imputed, which slows the chains.
"""

import itertools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from sdenet_jax.core.grid import Grid, padded_length


class Intervals(eqx.Module):
    index: Int[Array, " point"]
    """Of the interval that holds each point's step. A steady state's is out of range."""
    length: Float[Array, " interval"]
    is_first: Bool[Array, " interval"]
    """Each stretch of path begins with an interval of no steps, which stands for its past."""

    def total(self, values: Float[Array, "row point"]) -> Float[Array, "row interval"]:
        return jax.ops.segment_sum(values.T, self.index, len(self.length)).T

    def spread(self, values: Float[Array, "row interval"], fill: float, lag: int = 0) -> Array:
        """The value of each point's interval, or of an earlier one, and `fill` if it has none."""
        return jnp.asarray(values).at[:, self.index - lag].get(mode="fill", fill_value=fill)


def build_intervals(grid: Grid) -> Intervals:
    step, is_first = np.asarray(grid.step), np.asarray(grid.is_first)
    ends = np.union1d(grid.measured_at, np.flatnonzero(is_first))
    index, length, starts = np.zeros(len(step), np.int32), [], []
    for begin, end in itertools.pairwise(ends):
        if is_first[end]:
            continue
        if is_first[begin]:
            starts.append(len(length))
            length.append(1.0)
        steps = step[begin:end]
        # The nudge keeps rounding errors from deciding on a gap of exactly 2.5 intervals.
        pieces = int(np.clip(round(steps.sum() + 1e-6), 1, len(steps)))
        piece = np.arange(len(steps)) * pieces // len(steps)
        index[begin:end] = len(length) + piece
        length.extend(np.bincount(piece, steps))
    count = padded_length(len(length))
    index[np.asarray(grid.is_steady)] = 2 * count
    first = np.isin(np.arange(count), starts) | (np.arange(count) >= len(length))
    padded = np.pad(length, (0, count - len(length)), constant_values=1.0)
    return Intervals(index, padded, first)  # pyright: ignore[reportArgumentType]
