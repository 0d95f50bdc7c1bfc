"""Each target's measurements as a linear regression, with one signal for each possible parent.

A link's signal is its source passed through the link's usual curve and filter, and its effect is
the multiple of that signal which reaches the target. Effects are scaled to a prior variance of 1,
so their precision is the identity plus the Gram matrices of all experiments.
"""

from typing import NamedTuple

import numpy as np

from sdenet_jax.linalg.cascade import cascade
from sdenet_jax.results.draws import occurrences, pooled, spread_draws
from sdenet_jax.results.dynamics.system import Array, Curves, filter_states
from sdenet_jax.results.experiments.candidates import Focus
from sdenet_jax.results.experiments.levels import LEAD_IN, TimeGrid, process_variance, replayed
from sdenet_jax.results.paths import stretches
from sdenet_jax.results.run import Run
from sdenet_jax.results.tables.steady_fit import source_levels

_DRAWS = 1000
"""Many, since the effect of an improbable link is known only from the few that have it."""
_PIECE_INTERVALS, _MOST_PIECES = 32, 200
"""Past data are replayed in pieces of one length, which share one operator. Both bound cost."""
# Of a node's span. Data with no noise at all would make the precision singular.
_LEAST_NOISE = 1e-4


class Effects(NamedTuple):
    """What the draws say of each link if it exists, as (target, parent) arrays."""

    curve: np.ndarray
    coefficient: np.ndarray
    """(target, parent, term), per sampling interval: of an effect of 1. Zero if never drawn."""
    mean: np.ndarray
    variance: np.ndarray


class Targets(NamedTuple):
    """By target, per sampling interval."""

    decay: np.ndarray
    process_variance: np.ndarray
    measurement_variance: np.ndarray


class Regressions(NamedTuple):
    curves: Curves
    """For the (target, parent) links."""
    operator: Array
    """(target, parent, interval, time): from a curve's values to its signal, in noise units."""


def gram(regressions: Regressions, levels: Array, weight: Array) -> Array:
    """(case, target, parent, parent), from the parents' (target, parent, time, case) levels.

    `weight` is (target, interval, case): how many times each interval counts.
    """
    xp, (targets, parents, _, _) = levels.__array_namespace__(), levels.shape
    values = regressions.curves(levels.reshape(targets, parents, -1))
    signals = regressions.operator @ values.reshape(levels.shape) * xp.sqrt(weight)[:, None]
    signals = xp.moveaxis(signals, -1, 0)
    return signals @ xp.swapaxes(signals, -1, -2)


def find_effects(run: Run, focus: Focus) -> Effects:
    links, shape = run.links, focus.parents.shape
    found = occurrences(run, spread_draws(run, _DRAWS), focus.targets)
    curve, mean, variance = np.zeros(shape, int), np.zeros(shape), np.zeros(shape)
    coefficient = np.zeros((*shape, found.coefficient.shape[-1]))
    # Earlier formats lowered the probabilities, but not the draws.
    share = links.probability if links.model_probability is None else links.model_probability
    for row, target in enumerate(focus.targets):
        into = np.flatnonzero(found.target == target)
        for column, source in enumerate(focus.parents[row]):
            present, at = into[found.source[into] == source], (row, column)
            usual_curve = np.bincount(found.curve[present], minlength=1).argmax()
            drawn = found.coefficient[present[found.curve[present] == usual_curve]].astype(float)
            if drawn.any() and share[target, source] > 0:
                direction = np.linalg.eigh(drawn.T @ drawn)[1][:, -1]
                size = drawn @ direction
                unit = np.sqrt(share[target, source] * np.mean(size**2))
                curve[at], coefficient[at] = usual_curve, unit * direction / run.responses.pole
                mean[at], variance[at] = size.mean() / unit, size.var() / unit**2
    return Effects(curve, coefficient, mean, variance)


def find_targets(run: Run, targets: np.ndarray) -> Targets:
    chosen = spread_draws(run, _DRAWS)
    found, own_gain = occurrences(run, chosen, targets), np.zeros((len(chosen), len(targets)))
    own = found.source == found.target
    own_gain[found.draw[own], np.searchsorted(targets, found.target[own])] = found.gain[own]
    least = (_LEAST_NOISE * run.responses.span[targets]) ** 2
    return Targets(
        np.maximum(-np.median(own_gain, axis=0) / run.responses.pole, 1e-6),
        np.median(process_variance(run, chosen, targets), axis=0) + least,
        np.median(pooled(run.draws.measurement_variance)[np.ix_(chosen, targets)], axis=0),
    )


