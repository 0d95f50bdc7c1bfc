"""From a design to the fields of a `CollapsedModel`, on the host and in float64."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdenet_jax.collapsed import spectra
from sdenet_jax.collapsed.design import Design
from sdenet_jax.core.building import check_slots, prior_link_probability
from sdenet_jax.core.causes import reach_prior
from sdenet_jax.core.default_priors import default_link_prior
from sdenet_jax.core.links.bases import Laguerre
from sdenet_jax.core.options import ModelOptions
from sdenet_jax.core.panel import is_panel
from sdenet_jax.core.priors import KINDS, LinkPrior, LogNormalScale
from sdenet_jax.data.series import TimeSeries
from sdenet_jax.errors import InputError

_FREE_SLOTS = 16
"""Beyond the forced links. A slot holds one response, and a link may take several. With fewer,
recordings often fill them, and the wider program has to be compiled as well."""
_FLOOR = 0.002
"""Under the noise, as a share of a change's variance. The step's own error is about that large,
and would pass for links in data with less noise."""
_FLOOR_ROWS = 1000
"""Noisy data need no floor, and over more rows than so many it is lowered. A node would otherwise
gain by evading it with filters on itself, which leave its gains far too small."""
_QUIET = 0.2
"""A node with less noise than this share of its changes gets no wider a prior for that."""
_INERTIA = 0.5
"""The prior size of the share of its last change that a node repeats."""
_SMOOTH, _SMOOTH_ODDS = 0.8, 30.0
"""A node whose inertia cuts its errors to this share has it with these odds. Chains would otherwise
settle for filters and smooth noise, which fit as well but forecast worse."""
_VAGUE = 0.01
"""The precision of a node's decay and of its constant."""
_CALENDAR_ODDS = 3.0
"""Of each of the two signals of a cycle or a trend, which mostly come together."""
_DRIVER_SCALES = np.geomspace(0.4, 3, 6)
"""Of the loadings, beside the node's own noise."""
_DRIVER_SHARE = 0.5
"""Of the path model's prior on a driver. Here one imitates a link more easily."""
_NEVER = -1e3
"""The log odds with which causes that are turned off reach a node."""
_LOCATION = -0.5, 0.3
"""The prior mean and spread of the typical log variance of each kind of weight. A vaguer one sinks
where there are few links, until a link costs no evidence and chance selects some."""
_EMPTY = 0.1
"""The prior probability that the nodes are unrelated. Without it, the best of many chance
correlations is often selected, since the prior insists on some links."""

_MOST_MISSING, _MOST_MISSING_IN_PANEL = 0.25, 0.6
"""Of one node's values. The model takes what fills them for measurements."""


def model_fields(
    series: TimeSeries, design: Design, options: ModelOptions, link_prior: NDArray | None
) -> dict[str, Any]:
    nodes, sources = len(series.nodes), len(series.nodes) + len(series.inputs)
    transform = spectra.CosineTransform(design.is_first)
    waves = transform(design.values)
    gram = np.empty((len(waves), spectra.BANDS, len(waves)))
    for band in range(spectra.BANDS):
        part = waves[:, transform.band == band]
        gram[:, band] = part @ part.T + part.shape[1] * design.curvature

    probability = prior_link_probability(series, options._replace(constant=False), link_prior)
    check_slots(options.slots, forced := int((probability == 1).sum(1).max()) - 1)
    group = np.repeat(np.arange(2, dtype=np.int32), [nodes, len(series.inputs)])
    periods = 1.0 if design.calendar is None else design.calendar.periods_tried
    reach_log_odds, reach_log_prior = reach_prior(periods, nodes, _DRIVER_SHARE)
    kinds = np.append(group, [2, 2, KINDS])
    floor = _FLOOR / (1 + len(design.start) * design.spread_with_inertia.min() ** 2 / _FLOOR_ROWS)
    # The first spectrum is white, and a diary's few steps in a row could show no other.
    kept = slice(1 if options.is_discrete else None)
    return dict(
        gram=gram,
        band_rows=np.bincount(transform.band, minlength=spectra.BANDS).astype(float),
        source=design.source.astype(np.int32),
        instant=design.instant,
        kind=kinds[design.source].astype(np.int32),
        **_response_odds(design, sources),
        fixed_precision=np.array([floor, _VAGUE, _VAGUE if options.has_constant else 1e12]),
        weight_unit=_weight_units(design),
        links=_maybe_empty(default_link_prior(group, probability, is_robust=True)),
        scale=LogNormalScale(np.array(1.0), *np.outer(_LOCATION, np.ones(KINDS))),  # pyright: ignore[reportArgumentType]
        own_spectra=spectra.own_spectra()[kept],
        ma_prior=spectra.MA_PRIOR[kept],
        driver_spectra=spectra.own_spectra()[kept]
        if options.is_discrete
        else spectra.driver_spectra(),
        driver_scales=_DRIVER_SCALES,
        reach_log_odds=reach_log_odds if options.has_common else 0 * reach_log_odds + _NEVER,
        reach_log_prior=reach_log_prior,
        slots=options.slots or forced + _FREE_SLOTS,
        power=np.ones(()),
    )


