"""Where single precision will do, and where it will not."""

from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap
from jaxtyping import Array, Float

T = TypeVar("T")


def full_precision(function: Callable) -> Callable:
    """GPUs default to products that are too coarse for Gram matrices."""
    return jax.default_matmul_precision("highest")(function)


def with_bits(bits: int, tree: T) -> T:
    """The tree with its floats and signed integers at this width."""

    def convert(leaf: Any) -> Any:
        kind = jnp.result_type(leaf).kind
        return jnp.asarray(leaf, f"{kind}{bits // 8}") if kind in "fi" else leaf

    return jax.tree.map(convert, tree)


def split_gram(rows: Float[Array, "row point"]) -> Float[Array, "row row"]:
    """rows @ rows.T of float64 rows, to about 33 bits, with the products in float32.

    As in Ozaki's scheme, each row is scaled and split into whole numbers and a rest. The whole
    numbers' norm is below 2¹², so every partial sum of their products is exact.
    """
    norm = jnp.sqrt((rows**2).sum(1, keepdims=True))
    unit = jnp.where(norm > 0, norm, 1) / (4095 - rows.shape[1] ** 0.5 / 2)
    scaled = rows / unit
    whole, rest = (x.astype(jnp.float32) for x in (jnp.round(scaled), scaled - jnp.round(scaled)))
    exact, half = (
        (a @ b.T).astype(rows.dtype) for a, b in [(whole, whole), (whole + rest / 2, rest)]
    )
    return (exact + half + half.T) * unit * unit.T


def in_double_precision(function: Callable[..., T], *arguments: Any) -> T:
    """Call `function` in float64 whatever JAX is set to, and return its result in JAX's types.

    Gram matrices need this. Their entries reach 10⁷ on ordinary data, so float32 loses the prior's
    identity matrix beside them: Bayes factors go wrong, and then the factorisation breaks down.
    Every traced value that `function` reads must be among `arguments`.
    """
    if jax.dtypes.canonicalize_dtype(float) == jnp.float64:
        return function(*arguments)
    return _differentiable(arguments, function)


# JAX batches and differentiates a traced program under the setting of the moment, which would
# narrow it again. So each transformation has a rule that applies it inside the wide scope.


def _widened(function: Callable[..., T], *arguments: Any) -> T:
    @custom_vmap
    @jax.jit
    def call(*arguments: Any) -> T:
        with jax.enable_x64(True):
            return with_bits(32, full_precision(function)(*with_bits(64, arguments)))

    @call.def_vmap
    def batch(size: int, is_batched: list, *arguments: Any) -> tuple[T, Any]:
        axes = jax.tree.map(lambda flag: 0 if flag else None, tuple(is_batched))
        result = _widened(jax.vmap(function, axes), *arguments)
        return result, jax.tree.map(lambda _: True, result)

    return call(*arguments)


@eqx.filter_custom_vjp
def _differentiable(arguments: tuple, function: Callable) -> Any:
    return _widened(function, *arguments)


@_differentiable.def_fwd
def _forward(perturbed: tuple, arguments: tuple, function: Callable) -> tuple[Any, None]:
    return _widened(function, *arguments), None


@_differentiable.def_bwd
def _backward(
    _: None, cotangent: Any, perturbed: tuple, arguments: tuple, function: Callable
) -> tuple:
    def pull_back(arguments: tuple, cotangent: Any) -> tuple:
        return eqx.filter_vjp(function, *arguments)[1](cotangent)

    return _widened(pull_back, arguments, cotangent)
