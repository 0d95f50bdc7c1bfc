"""From a source's level to the signals that a link's coefficients weigh."""

from typing import NamedTuple

import numpy as np

from sdenet_jax.results.run import Responses


class Cascade(NamedTuple):
    """The all-pass filters in state-space form, acting on v = (the source, the filter states)."""

    signals: np.ndarray
    """(term, term): row m gives Aᵐ{source} from v."""
    rates: np.ndarray
    """(term, term): dv/dt for a source that stands still. At rest, all of v equals the source."""


def cascade(pole: float, terms: int) -> Cascade:
    """Each stage is a low-pass state x′ = pole (z − x), and passes on 2x − z."""
    identity = np.eye(terms)
    signals, rates = identity.copy(), np.zeros((terms, terms))
    for stage in range(1, terms):
        rates[stage] = pole * (signals[stage - 1] - identity[stage])
        signals[stage] = 2 * identity[stage] - signals[stage - 1]
    return Cascade(signals, rates)


class Curves:
    """Evaluates many sources' response curves at once."""

    def __init__(self, responses: Responses) -> None:
        self._level, self._value = responses.level.astype(float), responses.value
        gap = np.diff(self._level)[:, None]
        rise = np.diff(self._value).astype(float)
        self._slope = np.divide(rise, gap, out=np.zeros_like(rise), where=gap > 0)
        span = self._level[:, -1] - self._level[:, 0]
        self.span = np.where(span > 0, span, 1.0)
        """(source,): a measure of each source's scale."""
        self.steepest = np.abs(self._slope).max(-1)
        """(source, curve)"""
        self._keys = self._key(np.arange(len(span))[:, None], self._level).ravel()

    def __call__(self, source: np.ndarray, curve: np.ndarray, level: np.ndarray) -> np.ndarray:
        """The arguments broadcast against each other."""
        knots = self._level.shape[1]
        knot = np.searchsorted(self._keys, self._key(source, level)) - source * knots - 1
        knot = np.clip(knot, 0, knots - 2)
        beyond = level - self._level[source, knot]
        return self._value[source, curve, knot] + beyond * self._slope[source, curve, knot]

    def _key(self, source: np.ndarray, level: np.ndarray) -> np.ndarray:
        """Lay the sources' ranges end to end, so that one search serves them all."""
        return 2 * source + np.clip((level - self._level[source, 0]) / self.span[source], 0, 1)
