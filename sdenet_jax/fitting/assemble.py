"""From a tally in scaled units to a result in the user's."""

import math

import jax
import numpy as np
from numpy.typing import NDArray

from sdenet_jax.analysis.checks.evidence import Evidence
from sdenet_jax.analysis.checks.model_check import model_check
from sdenet_jax.analysis.run import CONSTANT, Draws, Links, Responses, Run, Trajectories
from sdenet_jax.analysis.tables.unsettled import TOLERANCE
from sdenet_jax.core.building import has_constant_past
from sdenet_jax.core.grid import input_levels
from sdenet_jax.core.links.curves import values_and_slopes
from sdenet_jax.core.model import Discretisation
from sdenet_jax.core.options import ModelOptions
from sdenet_jax.data.series import TimeSeries
from sdenet_jax.fitting.found_causes import common_causes
from sdenet_jax.fitting.seasons import Seasons
from sdenet_jax.sampling.convergence import (
    FEWEST_SWEEPS,
    is_settled,
    select_links,
    unsettled_links,
    worst_errors,
)
from sdenet_jax.sampling.engine import Estimates
from sdenet_jax.sampling.settings import Settings
from sdenet_jax.sampling.sizes import ENOUGH_CHAINS
from sdenet_jax.sampling.tally import Tally

_DIRECT_TOLERANCE = 0.05
"""A link is direct if its delayed terms are at most this share of its immediate one."""
_KNOTS = 65
"""Of a response curve. They span three ranges, so several fall on each sigmoid's rise."""
_LINKS_NAMED = 5


def assemble(
    series: TimeSeries,
    found: Estimates,
    settings: Settings,
    tally: Tally,
    evidence: Evidence,
    seasons: Seasons | None,
    finished: bool = True,
) -> Run:
    """The result of a run, finished or not. Its `settings` and `seconds` are left blank."""
    converged = finished and is_settled(tally)
    warnings = series.warnings
    if not finished:
        warnings += ("The run was interrupted, so these results are unfinished. Use --resume.",)
    elif not converged:
        warnings += (_unsettled_warning(series, settings, tally),)
    layout = found.layout
    if found.power is not None:
        evidence = evidence._replace(counted=found.power * evidence.rows)
    # First, since `_draws` changes the coefficients' units in place.
    causes, disturbances = common_causes(series, layout, found.draws, seasons)
    _, offset, scale = layout.scaling
    offset, scale = offset[: layout.nodes, None], scale[: layout.nodes, None]
    mean, sd = found.level_mean * scale + offset, found.level_sd * scale
    return Run(
        series=series,
        sources=series.nodes + series.inputs + (CONSTANT,) * settings.model.has_constant,
        draws=_draws(found),
        links=_links(found, tally, settings.fdr),
        trajectories=_trajectories(series, layout, mean, sd),
        responses=_responses(series, layout, settings.model),
        settings={},
        converged=converged,
        finished=finished,
        warnings=warnings,
        seconds={},
        causes=causes,
        disturbances=disturbances,
        check=model_check(series, found.outcomes, evidence) if found.outcomes else None,
        steady_levels=series.steady and mean[:, layout.grid.is_steady].T,
    )


def _unsettled_warning(series: TimeSeries, settings: Settings, tally: Tally) -> str:
    links, chains = unsettled_links(tally), len(tally.links)
    is_counted = settings.sweeps or settings.model.is_paper
    remedy = f"Go on with --resume and more {'--sweeps' if is_counted else '--max-seconds'}"
    if not links and not worst_errors(tally).is_mixed:
        return "The chains keep to rival explanations, so probabilities depend on their starts."
    if not links:
        return f"The run was too short to tell whether the chains agree. {remedy}."
    if tally.sweeps >= FEWEST_SWEEPS and chains > 1:
        # Chains that keep to rival explanations do so however long they run.
        wanted = min(chains * (worst_errors(tally).largest / TOLERANCE) ** 2, ENOUGH_CHAINS)
        remedy = f"Fit again with --chains {chains * math.ceil(wanted / chains)}"
    named = ", ".join(f"{series.nodes[s]} → {series.nodes[t]}" for t, s in links[:_LINKS_NAMED])
    more = f" and {len(links) - _LINKS_NAMED} more" if len(links) > _LINKS_NAMED else ""
    return (
        f"The Monte Carlo error (mc_error) is still above {TOLERANCE} for "
        f"{named}{more}. {remedy}, or treat those links' probabilities as rough."
    )


