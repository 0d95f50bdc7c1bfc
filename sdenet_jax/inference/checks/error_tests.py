"""Tests of one draw's errors, which are independent and standard normal if the model is right.

That holds exactly for a draw from the posterior, however many parameters were fitted (Yuan and
Johnson 2012), so the tests need no correction for the fit. Errors are (row, time), and 0 if absent.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtrc, chdtrc, ndtr

_LAGS = (1, 2, 3)
_FAR = 2.5
"""In standard deviations."""


class Outcome(NamedTuple):
    p_value: float
    excess: float
    """The statistic over its mean under a right model."""


def tails(errors: NDArray) -> Outcome:
    """Too many errors far out on one side."""
    count, chance = np.count_nonzero(errors), ndtr(-_FAR)
    far = max((errors > _FAR).sum(), (errors < -_FAR).sum())
    p_value = min(2 * bdtrc(far - 1, count, chance), 1.0) if far else 1.0
    return Outcome(float(p_value), float(far / max(count * chance, 1)))


def memory(errors: NDArray) -> Outcome:
    """Errors that predict the same row's next ones: Box and Pierce's test, over all rows."""
    return _chi_squared(_lagged_scores(errors, errors != 0))


def spells(errors: NDArray) -> Outcome:
    """Calm and rough spells: the same test on the errors' sizes."""
    is_present = errors != 0
    size = np.abs(errors)
    usual = size.sum(1, keepdims=True) / np.maximum(is_present.sum(1, keepdims=True), 1)
    return _chi_squared(_lagged_scores((size - usual) * is_present, is_present))


def togetherness(errors: NDArray) -> Outcome:
    """Rows that err together: the sum of all pairs' squared correlations."""
    errors = errors[np.count_nonzero(errors, axis=1) > 1]
    rows, pairs = len(errors), len(errors) * (len(errors) - 1) // 2
    unit = errors / np.linalg.norm(errors, axis=1, keepdims=True)
    share = (errors != 0) / np.count_nonzero(errors, axis=1, keepdims=True)
    expected = (share.sum(0) ** 2).sum() - (share**2).sum()
    if expected < 1e-9:
        return Outcome(1.0, 1.0)
    # Either Gram matrix has the same sum of squares, and a large network's would not fit.
    gram = unit @ unit.T if rows < unit.shape[1] else unit.T @ unit
    excess = max((gram**2).sum() - rows, 0) / expected
    return Outcome(float(chdtrc(pairs, pairs * excess)), float(excess))


def _lagged_scores(values: NDArray, is_present: NDArray) -> NDArray:
    """Each row's autocorrelations over their standard errors."""
    variance = (values**2).sum(1) / np.maximum(is_present.sum(1), 1)
    scores = []
    for lag in _LAGS:
        pairs = (is_present[:, lag:] & is_present[:, :-lag]).sum(1)
        products, known = (values[:, lag:] * values[:, :-lag]).sum(1), pairs * variance > 0
        scores.append(products[known] / (variance * np.sqrt(pairs))[known])
    return np.concatenate(scores)


def _chi_squared(scores: NDArray) -> Outcome:
    if not len(scores):
        return Outcome(1.0, 1.0)
    return Outcome(float(chdtrc(len(scores), scores @ scores)), float(np.mean(scores**2)))
