"""The response curves of a finished run, at any level of their sources."""

from typing import Any, NamedTuple, Self

import numpy as np

from sdenet_jax.results.run import Responses

Array = Any
"""NumPy's or JAX's."""


class Curves(NamedTuple):
    """One curve for each of some links, as straight pieces. It takes (*link, case) levels."""

    first_knot: Array
    """(*link, 1)"""
    spacing: Array
    """(*link, 1). The knots are even, so a level's piece is found without a search."""
    row: Array
    """(*link, 1): of `intercept` and `slope`. Links with the same source and curve share one."""
    intercept: Array
    """(row, piece)"""
    slope: Array

    @classmethod
    def of(cls, responses: Responses, source: np.ndarray, curve: np.ndarray) -> Self:
        _, curves, knots = responses.value.shape
        distinct, row = np.unique((source * curves + curve).ravel(), return_inverse=True)
        its_source, its_curve = np.divmod(distinct[:, None], curves)
        used = np.arange(knots) if curve.any() else np.array([0, knots - 1])
        level = responses.level[its_source, used].astype(float)
        value = responses.value[its_source, its_curve, used].astype(float)
        gap = np.diff(level)
        slope = np.divide(np.diff(value), gap, out=np.zeros_like(gap), where=gap > 0)
        return cls(
            first_knot=responses.level[source, :1],
            spacing=responses.span[source, None] / (len(used) - 1),
            row=row.reshape(*source.shape, 1),
            intercept=value[:, :-1] - slope * level[:, :-1],
            slope=slope,
        )

    def __call__(self, level: Array) -> Array:
        piece = self._piece(level)
        return self.intercept.take(piece, mode="clip") + self.slope.take(piece, mode="clip") * level

    @property
    def steepest(self) -> Array:
        """(link,)"""
        return np.abs(self.slope).max(-1)[self.row[:, 0]]

    def slopes(self, level: Array) -> Array:
        return self.slope.take(self._piece(level), mode="clip")

    def _piece(self, level: Array) -> Array:
        if (pieces := self.slope.shape[1]) == 1:
            return self.row
        position = (level - self.first_knot) / self.spacing
        return self.row * pieces + position.clip(0, pieces - 1).astype(int)
