"""A row's evidence given the other rows, with its weights integrated out.

But for the determinant, the weights would be normal. The determinant is linear in them, so only two
of their combinations are special: u, the row's factor of the determinant, which comes with the
power N, and τ, the first weight, which must be positive. All else integrates out. These two are
kept as standard scores about their peak, which hardly depend on what the row holds. So a move that
keeps the scores mixes as if they were integrated out too, and is exact.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtr, ndtri
from jaxtyping import Array, Float

from sdenet_jax.core.linalg.small_matrices import stored

PROBES = 3
"""The linear term of the weights' log density, and the combinations that give u and τ."""
_DEGENERATE = 1e-11
"""A conditional variance below this share of the marginal one is a rounding error."""


class Moments(NamedTuple):
    """Of the weights' normal factor: the probes' products through its covariance."""

    explained: Array
    u_mean: Array
    tau_mean: Array
    u_variance: Array
    covariance: Array
    tau_variance: Array

    @staticmethod
    def of(whitened: Float[Array, "direction probe"]) -> "Moments":
        products = stored((whitened[:, None] * whitened[..., None]).sum(0))
        return Moments(*(products[i, j] for i, j in _PAIRS))

    def plus(self, probes: Array, precision: Array) -> "Moments":
        """With one more weight, given what is left of its probes and of its precision."""
        left, pairs = jnp.unstack(probes), zip(self, _PAIRS, strict=True)
        variance = stored(1 / precision)
        return Moments(*(total + left[i] * left[j] * variance for total, (i, j) in pairs))

    def peak(self, rows: Array) -> tuple[Array, Array]:
        """Where u is likeliest, and the spread there as a share of the normal factor's."""
        at = (self.u_mean + jnp.sqrt(self.u_mean**2 + 4 * rows * self.u_variance)) / 2
        return at, jax.lax.rsqrt(2 - self.u_mean / at)

    def tau_given(self, u: Array) -> tuple[Array, Array]:
        """Its mean and its spread."""
        slope = self.covariance / self.u_variance
        variance = jnp.maximum(self.tau_variance - slope * self.covariance, 0)
        return self.tau_mean + slope * (u - self.u_mean), jnp.sqrt(variance)

    def at_scores(self, scores: Array, rows: Array) -> tuple[Array, Array, Array]:
        """The density of the scores, as a logarithm and a factor, and u."""
        peak, narrowing = self.peak(rows)
        u = peak + scores[0] * narrowing * jnp.sqrt(self.u_variance)
        mean, spread = self.tau_given(u)
        normal = (self.explained - (u - self.u_mean) ** 2 / self.u_variance) / 2
        possible, normal = stored((jnp.where(mean + scores[1] * spread > 0, u, 0), normal))
        return rows * jnp.log(jnp.maximum(possible, 0)) + normal, narrowing, u


_PAIRS = (0, 0), (0, 1), (0, 2), (1, 1), (1, 2), (2, 2)


def fresh_scores(moments: Moments, rows: Array, normal: Array, uniform: Array) -> Array:
    """A Metropolis step from u = 1, which is where the row stands, and then a draw of τ."""
    peak, narrowing = moments.peak(rows)
    spread = jnp.sqrt(moments.u_variance)
    # The proposal is wider than the target everywhere, so a start far out is left at once.
    u = jnp.stack([jnp.ones_like(peak), peak + spread * normal])
    mean, tau_spread = moments.tau_given(u)
    positive = ndtr(mean / jnp.maximum(tau_spread, 1e-30))
    ratio = rows * jnp.log(u) + u * (moments.u_mean - peak) / moments.u_variance + jnp.log(positive)
    moves = (jnp.log(uniform[0]) < ratio[1] - ratio[0]).astype(int)
    tau_score = -ndtri(jnp.clip(uniform[1] * positive[moves], 1e-300, 1 - 1e-16))
    return jnp.stack([(u[moves] - peak) / (narrowing * spread), tau_score])


def draw_weights(root: Array, probes: Array, scores: Array, rows: Array, normal: Array) -> Array:
    """Given the scores. `root` whitens the weights, and has whitened the probes."""
    moments, (mean, for_u, for_tau) = Moments.of(probes), probes.T
    u = moments.at_scores(scores, rows)[2]
    white = mean + normal
    white += for_u * (u - (for_u * white).sum()) / moments.u_variance
    beyond_u = for_tau - for_u * moments.covariance / moments.u_variance
    variance = (beyond_u**2).sum()
    missing = moments.tau_given(u)[0] + scores[1] * jnp.sqrt(variance) - (for_tau * white).sum()
    # In a row that is on no loop, u has already fixed τ.
    white += beyond_u * jnp.where(
        variance > _DEGENERATE * moments.tau_variance, missing / variance, 0
    )
    return (white[:, None] * root).sum(0)
