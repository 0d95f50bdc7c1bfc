"""The causes that depend on time alone: a cycle and a trend, whose shapes come from the data."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdenet_jax.data.series import TimeSeries
from sdenet_jax.model.grid import Floats, Grid

_FEWEST_CYCLES = 2.5
"""With fewer, a cycle cannot be told from a trend or a transient."""
_SHORTEST = 2.5
"""Period, in sampling intervals: a little above Nyquist's limit of 2."""
_BINS_PER_INTERVAL, _OVERSAMPLING = 4, 16
"""Of the periodogram. Bins resolve uneven times, and padding keeps a long cycle in phase."""
_MOST_IDLE_TIME = 20
"""Experiments spread over more than this many times their total length each start a new clock."""
_OTHER_SHAPE = 0.1
"""How far a node's trend may depart from the common shape."""


class Calendar(NamedTuple):
    """All experiments share a clock, which counts sampling intervals."""

    origin: Floats
    """(experiment,): the user's time at which the clock reads zero."""
    span: float
    """The clock's last reading."""
    period: float
    trend: Floats
    """(2, 2): the trend's two signals, as multiples of clock / span and of its square."""

    @property
    def periods_tried(self) -> float:
        """How many independent ones the search chose among."""
        return max(self.span / _SHORTEST - _FEWEST_CYCLES, 1.0)

    def signals(self, clock: Floats) -> Floats:
        """(cause, 2, time). The trend starts from zero, and levels off after the last reading."""
        angle, share = 2 * np.pi * clock / self.period, np.clip(clock / self.span, 0, 1)
        return np.array([[np.sin(angle), np.cos(angle)], self.trend @ [share, share**2]])

    def on_grid(self, series: TimeSeries, grid: Grid) -> Floats:
        """The signals in the middle of each step. They do not act on steady states."""
        starts = np.array([times[0] for times in _clocks(series, self.origin)])
        clock = starts[grid.experiment] + np.asarray(grid.time + grid.step / 2)
        return self.signals(clock) * ~np.asarray(grid.is_steady)


def find_calendar(series: TimeSeries) -> Calendar:
    starts, ends = np.array([each.times[[0, -1]] for each in series.experiments]).T
    is_scattered = ends.max() - starts.min() > _MOST_IDLE_TIME * (ends - starts).sum()
    origin = starts if is_scattered else np.full(len(starts), starts.min())
    times = _clocks(series, origin)
    span = max(1.0, *(float(each[-1]) for each in times))
    trend = _common_trend(series, np.concatenate(times) / span)
    return Calendar(origin, span, _strongest_period(series, times, span), trend)


def _clocks(series: TimeSeries, origin: Floats) -> list[Floats]:
    pairs = zip(series.experiments, origin, strict=True)
    return [(each.times - zero) / series.interval for each, zero in pairs]


def _common_trend(series: TimeSeries, share: Floats) -> Floats:
    """The parabola that the nodes follow best together, and the one that is left."""
    legendre = np.array([[2 * 3**0.5, 0], [-6 * 5**0.5, 6 * 5**0.5]])
    basis = (legendre @ [share, share**2]).T
    fits = [np.array([1e-3, 0])]
    for values in np.vstack([each.values for each in series.experiments]).T:
        seen = np.isfinite(values)
        if seen.sum() > 3 and (extent := np.ptp(values[seen])) > 0:
            level = (values[seen] - values[seen].mean()) / extent
            fits.append(np.linalg.lstsq(basis[seen] - basis[seen].mean(0), level / level.std())[0])
    line, bend = np.linalg.eigh(np.transpose(fits) @ fits)[1][:, -1]
    shapes = np.copysign(1, line) * np.array([[line, bend], [-bend, line]])
    return np.array([[1], [_OTHER_SHAPE]]) * shapes @ legendre


def _strongest_period(series: TimeSeries, times: list[Floats], span: float) -> float:
    """The peak of the pooled periodogram of what each node's own past leaves over."""
    # A very long pause must not set the size. Time wraps round, which these frequencies cannot see.
    length = min(span, _MOST_IDLE_TIME * sum(map(len, times)))
    size = 2 ** int(np.ceil(np.log2(length * _BINS_PER_INTERVAL * _OVERSAMPLING)))
    frequency = np.fft.rfftfreq(size, 1 / _BINS_PER_INTERVAL)
    power = np.zeros(len(frequency))
    for node in range(len(series.nodes)):
        time, residuals = _own_residuals(
            times, [each.values[:, node] for each in series.experiments]
        )
        bins = (np.round(time * _BINS_PER_INTERVAL) % size).astype(int)
        power += np.abs(np.fft.rfft(np.bincount(bins, residuals, size))) ** 2
    lowest = min(_FEWEST_CYCLES / span, 0.5 / _SHORTEST)
    band = np.flatnonzero((frequency >= lowest) & (frequency <= 1 / _SHORTEST))
    return float(1 / frequency[band[power[band].argmax()]])


def _own_residuals(times: list[NDArray], values: list[NDArray]) -> tuple[NDArray, NDArray]:
    """One node's measurements less their regression on the last one and on time, of unit norm."""
    rows = []
    for time, value in zip(times, values, strict=True):
        time, value = time[np.isfinite(value)], value[np.isfinite(value)]
        rows.append(np.column_stack([time[1:], value[:-1], value[1:]]))
    table = np.vstack(rows)
    if len(table) < 4:
        return np.zeros(0), np.zeros(0)
    centred = table - table.mean(0)
    centred /= np.maximum(np.abs(centred).max(0), 1e-300)
    left = centred[:, 2] - centred[:, :2] @ np.linalg.lstsq(centred[:, :2], centred[:, 2])[0]
    return table[:, 0], left / max(np.linalg.norm(left), 1e-9)
