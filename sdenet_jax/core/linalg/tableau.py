"""Bayes factors of many candidate links at once, kept current by the sweep operator.

The tableau starts as [I + Gram | projection]. Sweeping a link in turns the other links' diagonal
blocks into Schur complements, which give their Bayes factors given every link swept so far.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from sdenet_jax.core.linalg.blocks import block_max
from sdenet_jax.core.linalg.forms import by_device
from sdenet_jax.core.linalg.small_matrices import cholesky, solve_lower


class Tableau(NamedTuple):
    matrix: Float[Array, "row row"]
    """Rows are ordered as the projection's numbers are."""
    projection: Float[Array, "rank entry"]

    @staticmethod
    def of(gram: Array, projection: Array, rank: int) -> "Tableau":
        """With nothing swept in."""
        return Tableau(gram + jnp.eye(len(gram), dtype=gram.dtype), projection.reshape(rank, -1))

    def log_bayes_factors(self, is_in: Array) -> Float[Array, " entry"]:
        """For each entry, the evidence with it over the evidence without it."""
        sign = jnp.where(is_in, -1, 1)
        blocks = self.matrix.reshape(2 * self.projection.shape)
        inverse, log_determinant = _invert(sign * jnp.diagonal(blocks, axis1=1, axis2=3))
        quadratic = (self.projection[:, None] * inverse * self.projection).sum((0, 1))
        return (quadratic - sign * log_determinant) / 2

    def sweep_in(self, entries: Int[Array, " slot"]) -> "Tableau":
        """Bring in these entries, skipping any of −1. Call it inside `map_blocks`."""
        return by_device(self, entries, cpu=Tableau._in_turn, accelerator=Tableau._at_once)

    def _at_once(self, entries: Int[Array, " slot"]) -> "Tableau":
        (rank, count), dtype = self.projection.shape, self.matrix.dtype
        own = (entries[:, None] % count + count * jnp.arange(rank)).ravel()
        is_on = jnp.repeat(entries >= 0, rank)
        table = jnp.column_stack([self.matrix, self.projection.ravel()])
        is_own = ((jnp.arange(rank * count + 1) == own[:, None]) & is_on[:, None]).astype(dtype)
        is_other, rows = 1 - is_own.sum(0), table[own] * is_on[:, None]
        pivot = jnp.where(is_on[:, None] & is_on, rows[:, own], jnp.eye(len(own), dtype=dtype))
        whitened = solve_lower(cholesky(pivot), rows * is_other - is_own)
        table = table * is_other[:-1, None] * is_other - whitened[:, :-1].T @ whitened
        return Tableau(table[:, :-1], table[:, -1].reshape(rank, count))

    def _in_turn(self, entries: Int[Array, " slot"]) -> "Tableau":
        present_first = jnp.sort(entries, descending=True)

        def bring(index: Array, tableau: Tableau) -> Tableau:
            return tableau.sweep(present_first[index], 1 * (present_first[index] >= 0))

        return jax.lax.fori_loop(0, block_max((entries >= 0).sum()), bring, self)

    def sweep(self, entry: Array, direction: Array) -> "Tableau":
        """Bring an entry in (direction 1), take it out (−1), or do nothing (0)."""
        (rank, entries), dtype = self.projection.shape, self.matrix.dtype
        own = entry % entries + entries * jnp.arange(rank)
        rows, projection = self.matrix[own], self.projection.ravel()
        pivot = jnp.where(direction == 0, jnp.eye(rank, dtype=dtype), direction * rows[:, own])
        inverse = direction * _invert(pivot)[0]
        # With the entry's own rows and columns cleared, one low-rank update writes every block.
        is_own = (jnp.arange(rank * entries) == own[:, None]) & (direction != 0)
        is_other = 1 - is_own.sum(0, dtype=dtype)
        rows = rows * is_other - direction * is_own.astype(dtype)
        solved = sum(inverse[:, i, None] * rows[i] for i in range(rank))
        matrix = self.matrix * is_other[:, None] * is_other - rows.T @ solved
        projection = projection * is_other - (projection[own, None] * solved).sum(0)
        return Tableau(matrix, projection.reshape(rank, entries))

    def draw_weights(self, entries: Int[Array, " slot"], noise: Array, used: ArrayLike) -> Array:
        """(slot, rank): the swept entries' weights, drawn one after another given those before.

        An entry of −1 is an empty slot, and so are all after the first `used`.
        """
        rank, slots = len(self.projection), len(entries)
        on = jnp.repeat(entries >= 0, rank)
        rows = (entries[:, None] + self.projection.shape[1] * jnp.arange(rank)).ravel()
        blocks = self.matrix[rows][:, rows]
        covariance = jnp.where(on[:, None] & on, -blocks, jnp.eye(len(on), dtype=blocks.dtype))
        mean = jnp.where(on, self.projection.ravel()[rows], 0)

        def condition(index: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            weights, covariance = carry
            column = covariance[index] / jnp.sqrt(covariance[index, index])
            return weights + column * noise[index], covariance - column[:, None] * column

        weights = by_device(
            cpu=lambda: jax.lax.fori_loop(0, rank * used, condition, (mean, covariance))[0],
            accelerator=lambda: mean + cholesky(covariance) @ noise,
        )
        return jnp.where(on, weights, noise).reshape(slots, rank)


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
        is_other = index != pivot
        row, value = jnp.where(is_other, swept[pivot], -1), swept[pivot, pivot]
        swept = swept * is_other[:, None] * is_other - row[:, None] * row / value
        return swept, log_determinant + jnp.log(value)

    swept, log_determinant = jax.lax.fori_loop(
        0, rank, eliminate, (matrix, jnp.zeros_like(matrix[0, 0]))
    )
    return -swept, log_determinant
