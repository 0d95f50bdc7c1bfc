"""From a tally in scaled units to a result in the user's."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from sdenet_jax.data.series import TimeSeries
from sdenet_jax.inference.caution import Caution, judge
from sdenet_jax.inference.found_causes import disturbances, find_causes
from sdenet_jax.inference.hints import hints
from sdenet_jax.inference.settings import Settings
from sdenet_jax.inference.tally import Tally
from sdenet_jax.inference.verdict import is_settled, select_links, unsettled_links
from sdenet_jax.model.build import starts_steady
from sdenet_jax.model.curves import Curves
from sdenet_jax.model.grid import input_levels
from sdenet_jax.model.model import Model
from sdenet_jax.model.options import ModelOptions
from sdenet_jax.model.programs import Programs
from sdenet_jax.results import neutral_loops
from sdenet_jax.results.run import CONSTANT, Draws, Links, ModelCheck, Responses, Run, Trajectories
from sdenet_jax.results.unsettled import TOLERANCE

_DIRECT_TOLERANCE = 0.05
"""A link is direct if its delayed terms are at most this share of its immediate one."""
_KNOTS = 65
_LINKS_NAMED = 5


def assemble(
    series: TimeSeries,
    model: Model,
    settings: Settings,
    tally: Tally,
    keywords: dict[str, Any],
    finished: bool,
    seconds: dict[str, float],
) -> Run:
    """`model` has NumPy leaves."""
    converged = finished and is_settled(tally)
    warnings = series.warnings
    if not finished:
        warnings += ("The run was interrupted, so these results are unfinished. Use --resume.",)
    elif not converged:
        warnings += (_unsettled_warning(series, settings, tally),)
    caution = judge(model, tally)
    run = Run(
        series=series,
        sources=series.nodes + series.inputs + (CONSTANT,) * settings.model.has_constant,
        draws=_draws(model, settings.model, tally),
        links=_links(model, tally, caution, settings.fdr),
        trajectories=_trajectories(series, model, tally),
        responses=_responses(series, model, settings.model),
        settings=keywords,
        converged=converged,
        finished=finished,
        warnings=warnings,
        seconds=seconds,
        causes=find_causes(series, model, tally.draws),
        disturbances=disturbances(series, model, tally.draws),
        check=None if caution is None else _check(series, caution),
        steady_levels=series.steady and _levels(model, tally)[0][:, model.grid.is_steady].T,
    )
    return replace(run, warnings=warnings + neutral_loops.warnings(run))


def _check(series: TimeSeries, caution: Caution) -> ModelCheck:
    p_values = {name: outcome.p_value for name, outcome in caution.outcomes.items()}
    weight = float(np.median(caution.power))
    return ModelCheck(p_values, caution.failed, weight, hints(series, caution.failed))


def _unsettled_warning(series: TimeSeries, settings: Settings, tally: Tally) -> str:
    links = unsettled_links(tally)
    is_counted = settings.sweeps or settings.model.is_paper
    remedy = f"Go on with --resume and more {'--sweeps' if is_counted else '--max-seconds'}"
    if not links:
        return f"The run was too short to tell whether the chains agree. {remedy}."
    named = ", ".join(f"{series.nodes[s]} → {series.nodes[t]}" for t, s in links[:_LINKS_NAMED])
    more = f" and {len(links) - _LINKS_NAMED} more" if len(links) > _LINKS_NAMED else ""
    return (
        f"The Monte Carlo error (mc_error) is still above {TOLERANCE} for "
        f"{named}{more}. {remedy}, or treat those links' probabilities as rough."
    )


def _draws(model: Model, options: ModelOptions, tally: Tally) -> Draws:
    interval, _, scale = model.scaling
    record, node_scale = jax.tree.map(np.asarray, tally.draws), scale[: model.nodes]
    coefficient = record.coefficient @ options.resolved_basis().to_all_pass(model.grid).T
    delayed = np.linalg.norm(coefficient[..., 1:], axis=-1)
    direct = delayed < _DIRECT_TOLERANCE * np.abs(coefficient[..., 0])
    coefficient *= (node_scale[:, None] / scale[record.parent] / interval)[..., None]
    bursts = model.bursts and np.exp(model.bursts.log_chance)[np.asarray(record.tail, int)]
    return Draws(
        parent=record.parent,
        coefficient=coefficient,
        curve=record.curve,
        direct=direct.astype(np.int8),
        process_variance=record.process_variance * node_scale**2 / interval,
        measurement_variance=record.measurement_variance * node_scale**2,
        log_density=record.log_density,
        acceptance_rate=record.acceptance_rate,
        burst_chance=bursts,
    )


def _links(model: Model, tally: Tally, caution: Caution | None, fdr: float | None) -> Links:
    by_chain, before = tally.chain_probability(), None
    if caution is not None:
        before = by_chain.mean(0)
        by_chain *= caution.factor
    probability = by_chain.mean(0)
    allowed = np.asarray(model.priors.links.given_log_odds) > -np.inf
    error = tally.monte_carlo_error()
    return Links(probability, by_chain, error, select_links(probability, fdr), allowed, before)


def _levels(model: Model, tally: Tally) -> tuple[NDArray, NDArray]:
    """The mean and the standard deviation of each node at each point."""
    grid, (_, offset, scale) = model.grid, model.scaling
    offset, scale = offset[: model.nodes, None], scale[: model.nodes, None]
    shift, squares = (x.mean(0) / tally.sweeps for x in (tally.path, tally.path_squares))
    mean = np.where(grid.is_clamped, grid.clamp, grid.interpolated + shift) * scale + offset
    return mean, np.where(grid.is_clamped, 0, np.sqrt(np.maximum(squares - shift**2, 0))) * scale


def _trajectories(series: TimeSeries, model: Model, tally: Tally) -> Trajectories:
    grid, interval, (mean, sd) = model.grid, model.scaling.interval, _levels(model, tally)
    real = np.asarray(grid.experiment) >= 0
    experiment, time = np.asarray(grid.experiment)[real], np.asarray(grid.time)[real]
    inputs = [
        input_levels(each, series.held, interval, time[experiment == index], averaged=False)
        for index, each in enumerate(series.experiments)
    ]
    origin = np.array([each.times[0] for each in series.experiments])[experiment]
    time = origin + time * interval
    return Trajectories(experiment, time, mean[:, real], sd[:, real], np.hstack(inputs))


def _responses(series: TimeSeries, model: Model, options: ModelOptions) -> Responses:
    grid, (interval, offset, scale), nodes = model.grid, model.scaling, model.nodes
    real = np.asarray(grid.experiment) >= 0
    seen = np.asarray(grid.interpolated)[:, real]
    # The curves have to reach the levels of knock-outs in steady states too.
    levels = np.where(grid.is_clamped & grid.is_steady, grid.clamp, grid.interpolated)
    constant = np.full((int(options.has_constant), len(grid.step)), 1 / scale[-1])
    ranges = np.vstack([levels, grid.inputs, constant])[:, grid.is_used]
    low, high = ranges.min(1), ranges.max(1)
    margin = np.maximum(high - low, 1e-3)
    knots = np.linspace(low - margin, high + margin, _KNOTS, axis=1)
    value = np.repeat(knots[:, None], model.curves.count, axis=1)
    slope = np.ones(value.shape[:2])
    if model.curves.count > 1:
        bent, slopes = _curves_at(model.curves, knots[:nodes], seen)
        value[:nodes], slope[:nodes] = np.swapaxes(bent, 0, 1), np.transpose(slopes)
    level = knots * scale[:, None] + offset[:, None]
    steady = starts_steady(series, options)
    return Responses(1 / interval, level, value * scale[:, None, None], slope, steady)


@Programs
def _curves_at(curves: Curves, knots: NDArray, seen: NDArray) -> tuple[jax.Array, jax.Array]:
    """The curves at the knots, and their mean slopes over the levels seen."""
    _, slopes = jax.jvp(curves, (seen,), (jax.numpy.ones_like(seen),))
    return curves(jax.numpy.asarray(knots)), slopes.mean(-1)
