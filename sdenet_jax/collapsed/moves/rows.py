"""The move of each node's equation in turn: its noise, its links, and then its weights.

The determinant and the drivers tie the rows together, so they cannot move at once.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from sdenet_jax.collapsed.drivers import DriverStatistics
from sdenet_jax.collapsed.model import FIXED, CollapsedModel, CollapsedPosition, Row
from sdenet_jax.collapsed.moves import noise
from sdenet_jax.collapsed.moves.marginal import Moments, draw_weights, fresh_scores
from sdenet_jax.collapsed.moves.slots import VISITS, visit_slots
from sdenet_jax.core.causes import DRIVERS
from sdenet_jax.core.linalg.precision import in_double_precision
from sdenet_jax.core.linalg.random_numbers import categorical
from sdenet_jax.core.linalg.small_matrices import invert
from sdenet_jax.core.moves import State


class RowsInfo(NamedTuple):
    link_probability: Float[Array, "target source"]
    """Its mean over sweeps estimates P(link). The sources are the nodes and then the inputs."""
    acceptance_rate: Array
    """Of the moves of the noise."""
    log_likelihood: Array


def build_kernel() -> Callable:
    """Build the move of all rows, and after it a Gibbs draw of each driver's spectrum.

    Returns:
        A `kernel(rng_key, state, model)` that gives the new state and a `RowsInfo`.
    """

    def kernel(
        rng_key: PRNGKeyArray, state: State, model: CollapsedModel
    ) -> tuple[State, RowsInfo]:
        normal_key, uniform_key = jax.random.split(rng_key)
        dtype, slots = model.gram.dtype, model.slots
        normal = jax.random.normal(
            normal_key, (model.nodes, 1 + noise.TRIES + FIXED + slots), dtype
        )
        shape = model.nodes, 2 + 2 * (noise.TRIES + VISITS) + DRIVERS
        uniform = jax.random.uniform(uniform_key, shape, dtype)
        position, info = in_double_precision(
            _move, model.without_series(), state.position, normal, uniform
        )
        return State(position), info

    return kernel


def _move(
    model: CollapsedModel, position: CollapsedPosition, normal: Array, uniform: Array
) -> tuple[CollapsedPosition, RowsInfo]:
    def advance(carry: tuple[DriverStatistics, Array], each: tuple) -> tuple[tuple, tuple]:
        (statistics, inverse), (target, row, error, normal, uniform) = carry, each
        statistics, cofactors = statistics.with_error(error, -1), inverse[:, target]
        row, *told = _move_row(model, position, target, row, statistics, cofactors, normal, uniform)
        # Sherman and Morrison's formula, for a matrix with one row replaced.
        moved = (model.slopes(target, row)[:, None] * inverse).sum(0)
        inverse -= cofactors[:, None] * (moved - (targets == target)) / moved[target]
        return (statistics.with_error(model.error(target, row)), inverse), (row, *told)

    def unless_padding(carry: tuple, each: tuple) -> tuple[tuple, tuple]:
        target, row, *_ = each
        idle = row, jnp.zeros(model.sources, inverse.dtype), jnp.zeros((), inverse.dtype)
        return jax.lax.cond(model.is_real[target], advance, lambda *_: (carry, idle), carry, each)

    model, targets = model.exact(), jnp.arange(model.nodes)
    inverse = invert(jax.vmap(model.slopes)(targets, position.rows))[0]
    statistics, errors = model.driver_statistics(position.rows)
    (statistics, _), (rows, probability, accepted) = jax.lax.scan(
        advance if model.real_nodes is None else unless_padding,
        (statistics, inverse),
        (targets, position.rows, errors, normal, uniform[:, DRIVERS:]),
    )
    spectrum = _driver_spectra(model, statistics, position.driver_spectrum, uniform[0, :DRIVERS])
    position = position._replace(rows=rows, driver_spectrum=spectrum)
    probability = jnp.where(jnp.eye(*probability.shape, dtype=bool), 1, probability)
    return position, RowsInfo(
        probability, accepted.mean(where=model.is_real), model.log_likelihood(position, statistics)
    )


def _move_row(
    model: CollapsedModel,
    position: CollapsedPosition,
    target: Array,
    row: Row,
    others: DriverStatistics,
    cofactors: Float[Array, " node"],
    normal: Array,
    uniform: Array,
) -> tuple[Row, Array, Array]:
    columns, rows = model.columns(target, row), model.band_rows.sum()
    drivers = noise.DriverPosterior.given(others, model.driver_spectra[position.driver_spectrum])
    loop = model.instant * cofactors[jnp.minimum(model.source, model.nodes - 1)]
    variance = model.prior_variance(position, target)[row.column] * jnp.exp(row.scale_offset)
    terms = noise.RowTerms.of(
        model.power * model.gram[columns[:, None], :, columns].transpose(2, 0, 1),
        model.prior_precision(target, variance),
        loop[columns],
        drivers._replace(mean=drivers.mean[..., columns]),
    )
    chosen = terms.noise(model, row.moving_average, row.loading)
    scores = fresh_scores(Moments.of(chosen.probes), rows, normal[0], uniform[:2])
    for_noise, for_slots = jnp.split(uniform[2:].reshape(-1, 2), [noise.TRIES])
    chosen, accepted = noise.move_noise(
        model, position, terms, chosen, scores, normal[1 : 1 + noise.TRIES], for_noise
    )

    linear = noise.expected_error(drivers.mean, chosen.loading, chosen.band_precision)
    probes = jnp.stack([linear, loop, jnp.arange(len(loop)) == target])
    basis, probability = visit_slots(
        model, position, target, columns, chosen, probes, scores, for_slots
    )

    weights = draw_weights(basis.root, basis.probes, scores, rows, normal[1 + noise.TRIES :])
    column = (basis.columns[FIXED:].astype(jnp.int32) + 1) % len(loop) - 1
    row = Row(
        column.astype(row.column.dtype),
        row.scale_offset,
        weights,
        chosen.moving_average,
        chosen.loading,
    )
    return row, probability, accepted


def _driver_spectra(
    model: CollapsedModel, statistics: DriverStatistics, now: Array, uniform: Array
) -> Array:
    def draw(now: Array, each: tuple[Array, Array]) -> tuple[Array, None]:
        driver, uniform = each
        options = jnp.arange(len(model.driver_spectra), dtype=now.dtype)[:, None]
        options = jnp.where(jnp.arange(DRIVERS) == driver, options, now)
        gains = jax.vmap(statistics.log_gain, (0, None))(
            model.driver_spectra[options], model.band_rows
        )
        return options[categorical(uniform, gains)], None

    return jax.lax.scan(draw, now, (jnp.arange(DRIVERS), uniform))[0]
