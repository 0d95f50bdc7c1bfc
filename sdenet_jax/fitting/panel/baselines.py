"""Each person's own levels, which are taken out of the series before sampling.

Centring would bias every weight, however many people there are (Nickell 1981), since a person's
mean depends on their errors. So the levels come from a vector autoregression in which they are
integrated out, and the first wave may have a covariance of its own. That is consistent from four
waves on (Binder, Hsiao and Pesaran 2005). What is left of them scatters as it would by chance.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.fft import dct
from scipy.linalg import eigh
from scipy.special import chdtri, ndtri

from sdenet_jax.analysis.run import Baselines
from sdenet_jax.collapsed.missing import drawn
from sdenet_jax.core.autoregression import ONE_STEP, Floats, Regression, Stacked
from sdenet_jax.core.panel import FEWEST_PEOPLE, is_designed, is_panel
from sdenet_jax.data.series import TimeSeries

_MOST_WORK, _SETTLED = 1e8, 1e-6
"""Rounds times nodes cubed, and the change in a weight at which the rounds end."""
_FOLDS, _DRAWS = 16, 3
"""Of the jackknife. And of missing values, with the levels fitted again after each."""
_CHANCE = 1e-3
"""That levels which are shared seem to differ."""
_CENTRED = 1e-3
"""Of the scatter that chance would give the people's means. Rounding leaves less."""
_USUAL_ROWS = 20
"""The weight of a stationary start in the first wave's covariance, as so many people."""
_SHORT = 20
"""Rows of a person. Fewer show no spectrum."""
_MEMORIES = 1 - np.geomspace(1.5, 0.005, 40)[:, None]
"""Of the first-order autoregressions that carry a node's spectrum down to frequency zero."""
_SLOW_SHARE, _FEWEST_WAVES = 1 / 3, 12
"""Of a person's cosine coefficients. Faster ones show measurement noise more than memory."""


class Levels(NamedTuple):
    removed: Floats
    """(experiment, node or input): what to take off before the fit."""
    baselines: Baselines
    is_absorbed: NDArray[np.bool_]
    """(input,): it never changes within a person, so its effect is part of the levels."""
    share: float
    """Of the rows' evidence on the weights, what remains with levels and weights that differ."""

    def removed_from(self, series: TimeSeries) -> TimeSeries:
        nodes = len(series.nodes)
        experiments = (
            replace(
                each,
                values=each.values - shift[:nodes],
                inputs=each.inputs - shift[nodes:],
                clamped=tuple((node, level - shift[node]) for node, level in each.clamped),
            )
            for each, shift in zip(series.experiments, self.removed, strict=True)
        )
        return replace(series, experiments=tuple(experiments))


class _Moments(NamedTuple):
    """Of the rows that `_regression_rows` gives."""

    products: Floats
    sums: Floats
    """(person, column)"""
    rows: Floats
    """(person, 1)"""

    @staticmethod
    def of(rows: Floats, person: NDArray, is_kept: NDArray) -> "_Moments":
        totals, kept = np.zeros((len(is_kept), rows.shape[1] + 1)), rows[is_kept[person]]
        np.add.at(totals, person, np.column_stack([rows, np.ones(len(rows))]))
        return _Moments(kept.T @ kept, *np.hsplit(totals[is_kept], [-1]))

    def shift(self, level: Floats) -> Floats:
        """A level in each column that is a node's, and 0 in the others."""
        columns = len(self.products)
        return np.hstack([level, level, np.zeros((len(level), columns))])[:, :columns]

    def about(self, fit: "_Fit") -> Floats:
        """The products that are expected with the levels taken off."""
        shift, basis = self.shift(fit.level), self.shift(fit.basis.T).T
        cross = shift.T @ (self.sums - self.rows * shift / 2)
        doubt = basis * (self.rows / fit.precision).sum(0) @ basis.T
        return self.products - cross - cross.T + doubt


class _Fit(NamedTuple):
    """A first-order autoregression about each person's level."""

    weights: Floats
    """(feature, node)"""
    variance: Floats
    """(feature, node): of the weights, had the levels been known."""
    level: Floats
    """(person, node), by generalised least squares."""
    basis: Floats
    """(node, direction): along these, the errors of the levels are independent."""
    precision: Floats
    """(person, direction)"""


