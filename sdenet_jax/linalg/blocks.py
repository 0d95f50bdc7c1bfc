"""`vmap` in blocks of bounded size, and across devices."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

_AXIS = "block"


def block_max(count: Array) -> Array:
    """Inside `map_blocks`, the largest in the block. A loop with one bound for all is cheaper."""
    return jax.lax.pmax(count, _AXIS)


def map_blocks(function: Callable, arguments: tuple, at_once: int, axis: str | None = None) -> Any:
    """`vmap` over the first axis, at most `at_once` at a time so that memory stays bounded.

    Inside `shard_map`, the devices along `axis` take a share each, and all get the whole result.
    """
    count = len(jax.tree.leaves(arguments)[0])
    if axis is not None:
        share = math.ceil(count / jax.lax.axis_size(axis))
        own = jnp.minimum(jax.lax.axis_index(axis) * share + jnp.arange(share), count - 1)
        results = map_blocks(function, jax.tree.map(lambda x: x[own], arguments), at_once)
        return jax.tree.map(lambda x: jax.lax.all_gather(x, axis, tiled=True)[:count], results)
    together = jax.vmap(function, axis_name=_AXIS)
    if count <= at_once:
        return together(*arguments)
    # Equal blocks, with the last row repeated, spare compiling a second, shorter one.
    blocks = math.ceil(count / at_once)
    size = math.ceil(count / blocks)
    index = jnp.minimum(jnp.arange(blocks * size), count - 1).reshape(blocks, size)
    arguments = jax.tree.map(jnp.asarray, arguments)
    results = jax.lax.map(lambda rows: together(*jax.tree.map(lambda x: x[rows], arguments)), index)
    return jax.tree.map(lambda x: jax.lax.collapse(x, 0, 2)[:count], results)
