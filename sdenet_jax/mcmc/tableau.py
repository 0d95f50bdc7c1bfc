"""Bayes factors of many candidate links at once, kept current by the sweep operator.

The tableau starts as [I + Gram | projection]. Sweeping a link in turns the other links' diagonal
blocks into Schur complements, which give their Bayes factors given every link swept so far.
Nothing here calls LAPACK, whose batched routines can deadlock jaxlib 0.10.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from sdenet_jax.model.mixing import combine
from sdenet_jax.model.model import Model
from sdenet_jax.model.position import Links, Position

_BATCH_NUMBERS = 2**19
"""Targets are batched so that their designs hold about this many numbers."""
_SHARED_FEATURES = 40
"""Each target's own Gram matrices cost about as much as one of this many links."""


class Tableau(NamedTuple):
    matrix: Float[Array, "rank entry rank entry"]
    projection: Float[Array, "rank entry"]

    def log_bayes_factors(self, is_in: Array) -> Float[Array, " entry"]:
        """For each entry, the evidence with it over the evidence without it."""
        sign = jnp.where(is_in, -1, 1)
        blocks = sign * jnp.diagonal(self.matrix, axis1=1, axis2=3)
        inverse, log_determinant = _invert(blocks)
        quadratic = (self.projection[:, None] * inverse * self.projection).sum((0, 1))
        return (quadratic - sign * log_determinant) / 2

    def sweep(self, entry: Array, direction: Array) -> "Tableau":
        """Bring an entry in (direction 1), take it out (−1), or do nothing (0)."""
        rank, entries = self.projection.shape
        rows, own = self.matrix[:, entry], self.projection[:, entry]
        inverse, _ = _invert(
            jnp.where(direction == 0, jnp.eye(rank), direction * rows[:, :, entry])
        )
        inverse *= direction
        # With the entry's own row and column cleared, one low-rank update writes every block.
        keep = (jnp.arange(entries) != entry) | (direction == 0)
        rows = jnp.where(keep, rows, -direction * jnp.eye(rank, dtype=rows.dtype)[:, :, None])
        solved = sum(inverse[:, i, None, None] * rows[i] for i in range(rank))
        matrix = self.matrix * keep[:, None, None] * keep
        projection = self.projection * keep
        for i in range(rank):
            matrix -= rows[i][:, :, None, None] * solved[i]  # pyright: ignore[reportIndexIssue]
            projection -= own[i] * solved[i]  # pyright: ignore[reportIndexIssue]
        return Tableau(matrix, projection)

    def draw_weights(self, entries: Int[Array, " slot"], is_on: Array, noise: Array) -> Array:
        """(slot, rank): the swept entries' weights, drawn one after another given those before."""
        rank, slots = len(self.projection), len(entries)
        on = jnp.tile(is_on, rank)
        blocks = self.matrix[:, entries][..., entries].reshape(rank * slots, rank * slots)
        covariance = jnp.where(on[:, None] & on, -blocks, jnp.eye(len(on), dtype=blocks.dtype))
        mean = jnp.where(on, self.projection[:, entries].ravel(), 0)

        def condition(index: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            weights, covariance = carry
            column = covariance[index] * jax.lax.rsqrt(covariance[index, index])
            return weights + column * noise[index], covariance - column[:, None] * column

        weights, _ = jax.lax.fori_loop(0, len(on), condition, (mean, covariance))
        return weights.reshape(rank, slots).T


def targets_at_once(model: Model, entries: int) -> int:
    return max(1, _BATCH_NUMBERS // (entries * model.roots.shape[-1] * len(model.grid.step)))


def tableau_builder(model: Model, position: Position) -> Callable[..., Tableau]:
    """A function from a target and its pool of links to their tableau.

    Where it is cheaper, all targets share one Gram matrix of the features. Otherwise each forms
    only its own pool's, and the cost per target does not grow with the network.
    """
    regression = model.regression(position.path, position.process_variance)
    signals, terms, points = regression.features.shape
    rank = model.roots.shape[-1]

    def finish(gram: Array, projection: Array) -> Tableau:
        identity = jnp.eye(projection.size, dtype=gram.dtype)
        projection = projection.reshape(rank, -1)
        matrix = gram.reshape(identity.shape) + identity
        return Tableau(matrix.reshape(2 * projection.shape), projection)

    def separately(target: Array, links: Links) -> Tableau:
        design = model.design(regression, target, links).reshape(-1, rank, points)
        rows = design.swapaxes(0, 1).reshape(-1, points)
        return finish(rows @ rows.T, rows @ regression.response[target])

    # A clamped node skips some steps, so its Gram matrix is not the others'.
    if model.has_clamps or (signals * terms) ** 2 > model.nodes * (_SHARED_FEATURES * rank) ** 2:
        return separately

    rows = regression.features.reshape(-1, points)
    weighted = rows * jnp.sqrt(model.grid.step) * model.grid.is_dynamic[0]
    gram = (weighted @ weighted.T).reshape(signals, terms, -1)
    projections = ((regression.weight * regression.response) @ rows.T).reshape(-1, signals, terms)

    def from_shared(target: Array, links: Links) -> Tableau:
        index, roots = model.signal_index(links, target), model.link_roots(links)
        half = combine(roots, gram[index]).transpose(2, 1, 0).reshape(signals, terms, -1)
        whole = combine(roots, half[index]).swapaxes(0, 1) / position.process_variance[target]
        return finish(whole, combine(roots, projections[target, index, :, None])[..., 0].T)

    return from_shared


def _invert(matrix: Float[Array, "rank rank *batch"]) -> tuple[Array, Array]:
    """The inverse and log determinant of small positive definite matrices, by elimination."""
    rank = len(matrix)
    if rank == 2:
        (a, b), (_, d) = matrix
        determinant = a * d - b * b
        inverse = jnp.stack([jnp.stack([d, -b]), jnp.stack([-b, a])]) / determinant
        return inverse, jnp.log(determinant)
    index = jnp.arange(rank).reshape(rank, *[1] * (matrix.ndim - 2))

    def eliminate(pivot: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        swept, log_determinant = carry
        keep = index != pivot
        row, value = jnp.where(keep, swept[pivot], -1), swept[pivot, pivot]
        swept = swept * keep[:, None] * keep - row[:, None] * row / value
        return swept, log_determinant + jnp.log(value)

    swept, log_determinant = jax.lax.fori_loop(
        0, rank, eliminate, (matrix, jnp.zeros_like(matrix[0, 0]))
    )
    return -swept, log_determinant
