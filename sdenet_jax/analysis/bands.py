"""Credible bands, and checks of the arguments that shape them."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from numbers import Integral
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from sdenet_jax.errors import InputError

INTERVAL = 0.9
"""The probability inside every band and interval, unless the caller asks for another."""
_MOST_NUMBERS = 100_000_000


def quantile_levels(interval: float) -> tuple[float, float, float]:
    """The median's level, then the two ends'."""
    if not 0 < interval < 1:
        raise InputError(f"interval is {interval}. Give a probability between 0 and 1, as in 0.9.")
    return 0.5, (1 - interval) / 2, (1 + interval) / 2


def band(draws: np.ndarray, interval: float, name: str = "") -> dict[str, np.ndarray]:
    """The median and the band of (draw, …) values, as table columns. NaN is left out."""
    # NumPy's `nanquantile` loops over the quantities, and is a hundred times slower.
    ordered, last = np.sort(draws, axis=0), np.count_nonzero(~np.isnan(draws), axis=0) - 1
    position = np.multiply.outer(quantile_levels(interval), np.maximum(last, 0))
    lower, upper = (
        np.take_along_axis(ordered, rounded(position).astype(int), 0)
        for rounded in (np.floor, np.ceil)
    )
    return _columns(name, lower + position % 1 * (upper - lower))


def normal_band(
    mean: np.ndarray, sd: np.ndarray, interval: float, name: str = ""
) -> dict[str, np.ndarray]:
    """The same columns for normal distributions."""
    reach = NormalDist().inv_cdf(quantile_levels(interval)[-1]) * sd
    return _columns(name, [mean, mean - reach, mean + reach])


def _columns(name: str, values: Iterable[np.ndarray]) -> dict[str, np.ndarray]:
    names = (name, f"{name}_low", f"{name}_high") if name else ("estimate", "low", "high")
    return dict(zip(names, values, strict=True))


def index_of(name: str, names: Sequence[str], kind: str) -> int:
    if name in names:
        return names.index(name)
    offered = get_close_matches(str(name), names, cutoff=0, n=5)
    remedy = f"The closest are {', '.join(map(repr, offered))}." if offered else "The fit had none."
    raise InputError(f"There is no {kind} named {name!r}. {remedy}")


def finite_numbers(values: ArrayLike, what: str) -> np.ndarray:
    """A number, or a flat list that is not empty."""
    problem = f"{what} must be a finite number, or a list of them."
    try:
        numbers = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(problem) from error
    if numbers.ndim > 1 or numbers.size == 0 or not np.isfinite(numbers).all():
        raise InputError(problem)
    return numbers


def check_size(numbers: int) -> None:
    if numbers > _MOST_NUMBERS:
        raise InputError(
            f"The answer needs {numbers:,} numbers, and at most {_MOST_NUMBERS:,} fit in memory. "
            "Ask for fewer draws or times."
        )


def check_whole(number: int, what: str, least: int) -> None:
    if not isinstance(number, Integral) or number < least:
        raise InputError(f"{what} is {number!r}. Give a whole number of at least {least}.")
