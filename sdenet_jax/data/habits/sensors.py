"""Two sensors on one quantity."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

_FEWEST_ROWS, _MOST_ROWS = 40, 2000
_LEAST_AGREEMENT = 0.9
"""The correlation of their changes."""


def second_sensors(table: NDArray, owner: NDArray) -> Iterator[tuple[int, int]]:
    """Each column that measures the same as an earlier one, and that one.

    `owner` is each row's experiment.
    """
    table, owner = table[:_MOST_ROWS], owner[:_MOST_ROWS]
    steps = np.diff(table, axis=0)[np.diff(owner) == 0]
    is_known, steps = ~np.isnan(steps), np.nan_to_num(steps)
    steps /= np.fmax(np.abs(steps).max(axis=0, initial=0), 1e-300)
    squares = (steps**2).T @ is_known
    agree = np.abs(steps.T @ steps) > _LEAST_AGREEMENT * np.sqrt(squares * squares.T)
    spare = set()
    for first, second in np.argwhere(np.triu(agree, 1)).tolist():
        if spare.isdisjoint((first, second)) and _differ_by_noise(table[:, [first, second]]):
            spare.add(second)
            yield second, first


def _differ_by_noise(pair: NDArray) -> bool:
    """Two quantities differ by something that lasts, or one of them is ahead."""
    is_whole = ~np.isnan(pair).any(axis=1)
    # A sensor that saw much that the other missed cannot be spared.
    if is_whole.sum() < max(_FEWEST_ROWS, 0.9 * np.sum(~np.isnan(pair[:, 1]))):
        return False
    means = pair[is_whole].mean(axis=0)
    pair = pair[is_whole] - means
    spreads = np.hypot.reduce(pair, axis=0) / np.sqrt(len(pair))
    # In the same units and at quite different levels, they are a part and its whole.
    if np.ptp(spreads) < 0.2 * spreads.max() and np.ptp(means) > 2 * spreads.max():
        return False
    pair /= spreads
    first, second = pair[:, 0], pair[:, 1] * np.sign(pair[:, 0] @ pair[:, 1])
    # By rank, so that a few spikes neither hide a difference nor pass for agreement.
    gap, level = (_ranks(each) for each in (first - second, first + second))
    chance = min(0.1 + 2.5 / np.sqrt(len(gap)), 0.35)
    lasts = abs(_correlation(gap[1:], gap[:-1])) > chance
    leads = abs(_correlation(gap[1:-1], level[2:] - level[:-2])) > chance
    is_close = _correlation(_ranks(np.diff(first)), _ranks(np.diff(second))) > _LEAST_AGREEMENT
    has_memory = _correlation(level[1:], level[:-1]) > chance
    return bool(is_close and has_memory and not lasts and not leads)


def _ranks(values: NDArray) -> NDArray:
    return values.argsort(kind="stable").argsort()


def _correlation(first: NDArray, second: NDArray) -> float:
    return np.corrcoef(first, second)[0, 1]
