"""Frequency bands, within which the errors are taken to be white, and the spectra of noise."""

import jax.scipy.fft
import numpy as np
from jaxtyping import Array
from numpy.typing import NDArray
from scipy.fft import dct, idct

from sdenet_jax.core.causes import RATES

Floats = NDArray[np.float64]

_EDGES = np.array([0, 0.03, 0.07, 0.13, 0.22, 0.35, 0.5, 0.7, 1])
"""As shares of the highest frequency. Drivers' spectra change fastest near zero."""
BANDS = len(_EDGES) - 1
MA_COEFFICIENTS = np.array([0.0, -0.35, 0.3, 0.55, 0.8])
"""A node's own error is ε(t) − θ ε(t − 1) with one of these θ. Measurement noise raises it."""
MA_PRIOR = np.array([0.76, 0.04, 0.1, 0.05, 0.05])
"""Mostly white, so that the data have to ask for a moving average."""
SAMPLE_MA = 0.6
"""Of an error that all variables of a sample share."""
SAMPLE_ERROR = len(RATES)
"""The index of its spectrum, after those of the drivers."""


def _angles() -> Floats:
    """(band, point), spread evenly over each band."""
    return np.pi * (_EDGES[:-1, None] + np.diff(_EDGES)[:, None] * (np.arange(20) + 0.5) / 20)


def _spectrum(moving_average: float) -> Floats:
    return 1 - 2 * moving_average * np.cos(_angles()).mean(1) + moving_average**2


def _interval_means(rate: float) -> Floats:
    """Of an Ornstein–Uhlenbeck process, with the frequencies that sampling folds back."""
    angle = _angles()[..., None] + 2 * np.pi * np.arange(-20, 21)
    return (np.sinc(angle / (2 * np.pi)) ** 2 / (rate**2 + angle**2)).sum(-1).mean(1)


def own_spectra() -> Floats:
    """(moving_average, band)"""
    return np.array([*map(_spectrum, MA_COEFFICIENTS)])


def driver_spectra() -> Floats:
    """(kind, band), each of unit variance."""
    spectra = [*map(_interval_means, RATES), _spectrum(SAMPLE_MA)]
    return spectra / (spectra @ np.diff(_EDGES))[:, None]


class CosineTransform:
    """An orthogonal rotation of the last axis, one unbroken stretch at a time."""

    def __init__(self, is_first: NDArray[np.bool_]) -> None:
        starts = np.flatnonzero(is_first)
        lengths = np.diff(starts, append=len(is_first))
        # Stretches of one length go through together.
        self._groups = [starts[lengths == n, None] + np.arange(n) for n in np.unique(lengths)]
        self.band = np.zeros(len(is_first), int)
        for group in self._groups:
            count = group.shape[1]
            self.band[group] = np.digitize((np.arange(count) + 0.25) / count, _EDGES[1:])

    def __call__(self, values: Floats, inverse: bool = False) -> Floats:
        rotated, rotate = np.empty(values.shape), idct if inverse else dct
        for group in self._groups:
            rotated[..., group] = np.asarray(rotate(values[..., group], norm="ortho"))
        return rotated

    def traced(self, values: Array, inverse: bool = False) -> Array:
        """The same in JAX."""
        rotate = jax.scipy.fft.idct if inverse else jax.scipy.fft.dct
        for group in self._groups:
            values = values.at[..., group].set(rotate(values[..., group], norm="ortho"))
        return values
