"""Recurrences along time: a loop on the CPU, and a few wide passes on an accelerator."""

import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from sdenet_jax.core.linalg.forms import by_device

Series = Float[Array, "point *batch"]

_RADIX = 8
"""A pass joins up to so many windows, so three passes serve 512 points and five 32,768."""


def linear_recurrence(factor: Series, term: Series, reverse: bool = False) -> Series:
    """x(i) = factor(i) x(i − 1) + term(i), from x(−1) = 0, or the same from the far end."""
    return by_device(
        cpu=lambda: sequential_recurrence(factor, term, reverse),
        accelerator=lambda: parallel_recurrence(factor, term, reverse),
    )


def sequential_recurrence(factor: Series, term: Series, reverse: bool) -> Series:
    def advance(value: Array, each: tuple[Array, Array]) -> tuple[Array, Array]:
        value = each[0] * value + each[1]
        return value, value

    return jax.lax.scan(advance, jnp.zeros_like(factor[0]), (factor, term), reverse=reverse)[1]


@functools.partial(jax.jit, static_argnames="reverse")
def parallel_recurrence(factor: Series, term: Series, reverse: bool) -> Series:
    def compose(first: tuple, second: tuple) -> tuple:
        return first[0] * second[0], second[0] * first[1] + second[1]

    return _prefixes(compose, (factor, term.astype(factor.dtype)), (0, 0), reverse)[1]


def pivots(diagonal: Series, lower: Series) -> Series:
    """D in L D Lᵀ: d(i) = diagonal(i) − lower(i)² / d(i − 1), with lower(0) = 0."""
    return by_device(diagonal, lower, cpu=sequential_pivots, accelerator=parallel_pivots)


def sequential_pivots(diagonal: Series, lower: Series) -> Series:
    def advance(pivot: Array, each: tuple[Array, Array]) -> tuple[Array, Array]:
        pivot = each[0] - each[1] / pivot
        return pivot, pivot

    return jax.lax.scan(advance, jnp.ones_like(diagonal[0]), (diagonal, lower**2))[1]


@jax.jit
def parallel_pivots(diagonal: Series, lower: Series) -> Series:
    """A window is the matrix that is left of its two ends once the points between are eliminated.

    That is Cholesky's elimination in another order, and as stable. Composing the steps as Möbius
    maps is not: their products are nearly singular.
    """

    def compose(first: tuple, second: tuple) -> tuple:
        (start, coupling, middle), (from_second, onward, end) = first, second
        back, forth = (each / (middle + from_second) for each in (coupling, onward))
        return start - back, back * forth, end - forth

    return _prefixes(compose, (jnp.zeros_like(lower), lower**2, diagonal), (0, 0, 1))[2]


def state_recurrence(
    matrices: Float[Array, "step state state"],
) -> Callable[[Float[Array, "step row state"]], Array]:
    """A function from pushes to the states before them: x(i + 1) = x(i) matrices(i) + push(i)."""

    def sequential(pushes: Array) -> Array:
        def advance(state: Array, each: tuple[Array, Array]) -> tuple[Array, Array]:
            return state @ each[0] + each[1], state

        return jax.lax.scan(advance, jnp.zeros_like(pushes[0]), (matrices, pushes))[1]

    # Each carries a state over twice as many steps as the last. A CPU never works them out.
    hops = [jnp.asarray(matrices)]
    while 2 ** len(hops) < len(matrices) - 1:
        hops.append(_shifted(hops[-1], 2 ** (len(hops) - 1), 0) @ hops[-1])

    def parallel(pushes: Array) -> Array:
        for level, hop in enumerate(hops):
            # Written out, the product fuses with the shift.
            pushes += (_shifted(pushes, 2**level, 0)[..., None] * hop[:, None]).sum(2)
        return _shifted(pushes, 1, 0)

    return functools.partial(by_device, cpu=sequential, accelerator=parallel)


def _prefixes(compose: Callable, steps: tuple, fills: tuple, reverse: bool = False) -> tuple:
    """Each point's step composed with all before it, as in Hillis and Steele (1986).

    It does more arithmetic than `associative_scan`, in a small share of the kernels.
    """
    points = len(steps[0])
    passes = max(math.ceil(math.log(points, _RADIX)), 1)
    radix = next(each for each in range(1, _RADIX + 2) if each**passes >= points)
    for width in (radix**level for level in range(passes)):
        windows = steps
        for distance in range(width, min(radix * width, points), width):
            by = -distance if reverse else distance
            steps = compose(tuple(map(_shifted, windows, [by] * len(fills), fills)), steps)
        # Fused with the next pass, this one would be repeated for each of its uses.
        steps = jax.lax.optimization_barrier(steps)
    return steps


def _shifted(values: Array, by: int, fill: float) -> Array:
    widths = [(by, -by, 0)] + [(0, 0, 0)] * (values.ndim - 1)
    return jax.lax.pad(values, jnp.array(fill, values.dtype), widths)
