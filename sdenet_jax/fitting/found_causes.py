"""From the draws of all possible common causes to those that the data ask for."""

import itertools
import math
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from sdenet_jax.analysis.bands import INTERVAL, quantile_levels
from sdenet_jax.analysis.draws import pooled
from sdenet_jax.analysis.run import Causes, Disturbances
from sdenet_jax.core.calendar import Calendar, find_calendar
from sdenet_jax.core.causes import DRIVERS, LAST_VALUE, RATES
from sdenet_jax.core.model import Discretisation
from sdenet_jax.data.series import TimeSeries
from sdenet_jax.fitting.seasons import Seasons
from sdenet_jax.sampling.chunk import CommonRecord, Record

NOTICEABLE = 0.05
"""A cause reaches a node if it has at least this share, beside the node's own noise."""
_FOUND = 0.8
"""A cause is reported if it reaches two nodes or more, each with this probability."""
_MOST_DRAWS = 400
"""They leave a probability of `_FOUND` an error of 0.02, if they are independent."""
_ALIGNMENT_ROUNDS = 3


class _Candidate(NamedTuple):
    """One cause in scaled units. Arrays start with the draw."""

    kind: str
    time_scale: float
    share: NDArray
    gain: NDArray
    course: NDArray
    """(quantile, point)"""


def common_causes(
    series: TimeSeries, layout: Discretisation, draws: Record, seasons: Seasons | None
) -> tuple[Causes | None, Disturbances | None]:
    """Those that were found, and the draws of all."""
    if (common := draws.common) is None:
        return None, None
    calendar, periods = find_calendar(series), np.zeros(0)
    if seasons is not None:
        loading = np.concatenate([common.loading, _seasons_push(layout, draws, seasons)], -2)
        common = common._replace(loading=loading)
        calendar, periods = calendar._replace(waves=seasons.frequency), seasons.period
    # Each known cause's period, by its place among the loadings. The trend has none.
    periods = np.r_[calendar.period, np.inf, periods]
    signals = calendar.on_grid(series, layout.grid)
    found = _found_causes(layout, draws._replace(common=common), signals, periods)
    return found, _disturbances(series, layout, common, calendar)


def _seasons_push(layout: Discretisation, draws: Record, seasons: Seasons) -> NDArray:
    """(chain, draw, node, wave, sine or cosine): what gives each draw the seasons' course."""
    known, nodes, rate = seasons.amplitude.shape[1], layout.nodes, 2j * np.pi * seasons.frequency
    course = np.zeros((len(layout.scaling.scale) + 1, len(rate)), complex)
    course[:known] = (seasons.amplitude / layout.scaling.scale[:known]).T
    all_pass = ((1 - rate) / (1 + rate)) ** np.arange(draws.coefficient.shape[-1])[:, None]
    drift = np.einsum("cdrsm,mw,cdrsw->cdrw", draws.coefficient, all_pass, course[draws.parent])
    push = rate * course[:nodes] - drift
    # The course was estimated, with the error of a mean over the whole recording.
    duration = np.asarray(layout.grid.is_dynamic) @ np.asarray(layout.grid.step)
    error = np.sqrt(2 * draws.process_variance / np.maximum(duration, 1))[..., None, None]
    noise = error * np.random.default_rng(0).normal(size=(*push.shape, 2))
    return (np.stack([-push.imag, push.real], -1) + noise).astype(np.float32)


def _found_causes(
    layout: Discretisation, draws: Record, signals: NDArray, periods: NDArray
) -> Causes:
    """Those that probably reach two nodes or more. One node's driver is only its coloured noise."""
    every = slice(None, None, math.ceil(draws.log_density.size / _MOST_DRAWS))
    common = jax.tree.map(lambda field: pooled(np.asarray(field))[every], draws.common)
    process, measurement = (
        pooled(np.asarray(variance))[every]
        for variance in (draws.process_variance, draws.measurement_variance)
    )
    is_real = np.asarray(layout.grid.experiment) >= 0
    candidates = [
        *_drivers(layout, common, process),
        *(
            _known_cause(
                signals[periods == period],
                common.loading[:, :, DRIVERS:][:, :, periods == period],
                is_real,
                process,
                period,
            )
            for period in np.unique(periods)
        ),
        _sample_error(layout, common, process + measurement),
    ]
    found = [each for each in candidates if _is_found(each.share > NOTICEABLE)]
    found.sort(key=lambda each: -each.share.mean())
    interval, _, scale = layout.scaling
    kinds, nodes = [each.kind for each in found], layout.nodes
    gain = np.zeros((3, len(found), nodes))
    course = np.zeros((3, len(found), is_real.sum()))
    for index, each in enumerate(found):
        # Signs are a convention: a cause raises most of what it reaches.
        sign = -1 if (np.sign(each.gain) * each.share).sum() < 0 else 1
        unit = scale[:nodes] / (1 if each.kind == "sample error" else interval)
        gain[:, index] = _quantiles(sign * each.gain) * unit
        course[:, index] = sign * each.course[[0, sign, -sign]][:, is_real]
    return Causes(
        name=tuple(
            f"{kind} {kinds[: index + 1].count(kind)}" if kinds.count(kind) > 1 else kind
            for index, kind in enumerate(kinds)
        ),
        kind=tuple(kinds),
        time_scale=np.array([each.time_scale * interval for each in found], float),
        probability=np.reshape([(each.share > NOTICEABLE).mean(0) for each in found], (-1, nodes)),
        share=np.reshape([each.share.mean(0) for each in found], (-1, nodes)),
        gain=gain,
        course=course,
    )


