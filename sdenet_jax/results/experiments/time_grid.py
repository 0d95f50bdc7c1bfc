"""The time grid on which experiments are simulated, and past ones replayed."""

from typing import NamedTuple

import numpy as np

LEAD_IN = 3
"""In sampling intervals: how long before the first measurement a node is taken hold of.

A fit supposes that hidden steps have settled to each node's first value, so they need time to.
"""
_MOST_SIMULATED = 24
"""Intervals. The cost grows with their square, and transients show in the first few."""


class TimeGrid(NamedTuple):
    """Time is in sampling intervals, and the first measurement is at 0."""

    steps_per_interval: int
    intervals: int

    @property
    def times(self) -> np.ndarray:
        steps = self.steps_per_interval
        return np.arange(-LEAD_IN * steps, self.intervals * steps + 1) / steps


def simulated_intervals(points: int) -> np.ndarray:
    """For each interval that is simulated, how many of the experiment's it stands for.

    A long experiment is taken to go on as in the second half of what is simulated.
    """
    count = np.ones(min(points - 1, _MOST_SIMULATED))
    later = count[len(count) // 2 :]
    later += (points - 1 - len(count)) / len(later)
    return count
