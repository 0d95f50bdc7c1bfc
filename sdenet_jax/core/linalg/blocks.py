"""`vmap` over targets, in blocks that suit the device, and across devices."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from sdenet_jax.core.linalg.forms import by_device
from sdenet_jax.runtime.hosts import device_bytes

_AXIS = "block"
CPU_NUMBERS = 2**19
"""In a block on a CPU, which is fastest while they stay in its cache."""
_BYTES_PER_NUMBER = 256
"""Of an accelerator's memory. That leaves room for a few copies in float64, and several chains."""


def block_max(count: Array) -> Array:
    """Inside `map_blocks`, the largest in the block. A loop with one bound for all is cheaper."""
    return jax.lax.pmax(count, _AXIS)


def map_blocks(
    function: Callable,
    arguments: tuple,
    numbers: int,
    axis: str | None = None,
    factorises: bool = False,
) -> Any:
    """`vmap` over the first axis, with a loop over blocks only if all at once would not fit.

    Args:
        function: Of one row of each argument.
        arguments: Pytrees.
        numbers: How many there are in the largest array of one call.
        axis: Inside `shard_map`, the devices that take a share each. All get the whole result.
        factorises: It calls LAPACK, whose batches can deadlock on a CPU. That takes rows in turn.
    """
    count = len(jax.tree.leaves(arguments)[0])
    if axis is not None:
        share = math.ceil(count / jax.lax.axis_size(axis))
        own = jnp.minimum(jax.lax.axis_index(axis) * share + jnp.arange(share), count - 1)
        arguments = jax.tree.map(lambda x: x[own], arguments)
        results = map_blocks(function, arguments, numbers, factorises=factorises)
        return jax.tree.map(lambda x: jax.lax.all_gather(x, axis, tiled=True)[:count], results)

    def in_blocks(most_numbers: int) -> Any:
        together = jax.vmap(function, axis_name=_AXIS)
        if (blocks := math.ceil(count / max(most_numbers // numbers, 1))) == 1:
            return together(*arguments)
        # Equal blocks, with the last row repeated, spare compiling a second, shorter one.
        index = jnp.minimum(jnp.arange(blocks * math.ceil(count / blocks)), count - 1)
        results = jax.lax.map(
            lambda rows: together(*jax.tree.map(lambda x: jnp.asarray(x)[rows], arguments)),
            index.reshape(blocks, -1),
        )
        return jax.tree.map(lambda x: jax.lax.collapse(x, 0, 2)[:count], results)

    # A power of two, so that like devices on several hosts get the same program.
    wide = partial(in_blocks, 2 ** int(math.log2(device_bytes() / _BYTES_PER_NUMBER)))
    if factorises:
        in_turn = partial(jax.lax.map, lambda each: function(*each), arguments)
        # Even the accelerator's form may be run on a CPU.
        either = partial(jax.lax.platform_dependent, cpu=in_turn, default=wide)
        return by_device(cpu=in_turn, accelerator=either)
    narrow = partial(in_blocks, CPU_NUMBERS)
    return narrow() if count * numbers <= CPU_NUMBERS else by_device(cpu=narrow, accelerator=wide)
