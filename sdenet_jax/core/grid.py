"""The fine time grid, with the measurements and inputs placed on it, in scaled units."""

import dataclasses
import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from numpy.typing import NDArray

from sdenet_jax.core.scaling import Floats, Scaling
from sdenet_jax.data.series import Experiment, TimeSeries

BLOCK = 32
"""Grid lengths are multiples of this, since the filters run on blocks of so many points."""
SAME_TIME = 0.01
"""In intervals. Closer measurements are repeats of one another."""
STEADY_STEP = 4.0
"""In intervals. A steady state says as much about the drift as no change over this long would."""


class Grid(eqx.Module):
    """All experiments end to end, then a point for each steady state, then padding.

    Step i leads from point i to point i + 1. A steady state's step leads back to itself.
    """

    time: Float[Array, " point"]
    """Since the first record of the point's experiment."""
    experiment: Int[Array, " point"]
    """−1 in steady states and in the padding."""
    step: Float[Array, " point"]
    is_first: Bool[Array, " point"]
    """Does the path start here, with no history?"""
    lead: Float[Array, " point"]
    """The drift sees y(i) + lead (y(i) − y(i − 1)). Zero gives Euler's scheme."""
    is_dynamic: Bool[Array, "node point"]
    """Does the node's equation govern this step?"""
    clamp: Float[Array, "node point"]
    is_clamped: Bool[Array, "node point"]
    inputs: Float[Array, "input point"]
    """As the drift sees them on each step."""
    measured_at: Int[Array, " row"]
    measured: Float[Array, "node row"]
    measured_weight: Float[Array, "node row"]
    """A measurement's relative precision, and 0 if it is missing."""
    interpolated: Float[Array, "node point"]
    """Straight lines through the measurements."""
    is_steady: Bool[Array, " point"]

    @property
    def is_used(self) -> Bool[Array, " point"]:
        return (self.experiment >= 0) | self.is_steady

    @property
    def is_sample(self) -> Bool[Array, " row"]:
        return (self.measured_weight > 0).any(0)

    def with_measurements(self, measured: Float[Array, "node row"]) -> "Grid":
        """The same values are missing, whatever stands in their place."""
        is_known = self.measured_weight > 0
        lines = self.lines(measured, is_known)
        return dataclasses.replace(
            self, measured=jnp.where(is_known, measured, 0), interpolated=lines
        )

    def lines(self, measured: Array, is_known: Array) -> Float[Array, "node point"]:
        """`interpolated` in JAX, through the known values, with repeats averaged."""
        blank, point = jnp.zeros_like(self.interpolated), jnp.arange(len(self.step))
        total = blank.at[:, self.measured_at].add(jnp.where(is_known, measured, 0))
        count = blank.at[:, self.measured_at].add(is_known)
        value, stretch = total / jnp.maximum(count, 1), jnp.cumsum(self.is_first)
        left = jax.lax.cummax(jnp.where(count > 0, point, 0), axis=1)
        right = jax.lax.cummin(jnp.where(count > 0, point, point[-1]), axis=1, reverse=True)
        has_left, has_right = (
            (stretch[each] == stretch) & (jnp.take_along_axis(count, each, 1) > 0)
            for each in (left, right)
        )
        left, right = jnp.where(has_left, left, right), jnp.where(has_right, right, left)
        time, (low, high) = (
            jnp.asarray(self.time),
            (jnp.take_along_axis(value, each, 1) for each in (left, right)),
        )
        share = (time - time[left]) / jnp.where(right > left, time[right] - time[left], 1)
        mean = total.sum(1, keepdims=True) / jnp.maximum(count.sum(1, keepdims=True), 1)
        return jnp.where(has_left | has_right, low + share * (high - low), mean)


class _Stretch(NamedTuple):
    """Points that one unbroken piece of path runs through."""

    experiment: int
    time: Floats
    rows: NDArray[np.intp]
    row_points: NDArray[np.intp]


