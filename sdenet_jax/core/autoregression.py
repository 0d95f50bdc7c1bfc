"""A plain vector autoregression, for what is decided before sampling and for Granger's test."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import betaln, fdtrc

from sdenet_jax.core.grid import SAME_TIME, input_levels, interpolate
from sdenet_jax.data.series import Experiment, TimeSeries
from sdenet_jax.data.standardising import centre_and_scale

Floats = NDArray[np.floating]

LAGS = 3
ONE_STEP = 1.6
"""In intervals. A longer gap is a missed sample, and a shorter one only a late one."""
_ROWS_PER_WEIGHT = 3
"""With fewer, the regression on all variables says little."""
_RIDGE = 1e-9
"""Per row of standardised values. It only keeps collinear columns solvable."""
NORMAL_FREEDOM = 256.0
"""Of a Student distribution that is as good as normal, but still discounts a lone wild row."""
_FREEDOMS, _FOR_NORMAL = np.array([4, 6, 10, 20, NORMAL_FREEDOM]), 4.0
"""Those that are tried, and the log likelihood by which another has to beat the last."""
_STUDENT_ROUNDS, _LEAST_SCATTER = 10, 1e-3


class Stacked(NamedTuple):
    """All times of measurement as one standardised table, with missing values bridged."""

    table: Floats
    """(row, node or input)"""
    scale: Floats
    time: Floats
    experiment: np.ndarray
    is_first: np.ndarray
    """Does a stretch begin here?"""
    is_known: np.ndarray
    """(row, node)"""

    @classmethod
    def of(cls, series: TimeSeries, gap: float = np.inf, levels: Floats | None = None) -> Self:
        """A longer `gap`, in intervals, breaks the series too. `levels` are taken off first."""
        interval = series.interval
        times, tables, known = zip(*(_table(e, series.held, interval) for e in series.experiments))  # noqa: B905
        experiment = np.repeat(np.arange(len(times)), [*map(len, times)])
        time, table = np.concatenate(times), np.vstack(tables)
        table -= 0 if levels is None else levels[experiment]
        centre, scale = centre_and_scale(table)
        longest = min(gap, series.longest_gap) * interval
        is_first = np.append(True, (np.diff(experiment) != 0) | (np.diff(time) > longest))
        table = np.nan_to_num((table - centre) / scale)
        return cls(table, scale, time, experiment, is_first, np.vstack(known))


class Lagged(NamedTuple):
    """Standardised values, a row for each interval. Gaps are bridged, and times taken as even."""

    now: Floats
    """(row, node)"""
    past: Floats
    """(row, node or input, lag): a stretch's first value stands in for what came before it."""
    given: Floats
    """(row, column): in every equation. A constant, and the inputs at the interval's end."""
    time: Floats
    experiment: np.ndarray
    is_whole: np.ndarray
    """Was every node measured at both ends?"""
    scale: Floats
    """(node or input,)"""

    @classmethod
    def of(cls, series: TimeSeries, levels: Floats | None = None, gap: float = np.inf) -> Self:
        """The arguments are those of `Stacked.of`."""
        table, scale, time, experiment, is_first, is_known = Stacked.of(series, gap, levels)
        first, nodes = np.maximum.accumulate(np.arange(len(time)) * is_first), len(series.nodes)
        rows = np.flatnonzero(~is_first)
        earlier = np.maximum(rows[:, None] - np.arange(1, LAGS + 1), first[rows, None])
        given = np.column_stack([np.ones(len(rows)), table[rows, nodes:]])
        return cls(
            now=table[rows, :nodes],
            past=table[earlier].mT,
            given=given,
            time=time[rows],
            experiment=experiment[rows],
            is_whole=np.all(is_known[rows] & is_known[rows - 1], axis=1),
            scale=scale,
        )

    def where(self, is_kept: np.ndarray) -> Self:
        return self._make([*(each[is_kept] for each in self[:-1]), self.scale])

    @property
    def most_lags(self) -> int:
        """That the rows allow for all variables at once. It may be 0."""
        spare = len(self.now) // _ROWS_PER_WEIGHT - self.given.shape[1]
        return int(np.clip(spare // self.past.shape[1], 0, LAGS))

    def features(self, lags: int) -> Floats:
        """Each variable's lags in turn, and then the given columns."""
        return np.hstack([self.past[..., :lags].reshape(len(self.now), -1), self.given])

    def regression(self, lags: int, weight: Floats | float = 1.0) -> "Regression":
        root = np.sqrt(np.reshape(weight, (-1, 1)))
        return Regression.of(self.features(lags) * root, self.now * root)


class Regression(NamedTuple):
    """By least squares, of several targets on the same features."""

    weights: Floats
    """(feature, target)"""
    covariance: Floats
    """(feature, feature): of a target's weights, per unit of its errors' variance."""
    errors: Floats
    """(row, target)"""

    @classmethod
    def of(cls, features: Floats, targets: Floats) -> Self:
        ridge = _RIDGE * len(features) * np.eye(features.shape[1])
        covariance = np.linalg.inv(features.T @ features + ridge)
        weights = covariance @ (features.T @ targets)
        return cls(weights, covariance, targets - features @ weights)

    @property
    def freedom(self) -> int:
        return max(len(self.errors) - len(self.weights), 1)

    @property
    def noise(self) -> Floats:
        """(target, target): the errors' covariance."""
        return self.errors.T @ self.errors / self.freedom + _RIDGE * np.eye(self.errors.shape[1])

    def whitened(self, blocks: np.ndarray) -> Floats:
        """(block, feature, target): the weights of (block, feature) indices, each block's made
        uncorrelated. Their squares add up to what dropping the block would add to the errors'."""
        root = np.linalg.cholesky(self.covariance[blocks[..., None], blocks[:, None]])
        return np.linalg.solve(root, self.weights[blocks])

    def wald(self, sources: int, lags: int) -> Floats:
        """(target, source): the statistic for dropping a source's lags, which are in that order."""
        blocks = np.arange(sources * lags).reshape(sources, lags)
        return ((self.whitened(blocks) ** 2).sum(1) / self.noise.diagonal()).T


def student_weights(errors: Floats) -> tuple[Floats, float]:
    """Each row's weight under the Student distribution that suits the errors, and its freedom.

    They keep a wild row from deciding on links. Normal errors must get even weights, since uneven
    ones pull every later fit towards the one that left these errors.
    """
    (rows, size), errors = errors.shape, errors / (errors.std(0) + 1e-9)
    weight, freedom, doubt = np.ones(rows), _FREEDOMS[-1], size / (size + rows)
    for _ in range(_STUDENT_ROUNDS):
        scatter = (errors.T * weight) @ errors / rows
        scatter += doubt * (np.diag(scatter.diagonal()) - scatter) + _LEAST_SCATTER * np.eye(size)
        squares = (errors @ np.linalg.inv(scatter) * errors).sum(1)
        # Or the shrinkage would pass for a sharp peak.
        squares *= size / max(weight @ squares / rows, 1e-9)
        fit = -(_FREEDOMS + size) / 2 * np.log1p(squares[:, None] / _FREEDOMS).sum(0)
        fit -= rows * (betaln(size / 2, _FREEDOMS / 2) + size / 2 * np.log(_FREEDOMS))
        freedom = _FREEDOMS[(fit + _FOR_NORMAL * (_FREEDOMS == NORMAL_FREEDOM)).argmax()]
        weight = 1 / (freedom + squares)
        weight /= weight.mean()
    return weight, float(freedom)


def granger_p(series: TimeSeries, levels: Floats | None = None) -> Floats:
    """(target, node or input): the F test of a source's past, with the order chosen by BIC.

    Where the rows are too few for all variables at once, each pair is tested alone, with one lag.
    `levels` are (experiment, node or input), and are taken off first.
    """
    lagged = Lagged.of(series, levels)
    (rows, sources, _), nodes = lagged.past.shape, len(series.nodes)
    lagged = lagged._replace(given=lagged.given[:, :1])
    if not lagged.most_lags:
        return _pairwise_p(lagged.now, lagged.past[..., 0])

    def bic(fit: Regression) -> float:
        misfit = np.linalg.slogdet(fit.noise * fit.freedom).logabsdet
        return rows * misfit + np.log(rows) * nodes * len(fit.weights)

    fit = min(map(lagged.regression, range(1, lagged.most_lags + 1)), key=bic)
    lags = len(fit.weights) // sources
    return fdtrc(lags, fit.freedom, fit.wald(sources, lags) / lags)


def _pairwise_p(now: Floats, before: Floats) -> Floats:
    """From the partial correlation of a target with a source's last value, given its own."""
    now, before = (
        x / (np.linalg.norm(x, axis=0) + 1e-300)
        for x in (now - now.mean(0), before - before.mean(0))
    )
    with_source, between = now.T @ before, before[:, : now.shape[1]].T @ before
    with_own, freedom = with_source.diagonal()[:, None], max(len(now) - 3, 1)
    explained = (with_source - with_own * between) ** 2 / np.maximum(1 - between**2, _RIDGE)
    return fdtrc(1, freedom, freedom * explained / np.maximum(1 - with_own**2 - explained, _RIDGE))


def _table(experiment: Experiment, held: tuple[bool, ...], interval: float) -> tuple[Floats, ...]:
    """The times of measurement, the (time, node or input) values, and which were measured."""
    rows = np.flatnonzero(experiment.measured)
    time, values = experiment.times[rows], experiment.values[rows]
    is_new = np.diff(time, prepend=-np.inf) > SAME_TIME * interval
    columns = interpolate(time, values.T, time[is_new])
    inputs = input_levels(experiment, held, 1.0, time[is_new] - experiment.times[0], False)
    return time[is_new], np.vstack([columns, inputs]).T, np.isfinite(values[is_new])