def _are_centred(series: TimeSeries) -> bool:
    """Did the user take each person's means off? Then they had levels, and now have the bias."""
    by_person = pd.DataFrame(series.stacked()).groupby(series.person_index[series.owner])
    by_chance = np.asarray(by_person.var() / by_person.count())
    means = np.asarray(by_person.mean())
    apart = (means - np.nanmean(means, 0)) ** 2
    return bool((np.nansum(apart, 0) < _CENTRED * np.nansum(by_chance, 0)).all())


def own_levels(series: TimeSeries, choice: str) -> Levels | None:
    """None if the people share their levels."""
    people, nodes, index = len(series.people), len(series.nodes), series.person_index
    # Experiments that were treated differently are meant to differ, and that shows the links.
    if choice == "shared" or people < 2 or (choice == "auto" and is_designed(series)):
        return None
    rows = Stacked.of(series, ONE_STEP)
    person = index[rows.experiment]
    has_gaps = is_panel(series) and not rows.is_known.all()
    rows = _completed(rows, np.zeros((len(person), nodes))) if has_gaps else rows
    tables = np.split(rows.table[person.argsort(kind="stable")], np.bincount(person).cumsum()[:-1])
    if choice == "auto" and not _are_centred(series):
        is_short = people >= FEWEST_PEOPLE and len(person) < _SHORT * people
        if not (_earlier_waves_tell(rows, nodes) if is_short else _means_differ(tables, nodes)):
            return None
    means = np.array([each.mean(0) for each in tables])
    spread = (rows.table - means[person]).std(0)
    unit = np.where(spread > 1e-9, spread, 1)
    # Each input is centred for each person, which is harmless since no node's noise shapes it.
    centred = rows.table - means[person] * (np.arange(len(unit)) >= nodes)
    rows, owners = (
        rows._replace(table=centred / unit),
        (person[~rows.is_first], person[rows.is_first]),
    )
    regression_rows = _regression_rows(rows, nodes)

    def moments(is_kept: NDArray) -> tuple[_Moments, _Moments]:
        steps, starts = regression_rows
        return _Moments.of(steps, owners[0], is_kept), _Moments.of(starts, owners[1], is_kept)

    everyone = np.ones(people, bool)
    fit, found = _estimated(*moments(everyone), means[:, :nodes] / unit[:nodes])
    for _ in range(_DRAWS if has_gaps else 0):
        rows = _completed(rows, (fit.level - found.left)[person])
        regression_rows = _regression_rows(rows, nodes)
        fit, found = _estimated(*moments(everyone), fit.level)
    share = 1.0
    if people >= FEWEST_PEOPLE and len(owners[0]) > 3 * len(fit.weights):
        fold = np.arange(people) % _FOLDS
        kept = [fold != each for each in np.unique(fold)]
        fits = [_fitted(*moments(x), fit.level[x]) for x in kept]
        variance = (len(kept) - 1) * np.var([each.weights for each in fits], axis=0)
        # The weights lose unevenly, and those that lose most would make the false links.
        share = 1 / max(np.sqrt(np.mean((variance / fit.variance)[:nodes] ** 2)), 1)

    def of_experiments(own: Floats) -> Floats:
        return (np.hstack([own * unit[:nodes], means[:, nodes:]]) * rows.scale)[index]

    scale, size = (unit * rows.scale)[:nodes], np.sqrt(found.covariance.diagonal())
    baselines = Baselines(
        offset=of_experiments(found.offset),
        error=(found.error * scale)[index],
        spread=size * scale,
        correlation=found.covariance / np.maximum(np.outer(size, size), 1e-300),
    )
    removed = of_experiments(fit.level - fit.level.mean(0) - found.left)
    return Levels(removed, baselines, spread[nodes:] <= 1e-9, float(share))


def _completed(rows: Stacked, levels: Floats) -> Stacked:
    """With a draw of the missing values about these (row, node) levels. Lines would add memory."""
    (own, inputs), start = (
        np.hsplit(rows.table, [levels.shape[1]]),
        np.flatnonzero(~rows.is_first[1:]),
    )
    even = np.ones(len(start))
    own = drawn((own - levels).T, rows.is_known.T, inputs.T, start, even, even).T + levels
    return rows._replace(table=np.hstack([own, inputs]))


