"""What a sharper estimate of a link's effect says about whether the link exists.

New data that add the precision J to an effect give an estimate which, in its own standard errors,
is N(0, 1) without the link and N(mean √J, 1 + variance J) with it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import entr


class UncertainLinks(NamedTuple):
    """By link."""

    probability: np.ndarray
    mean: np.ndarray
    """Of its effect, if it exists."""
    variance: np.ndarray

    def tabulated_information(self) -> Callable[[np.ndarray], np.ndarray]:
        """The bits that the estimate tells of the link's existence, from (..., link) precisions.

        A ranking needs a million, so they are interpolated in log(1 + J × the mean square).
        """
        mean_square, link = self.mean**2 + self.variance, np.arange(len(self.mean))
        spacing, last = 0.25, 56
        knots = np.expm1(spacing * np.arange(last + 1))[:, None] / mean_square
        density, after = self._outcomes(knots, points=81)
        left = (density * entropy(after)).sum(-1)
        bits = np.maximum.accumulate(left[0] - left)

        def information(precision: np.ndarray) -> np.ndarray:
            position = np.minimum(np.log1p(precision * mean_square) / spacing, last)
            knot = np.minimum(position.astype(int), last - 1)
            return bits[knot, link] + (position - knot) * (bits[knot + 1, link] - bits[knot, link])

        return information

    def chance_to_settle(self, precision: np.ndarray) -> np.ndarray:
        """That the link, or its absence, ends at least 95% probable."""
        density, after = self._outcomes(precision, points=1601)
        return np.maximum(1 - (density * (np.maximum(after, 1 - after) < 0.95)).sum(-1), 0)

    def _outcomes(self, precision: np.ndarray, points: int) -> tuple[np.ndarray, ...]:
        """(..., link, estimate): the chance of each, and the link's probability after it."""
        # Further out the link is beyond doubt, unless it was all but impossible before.
        estimates = np.linspace(-8, 8, points)
        probability = self.probability[:, None]
        centre = (self.mean * np.sqrt(precision))[..., None]
        variance = (1 + self.variance * precision)[..., None]
        present = probability * np.exp(-((estimates - centre) ** 2) / (2 * variance))
        present /= np.sqrt(variance)
        total = present + (1 - probability) * np.exp(-(estimates**2) / 2)
        return total * (estimates[1] - estimates[0]) / np.sqrt(2 * np.pi), present / total


def added_precision(present: np.ndarray, gram: np.ndarray) -> np.ndarray:
    """(..., parent): what a Gram matrix adds to each effect's precision, the others unknown."""
    return np.maximum(_own_precision(present + gram) - _own_precision(present), 0)


def _own_precision(precision: np.ndarray) -> np.ndarray:
    # Against rounding, where a runaway draw makes the signals huge and all alike.
    guarded = precision * (1 + 1e-12 * np.eye(precision.shape[-1]))
    return 1 / np.diagonal(np.linalg.inv(guarded), axis1=-2, axis2=-1)


def entropy(probability: np.ndarray) -> np.ndarray:
    return (entr(probability) + entr(1 - probability)) / np.log(2)
