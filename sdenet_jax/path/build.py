"""From a time series and a few choices to the fields of a `Model`, on the host and in float64."""

import itertools
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from sdenet_jax.core.building import (
    check_slots,
    has_constant_past,
    prior_link_probability,
)
from sdenet_jax.core.calendar import find_calendar
from sdenet_jax.core.default_priors import default_priors, paper_priors
from sdenet_jax.core.grid import Grid, build_grid
from sdenet_jax.core.intervals import build_intervals
from sdenet_jax.core.linalg.precision import full_precision
from sdenet_jax.core.links.curves import build_curves
from sdenet_jax.core.links.filters import Filter
from sdenet_jax.core.links.kernels import Kernel
from sdenet_jax.core.noise import grows_with_level, variance_factor
from sdenet_jax.core.options import ModelOptions
from sdenet_jax.core.scaling import Scaling, choose_scaling
from sdenet_jax.data.series import TimeSeries
from sdenet_jax.errors import InputError
from sdenet_jax.path.changes import build_changes
from sdenet_jax.path.components.base import Problem
from sdenet_jax.path.components.registry import build_components
from sdenet_jax.runtime.programs import Programs

_FREE_SLOTS = 10
"""Beyond the forced links: well above the most parents that the prior expects."""
_FEW_SOURCES = 16
"""So many get a slot each, which costs less than compiling again when the slots bind."""


def model_fields(
    series: TimeSeries, options: ModelOptions, link_prior: NDArray | None
) -> dict[str, Any]:
    """The arguments of `Model`. `link_prior` is as in `Model.from_series`."""
    options.check()
    options = options.suited_to(series)
    kernel, basis = options.resolved_kernel(), options.resolved_basis()
    scaling = choose_scaling(series)
    grid = build_grid(series, scaling, options.refine, second_order=not options.is_paper)
    if grows_with_level(options.noise or "gaussian", series.log):
        grid = eqx.tree_at(lambda g: g.measured_weight, grid, _level_weights(grid, scaling))

    calendar = find_calendar(series) if options.has_common else None
    changes = build_changes(series, scaling, calendar)

    inputs = np.asarray(grid.inputs)
    if options.has_constant:
        # As large as the nodes' levels, so that a basal rate needs no unusual weight.
        level = max(1.0, float(np.sqrt(np.mean(np.mean(grid.interpolated, axis=1) ** 2))))
        inputs = np.vstack([inputs, np.full(len(grid.step), level)])
        scaling = Scaling(
            scaling.interval, np.append(scaling.offset, 0.0), np.append(scaling.scale, 1 / level)
        )
    constant_past = has_constant_past(series, options)[len(series.nodes) :, None, None]
    at_rest = basis.filter(grid, constant_past=False)
    node_filter = at_rest if options.is_paper else basis.filter(grid, constant_past=True)
    # One more signal, which is always 1, gives the filter's static gains.
    signals = np.vstack([inputs, np.ones(len(grid.step))])
    with jax.default_device(jax.local_devices()[0]):
        features = np.asarray(_features(node_filter, signals), float)
        from_rest = np.asarray(_features(at_rest, signals), float)

    probability = prior_link_probability(series, options, link_prior)
    if series.steady is not None and (options.is_paper or (np.diagonal(probability) < 1).any()):
        raise InputError(
            "--steady-state needs every node to decay. Leave out --preset paper, and any row of "
            "--prior that links a node to itself."
        )
    group = np.repeat(
        np.arange(3, dtype=np.int32), [len(series.nodes), len(series.inputs), options.has_constant]
    )
    build_priors = paper_priors if options.is_paper else default_priors
    intervals = build_intervals(grid)
    return dict(
        grid=grid,
        scaling=scaling,
        priors=build_priors(grid, group, probability, options),
        curves=build_curves(grid, bool(options.nonlinear)),
        filter=node_filter,
        input_features=np.where(constant_past | grid.is_steady, features[:-1], from_rest[:-1]),
        unit_features=features[-1, :, 0],
        roots=basis.roots(kernel, shape_cells(kernel), grid),
        to_all_pass=basis.to_all_pass(grid),
        intervals=intervals,
        components=build_components(Problem(series, options, grid, intervals, calendar)),
        changes=changes,
        shape_levels=tuple(kernel.levels),
        slots=_slots(options.slots, probability),
        shared_measurement_variance=options.is_paper,
        is_checked=options.is_robust,
        has_clamps=bool(np.any(grid.is_clamped)),
    )


def shape_cells(kernel: Kernel) -> NDArray[np.float64]:
    """The centre of each cell of the kernel's hyperparameters."""
    axes = [(np.arange(count) + 0.5) / count for count in kernel.levels]
    return np.array(list(itertools.product(*axes)))


@Programs
@full_precision
def _features(filter: Filter, signals: NDArray) -> jax.Array:
    return filter.features(jnp.asarray(signals))


def _level_weights(grid: Grid, scaling: Scaling) -> NDArray[np.float64]:
    """Precisions for noise whose variance is partly constant and partly grows as the level²."""
    nodes = len(grid.measured)
    at, seen = np.asarray(grid.measured_at), np.asarray(grid.measured_weight)
    level = np.asarray(grid.measured) + (scaling.offset / scaling.scale)[:nodes, None]
    # Neighbours estimate the level too, or a measurement that came out low would count for more.
    experiment = np.asarray(grid.experiment)[at]
    total, count = seen * level, seen.copy()
    for shift in (-1, 1):
        near = np.roll(seen, shift, axis=1) * (np.roll(experiment, shift) == experiment)
        total, count = total + near * np.roll(level, shift, axis=1), count + near
    timed = seen * (experiment >= 0)
    mean_square = (timed * level**2).sum(1) / np.maximum(timed.sum(1), 1)
    return seen / variance_factor(total / np.maximum(count, 1), mean_square[:, None])


def _slots(wanted: int | None, probability: NDArray) -> int:
    check_slots(wanted, forced := int((probability == 1).sum(1).max()))
    sources = probability.shape[1]
    usual = sources if sources <= _FEW_SOURCES else max(forced, 1) + _FREE_SLOTS
    return min(wanted or usual, sources)