def _weight_units(design: Design) -> NDArray:
    """Weights are in units of a node's noise, which its inertia may leave far below its changes."""
    table = [(each.size, each.is_inertia) for each in design.responses]
    size, is_inertia = np.array([*table, (1, 0)])[design.response].T
    is_own = design.source == np.arange(len(design.spread))[:, None]
    inertia = _INERTIA**2 / (design.spread_with_inertia[:, None] ** 2 + _FLOOR)
    return np.where(is_own * is_inertia, inertia, size**2 / (design.spread[:, None] ** 2 + _QUIET))


def _maybe_empty(prior: LinkPrior) -> LinkPrior:
    """With more weight on the nodes' first population, in which there is hardly ever a link."""
    log_prior = np.array(prior.population_log_prior)
    log_prior[0] += np.log1p(-_EMPTY)
    log_prior[0, 0] = np.logaddexp(log_prior[0, 0], np.log(_EMPTY))
    return dataclasses.replace(prior, population_log_prior=log_prior)


def _response_odds(design: Design, sources: int) -> dict[str, NDArray]:
    """Given a link, a set of responses is as likely as the product of their odds."""
    table = [
        (each.odds, each.feedback_odds, each.curve == 0, each.is_inertia)
        for each in design.responses
    ]
    odds, feedback, mixes, is_inertia = np.array([*table, (0, 0, 1, 0)])[design.response].T
    smooth = np.flatnonzero(design.spread_with_inertia < _SMOOTH * design.spread)
    feedback[(is_inertia > 0) & np.isin(design.source, smooth)] = _SMOOTH_ODDS
    odds[np.isin(design.source, [sources, sources + 1])] = _CALENDAR_ODDS
    total = np.expm1(np.bincount(design.source, np.log1p(odds * mixes)))
    total += np.bincount(design.source, odds * (1 - mixes))
    with np.errstate(divide="ignore"):
        return dict(
            first_log_odds=np.log(odds / np.maximum(total[design.source], 1e-300)),
            further_log_odds=np.log(odds * mixes),
            feedback_log_odds=np.log(feedback),
        )


def missing_shares(series: TimeSeries) -> NDArray[np.float64]:
    """(node,)"""
    return np.isnan(np.vstack([each.values[each.measured] for each in series.experiments])).mean(0)


def obstacle(series: TimeSeries, options: ModelOptions, link_prior: NDArray | None) -> str | None:
    """The first thing that only a sampled path can honour. `options` are as the user gave them."""
    own = np.ones(1) if link_prior is None else np.diagonal(link_prior)
    most = _MOST_MISSING_IN_PANEL if is_panel(series) else _MOST_MISSING
    found = {
        "--preset paper": options.is_paper,
        "steady states": series.steady is not None,
        "knock-outs": any(each.clamped for each in series.experiments),
        f"--noise {options.noise}": options.noise not in (None, "gaussian"),
        "another --basis": options.resolved_basis() != Laguerre(),
        "a prior on a node's link to itself": (own < 1).any(),
        f"a variable with over {most:.0%} of its values missing": (
            missing_shares(series).max() > most
        ),
    }
    return next((name for name, is_there in found.items() if is_there), None)


def checked_options(
    series: TimeSeries, options: ModelOptions, link_prior: NDArray | None
) -> ModelOptions:
    """With the choices that were left to the data made."""
    options.check()
    if name := obstacle(series, options, link_prior):
        raise InputError(f"The collapsed sampler cannot take {name}. Use --sampler fast.")
    if options.is_discrete and options.nonlinear:
        raise InputError("--timing discrete has straight links only. Leave out --nonlinear.")
    return options.suited_to(series)._replace(noise="gaussian")
