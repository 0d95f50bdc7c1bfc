"""The regression of each node's change over an interval, as one table of columns, on the host.

The columns are each node's change, each node's level at the interval's start, the constant, every
response to every source, the cycle and the trend, and last a column of zeros for an empty slot.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdenet_jax.collapsed.missing import drawn, filled
from sdenet_jax.collapsed.responses import (
    COARSE_SHAPES,
    SHAPES,
    Response,
    Signals,
    discrete_responses,
    interval_means,
    responses,
)
from sdenet_jax.core.autoregression import student_weights
from sdenet_jax.core.calendar import Calendar, find_calendar
from sdenet_jax.core.grid import Floats, Grid, build_grid, input_levels
from sdenet_jax.core.links.curves import Curves, build_curves, values_and_slopes
from sdenet_jax.core.options import ModelOptions
from sdenet_jax.core.panel import in_steps, is_panel
from sdenet_jax.core.scaling import Scaling, choose_scaling
from sdenet_jax.data.series import TimeSeries

_ONE_STEP = 1e-3
"""A `refine` that leaves every gap whole."""
_LEAST_LOSS = 0.4
"""Smooth parents make a node seem to decay more slowly than it does."""


class Design(NamedTuple):
    grid: Grid
    """It has a point for each time of measurement."""
    scaling: Scaling
    curves: Curves
    calendar: Calendar | None
    responses: list[Response]
    start: NDArray[np.intp]
    """(interval,): the point at which it starts."""
    values: Floats
    """(column, interval), weighted so that all intervals have errors of one size."""
    weight: Floats
    """(interval,): what the rates of change were multiplied by."""
    centre: Floats
    """(column,): what was taken off before that."""
    source: NDArray[np.intp]
    """(column,): a node, an input, the cycle, the trend, or the next index for none of these."""
    response: NDArray[np.intp]
    """(column,): an index into `responses`, or −1."""
    instant: Floats
    """(column,): its slope in its source's value at the interval's end."""
    curvature: Floats
    """(column, column): what each interval adds to the Gram matrices, since uneven steps have
    uneven slopes. It is the second-order term of the mean log slope, without which a node could
    explain its own change on some steps and not pay for it on the others."""
    spread: Floats
    """(node,): a first estimate of the size of its errors."""
    spread_with_inertia: Floats
    levels: Floats
    """(node, point), with the missing values filled in."""
    change_factor: Floats
    """(interval,): of a node's change, in its first column. `level_lead` is in its second."""
    level_lead: Floats
    freedom: float
    """Of the Student distribution that gave the intervals their weights."""

    @property
    def is_first(self) -> NDArray[np.bool_]:
        return np.asarray(self.grid.is_first)[self.start]


def build_design(series: TimeSeries, options: ModelOptions) -> Design:
    scaling, nodes = choose_scaling(series), len(series.nodes)
    is_many, series = is_panel(series), in_steps(series) if options.is_discrete else series
    grid = build_grid(series, scaling, _ONE_STEP, second_order=True)  # pyright: ignore[reportArgumentType]
    start = np.flatnonzero(~np.asarray(grid.is_first)[1:])
    curves = build_curves(grid, bool(options.nonlinear))
    shapes = COARSE_SHAPES if options.coarse_shapes else SHAPES
    kinds = responses(options.resolved_kernel(), grid, curves.count, shapes)
    kinds = discrete_responses() if options.is_discrete else kinds
    levels, is_known = _levels(grid)
    loss, reach, level_lead, noise = _step_factors(levels, start, np.asarray(grid.step)[start])
    if not is_known[:, grid.is_used].all():
        fill = drawn if is_many else filled
        levels = fill(levels, is_known, np.asarray(grid.inputs), start, reach, noise)
    before, change = levels[:, start], levels[:, start + 1] - levels[:, start]

    ones, sources = np.ones(len(start)), nodes + len(series.inputs)
    # On an uneven step a node's reach depends on its own decay. These two follow it to first order.
    lean, change_factor = float(np.mean(level_lead * reach)), 1 / reach - loss * level_lead
    columns = [(change[node] * change_factor, node, -1, 1 - loss * lean) for node in range(nodes)]
    columns += [(before[node] + level_lead * change[node], node, -1, lean) for node in range(nodes)]
    columns.append((ones, sources + 2, -1, 0.0))
    own_slopes = np.zeros((3 + len(kinds), len(start)))
    own_slopes[:2] = change_factor * reach, level_lead * reach
    bent, slopes = values_and_slopes(curves, levels)
    for curve in range(curves.count):
        which = [index for index, kind in enumerate(kinds) if kind.curve == curve]
        signals = _signals(grid, start, bent[curve], _inputs(series, scaling, grid, not curve))
        for index, means, share in zip(
            which, *interval_means([kinds[each] for each in which], signals), strict=True
        ):
            # Loops have two links or more, so over uneven steps it is the mean square that counts.
            instant = np.sign(share.mean()) * np.sqrt(np.mean((share * reach) ** 2))
            if kinds[index].feedback_odds:
                own_slopes[2 + index], instant = share * reach, np.mean(share * reach)
            slope = np.pad(slopes[curve][:, start].mean(1), (0, len(means) - nodes))
            sources_seen = range(0 if kinds[index].is_for_nodes else nodes, len(means))
            columns += [(means[j], j, index, instant * slope[j]) for j in sources_seen]
    calendar = find_calendar(series) if options.has_common else None
    if calendar is not None:
        known = calendar.on_grid(series, grid)[..., start]
        columns += [(row, sources + j, -1, 0.0) for j, pair in enumerate(known) for row in pair]
    # Checkpoints hold indices of columns, so the responses that came last to the model go last.
    columns.sort(key=lambda column: column[2] >= 0 and kinds[column[2]].of_samples)
    columns.append((0 * ones, sources + 2, -1, 0.0))
    values, source, response, instant = map(np.array, zip(*columns, strict=True))

    centre = values.mean(1) * options.has_constant
    centre[:nodes] = centre[2 * nodes] = 0
    values = (values - centre[:, None]) * (reach / noise)
    predictors = values[
        np.r_[nodes : 2 * nodes + 1, np.flatnonzero((response == 0) & (source >= nodes))]
    ]
    is_inertia = np.array([*(each.is_inertia for each in kinds), False])[response]
    own = np.array([values[is_inertia & (source == node)] for node in range(nodes)])
    plain, residuals = (_first_errors(values[:nodes], predictors, x) for x in (own[:, :0], own))
    weight, freedom = student_weights(residuals.T)
    root_weight = np.sqrt(weight)
    spread, spread_with_inertia = (np.sqrt((weight * x**2).mean(1)) for x in (plain, residuals))
    place = np.where(response < 0, -1, 2 + response)
    place[: 2 * nodes] = np.repeat([0, 1], nodes)
    size = np.pad(spread_with_inertia, (0, sources + 3 - nodes))[source]
    curvature = (
        np.cov(own_slopes, bias=True)[place][:, place] * (source[:, None] == source) * size**2
    )
    return Design(
        grid=grid,
        scaling=scaling,
        curves=curves,
        calendar=calendar,
        responses=kinds,
        start=start,
        values=values * root_weight,
        weight=root_weight * reach / noise,
        centre=centre,
        source=source,
        response=response,
        instant=instant,
        curvature=curvature,
        spread=spread,
        spread_with_inertia=spread_with_inertia,
        levels=np.asarray(levels, float),
        change_factor=change_factor,
        level_lead=level_lead,
        freedom=freedom,
    )


