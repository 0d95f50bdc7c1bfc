"""Tests of one draw's errors, which are independent and standard normal if the model is right.

That holds exactly for a draw from the posterior, however many parameters were fitted (Yuan and
Johnson 2012), so the tests need no correction for the fit. Errors are (row, time), and 0 if absent.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtrc, chdtrc, chdtri, chndtr, ndtr

ALARM = 0.005
"""A test fails below this p-value, so a right model fails one of the five in 40 fits at most."""
_SHORT_LAGS, _LONG_LAGS = 3, 12
"""A wrong drift shows at once. A moving mean or a season shows only at its own lag."""
_PEAK_SHARE = 0.2
"""Of the false alarms of `memory`, which go to its search for one large autocorrelation."""
_CLEAR_MISFIT = 1 / 3
"""An autocorrelation in every node's errors that a check worth the name should find."""
_FAR = 2.5
"""In standard deviations: rare, but not so rare that a short series has none."""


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
    """Errors that predict the same row's next ones.

    Box and Pierce's test over all rows finds a misfit that is spread out, but dilutes one in a
    single row or at a single lag. So the largest autocorrelation is tested too.
    """
    scores = _lagged_scores(errors, errors != 0, _LONG_LAGS)
    spread = _chi_squared(scores[:_SHORT_LAGS])
    pooled = scores.sum(1) / np.sqrt(np.maximum(np.count_nonzero(scores, axis=1), 1))
    peak, tried = max(np.abs(scores).max(), np.abs(pooled).max()), scores.size + len(pooled)
    return min(
        Outcome(min(spread.p_value / (1 - _PEAK_SHARE), 1.0), spread.excess),
        Outcome(float(2 * tried * ndtr(-peak) / _PEAK_SHARE), peak**2 / (2 * np.log(tried))),
    )


def detection_chance(nodes: int, intervals: int) -> float:
    """That `memory` would find a clear misfit. It is asymptotic, and errs on the low side."""
    freedom = _SHORT_LAGS * nodes
    shift = nodes * intervals * _CLEAR_MISFIT**2
    return float(1 - chndtr(chdtri(freedom, ALARM * (1 - _PEAK_SHARE)), freedom, shift))


def volatility_clustering(errors: NDArray) -> Outcome:
    """Calm and rough spells: Box and Pierce's test on the errors' sizes."""
    is_present = errors != 0
    size = np.abs(errors)
    usual = size.sum(1, keepdims=True) / np.maximum(is_present.sum(1, keepdims=True), 1)
    return _chi_squared(_lagged_scores((size - usual) * is_present, is_present, _SHORT_LAGS))


def residual_correlation(errors: NDArray) -> Outcome:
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


def _lagged_scores(values: NDArray, is_present: NDArray, lags: int) -> NDArray:
    """(lag, row): autocorrelations over their standard errors, and 0 where there is none."""
    variance = (values**2).sum(1) / np.maximum(is_present.sum(1), 1)
    scores = np.zeros((lags, len(values)))
    for lag, row in enumerate(scores, 1):
        error = variance * np.sqrt((is_present[:, lag:] & is_present[:, :-lag]).sum(1))
        np.divide((values[:, lag:] * values[:, :-lag]).sum(1), error, out=row, where=error > 0)
    return scores


def _chi_squared(scores: NDArray) -> Outcome:
    scores = scores[scores != 0]
    if not len(scores):
        return Outcome(1.0, 1.0)
    return Outcome(float(chdtrc(len(scores), scores @ scores)), float(np.mean(scores**2)))