def build_regressions(
    run: Run, focus: Focus, effects: Effects, targets: Targets, grid: TimeGrid
) -> Regressions:
    steps, terms = grid.steps_per_interval, effects.coefficient.shape[-1]
    filtered = _filters(grid, terms)[:, LEAD_IN * steps :]
    by_step = (filtered[:, 1:] + filtered[:, :-1]).reshape(terms, grid.intervals, steps, -1) / 2
    # What enters early in an interval has decayed by the measurement at its end.
    left = np.exp(-np.outer(targets.decay, np.arange(steps)[::-1] + 0.5) / steps) / steps
    by_interval = np.einsum("rs,mist->rmit", left, by_step)
    whitened = _whitening(targets, grid.intervals)[:, None] @ by_interval
    operator = np.einsum(
        "rpm,rmit->rpit", np.sqrt(_counted_share(run)) * effects.coefficient, whitened
    )
    return Regressions(Curves.of(run.responses, focus.parents, effects.curve), operator)


def present_precision(
    run: Run, focus: Focus, effects: Effects, targets: Targets, steps_per_interval: int
) -> np.ndarray:
    """(target, parent, parent), from the mean paths in pieces: a sample of them, if many."""
    grid, paths = TimeGrid(steps_per_interval, _PIECE_INTERVALS), run.trajectories
    pieces = [
        (stretch, start, length - start)
        for index in np.unique(paths.experiment)
        for stretch in stretches(run, index)
        for length in [round(np.ptp(paths.time[stretch]) * run.responses.pole)]
        for start in range(0, max(length, 1), grid.intervals)
    ]
    count = min(len(pieces), _MOST_PIECES)
    sources, position = np.unique(focus.parents, return_inverse=True)
    levels, weights = [], []
    for index in np.arange(count) * len(pieces) // count:
        stretch, start, remaining = pieces[index]
        levels.append(replayed(run, sources, stretch, start + grid.times))
        measured = _measured_share(run, int(paths.experiment[stretch[0]]), focus.targets)
        weights.append(np.outer(measured, np.arange(grid.intervals) < remaining))
    grams = gram(
        build_regressions(run, focus, effects, targets, grid),
        np.stack(levels, axis=-1)[position.reshape(focus.parents.shape)],
        np.stack(weights, axis=-1) * len(pieces) / count,
    )
    precision = np.eye(focus.parents.shape[1]) + grams.sum(0)
    return precision + _steady_precision(run, focus, effects, targets)


def _steady_precision(run: Run, focus: Focus, effects: Effects, targets: Targets) -> Array | float:
    if run.series.steady is None:
        return 0.0
    values = Curves.of(run.responses, focus.parents, effects.curve)(
        source_levels(run)[focus.parents]
    )
    decay, process, measurement = targets
    variance = decay * process / 2 + decay**2 * measurement
    weight = np.isfinite(run.series.steady.values.T[focus.targets]) / variance[:, None]
    signals = effects.coefficient.sum(-1)[..., None] * values
    return _counted_share(run) * (signals * weight[:, None]) @ signals.mT


def _counted_share(run: Run) -> float:
    """Where the model does not fit, tempering discounts new data and old alike."""
    return run.check.evidence_weight if run.check is not None else 1.0


def _measured_share(run: Run, experiment: int, targets: np.ndarray) -> np.ndarray:
    """Of the experiment's intervals, those in which each target was free and measured."""
    recorded = run.series.experiments[experiment]
    times = recorded.times[recorded.measured]
    gaps = np.diff(times) * run.responses.pole
    # A pause is not replayed, so it must not thin what is.
    intervals = gaps[gaps <= _PIECE_INTERVALS].sum()
    share = np.isfinite(recorded.values[:, targets]).sum(0) / (intervals + 1)
    return np.minimum(share, 1) * ~np.isin(targets, list(dict(recorded.clamped)))


def _filters(grid: TimeGrid, terms: int) -> np.ndarray:
    """(term, time, time): each all-pass power, for a signal that ramps between the times."""
    basis, steps = np.eye(len(grid.times)), np.diff(grid.times)
    states = np.array(list(filter_states(basis, steps, terms, before=basis[0])))
    return np.swapaxes(cascade(1.0, terms).signals @ states, 0, 1)


def _whitening(targets: Targets, intervals: int) -> np.ndarray:
    """(target, interval, interval). Neighbouring intervals share a measurement's error."""
    decay, process, measurement = (each[:, None, None] for each in targets)
    kept = np.exp(-decay)
    variance = process * -np.expm1(-2 * decay) / (2 * decay) + measurement * (1 + kept**2)
    beside = np.eye(intervals, k=1) + np.eye(intervals, k=-1)
    covariance = variance * np.eye(intervals) - kept * measurement * beside
    return np.linalg.inv(np.linalg.cholesky(covariance))
