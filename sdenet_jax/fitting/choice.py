"""Which sampler and which timing `auto` takes."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri

from sdenet_jax.analysis.checks.evidence import unexplained_correlations
from sdenet_jax.collapsed.build import checked_options, missing_shares, obstacle
from sdenet_jax.core.autoregression import ONE_STEP, Lagged
from sdenet_jax.core.grid import SAME_TIME
from sdenet_jax.core.options import ModelOptions, are_amounts
from sdenet_jax.core.panel import is_panel
from sdenet_jax.data.series import TimeSeries
from sdenet_jax.errors import InputError
from sdenet_jax.sampling.settings import Settings
from sdenet_jax.sampling.sizes import MOST_COLLAPSED_VARIABLES

_MOST_MISSING = 0.15
_MOST_UNEVEN = 0.7
"""The spread of the logarithms of the gaps."""
_LEAST_MEMORY = 0.2
"""A typical node's correlation with its own next value."""
_PAUSE = 2.5
"""In intervals. A longer gap is more than a missed sample."""
_MOST_SAMPLE_ERROR = 0.1
"""Its variance, as a share of that of a change."""
_DIARY_MEMORY = 0.4, 0.8
"""The share of its level that a typical node keeps. With less a panel is a diary, with more not."""
_NEGLIGIBLE = 0.03
"""A partial correlation that the straight lines between samples could make."""


def settled_on(
    series: TimeSeries, link_prior: NDArray, given: dict[str, Any], share: float
) -> tuple[Settings, str | None]:
    """The settings with what the data decide, and why `auto` took a sampled path if it did.

    `given` are the user's keywords, and `share` is what the rows are worth.
    """
    options, reason = Settings.from_keywords(given).model, None
    if "sampler" not in given and not options.is_paper:
        reason = None if options.is_discrete else path_reason(series, options, link_prior, given)
        given = given | {"sampler": "collapsed" if reason is None else "fast"}
    settings = Settings.from_keywords(given)
    if settings.sampler != "collapsed":
        if options.is_discrete:
            raise InputError("--timing discrete needs the collapsed sampler. Leave out the other.")
        return replace(settings, model=options.suited_to(series)), reason
    if "timing" not in given and not options.nonlinear and _is_diary(series, share):
        options = options._replace(timing="discrete")
    return replace(settings, model=checked_options(series, options, link_prior)), None


def path_reason(
    series: TimeSeries, options: ModelOptions, link_prior: NDArray | None, given: dict[str, Any]
) -> str | None:
    """Why a sampled path is the better choice, or None if the collapsed sampler is."""
    if name := obstacle(series, options, link_prior):
        return name
    found = {
        "--refine": "refine" in given,
        "--basis": "basis" in given,
        "a large network": len(series.nodes) + len(series.inputs) > MOST_COLLAPSED_VARIABLES,
        "amounts under perturbations": _has_perturbation(series) and are_amounts(series),
    }
    if not is_panel(series):
        memory, sample_error = _roughness(series)
        gaps = np.concatenate([*map(np.diff, series.sampling_times)]) / series.interval
        gaps = gaps[(gaps > SAME_TIME) & (gaps <= series.longest_gap)]
        found |= {
            "many missing values": np.mean(missing_shares(series)) > _MOST_MISSING,
            "very uneven times": np.log(gaps).std() > _MOST_UNEVEN,
            "variables that forget their past within one interval": memory < _LEAST_MEMORY,
            "an error that the variables of a sample share": sample_error > _MOST_SAMPLE_ERROR,
        }
    return next((name for name, is_there in found.items() if is_there), None)


def _is_diary(series: TimeSeries, share: float) -> bool:
    """A panel in which what moves together within a sample does not show how it is linked.

    Either its variables forget too soon, or they share more than links that act all the time and
    one driver would give them.
    """
    if not is_panel(series):
        return False
    fit, nodes = Lagged.of(series, gap=ONE_STEP).regression(1), len(series.nodes)
    step, drivers = fit.weights[:nodes].T, int(nodes > 3)
    if not _DIARY_MEMORY[0] < (memory := np.median(step.diagonal())) < _DIARY_MEMORY[1]:
        return bool(memory <= _DIARY_MEMORY[0])
    # The noise of the system in continuous time, by the trapezoidal rule.
    back = np.linalg.pinv(np.eye(nodes) + step)
    squares = (np.triu(unexplained_correlations(back @ fit.noise @ back.T, drivers), 1) ** 2).sum()
    freedom = max(nodes * (nodes - 1) // 2 - nodes * drivers, 1)
    return bool(
        squares > freedom * _NEGLIGIBLE**2 + 2 * chdtri(freedom, 1e-3) / (share * fit.freedom)
    )


def _has_perturbation(series: TimeSeries) -> bool:
    """A treatment is off or on, and comes on at most once in an experiment."""

    def is_treatment(records: NDArray) -> bool:
        records = records[~np.isnan(records)]
        starts = np.count_nonzero(np.diff(records, prepend=0) > 0)
        return bool(np.isin(records, (0, 1)).all() and starts <= 1)

    return any(
        all(is_treatment(each.inputs[:, index]) for each in series.experiments)
        for index in range(len(series.inputs))
    )


def _roughness(series: TimeSeries) -> tuple[float, float]:
    """The nodes' memory, and the variance of a white error that they share."""
    tables = [each.values[each.measured] for each in series.experiments]
    # A row of blanks keeps the experiments apart.
    blank = np.full((1, len(series.nodes)), np.nan)
    level = np.ma.masked_invalid(np.vstack([part for each in tables for part in (each, blank)]))
    level = (level - level.mean(0)) / np.abs(level).max(0)
    change = level[1:] - level[:-1]
    spread = np.ma.sqrt((change**2).mean(0))
    # Neither the experiments' own levels nor the nights between their days are a node's memory.
    parts: list[Any] = np.split(level, np.cumsum([len(each) + 1 for each in tables])[:-1])
    squares = sum(((each - each.mean(0)) ** 2).filled(0).sum(0) for each in parts)
    variance = np.ma.divide(squares, sum((each.count(0) - 1).clip(0) for each in parts))
    times = np.hstack([np.append(e.times[e.measured], np.nan) for e in series.experiments])
    usual = change[np.diff(times) < _PAUSE * series.interval]
    memory = np.median((1 - (usual**2).mean(0) / (2 * variance)).filled(1))
    rise, fall = (each.filled(0) for each in (change[:-1] / spread, -change[1:] / spread))
    pairs = len(series.nodes) * (len(series.nodes) - 1) * len(rise)

    def shared(first: NDArray, second: NDArray) -> float:
        return (first.sum(1) @ second.sum(1) - (first * second).sum()) / max(pairs, 1)

    # A white error makes the nodes zigzag together. A shared signal with any memory counts against.
    together = shared(rise, rise)
    return float(memory), min(3 * shared(rise, fall) - together, together)
