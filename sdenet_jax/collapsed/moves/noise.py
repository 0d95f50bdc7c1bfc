"""Metropolis steps in one row's own spectrum and its loadings, with its weights integrated out."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from sdenet_jax.collapsed.drivers import DriverStatistics
from sdenet_jax.collapsed.model import CollapsedModel, CollapsedPosition
from sdenet_jax.collapsed.moves.marginal import PROBES, Moments
from sdenet_jax.core.causes import DRIVERS
from sdenet_jax.core.linalg.random_numbers import categorical
from sdenet_jax.core.linalg.small_matrices import stored, weighted_sum, whiten
from sdenet_jax.core.moves import select

TRIES = 2 * DRIVERS + 1
"""Each loading twice, and between them the own spectrum."""
_DEATH = 1 / 3
"""How often a loading that is on is offered zero, and not a step."""
_STEP = 0.3
"""As a share of the loadings' scale. A birth draws from the whole prior, so steps can be short."""
_BORDER = 0, PROBES


class DriverPosterior(NamedTuple):
    """Their distribution given the other rows' errors."""

    covariance: Float[Array, "driver driver band"]
    mean: Float[Array, "driver band column"]
    """Its products with the columns."""
    mean_squares: Float[Array, "driver driver band"]

    @staticmethod
    def given(statistics: DriverStatistics, spectra: Array) -> "DriverPosterior":
        covariance = statistics.covariance(spectra)[0]
        half = weighted_sum(covariance[:, :, None], statistics.score_squares[:, None])
        mean = weighted_sum(covariance[..., None], statistics.score[:, None])
        squares = weighted_sum(half.swapaxes(0, 1)[:, :, None], covariance[:, None])
        return DriverPosterior(covariance, mean, squares)


class Noise(NamedTuple):
    """One choice of a row's noise, and what it makes of the row's weights."""

    moving_average: Array
    loading: Array
    band_precision: Array
    bordered: Array
    """The weights' precision, with the probes as a border below it."""
    probes: Float[Array, "direction probe"]
    """Whitened by that precision."""
    log_constant: Array


def expected_error(drivers_mean: Array, loading: Array, band_precision: Array) -> Array:
    """The columns' weighted products with what the drivers are expected to add to the row."""
    return weighted_sum(band_precision, weighted_sum(loading, drivers_mean))


class RowTerms(NamedTuple):
    """All that a row's present columns need."""

    gram: Float[Array, "band weight_or_probe weight_or_probe"]
    """Zero in the border."""
    rest: Float[Array, "weight_or_probe weight_or_probe"]
    """What does not depend on the noise: the prior, and the probes of u and of τ."""
    drivers: DriverPosterior

    @staticmethod
    def of(
        gram: Array, prior_precision: Array, loop: Array, drivers: DriverPosterior
    ) -> "RowTerms":
        border = jnp.pad(jnp.stack([0 * loop, loop, jnp.arange(len(loop)) == 0]), [(0, 0), _BORDER])
        border = jnp.pad(border, [(len(loop), 0), (0, 0)])
        rest = border + jnp.diag(jnp.pad(prior_precision, _BORDER))
        drivers = drivers._replace(mean=jnp.pad(drivers.mean, [(0, 0), (0, 0), _BORDER]))
        return stored(RowTerms(jnp.pad(gram, [(0, 0), _BORDER, _BORDER]), rest, drivers))

    def noise(self, model: CollapsedModel, moving_average: Array, loading: Array) -> Noise:
        pairs, index = (loading[:, None] * loading)[..., None], np.arange(len(self.rest))
        variance = model.own_spectra[moving_average] + (pairs * self.drivers.covariance).sum((0, 1))
        precision, count = stored(1 / variance), len(index) - PROBES
        linear = expected_error(self.drivers.mean, loading, precision)
        linear = (index == count).astype(linear.dtype)[:, None] * linear
        bordered = weighted_sum(precision, self.gram) + self.rest + linear
        whitened, log_root = whiten(bordered, count)
        squares = (pairs * self.drivers.mean_squares).sum((0, 1)) * precision
        constant = (model.band_rows * jnp.log(variance) + squares).sum() / 2
        return Noise(moving_average, loading, precision, bordered, whitened.T, -constant - log_root)


def move_noise(
    model: CollapsedModel,
    position: CollapsedPosition,
    terms: RowTerms,
    start: Noise,
    scores: Array,
    normal: Float[Array, " tries"],
    uniform: Float[Array, "tries 2"],
) -> tuple[Noise, Array]:
    """Also gives the share of the proposals that were accepted."""

    def log_density(noise: Noise) -> Array:
        log, factor, _ = Moments.of(noise.probes).at_scores(scores, model.band_rows.sum())
        return noise.log_constant + log + jnp.log(factor)

    def attempt(carry: tuple[Noise, Array], each: tuple) -> tuple[tuple, Array]:
        (now, before), (is_driver, normal, (choice, for_accept), moving_average) = carry, each
        is_on, dies = now.loading != 0, choice < _DEATH
        stepped = now.loading + _STEP * scale * normal
        proposed = jnp.where(is_on, jnp.where(dies, 0, stepped), scale * normal)
        prior = jnp.where(dies, -birth, (now.loading**2 - stepped**2) / (2 * scale**2))
        prior = (jnp.where(is_on, prior, birth) * is_driver).sum()
        moving_average = jnp.where(is_driver.any(), now.moving_average, moving_average)
        then = terms.noise(model, moving_average, jnp.where(is_driver, proposed, now.loading))
        after = log_density(then)
        is_accepted = jnp.log(for_accept) < after - before + prior
        return select(is_accepted, (then, after), carry), is_accepted

    scale = model.driver_scales[position.driver_scale]
    birth = model.reach_log_odds[position.reach[:DRIVERS]] + jnp.log(_DEATH)
    is_driver = (jnp.arange(TRIES) % (DRIVERS + 1))[:, None] == jnp.arange(DRIVERS)
    moving_averages = categorical(uniform[:, 0], jnp.log(model.ma_prior)).astype(
        start.moving_average.dtype
    )
    tries = is_driver, normal, uniform, moving_averages
    (end, _), accepted = jax.lax.scan(attempt, (start, log_density(start)), tries)
    return end, accepted.mean(dtype=normal.dtype)
