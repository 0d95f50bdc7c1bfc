"""The causes that depend on time alone: a cycle and a trend, whose shapes come from the data."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdenet_jax.core.grid import Floats, Grid
from sdenet_jax.data.series import TimeSeries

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
    waves: Floats = np.zeros(0)
    """(wave,): the frequencies in seasons that are no sine. Each is one more cause in a result."""

    @property
    def periods_tried(self) -> float:
        """How many independent ones the search chose among."""
        return max(self.span / _SHORTEST - _FEWEST_CYCLES, 1.0)

    def signals(self, clock: Floats) -> Floats:
        """(cause, 2, time). The trend starts from zero, and levels off after the last reading."""
        angle = 2 * np.pi * np.multiply.outer(np.append(1 / self.period, self.waves), clock)
        share = np.clip(clock / self.span, 0, 1)
        waves = np.stack([np.sin(angle), np.cos(angle)], 1)
        return np.insert(waves, 1, self.trend @ [share, share**2], axis=0)

    def on_grid(self, series: TimeSeries, grid: Grid) -> Floats:
        """The signals in the middle of each step. They do not act on steady states."""
        starts = np.array([times[0] for times in _clocks(series, self.origin)])
        clock = starts[grid.experiment] + np.asarray(grid.time + grid.step / 2)
        return self.signals(clock) * ~np.asarray(grid.is_steady)


def clock_origins(series: TimeSeries) -> Floats:
    starts, ends = np.array([each.times[[0, -1]] for each in series.experiments]).T
    is_scattered = ends.max() - starts.min() > _MOST_IDLE_TIME * (ends - starts).sum()
    return starts if is_scattered else np.full(len(starts), starts.min())


def find_calendar(series: TimeSeries) -> Calendar:
    times = _clocks(series, origin := clock_origins(series))
    span = max(1.0, *(float(each[-1]) for each in times))
    trend = _common_trend(series, np.concatenate(times) / span)
    return Calendar(origin, span, _strongest_period(series, times, span), trend)


def _clocks(series: TimeSeries, origin: Floats) -> list[Floats]:
    pairs, interval = zip(series.experiments, origin, strict=True), series.interval
    return [(each.times - zero) / interval for each, zero in pairs]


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


def periodogram(clock: NDArray, errors: NDArray) -> tuple[NDArray, NDArray]:
    """Frequencies, and the power at each, pooled over the rows of `errors` at equal weight."""
    # A very long pause must not set the size. Time wraps round, which these frequencies cannot see.
    length = np.clip(clock.max(initial=0), 1, _MOST_IDLE_TIME * max(len(clock), 1))
    # Even times need no finer bins.
    fine = 1 if np.allclose(clock, clock.round(), rtol=0, atol=0.01) else _BINS_PER_INTERVAL
    size = 2 ** int(np.ceil(np.log2(length * fine * _OVERSAMPLING)))
    bins, power = (np.round(clock * fine) % size).astype(int), np.zeros(size // 2 + 1)
    for row in errors:
        power += np.abs(np.fft.rfft(np.bincount(bins, row, size))) ** 2 / max(row @ row, 1e-18)
    return np.fft.rfftfreq(size, 1 / fine), power


def _strongest_period(series: TimeSeries, times: list[Floats], span: float) -> float:
    """The peak of the pooled periodogram of what each node's own past leaves over."""
    clock, values = np.concatenate(times), np.vstack([each.values for each in series.experiments])
    experiment = np.repeat(np.arange(len(times)), [*map(len, times)])
    errors = np.array([_own_errors(clock, experiment, column) for column in values.T])
    frequency, power = periodogram(clock, errors)
    lowest = min(_FEWEST_CYCLES / span, 0.5 / _SHORTEST)
    band = np.flatnonzero((frequency >= lowest) & (frequency <= 1 / _SHORTEST))
    return float(1 / frequency[band[power[band].argmax()]])


def _own_errors(clock: Floats, experiment: NDArray, values: Floats) -> Floats:
    """One node's measurements less their regression on the last one and on time, or else 0."""
    known, errors = np.flatnonzero(np.isfinite(values)), np.zeros(len(clock))
    follows = np.diff(experiment[known]) == 0
    before, now = known[:-1][follows], known[1:][follows]
    if len(now) > 3:
        table = np.column_stack([clock[now], values[before], values[now]])
        table -= table.mean(0)
        table /= np.maximum(np.abs(table).max(0), 1e-300)
        errors[now] = table[:, 2] - table[:, :2] @ np.linalg.lstsq(table[:, :2], table[:, 2])[0]
    return errors