def _estimated(steps: _Moments, starts: _Moments, level: Floats) -> tuple[_Fit, "_Pooled"]:
    fit = _fitted(steps, starts, level)
    level_free = np.hstack([x.sums - x.rows * x.shift(fit.level) for x in (steps, starts)])
    if len(level) > 2 * level_free.shape[1]:
        return fit, _pooled(fit)._replace(left=_by_chance(fit, level_free))
    return fit, _pooled(fit)


def _regression_rows(rows: Stacked, nodes: int) -> tuple[Floats, Floats]:
    """For each step, the nodes after and before it and what is given. And each first row."""
    now, (own, inputs) = np.flatnonzero(~rows.is_first), np.hsplit(rows.table, [nodes])
    since = rows.time - rows.time[rows.experiment.searchsorted(rows.experiment)]
    trend = np.vander(2 * since[now] / since.max() - 1, 3)
    steps = np.hstack([own[now], own[now - 1], inputs[now], inputs[now - 1], trend])
    return steps, own[rows.is_first]


def _fitted(steps: _Moments, starts: _Moments, level: Floats) -> _Fit:
    """By expectation and maximisation from these levels."""
    nodes, rows, firsts = level.shape[1], steps.rows.sum(), starts.rows.sum()
    eye, features = np.eye(nodes), np.eye(len(steps.products) - nodes)
    fit = _Fit(features[:, :nodes], eye, level, 0 * eye, np.ones(level.shape))
    for _ in range(int(np.clip(_MOST_WORK / nodes**3, 15, 1000))):
        products = steps.about(fit)
        normal, cross = products[nodes:, nodes:], products[nodes:, :nodes]
        # Few rows for so many columns leave each node with its own memory alone.
        own = features[:, :nodes] * cross.diagonal() / (normal.diagonal()[:nodes] + 1)
        inverse = np.linalg.inv(normal + min(nodes, nodes**2 / rows) * features)
        weights = own + inverse @ (cross - normal @ own)
        error = np.vstack([eye, -weights])
        noise = _shrunk(error.T @ products @ error, rows)
        # Few first rows are taken to be like any other.
        usual = _shrunk(normal[:nodes, :nodes], rows)
        first = (starts.about(fit) + _USUAL_ROWS * usual) / (firsts + _USUAL_ROWS)

        loss, start = eye - weights[:nodes], np.linalg.inv(first)
        pull = np.linalg.solve(noise, loss.T)
        gain, basis = eigh(loss @ pull, start)
        precision = starts.rows + steps.rows * gain
        level = ((starts.sums @ start + steps.sums @ error @ pull) @ basis / precision) @ basis.T
        variance, change = np.outer(inverse.diagonal(), noise.diagonal()), weights - fit.weights
        fit = _Fit(weights, variance, level, basis, precision)
        if np.abs(change).max() < _SETTLED:
            break
    return fit


def _shrunk(products: Floats, rows: float) -> Floats:
    """A covariance that is nearer to its diagonal, the fewer rows there are for its size."""
    doubt = len(products) / (len(products) + rows)
    return ((1 - doubt) * products + np.diag(doubt * products.diagonal() + 1e-9)) / rows


class _Pooled(NamedTuple):
    """All but the covariance are (person, node)."""

    offset: Floats
    error: Floats
    covariance: Floats
    """Of the people's true levels."""
    left: Floats
    """Of each level, the part that stays in the data."""


def _pooled(fit: _Fit) -> _Pooled:
    """With the levels drawn from one normal distribution."""
    variance = 1 / fit.precision
    # Along these directions, chance gives a typical person's level a variance of 1.
    root = fit.basis * np.sqrt(variance.mean(0))
    white = np.linalg.solve(root, (fit.level - fit.level.mean(0)).T).T
    scatter, directions = np.linalg.eigh(white.T @ white / (len(white) - 1))
    between, chance = np.maximum(scatter - 1, 0), (variance / variance.mean(0)) @ directions**2
    scores, back, by_chance = white @ directions, (root @ directions).T, chance / (chance + between)
    return _Pooled(
        offset=(scores * (1 - by_chance)) @ back,
        error=np.sqrt((between * by_chance) @ back**2),
        covariance=back.T * between @ back,
        left=(scores * np.sqrt(by_chance)) @ back,
    )


