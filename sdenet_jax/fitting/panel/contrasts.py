"""Links that differ between groups, as further inputs that any sampler can take.

A *contrast* weighs the groups, with a mean of zero. A link differs along it if the target follows
the contrast times the source, beside the source itself. That product is held over each interval at
what was *expected* of the source when the interval began. Being known in advance, it is a true
input: the target's own noise cannot have shaped it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from sdenet_jax.core.grid import Floats, input_levels
from sdenet_jax.data.design import PERTURBATION_PREFIX
from sdenet_jax.data.series import TimeSeries
from sdenet_jax.data.standardising import centre_and_scale

_DIFFERING, _MOST_LIKELY = 0.2, 0.05
"""Before the data: how many of a target's links differ, and a bound on the chance for each."""
_VAGUEST = 0.5
"""A group says nothing about a link whose gain it leaves less sure than this, in the target's
spreads per spread of the source and interval. A strong link is about that large."""


class Contrasts(NamedTuple):
    source: np.ndarray
    """(added input,): the node or input that it multiplies, or the next index for a constant."""
    contrast: np.ndarray
    weight: Floats
    """(group, contrast)"""
    centre: Floats
    """(group, node or input)"""
    is_seen: np.ndarray
    """(group, target, node or input)"""
    prior: Floats
    """(target, added input): the probability of each link."""
    chance: float
    """The prior probability that a link differs."""


class _Intervals(NamedTuple):
    """One starts at each measured row. Those that lead nowhere have a reach of 0."""

    group: np.ndarray
    reach: Floats
    """How far the drift carries a node, beside a typical interval."""
    before: Floats
    """(interval, node or input): each node's latest value, and each input's mean."""
    change: Floats
    """(interval, node), NaN where either end is missing."""


def with_contrasts(
    series: TimeSeries, link_prior: Floats, is_discrete: bool
) -> tuple[TimeSeries, Contrasts]:
    """The series with the added inputs after its own, and no groups."""
    nodes, names, count = len(series.nodes), series.nodes + series.inputs, len(series.groups)
    intervals = _intervals(series)
    expected, centre = np.zeros_like(intervals.before), np.zeros((count, len(names)))
    for group in range(count):
        here = intervals.group == group
        expected[here], centre[group] = _expected(_Intervals(*(each[here] for each in intervals)))
        if is_discrete:
            expected[here] = np.nan_to_num(intervals.before[here] - centre[group])
    share = np.bincount(intervals.group, minlength=count) / len(intervals.group)
    # With two groups, one contrast says it all. With more, each may depart from the rest.
    weight = (np.eye(count) - share)[:, int(count == 2) :]

    is_seen, chance = _is_seen(intervals, count), min(_DIFFERING / nodes, _MOST_LIKELY)
    # A perturbation belongs to one experiment, and so to its group.
    is_shared = np.array([not name.startswith(PERTURBATION_PREFIX) for name in names])
    may_differ = is_seen[-weight.shape[1] :] & (is_seen.sum(0) > 1) & is_shared & (link_prior != 0)
    prior = np.pad(
        may_differ * chance / weight.shape[1], [(0, 0), (0, 0), (0, 1)], constant_values=1
    )
    contrast, source = np.nonzero(prior.any(1))
    signals = np.column_stack([expected, np.ones(len(expected))])
    added = signals[:, source] * weight[intervals.group][:, contrast]

    experiments, ends = [], np.cumsum([each.measured.sum() for each in series.experiments])
    for each, own in zip(series.experiments, np.split(added, ends[:-1]), strict=True):
        inputs = np.full((len(each.times), len(source)), np.nan)
        inputs[each.measured] = own
        experiments.append(replace(each, inputs=np.hstack([each.inputs, inputs]), group=None))
    labels = tuple(f"(difference {index})" for index in range(len(source)))
    widened = replace(
        series,
        inputs=series.inputs + labels,
        held=series.held + (True,) * len(labels),
        experiments=tuple(experiments),
        groups=(),
    )
    found = Contrasts(
        source, contrast, weight, centre, is_seen, prior[contrast, :, source].T, chance
    )
    return widened, found


def _intervals(series: TimeSeries) -> _Intervals:
    parts, interval = [], series.interval
    for each in series.experiments:
        assert each.group is not None
        rows = each.measured
        times, values = (each.times[rows] - each.times[0]) / interval, each.values[rows]
        distinct, which = np.unique(times, return_inverse=True)
        inputs = input_levels(each, series.held, interval, distinct, averaged=True).T[which]
        change, gaps = np.diff(values, axis=0, append=np.nan), np.diff(times, append=np.inf)
        change[:, [node for node, _ in each.clamped]] = np.nan
        reach = np.where(gaps > series.longest_gap, 0, 2 * (1 - 0.5**gaps))
        before = np.hstack([pd.DataFrame(values).ffill(), inputs])
        parts.append((each.group[rows], reach, before, change))
    return _Intervals(*map(np.concatenate, zip(*parts, strict=True)))


def _expected(intervals: _Intervals) -> tuple[Floats, Floats]:
    """Within one group: each source's expected mean over each interval, and its centre.

    It comes from a ridge regression that has not seen that interval.
    """
    (centre, scale), nodes = centre_and_scale(intervals.before), intervals.change.shape[1]
    expected = np.nan_to_num(intervals.before - centre)
    features = expected / scale * intervals.reach[:, None]
    ridge = np.eye(len(centre)) * len(centre)
    solved = np.linalg.solve(features.T @ features + ridge, features.T)
    leverage, change = (features * solved.T).sum(1)[:, None], np.nan_to_num(intervals.change)
    expected[:, :nodes] += (features @ (solved @ change) - leverage * change) / (1 - leverage) / 2
    return expected, centre


def _is_seen(intervals: _Intervals, count: int) -> np.ndarray:
    """Did the source vary enough in the group, while the target was measured?"""
    centre, scale = centre_and_scale(intervals.before)
    sources = (intervals.before - centre) / scale
    is_known, sources = np.isfinite(sources), np.nan_to_num(sources)
    found = []
    for group in range(count):
        weight = np.isfinite(intervals.change).T * intervals.reach * (intervals.group == group)
        total, size = weight @ sources, np.maximum(weight @ is_known, 1e-9)
        found.append(weight @ sources**2 - total**2 / size > _VAGUEST**-2)
    return np.array(found)