def _is_found(is_reached: NDArray) -> bool:
    return bool((is_reached.mean(0) > _FOUND).sum() > 1)


def _disturbances(
    series: TimeSeries, layout: Discretisation, common: CommonRecord, calendar: Calendar
) -> Disturbances:
    """Each draw's causes and sample error in the user's units, for forecasts."""
    interval, _, scale = layout.scaling
    scale = scale[: layout.nodes].astype(np.float32)
    experiment = np.asarray(layout.grid.experiment)
    ends = np.bincount(experiment[experiment >= 0]).cumsum() - 1
    return Disturbances(
        loading=np.asarray(common.loading) * (scale / np.float32(interval))[:, None, None],
        driver_rate=RATES[np.asarray(common.rate, int)],
        driver_end=np.asarray(common.drivers)[..., _interval_at(layout)[ends]].swapaxes(2, 3),
        sample_loading=np.asarray(common.batch_loading) * scale,
        calendar=calendar,
    )


def aligned_drivers(courses: NDArray, gains: NDArray) -> tuple[NDArray, NDArray]:
    """The order and the signs, each (draw, driver), that make the draws' drivers most alike.

    Drivers are interchangeable in the posterior, and so is the sign of each.
    """
    orders = np.array(list(itertools.permutations(range(DRIVERS))))
    draw, driver = np.arange(len(courses))[:, None], np.arange(DRIVERS)
    typical_course, typical_gain = courses[-1], gains[-1]
    order = sign = np.zeros(0)
    for _ in range(_ALIGNMENT_ROUNDS):
        likeness = (courses @ typical_course.T) * (gains @ typical_gain.T)
        order = orders[likeness[:, orders, driver].sum(-1).argmax(1)]
        sign = np.where((courses[draw, order] * typical_course).sum(-1) < 0, -1, 1)
        typical_course, typical_gain = (
            (sign[..., None] * values[draw, order]).mean(0) for values in (courses, gains)
        )
    return order, sign


def _drivers(layout: Discretisation, common: CommonRecord, process: NDArray) -> list[_Candidate]:
    now, last = np.moveaxis(np.asarray(common.loading)[:, :, :DRIVERS], [3, 2], [0, 2])
    courses, rates = np.asarray(common.drivers), RATES[np.asarray(common.rate, int)]
    last, at = LAST_VALUE * last, _interval_at(layout)
    spread = courses[..., np.unique(at)].std(-1, keepdims=True)
    power = spread**2 * (now**2 + last**2 + 2 * now * last * np.exp(-rates)[..., None])
    share = power / (power + process[:, None])
    gains, courses = (now + last) * spread, courses / spread
    order, sign = aligned_drivers(courses, np.sign(gains) * share)
    draw, found = np.arange(len(courses)), []
    for which, flip in zip(order.T, sign.T[..., None], strict=True):
        rate = float(np.quantile(rates[draw, which], 0.5, method="nearest"))
        kind, memory = ("shocks", np.nan) if rate == RATES[0] else ("driver", 1 / rate)
        course = _quantiles(flip * courses[draw, which])[:, at]
        found.append(
            _Candidate(kind, memory, share[draw, which], flip * gains[draw, which], course)
        )
    return found


def _known_cause(
    signals: NDArray, loading: NDArray, is_real: NDArray, process: NDArray, period: float
) -> _Candidate:
    """Its course is the mixture of its (wave, 2, point) signals that the nodes follow best."""
    signals, loading = signals.reshape(-1, len(is_real)), loading.reshape(*process.shape, -1)
    covariance = np.cov(signals[:, is_real])
    power = (loading @ covariance * loading).sum(-1)
    mixture = np.linalg.svd(loading.mean(0), full_matrices=False)[2][0]
    mixture /= np.sqrt(max(mixture @ covariance @ mixture, 1e-12))
    kind, period = ("cycle", period) if period < np.inf else ("trend", np.nan)
    gain = loading @ covariance @ mixture
    return _Candidate(
        kind, period, power / (power + process), gain, np.tile(mixture @ signals, (3, 1))
    )


def _sample_error(layout: Discretisation, common: CommonRecord, noise: NDArray) -> _Candidate:
    loading, errors = np.asarray(common.batch_loading), _quantiles(np.asarray(common.batch_error))
    grid = layout.grid
    is_sample = np.asarray(grid.is_sample)
    at, which, count = np.unique(np.asarray(grid.measured_at)[is_sample], False, True, True)
    means = (np.bincount(which, each[is_sample]) / count for each in errors)
    course = np.array([np.interp(range(len(grid.step)), at, each) for each in means])
    return _Candidate("sample error", np.nan, loading**2 / (loading**2 + noise), loading, course)


def _interval_at(layout: Discretisation) -> NDArray:
    """Of each point. A stretch's last point, which has no step, takes the interval before."""
    index, is_last = np.asarray(layout.intervals.index), np.roll(layout.grid.is_first, -1)
    index = np.where(layout.grid.is_steady, 0, index)
    return np.where(is_last & ~np.asarray(layout.grid.is_first), np.roll(index, 1), index)


def _quantiles(draws: NDArray) -> NDArray:
    return np.quantile(draws, quantile_levels(INTERVAL), axis=0)
