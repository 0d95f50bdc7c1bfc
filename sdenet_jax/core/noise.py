"""Noise that comes in bursts, that has outliers, or that grows with the level."""

import numpy as np
from numpy.typing import NDArray

FACTORS = 5.0 ** np.arange(5)
"""Of the variance. The largest makes a jump of 25 standard deviations ordinary."""

OUTLIER_PROBABILITY = 0.04
"""Fixed, since a learned share could explain real changes away as outliers."""
OUTLIER_INFLATION = 25.0
"""Of the variance: an outlier is five times as far out."""
_CONSTANT_SHARE = 0.25
"""Of expression noise. It keeps a value near zero from counting as exact."""


def has_outliers(noise: str) -> bool:
    return noise != "gaussian"


def grows_with_level(noise: str, log: bool) -> bool:
    """Logarithms have already evened out noise that grows."""
    return noise == "expression" and not log


def variance_factor(level: NDArray, mean_square: NDArray) -> NDArray:
    """Partly constant and partly growing as the level², and 1 at the measurements' usual level."""
    return _CONSTANT_SHARE + (1 - _CONSTANT_SHARE) * level**2 / np.maximum(mean_square, 1e-300)
