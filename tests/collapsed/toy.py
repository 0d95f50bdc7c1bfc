"""A tiny collapsed model that can be simulated exactly, by none of the sampler's code.

It keeps the default priors. Its columns are fixed numbers plus their share of the nodes' new
values, so the likelihood is that of simultaneous equations, with loops and drivers.
"""

import dataclasses

import jax
import numpy as np
from scipy.special import expit, softmax

from sdenet_jax.collapsed.model import CollapsedModel, CollapsedPosition, Row
from sdenet_jax.core.causes import CAUSES, DRIVERS
from sdenet_jax.core.priors import KINDS, SELF
from tests.support import make_series

NODES, SLOTS = 3, 4
BAND = np.array([0, 0, 0, 1, 1, 1])
"""Of each interval."""


def toy_model():
    series = make_series([range(30)], NODES)
    model = CollapsedModel.from_series(series, slots=SLOTS, nonlinear=True)
    model = jax.tree.map(np.asarray, model)
    instant = model.instant.copy()
    instant[NODES : 2 * NODES] = 0.1
    return dataclasses.replace(
        model,
        gram=model.gram[:, :2],
        band_rows=1.0 * np.bincount(BAND),
        instant=instant,
        own_spectra=model.own_spectra[:, [3, 7]],
        driver_spectra=np.sqrt(model.driver_spectra[:, [1, 6]]),
        fixed_precision=np.array([0.1, 2.0, 2.0]),
        weight_unit=np.outer(
            [3.0, 1.0, 5.0], 1 + (np.arange(len(instant)) > 6) * np.resize([0, 1, 3], len(instant))
        ),
    )


MODEL = toy_model()
GIVEN = 0.6 * np.random.default_rng(0).normal(size=(len(MODEL.source), len(BAND)))
GIVEN[:NODES] = GIVEN[-1] = 0
SLOPES = MODEL.instant[:, None] * (MODEL.source[:, None] == np.arange(NODES))


def choose(rng, probabilities):
    cumulative = probabilities.cumsum(-1)
    return (cumulative[..., :-1] < rng.random((*cumulative.shape[:-1], 1))).sum(-1)


def _responses(rng, source, count):
    """(count, column): a set that is not empty, as likely as the product of its odds."""
    own = np.flatnonzero((MODEL.source == source) & (MODEL.first_log_odds > -np.inf))
    sets = (np.arange(1, 2 ** len(own))[:, None] >> np.arange(len(own))) % 2
    odds = np.exp(MODEL.further_log_odds[own])
    # A sigmoid has no odds of joining others, so its own come from those of being first.
    alone = np.exp(MODEL.first_log_odds[own] - MODEL.first_log_odds[own[0]]) * odds[0]
    weight = np.where(sets.sum(1) == 1, sets @ alone, np.where(sets, odds, 1).prod(1))
    chosen = np.zeros((count, len(MODEL.source)), bool)
    chosen[:, own] = sets[rng.choice(len(sets), count, p=weight / weight.sum())]
    return chosen


