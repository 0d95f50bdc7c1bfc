"""Small dense algebra, in a fixed number of steps and in the forms that a CPU takes fastest."""

import functools
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import sequential_vmap
from jaxtyping import Array

T = TypeVar("T")


def stored(values: T) -> T:
    """Work these out once, where XLA would do so anew for each entry that they are spread to."""
    return jax.lax.optimization_barrier(values)


@jax.jit
def weighted_sum(weights: Array, values: Array) -> Array:
    """Over the first axis. Written out, it is one vectorised pass."""
    pairs = zip(*map(jnp.unstack, stored((weights, values))), strict=True)
    return stored(functools.reduce(jnp.add, (weight * value for weight, value in pairs)))


def less_outer(matrix: Array, column: Array, row: Array) -> Array:
    column, row = stored((column, row))
    return stored(matrix - column[:, None] * row)


def whiten(bordered: Array, count: int) -> tuple[Array, Array]:
    """From the lower half of [[LLᵀ, ·], [B, 0]], with L of size `count`: B L⁻ᵀ, and log det L."""

    def factor(matrix: Array) -> Array:
        return jax.lax.linalg.cholesky(matrix, symmetrize_input=False)

    # A huge corner lets the factorisation run through the border, and changes nothing else.
    bordered += np.diag(1e30 * (np.arange(len(bordered)) >= count))
    # On a CPU they go one at a time, since LAPACK's batches can deadlock there.
    lower = jax.lax.platform_dependent(bordered, cpu=sequential_vmap(factor), default=factor)
    return lower[count:, :count], jnp.log(jnp.diagonal(lower)[:count]).sum()


def invert(matrix: Array) -> tuple[Array, Array]:
    """The inverse by Gauss and Jordan's elimination, and its pivots."""
    index = jnp.arange(len(matrix), dtype=jnp.uint32)

    def eliminate(matrix: Array, at: Array) -> tuple[Array, Array]:
        is_at, pivot = index == at, matrix[at, at]
        column, row = jnp.where(is_at, -1, matrix[:, at]), jnp.where(is_at, 1, matrix[at]) / pivot
        return less_outer(jnp.where(is_at[:, None] | is_at, 0, matrix), column, row), pivot

    return jax.lax.scan(eliminate, matrix, index)
