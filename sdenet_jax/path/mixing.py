"""Sums over each target's slots.

A small network takes one dense product, and a large one gathers rows. If the coefficients are
`fixed`, so that no derivative in them is wanted, a CPU loops over the occupied slots alone.
An index outside the table stands for a slot that adds nothing.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from sdenet_jax.core.grid import BLOCK
from sdenet_jax.core.linalg.forms import by_device
from sdenet_jax.core.linalg.multipliers import multiplier
from sdenet_jax.path.loops import collect, occupied, spread

Coefficients = Float[Array, "target slot term"]
Index = Int[Array, "target slot"]

_DENSE_ROWS = 48
"""The dense product's cost grows with the rows, and the gather's only with the slots."""


def combine(roots: Float[Array, "link term rank"], rows: Float[Array, "link term n"]) -> Array:
    """(link, rank, n): rootsᵀ rows. Written out, it fuses with the gather that made `rows`."""
    terms = [roots[:, term, :, None] * rows[:, term, None] for term in range(roots.shape[1])]
    return sum(terms[1:], terms[0])


def sum_over_slots(
    coefficients: Coefficients,
    index: Index,
    features: Float[Array, "row term point"],
    fixed: bool = False,
) -> Float[Array, "target point"]:
    """Σ over slots and terms of coefficient · features[index]."""
    rows, _, points = features.shape
    if rows <= _DENSE_ROWS:
        dense = _dense(coefficients, index, rows).swapaxes(1, 2)
        return dense.reshape(len(index), -1) @ features.reshape(-1, points)
    coefficients, index = _inside(coefficients, index, rows)

    def gathered() -> Array:
        return jnp.einsum("rkd,rkdn->rn", coefficients, features[index])

    def looped() -> Array:
        return collect(occupied(coefficients, index), features[None], len(index))[0]

    return by_device(cpu=looped, accelerator=gathered) if fixed else gathered()


def mixer(
    coefficients: Coefficients, index: Index, rows: int, fixed: bool = False
) -> Callable[[Array], Array]:
    """A function from (row, point) signals to (target, term, point) sums over the slots."""
    if rows <= _DENSE_ROWS:
        dense = _dense(coefficients, index, rows)
        product = multiplier(jnp.matmul, dense.reshape(-1, rows), fixed)
        return lambda signals: product(signals).reshape(*dense.shape[:2], -1)
    coefficients, index = _inside(coefficients, index, rows)

    def gathered(signals: Array) -> Array:
        # Not `combine`: this is differentiated, and the gradient of a written-out sum is slow.
        return jnp.einsum("rkd,rkn->rdn", coefficients, signals[index])

    if not fixed:
        return gathered
    links = occupied(coefficients, index)

    def looped(signals: Array) -> Array:
        # The filter works on blocks of points, so writing those saves it a transposition.
        blocks = signals.reshape(rows, -1, BLOCK).swapaxes(0, 1)
        mixed = jnp.asarray(spread(links, blocks, rows, len(index)))
        return mixed.transpose(1, 2, 0, 3).reshape(*mixed.shape[1:3], -1)

    return lambda signals: by_device(signals, cpu=looped, accelerator=gathered)


def _dense(coefficients: Coefficients, index: Index, rows: int) -> Float[Array, "target term row"]:
    return combine(coefficients, (index[..., None] == jnp.arange(rows)).astype(coefficients.dtype))


def _inside(coefficients: Coefficients, index: Index, rows: int) -> tuple[Array, Array]:
    is_inside = (index >= 0) & (index < rows)
    return jnp.where(is_inside[..., None], coefficients, 0), jnp.where(is_inside, index, 0)
