"""Values that were carried forward from the last measurement."""

import numpy as np
from numpy.typing import NDArray

_FEWEST_HOLDS = 10
_LONGEST_HOLD = 12
"""In rows. Levels that last longer are real steps, unless each is near the one before."""
_LONGEST_LAPSE = 5
"""In rows, on average, where values are carried over gaps of any length."""


def repeated(values: NDArray, is_first: NDArray) -> NDArray[np.bool_]:
    """Which of a node's values only repeat a measurement. `is_first` marks experiments' starts."""
    is_repeat = np.append(False, values[1:] == values[:-1]) & ~is_first
    starts = np.flatnonzero(~is_repeat)
    levels = values[starts]
    # An experiment's ends cut its first and last holds short.
    is_whole = ~is_first[starts[:-1]] & ~is_first[starts[1:]]
    holds, jumps = np.diff(starts)[is_whole], np.diff(levels)[is_whole]
    if min(np.sum(holds > 1), len(set(levels))) < _FEWEST_HOLDS or is_repeat.mean() < 0.1:
        return np.zeros_like(is_repeat)
    # A load that is raised by turns, or a total, does move in steps.
    is_staircase = abs(np.sign(jumps).mean()) > max(0.5, 2.5 / np.sqrt(len(jumps)))
    is_stale = _is_refreshed(levels, holds, jumps) or _is_filled(levels, holds, jumps)
    return is_repeat & (is_stale and not is_staircase)


def _is_refreshed(levels: NDArray, holds: NDArray, jumps: NDArray) -> bool:
    """It changes by the clock, whereas a rounded signal changes when it has moved enough."""
    usual = np.quantile(holds, 0.4, method="lower")
    # Some holds are twice as long, where two measurements happen to agree.
    is_regular = np.mean(np.abs(holds - usual) <= max(1, 0.15 * usual)) >= 0.65
    is_rounded = np.mean(np.abs(jumps) < 1.5 * np.diff(np.unique(levels)).min()) > 0.8
    memory = 1 - jumps.var() / (2 * levels.var())
    is_sampled = usual <= _LONGEST_HOLD or memory > max(0.5, 3 / np.sqrt(len(jumps)))
    return bool(is_regular and np.mean(holds == 1) <= 0.05 and is_sampled and not is_rounded)


def _is_filled(levels: NDArray, holds: NDArray, jumps: NDArray) -> bool:
    """Brief ties among values that never agree otherwise, during which the signal moved on."""
    is_fine = len(set(levels)) >= 0.9 * len(levels)
    if not is_fine or holds.mean() > _LONGEST_LAPSE or np.ptp(holds) == 0:
        return False
    ranks = np.abs(jumps).argsort().argsort()
    return bool(np.corrcoef(ranks, holds)[0, 1] * np.sqrt(len(holds)) > 2)
