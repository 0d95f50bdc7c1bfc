"""Sums over links as a loop, whose cost on a CPU follows the number of links and not of slots."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int


class LinkList(NamedTuple):
    """Only the first `length` entries matter."""

    length: Array
    read: Int[Array, " link"]
    write: Int[Array, " link"]
    coefficients: Float[Array, "link term"]


def occupied(coefficients: Float[Array, "target slot term"], index: Array) -> LinkList:
    flat = coefficients.reshape(index.size, -1)
    is_used = (flat != 0).any(1)
    (used,) = jnp.nonzero(is_used, size=index.size)
    return LinkList(is_used.sum(), index.ravel()[used], used // index.shape[1], flat[used])


def _accumulate(links: LinkList, values: Array, shape: tuple, weigh: Callable) -> Array:
    """For each link, weigh one row of `values` and add it to one of the result, along axis 1."""

    def add(link: Array, total: Array) -> Array:
        row = jax.lax.dynamic_index_in_dim(values, links.read[link], 1, keepdims=False)
        before = jax.lax.dynamic_index_in_dim(total, links.write[link], 1, keepdims=False)
        after = before + weigh(links.coefficients[link], row)
        return jax.lax.dynamic_update_index_in_dim(total, after, links.write[link], 1)

    return jax.lax.fori_loop(0, links.length, add, jnp.zeros(shape, values.dtype))


def collect(links: LinkList, values: Float[Array, "block row term n"], rows: int) -> Array:
    """(block, row, n): each link adds the sum of its terms."""

    def weigh(coefficients: Array, row: Array) -> Array:
        terms = [coefficients[term] * row[:, term] for term in range(len(coefficients))]
        return sum(terms[1:], terms[0])

    return _accumulate(links, values, (len(values), rows, values.shape[-1]), weigh)


@functools.partial(jax.custom_vjp, nondiff_argnums=(2, 3))
def spread(links: LinkList, values: Float[Array, "block row n"], rows: int, targets: int) -> Array:
    """(block, target, term, n). `collect`, along the reversed links, is its transpose."""
    shape = len(values), targets, links.coefficients.shape[1], values.shape[-1]
    return _accumulate(links, values, shape, lambda weights, row: weights[:, None] * row[:, None])


spread.defvjp(
    lambda links, *others: (spread(links, *others), links),
    lambda rows, _, links, change: (
        None,
        collect(links._replace(read=links.write, write=links.read), change, rows),
    ),
)
