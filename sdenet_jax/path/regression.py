"""Given the path, each target's links are a Gaussian linear regression."""

from typing import NamedTuple

import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float, Int

from sdenet_jax.core.linalg.forms import by_device
from sdenet_jax.core.linalg.precision import split_gram


class DecayTerm(NamedTuple):
    """A Gaussian factor in one target's net decay, a weighted sum of its links' static gains."""

    mean: Float[Array, ""]
    precision: Float[Array, ""]
    feedback: Float[Array, " signal"]
    """How far each signal follows the target. Without loops, only its own level counts."""
    unit_features: Float[Array, " term"]


class Regression(NamedTuple):
    """What the path implies for each target: response = weight · drift + standard normal noise."""

    features: Float[Array, "signal term point"]
    weight: Float[Array, "target point"]
    response: Float[Array, "target point"]
    decay: DecayTerm | None = None

    def products(
        self,
        target: Array,
        index: Int[Array, " link"],
        roots: Array,
        extra: Array | None = None,
        is_single: bool = False,
    ) -> tuple[Array, Array]:
        """The Gram matrix and the projection of a target's design, ordered by rank and then link.

        Args:
            target: The node.
            index: The signal that each link reads. A self-link reads the target's own.
            roots: (link, term, rank), zero for an empty slot.
            extra: (entry, 2, point) signals that follow the links as entries of their own. The
                rank is then at least 2.
            is_single: The run is in float32, so an accelerator keeps the long products in that.
        """
        (_, terms, points), rank = self.features.shape, roots.shape[-1]
        by_row, tiled = roots.transpose(2, 0, 1).reshape(-1, terms, 1), jnp.tile(index, rank)
        # A gather for each term fuses with the sum, where one gather of them all would not.
        parts = [by_row[:, term] * self.features[tiled, term] for term in range(terms)]
        rows = sum(parts[1:], parts[0])
        if extra is not None:
            blocks = rows.reshape(rank, -1, points), extra.swapaxes(0, 1)
            widths = [[(0, max(rank, 2) - len(block)), (0, 0), (0, 0)] for block in blocks]
            rows = jnp.concatenate(list(map(jnp.pad, blocks, widths)), 1).reshape(-1, points)
        rows *= self.weight[target]
        plain, projection = lambda: rows @ rows.T, rows @ self.response[target]
        gram = by_device(cpu=plain, accelerator=lambda: split_gram(rows)) if is_single else plain()
        if (decay := self.decay) is None:
            return gram, projection
        row = jnp.take(decay.feedback, index, fill_value=0) * -(decay.unit_features @ roots).T
        width = 0 if extra is None else len(extra)
        row = jnp.pad(row, [(0, len(gram) // (len(index) + width) - rank), (0, width)]).ravel()
        weighted = decay.precision * row
        return gram + jnp.outer(weighted, row), projection + weighted * decay.mean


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
