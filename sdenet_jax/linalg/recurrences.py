"""Factorising tridiagonal matrices: a loop on the CPU, an associative scan on other devices."""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

Series = Float[Array, "point *batch"]


def linear_recurrence(factor: Series, term: Series, reverse: bool = False) -> Series:
    """x(i) = factor(i) x(i − 1) + term(i), from x(−1) = 0, or the same from the far end."""
    cpu, other = (partial(f, reverse=reverse) for f in (sequential_recurrence, parallel_recurrence))
    return jax.lax.platform_dependent(factor, term, cpu=cpu, default=other)


def sequential_recurrence(factor: Series, term: Series, reverse: bool) -> Series:
    def advance(value: Array, each: tuple[Array, Array]) -> tuple[Array, Array]:
        value = each[0] * value + each[1]
        return value, value

    return jax.lax.scan(advance, jnp.zeros_like(factor[0]), (factor, term), reverse=reverse)[1]


def parallel_recurrence(factor: Series, term: Series, reverse: bool) -> Series:
    def compose(first: tuple, second: tuple) -> tuple:
        return first[0] * second[0], second[0] * first[1] + second[1]

    steps = factor, term.astype(factor.dtype)
    return jax.lax.associative_scan(compose, steps, reverse=reverse)[1]


def pivots(diagonal: Series, lower: Series) -> Series:
    """D in L D Lᵀ: d(i) = diagonal(i) − lower(i)² / d(i − 1), with lower(0) = 0."""
    return jax.lax.platform_dependent(
        diagonal, lower, cpu=sequential_pivots, default=parallel_pivots
    )


def sequential_pivots(diagonal: Series, lower: Series) -> Series:
    def advance(pivot: Array, each: tuple[Array, Array]) -> tuple[Array, Array]:
        pivot = each[0] - each[1] / pivot
        return pivot, pivot

    return jax.lax.scan(advance, jnp.ones_like(diagonal[0]), (diagonal, lower**2))[1]


def parallel_pivots(diagonal: Series, lower: Series) -> Series:
    """Each step is a Möbius map, so steps compose as 2 × 2 matrices of arbitrary scale."""

    def compose(first: tuple, second: tuple) -> tuple:
        (a, b, c, d), (e, f, g, h) = second, first
        product = a * e + b * g, a * f + b * h, c * e + d * g, c * f + d * h
        size = sum(jnp.abs(entry) for entry in product)
        return tuple(entry / size for entry in product)

    maps = diagonal, -(lower**2), jnp.ones_like(lower), jnp.zeros_like(lower)
    numerator, _, denominator, _ = jax.lax.associative_scan(compose, maps)
    return numerator / denominator