def _levels(grid: Grid) -> tuple[Floats, NDArray[np.bool_]]:
    """(node, point), with repeats averaged and lines through gaps; and which are known."""
    total, count = np.zeros((2, *grid.interpolated.shape))
    np.add.at(total.T, grid.measured_at, np.asarray(grid.measured).T)
    np.add.at(count.T, grid.measured_at, np.asarray(grid.measured_weight).T)
    return np.where(count > 0, total / np.maximum(count, 1), grid.interpolated), count > 0


def _inputs(series: TimeSeries, scaling: Scaling, grid: Grid, wanted: bool) -> Floats:
    """(3, input, point): the mean and the rise over each step, and the level before the first."""
    nodes, level = len(series.nodes), np.zeros(grid.inputs.shape)
    if not wanted or not series.inputs:
        return np.zeros((3, 0, len(grid.step)))
    owner = np.asarray(grid.experiment)
    ends = np.bincount(owner[owner >= 0], minlength=len(series.experiments)).cumsum()
    for experiment, here in zip(series.experiments, map(slice, [0, *ends], ends), strict=True):
        times = np.asarray(grid.time)[here]
        level[:, here] = input_levels(experiment, series.held, scaling.interval, times, False)
    level *= ~np.array(series.held)[:, None]
    level = (level - scaling.offset[nodes:, None]) / scaling.scale[nodes:, None]
    return np.array([grid.inputs, np.roll(level, -1, axis=1) - level, level])


def _signals(grid: Grid, start: NDArray, levels: Floats, inputs: Floats) -> Signals:
    rise = np.roll(levels, -1, axis=1) - levels
    mean, rise, before = np.concatenate([[levels + rise / 2, rise, levels], inputs], 1)[..., start]
    length, is_first = np.asarray(grid.step)[start], np.asarray(grid.is_first)[start]
    return Signals(mean, rise, before, length, is_first)


class _Steps(NamedTuple):
    """Each step beside a typical one, for a node that loses the usual share of its level."""

    loss: float
    reach: Floats
    """How far the drift carries it. This levels off once the step outlasts its memory."""
    level_lead: Floats
    """The slope of 1 / reach in the loss."""
    noise: Floats


def _step_factors(levels: Floats, start: NDArray, length: Floats) -> _Steps:
    centred = levels[:, start] - levels[:, start].mean(1, keepdims=True)
    lost = -(centred * np.diff(levels)[:, start]).sum(1) / np.maximum(centred**2 @ length, 1e-12)
    loss = float(np.clip(np.median(lost), _LEAST_LOSS, 0.9))
    kept = (1 - loss) ** length
    reach = (1 - kept) / loss
    level_lead = (1 - length * kept / ((1 - loss) * reach)) / (1 - kept)
    variance = (1 - kept**2) / (1 - (1 - loss) ** 2)
    # A short step still has its measurements' noise.
    return _Steps(loss, reach, level_lead, np.sqrt(0.8 * variance + 0.2))


def _first_errors(change: Floats, predictors: Floats, own: Floats) -> Floats:
    """What a ridge regression leaves over: on all levels if rows allow, or on its own.

    `own` are further (node, column, interval) features.
    """
    nodes, errors = len(change), []
    for node, target in enumerate(change):
        shared = predictors if len(target) > 3 * len(predictors) else predictors[[node, nodes]]
        features = np.vstack([shared, own[node]])
        normal = features @ features.T + np.eye(len(features))
        errors.append(target - np.linalg.solve(normal, features @ target) @ features)
    return np.array(errors)
