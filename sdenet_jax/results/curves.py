"""The response curves of a finished run, at any level of their sources."""

import numpy as np

from sdenet_jax.results.run import Responses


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
        knot = self._knot(source, level)
        beyond = level - self._level[source, knot]
        return self._value[source, curve, knot] + beyond * self._slope[source, curve, knot]

    def slope(self, source: np.ndarray, curve: np.ndarray, level: np.ndarray) -> np.ndarray:
        return self._slope[source, curve, self._knot(source, level)]

    def _knot(self, source: np.ndarray, level: np.ndarray) -> np.ndarray:
        """The one at which the level's straight piece starts."""
        knots = self._level.shape[1]
        knot = np.searchsorted(self._keys, self._key(source, level)) - source * knots - 1
        return np.clip(knot, 0, knots - 2)

    def _key(self, source: np.ndarray, level: np.ndarray) -> np.ndarray:
        """Lay the sources' ranges end to end, so that one search serves them all."""
        return 2 * source + np.clip((level - self._level[source, 0]) / self.span[source], 0, 1)
