"""The marginal likelihood of one target's regression, in Woodbury form.

The regression is whitened: response = design.T @ ξ + noise, with ξ and the noise standard normal.
`gram` is design @ design.T and `projection` is design @ response. A link that is off is a block of
zeros, and the kernel matrix is never inverted.
"""

import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float


def _factor(gram: Array, projection: Array) -> tuple[Array, Array]:
    matrix = jnp.eye(len(projection), dtype=gram.dtype) + gram
    root = jnp.linalg.cholesky(matrix, symmetrize_input=False)
    return root, solve_triangular(root, projection, lower=True)


def log_bayes_factor(gram: Float[Array, "n n"], projection: Float[Array, " n"]) -> Array:
    """The log marginal likelihood (27), less that of pure noise."""
    root, whitened = _factor(gram, projection)
    return whitened @ whitened / 2 - jnp.log(jnp.diagonal(root)).sum()


def conditional_weights(
    gram: Float[Array, "n n"], projection: Float[Array, " n"], noise: Float[Array, " n"]
) -> Float[Array, " n"]:
    """Turn standard normal `noise` into a draw of ξ given the response, as in (25)."""
    root, whitened = _factor(gram, projection)
    return solve_triangular(root, whitened + noise, lower=True, trans=1)
