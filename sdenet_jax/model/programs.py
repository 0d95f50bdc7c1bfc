"""`jax.jit` for the package's own programs, keeping only the few that were used last.

JAX keeps a program for every shape that a jitted function has seen. Each holds up to thousands of
memory maps, and the process crashes when it has about 65,000. Dropping the jitted function frees
its programs, and touches no other cache.
"""

import functools
from collections.abc import Callable, Hashable
from typing import Any

import jax
import numpy as np

KEPT = 4
"""For each function."""


class Programs:
    """A function whose positional arguments are traced, and whose keywords are static."""

    def __init__(self, function: Callable) -> None:
        functools.update_wrapper(self, function)

        @functools.lru_cache(KEPT)
        def jitted(signature: Hashable, **static: Hashable) -> Any:
            # JAX files its programs under the function, so each signature needs a new one.
            return jax.jit(functools.wraps(function)(lambda *each: function(*each, **static)))

        self._jitted = jitted

    def __call__(self, *arguments: Any, **static: Hashable) -> Any:
        return self._jitted(_signature(arguments), **static)(*arguments)

    def lower(self, *arguments: Any, **static: Hashable) -> jax.stages.Lowered:
        return self._jitted(_signature(arguments), **static).lower(*arguments)


def _signature(arguments: tuple) -> Hashable:
    leaves, structure = jax.tree.flatten(arguments)
    return structure, tuple(map(np.shape, leaves)), jax.dtypes.canonicalize_dtype(float)
