"""Signals from which a filter has removed whole bands of frequencies."""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d
from scipy.signal import periodogram

from sdenet_jax.data.series import TimeSeries

_FEWEST_ROWS, _MOST_ROWS, _MOST_NODES = 60, 4096, 100
_FEWEST_FREQUENCIES = 3.5
"""The window spreads one sine over nearly three."""
_PASSED, _FAINT, _STOPPED = 0.1, 0.01, 1e-5
"""Shares of the greatest power."""


def rows_per_value(series: TimeSeries) -> int:
    """How many rows hold one value's worth of information: 1 unless the nodes were filtered."""
    longest = max(series.experiments, key=lambda each: each.measured.sum())
    times = longest.times[longest.measured][:_MOST_ROWS]
    table = longest.values[longest.measured][:_MOST_ROWS, :_MOST_NODES]
    table = table[:, np.ptp(table, axis=0) > 0]  # Without those that have gaps, too.
    if len(times) < _FEWEST_ROWS or 2 * table.shape[1] <= min(len(series.nodes), _MOST_NODES):
        return 1
    if np.ptp(np.diff(times)) > 0.1 * np.median(np.diff(times)):
        return 1
    # Little of this window's power leaks into the bands that are empty.
    frequency, power = periodogram(table / np.ptp(table, axis=0), window="blackmanharris", axis=0)
    power /= power.sum(axis=0)
    is_oscillator = np.median(1 / np.sum(power**2, axis=0)) < _FEWEST_FREQUENCIES
    power = np.median(uniform_filter1d(power, max(3, len(power) // 60), axis=0, mode="mirror"), 1)
    power /= power.max()
    if is_oscillator or not _has_cliff(frequency, power):
        return 1
    return round(len(power) / np.sum(power > _PASSED))


def _has_cliff(frequency: NDArray, power: NDArray) -> bool:
    """A slow system's power fades by degrees, and it never lacks the lowest frequencies."""
    faint, stopped = (frequency[power > share].max() for share in (_FAINT, _STOPPED))
    return bool(stopped < min(0.47, faint * (2.2 if power[0] < _PASSED / 2 else 1.7)))