def draw_prior(rng, count):
    """The cap on slots and the sign of the determinant truncate it, so fewer come back."""
    links, shape = MODEL.links, (count, NODES)
    population = choose(rng, np.tile(softmax(links.population_log_prior, 1), (count, 1, 1)))
    level = choose(rng, links.populations[population[:, links.group]])
    reach = choose(rng, np.tile(np.exp(MODEL.reach_log_prior), (count, 1, 1)))
    odds = np.hstack([links.levels[level], MODEL.reach_log_odds[reach[:, DRIVERS:]]])
    has = np.zeros((*shape, len(MODEL.source)), bool)
    for target, source in np.ndindex(NODES, odds.shape[1]):
        if source == target:
            chance = expit(MODEL.feedback_log_odds) * (MODEL.source == source)
            has[:, target] |= rng.random((count, len(chance))) < chance
        else:
            is_on = rng.random(count) < expit(odds[:, source])
            has[is_on, target] |= _responses(rng, source, is_on.sum())
    column = np.sort(np.where(has, np.arange(has.shape[-1], dtype=np.int8), -1))[..., -SLOTS:]
    column = rng.permuted(column, axis=-1).astype(np.int32)

    location = rng.normal(MODEL.scale.location_mean, MODEL.scale.location_sd, (count, KINDS))
    kind = np.where(MODEL.source[column] == np.arange(NODES)[:, None], SELF, MODEL.kind[column])
    offset = rng.normal(0, MODEL.scale.spread, column.shape)
    log_scale = offset + np.pad(location, [(0, 0), (0, 1)])[np.arange(count)[:, None, None], kind]
    fixed = np.broadcast_to(1 / MODEL.fixed_precision, (*shape, 3))
    unit = MODEL.weight_unit[np.arange(NODES)[:, None], np.pad(column, [(0, 0), (0, 0), (3, 0)])]
    variance = np.dstack([fixed, np.exp(log_scale)]) * unit
    variance[..., 0] = 1 / (MODEL.fixed_precision[0] * len(BAND))
    weights = rng.normal(0, np.sqrt(variance))
    weights[..., 0] = np.abs(weights[..., 0])

    scale = rng.integers(len(MODEL.driver_scales), size=(count, DRIVERS))
    is_on = rng.random((*shape, DRIVERS)) < expit(MODEL.reach_log_odds[reach[:, None, :DRIVERS]])
    loading = is_on * rng.normal(size=is_on.shape) * MODEL.driver_scales[scale[:, None]]
    moving_average = rng.choice(len(MODEL.ma_prior), shape, p=MODEL.ma_prior)
    spectrum = rng.integers(len(MODEL.driver_spectra), size=(count, DRIVERS))
    assert reach.shape[1] == CAUSES
    indices = (x.astype(np.int32) for x in (spectrum, scale, reach, level))
    rows = Row(column, offset, weights, moving_average.astype(np.int32), loading)
    is_kept = (has.sum(-1) <= SLOTS).all(1) & (np.linalg.det(dense(rows) @ SLOPES) > 0)
    return jax.tree.map(lambda x: x[is_kept], CollapsedPosition(rows, *indices, location))


def dense(rows):
    """(draw, node, column) weights."""
    table = np.zeros((*rows.moving_average.shape, len(MODEL.source)))
    np.put_along_axis(table, np.asarray(rows.column), np.asarray(rows.weights[..., 3:]), -1)
    for node in range(NODES):
        table[:, node, [node, NODES + node, 2 * NODES]] = rows.weights[:, node, :3]
    return table


def covariances(position):
    """(draw, interval, node, node)"""
    loading = np.asarray(position.rows.loading)[:, None]
    own = MODEL.own_spectra[position.rows.moving_average].mT[:, BAND, :, None] * np.eye(NODES)
    shared = MODEL.driver_spectra[position.driver_spectrum].mT[:, BAND, None]
    return own + (loading * shared) @ loading.mT


def draw_columns(rng, position):
    """(draw, column, interval)"""
    root, table = np.linalg.cholesky(covariances(position)), dense(position.rows)
    errors = (root @ rng.normal(size=(*root.shape[:-1], 1)))[..., 0].mT
    return GIVEN + SLOPES @ np.linalg.solve(table @ SLOPES, errors - table @ GIVEN)


def log_likelihood(position, columns):
    table, covariance = dense(position.rows), covariances(position)
    errors = (table @ columns).mT[..., None]
    squares = (errors * np.linalg.solve(covariance, errors)).sum((1, 2, 3))
    normal = -(squares + np.linalg.slogdet(covariance)[1].sum(1)) / 2
    return normal + len(BAND) * np.linalg.slogdet(table @ SLOPES)[1]


def grams(columns):
    parts = (columns[..., band == BAND] for band in range(2))
    return np.stack([part @ part.mT for part in parts], axis=-2)


def has_source(rows):
    """(draw, target, source), the cycle and the trend included."""
    return (MODEL.source[rows.column][..., None] == np.arange(MODEL.sources + 2)).any(-2)
