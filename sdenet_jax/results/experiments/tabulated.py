"""Response curves on even knots, which either backend can look up without a search."""

from typing import NamedTuple

import numpy as np

from sdenet_jax.results.curves import Curves
from sdenet_jax.results.experiments.backends import Array, Backend
from sdenet_jax.results.run import Responses


class Tabulated(NamedTuple):
    """One curve for each of some links, as straight pieces."""

    first_knot: Array
    """(link,)"""
    spacing: Array
    """(link,)"""
    table: Array
    """(link,): a row of `intercept` and `slope`, which links with the same curve share."""
    intercept: Array
    """(row, piece)"""
    slope: Array

    def at(self, level: Array, backend: Backend) -> Array:
        """(link, anything) levels to values."""
        pieces, row = self.slope.shape[1], self.table[:, None]
        if pieces == 1:
            return self.intercept[row, 0] + self.slope[row, 0] * level
        position = (level - self.first_knot[:, None]) / self.spacing[:, None]
        piece = row * pieces + backend.numpy.clip(position, 0, pieces - 1).astype(int)
        return self.intercept.ravel()[piece] + self.slope.ravel()[piece] * level


def tabulate(responses: Responses, source: np.ndarray, curve: np.ndarray) -> Tabulated:
    _, curves, knots = responses.value.shape
    distinct, table = np.unique(source * curves + curve, return_inverse=True)
    its_source, its_curve = np.divmod(distinct[:, None], curves)
    evaluate, pieces = Curves(responses), knots - 1 if curve.any() else 1
    spacing = evaluate.span / pieces
    level = responses.level[its_source, 0] + spacing[its_source] * np.arange(pieces + 1)
    value = evaluate(its_source, its_curve, level)
    slope = np.diff(value) / spacing[its_source]
    intercept = value[:, :-1] - slope * level[:, :-1]
    return Tabulated(responses.level[source, 0], spacing[source], table, intercept, slope)