def _draws(found: Estimates) -> Draws:
    layout, draws = found.layout, found.draws
    interval, _, scale = layout.scaling
    record, node_scale = jax.tree.map(np.asarray, draws), scale[: layout.nodes]
    coefficient = record.coefficient
    delayed = np.linalg.norm(coefficient[..., 1:], axis=-1)
    direct = delayed < _DIRECT_TOLERANCE * np.abs(coefficient[..., 0])
    coefficient *= (node_scale[:, None] / scale[record.parent] / interval)[..., None]
    return Draws(
        parent=record.parent,
        coefficient=coefficient,
        curve=record.curve,
        direct=direct.astype(np.int8),
        process_variance=record.process_variance * node_scale**2 / interval,
        measurement_variance=record.measurement_variance * node_scale**2,
        log_density=record.log_density,
        acceptance_rate=record.acceptance_rate,
        **found.extras,
    )


def _links(found: Estimates, tally: Tally, fdr: float | None) -> Links:
    sources = slice(found.allowed.shape[1])
    by_chain, error = tally.chain_probability()[..., sources], tally.monte_carlo_error()[:, sources]
    probability = by_chain.mean(0)
    return Links(probability, by_chain, error, select_links(probability, fdr), found.allowed)


def _trajectories(
    series: TimeSeries, layout: Discretisation, mean: NDArray, sd: NDArray
) -> Trajectories:
    grid, interval = layout.grid, layout.scaling.interval
    real = np.asarray(grid.experiment) >= 0
    experiment, time = np.asarray(grid.experiment)[real], np.asarray(grid.time)[real]
    starts = experiment.searchsorted(range(1, len(series.experiments)))
    inputs = [
        input_levels(each, series.held, interval, own, averaged=False)
        for each, own in zip(series.experiments, np.split(time, starts), strict=True)
    ]
    origin = np.array([each.times[0] for each in series.experiments])[experiment]
    time = origin + time * interval
    return Trajectories(experiment, time, mean[:, real], sd[:, real], np.hstack(inputs))


def _responses(series: TimeSeries, layout: Discretisation, options: ModelOptions) -> Responses:
    grid, (interval, offset, scale), nodes = layout.grid, layout.scaling, layout.nodes
    real = np.asarray(grid.experiment) >= 0
    seen = np.asarray(grid.interpolated)[:, real]
    # The curves have to reach the levels of knock-outs in steady states too.
    levels = np.where(grid.is_clamped & grid.is_steady, grid.clamp, grid.interpolated)
    constant = np.full((int(options.has_constant), len(grid.step)), 1 / scale[-1])
    ranges = np.vstack([levels, grid.inputs, constant])[:, grid.is_used]
    low, high = ranges.min(1), ranges.max(1)
    margin = np.maximum(high - low, 1e-3)
    knots = np.linspace(low - margin, high + margin, _KNOTS, axis=1)
    value = np.repeat(knots[:, None], layout.curves.count, axis=1)
    slope = np.ones(value.shape[:2])
    if layout.curves.count > 1:
        value[:nodes] = values_and_slopes(layout.curves, knots[:nodes])[0].swapaxes(0, 1)
        slope[:nodes] = values_and_slopes(layout.curves, seen)[1].mean(-1).T
    level = knots * scale[:, None] + offset[:, None]
    constant_past = has_constant_past(series, options)
    return Responses(1 / interval, level, value * scale[:, None, None], slope, constant_past)
