"""Sums over each target's slots: by one dense product in a small network, by gathers in a large.

An index outside the table stands for a slot that adds nothing.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

Coefficients = Float[Array, "target slot term"]
Index = Int[Array, "target slot"]

_DENSE_ROWS = 64


def combine(roots: Float[Array, "link term rank"], rows: Float[Array, "link term n"]) -> Array:
    """(link, rank, n): rootsᵀ rows. Written out, it fuses with the gather that made `rows`."""
    terms = [roots[:, term, :, None] * rows[:, term, None] for term in range(roots.shape[1])]
    return sum(terms[1:], terms[0])


def weighted_sum(
    coefficients: Coefficients, index: Index, features: Float[Array, "row term point"]
) -> Float[Array, "target point"]:
    """Σ over slots and terms of coefficient · features[index]."""
    rows, _, points = features.shape
    if rows <= _DENSE_ROWS:
        dense = _dense(coefficients, index, rows).swapaxes(1, 2)
        return dense.reshape(len(index), -1) @ features.reshape(-1, points)
    coefficients, index = _inside(coefficients, index, rows)
    weights = coefficients.reshape(len(index), -1, 1)
    return combine(weights, features[index].reshape(len(index), -1, points))[:, 0]


def mixer(coefficients: Coefficients, index: Index, rows: int) -> Callable[[Array], Array]:
    """A function from (row, point) signals to (target, term, point) sums over the slots."""
    if rows <= _DENSE_ROWS:
        dense = _dense(coefficients, index, rows)
        matrix = dense.reshape(-1, rows)
        return lambda signals: (matrix @ signals).reshape(*dense.shape[:2], -1)
    coefficients, index = _inside(coefficients, index, rows)
    # Not `combine`: this is differentiated, and the gradient of a written-out sum is slow.
    return lambda signals: jnp.einsum("rkd,rkn->rdn", coefficients, signals[index])


def _dense(coefficients: Coefficients, index: Index, rows: int) -> Float[Array, "target term row"]:
    return combine(coefficients, (index[..., None] == jnp.arange(rows)).astype(coefficients.dtype))


def _inside(coefficients: Coefficients, index: Index, rows: int) -> tuple[Array, Array]:
    is_inside = (index >= 0) & (index < rows)
    return jnp.where(is_inside[..., None], coefficients, 0), jnp.where(is_inside, index, 0)
