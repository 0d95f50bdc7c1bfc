"""What a sharper estimate of a link's effect says about whether the link exists.

New data that add the precision J to an effect give an estimate which, in its own standard errors,
is N(0, 1) without the link and N(mean √J, 1 + variance J) with it.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import entr

SETTLED = 0.95
"""A link is settled when it, or its absence, is this probable."""
# Further out the link is beyond doubt, unless it was all but impossible before.
_ESTIMATES = np.linspace(-8, 8, 81)
_FINE_ESTIMATES = np.linspace(-8, 8, 1601)
# Of log(1 + J × the effect's mean square).
_SPACING, _KNOTS = 0.25, 57


class UncertainLinks(NamedTuple):
    """By link."""

    probability: np.ndarray
    mean: np.ndarray
    """Of its effect, if it exists."""
    variance: np.ndarray

    def information(self, precision: np.ndarray) -> np.ndarray:
        """In bits: the mutual information of the estimate and the link's existence."""
        density, after = self._outcomes(precision, _ESTIMATES)
        return entropy(self.probability) - (density * entropy(after)).sum(-1)

    def chance_to_settle(self, precision: np.ndarray) -> np.ndarray:
        density, after = self._outcomes(precision, _FINE_ESTIMATES)
        return np.maximum(1 - (density * (np.maximum(after, 1 - after) < SETTLED)).sum(-1), 0)

    def _outcomes(self, precision: np.ndarray, estimates: np.ndarray) -> tuple[np.ndarray, ...]:
        """(..., link, estimate): the chance of each, and the link's probability after it."""
        probability = self.probability[:, None]
        centre = (self.mean * np.sqrt(precision))[..., None]
        variance = (1 + self.variance * precision)[..., None]
        present = probability * np.exp(-((estimates - centre) ** 2) / (2 * variance))
        present /= np.sqrt(variance)
        total = present + (1 - probability) * np.exp(-(estimates**2) / 2)
        return total * (estimates[1] - estimates[0]) / np.sqrt(2 * np.pi), present / total


class InformationTable:
    """`UncertainLinks.information`, interpolated: a ranking needs it for a million precisions."""

    def __init__(self, uncertain: UncertainLinks) -> None:
        self._mean_square = uncertain.mean**2 + uncertain.variance
        knots = np.expm1(_SPACING * np.arange(_KNOTS))[:, None] / self._mean_square
        bits = uncertain.information(knots)
        self._bits = np.maximum.accumulate(bits - bits[0])

    def __call__(self, precision: np.ndarray) -> np.ndarray:
        """Of (..., link) precisions."""
        position = np.minimum(np.log1p(precision * self._mean_square) / _SPACING, _KNOTS - 1)
        knot, link = np.minimum(position.astype(int), _KNOTS - 2), np.arange(precision.shape[-1])
        below, above = self._bits[knot, link], self._bits[knot + 1, link]
        return below + (position - knot) * (above - below)


def added_precision(present: np.ndarray, gram: np.ndarray) -> np.ndarray:
    """(..., parent): what a Gram matrix adds to each effect's precision, the others unknown."""
    return np.maximum(_own_precision(present + gram) - _own_precision(present), 0)


def _own_precision(precision: np.ndarray) -> np.ndarray:
    # Against rounding, where a runaway draw makes the signals huge and all alike.
    guarded = precision * (1 + 1e-12 * np.eye(precision.shape[-1]))
    return 1 / np.diagonal(np.linalg.inv(guarded), axis1=-2, axis2=-1)


def entropy(probability: np.ndarray) -> np.ndarray:
    return (entr(probability) + entr(1 - probability)) / np.log(2)
