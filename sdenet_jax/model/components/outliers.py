"""The measurement noise models, as the model and the results both need them."""

import numpy as np
from numpy.typing import NDArray

OUTLIER_PROBABILITY = 0.04
OUTLIER_INFLATION = 25.0
"""Of the variance."""
_CONSTANT_SHARE = 0.25


def has_outliers(noise: str) -> bool:
    return noise != "gaussian"


def grows_with_level(noise: str, log: bool) -> bool:
    """Logarithms have already evened out noise that grows."""
    return noise == "expression" and not log


def variance_factor(level: NDArray, mean_square: NDArray) -> NDArray:
    """Partly constant and partly growing as the level², and 1 at the measurements' usual level."""
    return _CONSTANT_SHARE + (1 - _CONSTANT_SHARE) * level**2 / np.maximum(mean_square, 1e-300)
