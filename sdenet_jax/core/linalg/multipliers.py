"""Products with a matrix. If it is `fixed`, derivatives are reverse-mode and not taken in it."""

import functools
from collections.abc import Callable

import jax
from jaxtyping import Array


def multiplier(multiply: Callable, matrix: Array, fixed: bool) -> Callable[[Array], Array]:
    """The function `multiply(matrix, values)`, which is a product from the left or the right."""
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
