"""Seasons of any shape, which are taken out of the series before sampling.

A cycle that is no sine leaves its harmonics in every node, and a link is a cheaper way to explain
them than several sines are. In a linear system, a periodic push only adds a periodic course. So the
course can be taken off, and each draw's push worked out from it afterwards.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri

from sdenet_jax.core.autoregression import Floats, Lagged, Regression, student_weights
from sdenet_jax.core.calendar import clock_origins, periodogram
from sdenet_jax.data.series import Experiment, TimeSeries

_MOST_SEASONS, _MOST_HARMONICS = 3, 24
_PEAK_HARMONICS = np.arange(1, 8)
"""Those that the periodogram's peak may be."""
_HIGHEST = 0.52
"""In cycles per interval: Nyquist's limit, with room for months of unequal length."""
_CHANCE = 1e-3
"""That noise passes for a given harmonic, or for a season of any period."""
_PARTS = 4
"""Of the recording. Each must hold a cycle, and a wave must show in more than half of them."""
_RIDGE = 1e-3
_APART = 1.5
"""The least ratio of two seasons' periods."""
_NEIGHBOURS = 12
"""Frequencies on each side. A wave must stand out from them too, or it is only coloured noise."""


class Seasons(NamedTuple):
    """Waves on the calendar's clock, which counts sampling intervals."""

    period: Floats
    """(wave,): of the season that it belongs to."""
    frequency: Floats
    """(wave,): a multiple of that season's."""
    amplitude: NDArray[np.complex128]
    """(wave, node or input): complex, on exp(2πi · frequency · clock)."""
    origin: Floats
    """(experiment,): the user's time at which the clock reads zero."""
    interval: float

    def course(self, experiment: int | NDArray, time: Floats) -> Floats:
        """(time, node or input)"""
        clock = (time - self.origin[experiment]) / self.interval
        return (np.exp(2j * np.pi * np.outer(clock, self.frequency)) @ self.amplitude).real

    def removed_from(self, series: TimeSeries) -> TimeSeries:
        def without(index: int, each: Experiment) -> Experiment:
            own, inputs = np.hsplit(self.course(index, each.times), [len(series.nodes)])
            return replace(each, values=each.values - own, inputs=each.inputs - inputs)

        experiments = (without(*each) for each in enumerate(series.experiments))
        return replace(series, experiments=tuple(experiments))


def find_seasons(series: TimeSeries) -> Seasons | None:
    """None unless there are two waves or more. The samplers have a place for a single sine."""
    lagged, origin, interval = Lagged.of(series), clock_origins(series), series.interval
    if not lagged.most_lags:
        return None
    clock = (lagged.time - origin[lagged.experiment]) / interval
    share = clock / max(clock.max(), 1)
    lagged = lagged._replace(given=np.column_stack([lagged.given, share, share**2]))
    period, frequency = np.zeros((2, 0))
    for _ in range(_MOST_SEASONS):
        if (found := _next_season(lagged, clock, frequency)) is None:
            break
        period, frequency = np.hstack([[period, frequency], np.broadcast_arrays(*found)])
    # A strong harmonic may have been found before its season, and alone.
    times = period[:, None] / period
    is_harmonic = (np.abs(times - times.round()) < 0.01) & (times > 0.5) & (times < 4.5)
    period = (period[:, None] * is_harmonic).max(0, initial=0)
    # Lines so close together are one broad peak, such as a resonance has.
    ratio = period[:, None] / period
    is_sharp = ~((ratio != 1) & (np.maximum(ratio, 1 / ratio) < _APART)).any(1)
    period, frequency = period[is_sharp], frequency[is_sharp]
    if len(frequency) < 2:
        return None
    pairs = zip(series.experiments, origin, strict=True)
    clock = np.concatenate([(each.times - zero) / interval for each, zero in pairs])
    table = np.vstack([np.hstack([each.values, each.inputs]) for each in series.experiments])
    # A held input may be recorded only when it changes, and stays as it is.
    table[:, len(series.nodes) + np.flatnonzero(series.held)] = 0
    amplitude = np.transpose([_amplitudes(clock, column, frequency) for column in table.T])
    return Seasons(period, frequency, amplitude, origin, interval)


