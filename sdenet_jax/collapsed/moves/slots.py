"""Gibbs draws of what a row's slots hold, among all columns at once.

Every column is kept in an orthonormal basis of the row's present ones, as in a Cholesky factor.
Emptying a slot frees one direction of that basis, and the next column takes it over. In between,
each candidate's evidence is a few operations.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from sdenet_jax.collapsed.model import FIXED, CollapsedModel, CollapsedPosition
from sdenet_jax.collapsed.moves.marginal import PROBES, Moments
from sdenet_jax.collapsed.moves.noise import Noise
from sdenet_jax.core.linalg.small_matrices import less_outer, stored, weighted_sum, whiten

VISITS = 6
"""To a row's slots in each sweep. They share the cost of one factorisation."""
_EMPTY_VISITS = 2
"""All empty slots together are visited as often as so many full ones. They are all alike."""


class Orthonormal(NamedTuple):
    columns: Int[Array, " weight"]
    whitened: Float[Array, "direction column_or_weight_or_probe"]
    """The coordinates of each column, of each weight's unit vector, and of the probes."""
    left: Float[Array, "probe column"]
    """Each column's probes, less what the basis accounts for."""
    residual: Float[Array, " column"]
    """The same of its square."""

    @property
    def root(self) -> Float[Array, "direction weight"]:
        """Of the weights' covariance."""
        return self.whitened[:, len(self.residual) : -PROBES]

    @property
    def probes(self) -> Float[Array, "direction probe"]:
        return self.whitened[:, -PROBES:]


def visit_slots(
    model: CollapsedModel,
    position: CollapsedPosition,
    target: Array,
    columns: Array,
    noise: Noise,
    probes: Float[Array, "probe column"],
    scores: Array,
    uniform: Float[Array, "visit 2"],
) -> tuple[Orthonormal, Float[Array, " source"]]:
    """Also gives each link's probability given the other slots, averaged over the visits."""
    count, index, slots = len(model.source), jnp.arange(len(model.source)), model.slots
    unit_precision = 1 / model.prior_variance(position, target)
    factors = jnp.exp(position.rows.scale_offset[target])
    first, further = model.column_log_odds(position, target)
    stands_alone = further == -jnp.inf
    share = 1 / jnp.zeros_like(first).at[model.source].add(1)[model.source]

    def conflicts(column: Array) -> Array:
        """1 for the columns that could join this one in a link, and more for those that cannot."""
        is_alone, source = stored((stands_alone[column], model.source[column]))
        return (model.source == source) * (1.0 + slots * ((index == column) | is_alone))

    def turns(free: Array) -> Array:
        return slots - free + jnp.minimum(free, _EMPTY_VISITS)

    def visit(carry: tuple[Orthonormal, Array, Array], uniform: Array) -> tuple[tuple, None]:
        basis, held, total = carry
        is_empty = basis.columns[FIXED:] == count - 1
        free = is_empty.sum(dtype=total.dtype)
        slot = _draw(uniform[0], jnp.where(is_empty, jnp.minimum(_EMPTY_VISITS / free, 1), 1))[0]
        at, factor, free = stored((FIXED + slot, factors[slot], free + ~is_empty[slot]))
        held -= conflicts(basis.columns[at])
        # These odds make up for how often the slot is chosen when it is empty, and when it is full.
        empty = stored(jnp.log(jnp.minimum(free, _EMPTY_VISITS) * turns(free - 1) / turns(free)))
        prior = jnp.where(held == 0, first, jnp.where(held > slots, -jnp.inf, further))
        prior = stored(jnp.where(index == count - 1, empty, prior))

        freed = basis.whitened[:, count + at]
        freed = stored(freed / jnp.linalg.norm(freed))
        along = weighted_sum(freed, basis.whitened)
        left = less_outer(basis.left, -along[-PROBES:], along[:count])
        residual = jnp.maximum(basis.residual + along[:count] ** 2, 0)
        pivot = stored(residual + unit_precision / factor)
        moments = Moments.of(less_outer(basis.probes, freed, along[-PROBES:])).plus(left, pivot)
        log, narrowing, _ = moments.at_scores(scores, model.band_rows.sum())
        # The slot's own factor of the prior precision is the same for all, and drops out.
        log, occam = stored((log + prior, narrowing * jnp.sqrt(unit_precision / pivot)))
        new, chance = _draw(uniform[1], stored(jnp.exp(log - log.max()) * occam))

        is_at, root = jnp.arange(len(columns)) == at, stored(jax.lax.rsqrt(pivot[new]))
        gram = weighted_sum(model.power * noise.band_precision, model.gram[new])
        row = stored(jnp.concatenate([gram, is_at, probes[:, new]]))
        row -= weighted_sum(basis.whitened[:, new] - freed * along[new], basis.whitened)
        row = stored(row * root)
        basis = Orthonormal(
            jnp.where(is_at, new, basis.columns),
            less_outer(basis.whitened, freed, along - row),
            less_outer(left, row[-PROBES:], row[:count]),
            residual - row[:count] ** 2,
        )
        return (basis, held + conflicts(new), total + jnp.where(held == 0, chance, share)), None

    start = _basis(model, columns, noise, probes), jax.vmap(conflicts)(columns[FIXED:]).sum(0)
    (basis, _, total), _ = jax.lax.scan(visit, (*start, 0 * share), uniform)
    return basis, jax.ops.segment_sum(total, model.source, model.sources) / VISITS


def _basis(model: CollapsedModel, columns: Array, noise: Noise, probes: Array) -> Orthonormal:
    index, count = jnp.arange(len(model.source)), len(columns)
    border = jnp.vstack([jnp.eye(count, dtype=probes.dtype), probes[:, columns]])
    precision = noise.bordered[:count, :count]
    small = whiten(jnp.pad(jnp.vstack([precision, border]), [(0, 0), (0, len(border))]), count)[0].T
    by_band = stored(model.power * noise.band_precision)
    present = jax.vmap(weighted_sum, (None, 0))(by_band, model.gram[columns])
    whitened = small[:, :count] @ present
    squares = weighted_sum(by_band, model.gram[index, :, index].T)
    left = probes - small[:, count:].T @ whitened
    residual = squares - weighted_sum(whitened, whitened)
    return Orthonormal(columns, jnp.hstack([whitened, small]), left, residual)


def _draw(uniform: Array, weights: Array) -> tuple[Array, Array]:
    """An index by inversion, and the probabilities."""
    cumulative = jnp.cumsum(weights)
    index = (cumulative[:-1] <= uniform * cumulative[-1]).sum(dtype=jnp.uint32)
    return index, weights / cumulative[-1]