def _by_chance(fit: _Fit, level_free: Floats) -> Floats:
    """Errors of the levels with just the moments that are expected, given all else about a person.

    Unlike the levels' own scatter, they owe nothing to how far from it a person began.
    """
    known = np.column_stack([level_free, np.ones(len(level_free))])
    known /= np.sqrt(fit.precision.mean(1, keepdims=True))
    normal = np.random.default_rng(0).normal(size=fit.level.shape)
    normal = np.linalg.qr(normal - known @ np.linalg.lstsq(known, normal)[0]).Q
    return (normal * np.sqrt(len(normal) / fit.precision)) @ fit.basis.T


def _earlier_waves_tell(rows: Stacked, nodes: int) -> bool:
    """Do the means of a person's earlier waves foretell the next, beside the latest wave?"""
    index, steps = np.arange(len(rows.time)), _regression_rows(rows, nodes)[0]
    first = np.maximum.accumulate(index * rows.is_first)
    now = np.flatnonzero(index > first + 1)
    if len(now) < 2 * steps.shape[1]:
        return False
    totals = np.cumsum(rows.table[:, :nodes], axis=0) - rows.table[:, :nodes]
    earlier = (totals[now - 1] - totals[first[now]]) / (now - 1 - first[now])[:, None]
    own, given = np.hsplit(steps[(index > first + 1)[~rows.is_first]], [nodes])
    fit = Regression.of(np.hstack([earlier, given]), own)
    white = fit.whitened(np.arange(nodes)[None])[0]
    wald = np.trace(white @ np.linalg.solve(fit.noise, white.T)) * (1 - nodes / fit.freedom)
    # Small levels show best in the weights of the nodes' own means, which they all raise.
    trace = fit.weights[:nodes].trace() / np.sqrt(
        np.vdot(fit.covariance[:nodes, :nodes], fit.noise)
    )
    return wald > chdtri(nodes**2, _CHANCE) or trace > -ndtri(_CHANCE)


def _means_differ(tables: list[Floats], nodes: int) -> bool:
    """By more than the series' memory explains? The tables have the inputs after the nodes.

    In a cosine transform, a person's level is the coefficient at frequency zero, and the others are
    free of it. The slowest of those say how large chance would make it.
    """
    lengths, slow, angles = np.array([*map(len, tables)]), [], []
    for table in tables:
        wave = np.arange(1, len(table))[: max(int(_SLOW_SHARE * len(table)), _FEWEST_WAVES)]
        slow.append(np.asarray(dct(table, axis=0, norm="ortho"))[wave])
        angles.append(np.pi * wave / len(table))
    means = np.array([table.mean(0) for table in tables])
    waves = np.vstack([(means - means.mean(0)) * np.sqrt(lengths)[:, None], *slow])
    # What the inputs explain is no level of the person's own.
    waves, inputs = np.hsplit(waves, [nodes])
    waves -= inputs @ np.linalg.solve(inputs.T @ inputs + np.eye(inputs.shape[1]), inputs.T @ waves)
    ratios = _log_ratios(waves[: len(tables)], waves[len(tables) :], lengths, np.hstack(angles))
    # Every node has some by chance, and linked nodes have it together.
    return np.maximum(ratios - 1, 0).sum() > np.sqrt(nodes) - np.log(_CHANCE)


def _log_ratios(levels: Floats, slow: Floats, lengths: Floats, angle: Floats) -> Floats:
    """(node,): of Whittle's likelihood with a free variance at frequency zero, and without."""
    spectrum = 1 / (1 - 2 * _MEMORIES * np.cos(angle) + _MEMORIES**2)
    edges = 2 * _MEMORIES * (1 - _MEMORIES**lengths) / (lengths * (1 - _MEMORIES**2))
    at_zero, few, many = (1 - edges) / (1 - _MEMORIES) ** 2, len(levels) - 1, len(slow)
    between, within = 1 / at_zero @ levels**2 / few + 1e-12, 1 / spectrum @ slow**2 / many + 1e-12
    shape = (np.log(spectrum).sum(1) + few * np.log(at_zero).mean(1))[:, None]
    shared = shape + (few + many) * np.log((few * between + many * within) / (few + many))
    own = np.where(between > within, shape + few * np.log(between) + many * np.log(within), shared)
    return (shared.min(0) - own.min(0)) / 2