def _next_season(lagged: Lagged, clock: Floats, known: Floats) -> tuple[float, Floats] | None:
    """The period and the frequencies of the strongest season beside the `known` frequencies.

    A wave counts if it improves an autoregression on all variables, so that a network's own
    oscillation is not taken for a season, and neither is what an input explains.
    """
    (rows, nodes), span, lags = (
        lagged.now.shape,
        max(float(np.ptp(clock)), 1),
        min(lagged.most_lags, 2),
    )

    def with_waves(frequency: Floats) -> Lagged:
        return lagged._replace(given=np.hstack([lagged.given, _waves(clock, frequency)]))

    base = with_waves(known)
    # Or a few floods would decide on a course that the calm stretches do not have.
    weight = student_weights(base.regression(lags).errors)[0]
    fit = base.regression(lags, weight)
    grid, power = periodogram(clock, _own_errors(base).T * weight)
    noise = periodogram(clock, np.linalg.solve(np.linalg.cholesky(fit.noise), fit.errors.T))[1]
    band = np.flatnonzero((grid * span >= _PARTS) & (grid <= 0.5))
    most = min((rows // 2 - len(fit.weights)) // 2, _MOST_HARMONICS)
    if not len(band) or most < 1:
        return None
    peak, beside = grid[band[power[band].argmax()]], np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1) / span
    limit, searched = chdtri(2 * nodes, _CHANCE / np.array([1, span]))
    best, found, part = 0.0, None, clock.argsort().argsort() * _PARTS // rows
    for rough in peak / _PEAK_HARMONICS:
        harmonic = np.arange(1, min(int(_HIGHEST / rough), most) + 1)
        first = _sharpened(rough, harmonic, span, grid, power)
        harmonic = harmonic[np.abs(first * harmonic[:, None] - known).min(1, initial=1) * span > 1]
        if rough * span < _PARTS or not len(harmonic):
            continue
        frequency = first * harmonic
        widened = with_waves(np.append(known, frequency))
        statistic = _wave_statistics(widened, lags, weight, len(frequency), part)
        around = np.median(_power_at(frequency[:, None] + beside, grid, noise), axis=1)
        statistic /= np.maximum(around / np.median(noise[band]), 1)
        # A longer period offers more harmonics, and has to earn them.
        gain = np.maximum(statistic - limit, 0).sum() - (rough < peak) * (searched - limit)
        if statistic[0] > limit and statistic.max() > searched and gain > best:
            best, found = gain, (1 / first, frequency[statistic > limit])
    return found


def _waves(clock: Floats, frequency: Floats) -> Floats:
    """(time, 2 × wave): each one's cosine and sine."""
    return np.exp(2j * np.pi * np.outer(clock, frequency)).view(float)


def _own_errors(lagged: Lagged) -> Floats:
    """Of each node on its own last value. All variables' past could foretell a whole cycle."""
    targets = lagged.now, lagged.past[:, : lagged.now.shape[1], 0]
    now, before = (Regression.of(lagged.given, each).errors for each in targets)
    return now - before * (now * before).sum(0) / ((before**2).sum(0) + 1e-9)


def _power_at(frequency: Floats, grid: Floats, power: Floats) -> Floats:
    """A periodogram is mirrored at both its ends."""
    return np.interp(grid[-1] - np.abs(grid[-1] - np.abs(frequency)), grid, power)


def _sharpened(rough: float, harmonic: NDArray, span: float, grid: Floats, power: Floats) -> float:
    """The frequency nearby whose harmonics have most power. A whole period wins a close call."""
    near = np.append(rough + np.linspace(-0.25, 0.25, 101) / span, 1 / round(1 / rough))
    total = _power_at(np.outer(near, harmonic), grid, power).sum(1)
    return float(near[-1 if total[-1] > 0.95 * total.max() else total.argmax()])


def _wave_statistics(
    lagged: Lagged, lags: int, weight: Floats, count: int, part: NDArray
) -> Floats:
    """Wald's, for dropping each of the last so many waves. It is 0 for one that does not recur."""
    fit = lagged.regression(lags, weight)
    waves = lagged.given[:, -2 * count :] * np.sqrt(weight)[:, None]
    root = np.linalg.cholesky(np.linalg.inv(fit.noise))
    white = fit.whitened(np.arange(-2 * count, 0).reshape(count, 2)) @ root
    statistic = max(1 - (len(root) + 1) / fit.freedom, 0) * (white**2).sum((1, 2))
    # Each part of the recording has its own score. A flood or a resonance makes them disagree.
    left = (fit.errors + waves @ fit.weights[-2 * count :]) @ root * (2 / len(waves)) ** 0.5
    scores = np.array([waves[part == each].T @ left[part == each] for each in range(_PARTS)])
    together, apart = (
        x.reshape(count, -1).sum(1) - 2 * len(root)
        for x in (scores.sum(0) ** 2, (scores**2).sum(0))
    )
    return statistic * (together > _PARTS / 2 * apart)


def _amplitudes(clock: Floats, values: Floats, frequency: Floats) -> NDArray[np.complex128]:
    """By least squares, and then again with the errors' memory and their tails allowed for."""
    clock, values = clock[np.isfinite(values)], values[np.isfinite(values)]
    if len(values) < 3 or not np.ptp(values):
        return np.zeros(len(frequency), complex)
    trend = np.vander(clock / clock.max(initial=1), 3)
    table = np.column_stack([_waves(clock, frequency), trend, values - values.mean()])

    def solved(table: Floats) -> tuple[Floats, Floats]:
        features, target = table[:, :-1], table[:, -1]
        # At Nyquist's limit the samples hardly see the sine, so it needs a ridge.
        ridge = _RIDGE * np.diag(np.arange(features.shape[1]) < 2 * len(frequency))
        weights = np.linalg.lstsq(features.T @ features + ridge, features.T @ target)[0]
        return weights, target - features @ weights

    errors = solved(table)[1]
    table = table[1:] - table[:-1] * (errors[1:] @ errors[:-1]) / (errors @ errors + 1e-300)
    weight = student_weights(solved(table)[1][:, None])[0]
    return solved(table * np.sqrt(weight)[:, None])[0][:-3].view(complex).conj()
