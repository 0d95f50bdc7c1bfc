"""The few operations in which NumPy and JAX differ, so that one simulation serves both.

JAX is the faster once it has compiled. The report's small job is done before that would be.
"""

from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

Array = Any
"""NumPy's or JAX's."""


class Backend(NamedTuple):
    numpy: ModuleType
    scan: Callable[[Callable, Any, tuple], tuple[Any, Array]]
    """As `jax.lax.scan`, for a tuple of inputs and one output."""
    segment_sum: Callable[[Array, Array, int], Array]
    """As `jax.ops.segment_sum`, for a matrix."""


def _scan(step: Callable, carry: Any, inputs: tuple) -> tuple[Any, np.ndarray]:
    outputs = []
    for each in zip(*inputs, strict=True):
        carry, output = step(carry, each)
        outputs.append(output)
    return carry, np.stack(outputs)


def _segment_sum(rows: np.ndarray, segment: np.ndarray, count: int) -> np.ndarray:
    width = rows.shape[1]
    cell = segment[:, None] * width + np.arange(width)
    return np.bincount(cell.ravel(), rows.ravel(), count * width).reshape(count, width)


NUMPY = Backend(np, _scan, _segment_sum)
JAX = Backend(jnp, jax.lax.scan, jax.ops.segment_sum)
