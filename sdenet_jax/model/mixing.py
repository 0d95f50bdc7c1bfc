"""Sums over each target's slots.

A small network takes one dense product, and a large one gathers rows. If the coefficients are
`fixed`, so that no derivative in them is wanted, a CPU loops over the occupied slots alone.
An index outside the table stands for a slot that adds nothing.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from sdenet_jax.model.grid import BLOCK

Coefficients = Float[Array, "target slot term"]
Index = Int[Array, "target slot"]

_DENSE_ROWS = 48


def combine(roots: Float[Array, "link term rank"], rows: Float[Array, "link term n"]) -> Array:
    """(link, rank, n): rootsᵀ rows. Written out, it fuses with the gather that made `rows`."""
    terms = [roots[:, term, :, None] * rows[:, term, None] for term in range(roots.shape[1])]
    return sum(terms[1:], terms[0])


def weighted_sum(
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
        return _collect(_occupied(coefficients, index), features[None], len(index))[0]

    return jax.lax.platform_dependent(cpu=looped, default=gathered) if fixed else gathered()


def right_multiplier(matrix: Array, fixed: bool) -> Callable[[Array], Array]:
    """The function values @ matrix."""
    return _multiplier(lambda matrix, values: values @ matrix, matrix, fixed)


def _multiplier(multiply: Callable, matrix: Array, fixed: bool) -> Callable[[Array], Array]:
    if not fixed:
        return functools.partial(multiply, matrix)
    return functools.partial(_product, multiply, matrix, matrix.mT)


@functools.partial(jax.custom_vjp, nondiff_argnums=(0,))
def _product(multiply: Callable, matrix: Array, transposed: Array, values: Array) -> Array:
    """A CPU multiplies by a stored transpose several times faster than by an implied one."""
    return multiply(matrix, values)


_product.defvjp(
    lambda multiply, matrix, transposed, values: (multiply(matrix, values), transposed),
    lambda multiply, transposed, change: (None, None, multiply(transposed, change)),
)


def mixer(
    coefficients: Coefficients, index: Index, rows: int, fixed: bool = False
) -> Callable[[Array], Array]:
    """A function from (row, point) signals to (target, term, point) sums over the slots."""
    if rows <= _DENSE_ROWS:
        dense = _dense(coefficients, index, rows)
        matrix = dense.reshape(-1, rows)
        product = _multiplier(jnp.matmul, matrix, fixed)
        return lambda signals: product(signals).reshape(*dense.shape[:2], -1)
    coefficients, index = _inside(coefficients, index, rows)

    def gathered(signals: Array) -> Array:
        # Not `combine`: this is differentiated, and the gradient of a written-out sum is slow.
        return jnp.einsum("rkd,rkn->rdn", coefficients, signals[index])

    if not fixed:
        return gathered
    links = _occupied(coefficients, index)

    def looped(signals: Array) -> Array:
        # The filter works on blocks of points, so writing those saves it a transposition.
        blocks = signals.reshape(rows, -1, BLOCK).swapaxes(0, 1)
        mixed = jnp.asarray(_spread(links, blocks, rows, len(index)))
        return mixed.transpose(1, 2, 0, 3).reshape(*mixed.shape[1:3], -1)

    return lambda signals: jax.lax.platform_dependent(signals, cpu=looped, default=gathered)


def _dense(coefficients: Coefficients, index: Index, rows: int) -> Float[Array, "target term row"]:
    return combine(coefficients, (index[..., None] == jnp.arange(rows)).astype(coefficients.dtype))


def _inside(coefficients: Coefficients, index: Index, rows: int) -> tuple[Array, Array]:
    is_inside = (index >= 0) & (index < rows)
    return jnp.where(is_inside[..., None], coefficients, 0), jnp.where(is_inside, index, 0)


class _LinkList(NamedTuple):
    """Only the first `length` entries matter."""

    length: Array
    read: Int[Array, " link"]
    write: Int[Array, " link"]
    coefficients: Float[Array, "link term"]


def _occupied(coefficients: Coefficients, index: Index) -> _LinkList:
    flat = coefficients.reshape(index.size, -1)
    is_used = (flat != 0).any(1)
    (used,) = jnp.nonzero(is_used, size=index.size)
    return _LinkList(is_used.sum(), index.ravel()[used], used // index.shape[1], flat[used])


def _accumulate(links: _LinkList, values: Array, shape: tuple, weigh: Callable) -> Array:
    """For each link, weigh one row of `values` and add it to one of the result, along axis 1."""

    def add(link: Array, total: Array) -> Array:
        row = jax.lax.dynamic_index_in_dim(values, links.read[link], 1, keepdims=False)
        before = jax.lax.dynamic_index_in_dim(total, links.write[link], 1, keepdims=False)
        after = before + weigh(links.coefficients[link], row)
        return jax.lax.dynamic_update_index_in_dim(total, after, links.write[link], 1)

    return jax.lax.fori_loop(0, links.length, add, jnp.zeros(shape, values.dtype))


def _collect(links: _LinkList, values: Float[Array, "block row term n"], rows: int) -> Array:
    def weigh(coefficients: Array, row: Array) -> Array:
        terms = [coefficients[term] * row[:, term] for term in range(len(coefficients))]
        return sum(terms[1:], terms[0])

    return _accumulate(links, values, (len(values), rows, values.shape[-1]), weigh)


@functools.partial(jax.custom_vjp, nondiff_argnums=(2, 3))
def _spread(
    links: _LinkList, values: Float[Array, "block row n"], rows: int, targets: int
) -> Array:
    """(block, target, term, n). `_collect`, along the reversed links, is its transpose."""
    shape = len(values), targets, links.coefficients.shape[1], values.shape[-1]
    return _accumulate(links, values, shape, lambda weights, row: weights[:, None] * row[:, None])


_spread.defvjp(
    lambda links, *others: (_spread(links, *others), links),
    lambda rows, _, links, change: (
        None,
        _collect(links._replace(read=links.write, write=links.read), change, rows),
    ),
)