def padded_length(length: int) -> int:
    """Round up by at most about an eighth, so that similar data sets share compiled code."""
    unit = max(BLOCK, 2 ** int(np.log2(max(length, 1))) // 8)
    return unit * math.ceil(length / unit)


def grid_length(series: TimeSeries, refine: int) -> int:
    """The number of points that `build_grid` would use."""
    timed = sum(len(s.time) for s in _stretches(series, series.interval, refine))
    return padded_length(timed + _steady_count(series))


def _steady_count(series: TimeSeries) -> int:
    return 0 if series.steady is None else len(series.steady.values)


def build_grid(series: TimeSeries, scaling: Scaling, refine: int, second_order: bool) -> Grid:
    """Split each gap into equal steps of about 1 / refine intervals. The leaves are NumPy's."""
    stretches = _stretches(series, scaling.interval, refine)
    nodes, states = len(series.nodes), _steady_count(series)
    points = padded_length(sum(len(s.time) for s in stretches) + states)
    rows = padded_length(sum(len(s.rows) for s in stretches) + states)
    time, lead, step = np.zeros(points), np.zeros(points), np.full(points, 1 / refine)
    experiment, is_first = np.full(points, -1, np.int32), np.ones(points, bool)
    is_dynamic, is_clamped = np.zeros((2, nodes, points), bool)
    clamp, interpolated = np.zeros((2, nodes, points))
    inputs = np.zeros((len(series.inputs), points))
    measured_at, measured = np.zeros(rows, np.int32), np.full((nodes, rows), np.nan)

    offset, scale = scaling.offset[:, None], scaling.scale[:, None]
    first = first_row = 0
    for stretch in stretches:
        source = series.experiments[stretch.experiment]
        here = slice(first, first + len(stretch.time))
        steps = slice(first, here.stop - 1)
        these_rows = slice(first_row, first_row + len(stretch.rows))
        gaps = np.diff(stretch.time)
        time[here], experiment[here], step[steps] = stretch.time, stretch.experiment, gaps
        is_first[first + 1 : here.stop] = False
        if second_order:
            # The cap keeps the noise of a very short step from being magnified.
            lead[first + 1 : steps.stop] = np.minimum(gaps[1:] / gaps[:-1] / 2, 1.0)
        values = (source.values[stretch.rows].T - offset[:nodes]) / scale[:nodes]
        is_dynamic[:, steps] = True
        for node, level in source.clamped:
            is_dynamic[node, here], is_clamped[node, here], values[node] = False, True, np.nan
            clamp[node, here] = (level - offset[node]) / scale[node]
        measured_at[these_rows], measured[:, these_rows] = first + stretch.row_points, values
        interpolated[:, here] = interpolate(stretch.time[stretch.row_points], values, stretch.time)
        seen = input_levels(source, series.held, scaling.interval, stretch.time, second_order)
        inputs[:, here] = (seen - offset[nodes:]) / scale[nodes:]
        first, first_row = here.stop, these_rows.stop

    here = np.arange(first, first + states)
    if (steady := series.steady) is not None:
        is_free = np.isnan(steady.clamps.T)
        values = np.where(is_free, (steady.values.T - offset[:nodes]) / scale[:nodes], np.nan)
        step[here], is_dynamic[:, here], is_clamped[:, here] = STEADY_STEP, is_free, ~is_free
        clamp[:, here] = np.nan_to_num((steady.clamps.T - offset[:nodes]) / scale[:nodes])
        these_rows = slice(first_row, first_row + states)
        measured_at[these_rows], measured[:, these_rows] = here, values
        interpolated[:, here] = values
        inputs[:, here] = (steady.inputs.T - offset[nodes:]) / scale[nodes:]

    is_measured = np.isfinite(measured)
    measured = np.where(is_measured, measured, 0.0)
    means = measured.sum(1) / np.maximum(is_measured.sum(1), 1)
    interpolated = np.where(np.isfinite(interpolated), interpolated, means[:, None])
    leaves = (time, experiment, step, is_first, lead, is_dynamic, clamp, is_clamped, inputs)
    leaves += (measured_at, measured, is_measured.astype(float), interpolated)
    return Grid(*leaves, np.isin(np.arange(points), here))  # pyright: ignore[reportArgumentType]


def with_values(series: TimeSeries, scaling: Scaling, measured: Floats) -> TimeSeries:
    """The series with a grid's measurements in place of its own. What was missing stays so."""
    nodes, first = len(series.nodes), 0
    rows = measured.T * scaling.scale[:nodes] + scaling.offset[:nodes]
    tables = [each.values.copy() for each in series.experiments]
    for stretch in _stretches(series, series.interval, 1):
        tables[stretch.experiment][stretch.rows] = rows[first : first + len(stretch.rows)]
        first += len(stretch.rows)

    def holding(part: Any, values: Floats, is_clamped: NDArray) -> Any:
        is_kept = np.isnan(part.values) | is_clamped
        return dataclasses.replace(part, values=np.where(is_kept, part.values, values))

    experiments = [
        holding(each, table, np.isin(np.arange(nodes), [node for node, _ in each.clamped]))
        for each, table in zip(series.experiments, tables, strict=True)
    ]
    if (steady := series.steady) is not None:
        steady = holding(steady, rows[first:][: len(steady.values)], ~np.isnan(steady.clamps))
    return dataclasses.replace(series, experiments=experiments, steady=steady)


def _stretches(series: TimeSeries, interval: float, refine: int) -> list[_Stretch]:
    stretches = []
    for index, experiment in enumerate(series.experiments):
        rows = np.flatnonzero(np.isfinite(experiment.values).any(axis=1))
        times = (experiment.times - experiment.times[0]) / interval
        breaks = np.flatnonzero(np.diff(times[rows]) > series.longest_gap) + 1
        for part in np.split(rows, breaks) if len(rows) else []:
            stretches.append(_Stretch(index, *_refine(times[part], part, refine)))
    return stretches


def _refine(times: Floats, rows: NDArray, refine: int) -> tuple[Floats, NDArray, NDArray]:
    fine, row_points = [times[0]], []
    for time in times.tolist():
        gap = time - fine[-1]
        if gap > SAME_TIME:
            # The slack stops rounding, or a slightly late sample, from adding a step.
            steps = max(1, math.ceil(gap * refine - 0.21))
            fine.extend(time - gap * left / steps for left in reversed(range(steps)))
        row_points.append(len(fine) - 1)
    return np.array(fine), rows, np.array(row_points)


def interpolate(times: Floats, values: Floats, fine: Floats) -> Floats:
    """Straight lines through the known (node, time) values. NaN for a node that has none."""
    if np.array_equal(times, fine) and np.isfinite(values).all():
        return values
    lines = np.full((len(values), len(fine)), np.nan)
    for line, row in zip(lines, values, strict=True):
        seen = np.isfinite(row)
        if seen.any():
            line[:] = np.interp(fine, times[seen], row[seen])
    return lines


def input_levels(
    experiment: Experiment, held: tuple[bool, ...], interval: float, fine: Floats, averaged: bool
) -> Floats:
    """Each input at the `fine` times, or its exact mean over the step that starts at each.

    The means let inputs be recorded far more often than nodes without lengthening the grid.
    """
    times = (experiment.times - experiment.times[0]) / interval
    levels = np.zeros((len(held), len(fine)))
    for level, column, is_held in zip(levels, experiment.inputs.T, held, strict=True):
        seen = np.isfinite(column)
        recorded, values = times[seen], column[seen]
        level[:] = _input_at(fine, recorded, values, is_held)
        if averaged and len(fine) > 1:
            edges = np.union1d(fine, recorded[(recorded > fine[0]) & (recorded < fine[-1])])
            middles = _input_at((edges[1:] + edges[:-1]) / 2, recorded, values, is_held)
            areas = np.add.reduceat(middles * np.diff(edges), np.searchsorted(edges, fine[:-1]))
            level[:-1] = areas / np.diff(fine)
    return levels


def _input_at(times: Floats, recorded: Floats, values: Floats, is_held: bool) -> Floats:
    if not is_held:
        return np.interp(times, recorded, values)
    return values[np.maximum(np.searchsorted(recorded, times + 1e-9, side="right") - 1, 0)]
