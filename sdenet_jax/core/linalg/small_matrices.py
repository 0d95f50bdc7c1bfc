"""Small dense algebra, in a fixed number of steps and in the forms that a CPU takes fastest."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import sequential_vmap
from jaxtyping import Array

from sdenet_jax.core.linalg.forms import is_for_cpu

T = TypeVar("T")


def stored(values: T) -> T:
    """Work these out once, where XLA would do so anew for each entry that they are spread to.

    An accelerator would rather repeat the arithmetic than launch another kernel. XLA aborts the
    process if it meets this in a very small loop.
    """
    return jax.lax.optimization_barrier(values) if is_for_cpu() else values


def weighted_sum(weights: Array, values: Array) -> Array:
    """Over the first axis. Written out, it is one vectorised pass."""
    return stored(_written_out(*stored((weights, values))))


@jax.jit
def _written_out(weights: Array, values: Array) -> Array:
    pairs = zip(jnp.unstack(weights), jnp.unstack(values), strict=True)
    return functools.reduce(jnp.add, (weight * value for weight, value in pairs))


def less_outer(matrix: Array, column: Array, row: Array) -> Array:
    column, row = stored((column, row))
    return stored(matrix - column[:, None] * row)


def cholesky(matrix: Array) -> Array:
    """Of the lower half."""
    return _lapack(functools.partial(jax.lax.linalg.cholesky, symmetrize_input=False), matrix)


def solve_lower(lower: Array, right: Array) -> Array:
    solve = functools.partial(jax.lax.linalg.triangular_solve, left_side=True, lower=True)
    return _lapack(solve, lower, right)


def _lapack(routine: Callable, *matrices: Any) -> Array:
    """Under `vmap` a CPU takes them one at a time, since LAPACK's batches can deadlock there."""
    one_by_one = sequential_vmap(lambda *each: routine(*each))
    return jax.lax.platform_dependent(*matrices, cpu=one_by_one, default=routine)


def whiten(bordered: Array, count: int) -> tuple[Array, Array]:
    """From the lower half of [[LLᵀ, ·], [B, 0]], with L of size `count`: B L⁻ᵀ, and log det L."""
    # A huge corner lets the factorisation run through the border, and changes nothing else.
    bordered += np.diag(1e30 * (np.arange(len(bordered)) >= count))
    lower = cholesky(bordered)
    return lower[count:, :count], jnp.log(jnp.diagonal(lower)[:count]).sum()


def invert(matrix: Array) -> tuple[Array, Array]:
    """The inverse by Gauss and Jordan's elimination, and its pivots."""
    index = jnp.arange(len(matrix), dtype=jnp.uint32)

    def eliminate(matrix: Array, at: Array) -> tuple[Array, Array]:
        is_at, pivot = index == at, matrix[at, at]
        column, row = jnp.where(is_at, -1, matrix[:, at]), jnp.where(is_at, 1, matrix[at]) / pivot
        # Not `less_outer`: XLA aborts on a barrier in a loop as small as this one can be.
        return jnp.where(is_at[:, None] | is_at, 0, matrix) - column[:, None] * row, pivot

    return jax.lax.scan(eliminate, matrix, index)
