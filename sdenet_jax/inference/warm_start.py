"""A quick variational fit, which suggests the grid's refinement and where the chains start.

It regresses each node's changes between measurements on every source's level, by the trapezoidal
rule. Each weight has a Gaussian posterior and a prior variance that is optimised away, which
leaves a logarithmic penalty that prunes weak weights. The result only guides the sampler.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float
from numpy.typing import NDArray
from scipy.special import expit

from sdenet_jax.data.series import TimeSeries
from sdenet_jax.model.grid import build_grid
from sdenet_jax.model.scaling import choose_scaling

_ITERATIONS = 400
_REFINEMENTS = (2, 3, 4, 6)
_LARGEST_TURN = 0.7
"""How far, in radians or e-foldings, the fastest mode may move in one step of the grid."""


class WarmStart(NamedTuple):
    """Sources are the nodes and the inputs. The units are scaled."""

    belief: NDArray[np.float64]
    """(target, source): roughly, the probability of a link."""
    process_variance: NDArray[np.float64]
    fastest_rate: float

    @property
    def refine(self) -> int:
        enough = (r for r in _REFINEMENTS if self.fastest_rate / r <= _LARGEST_TURN)
        return next(enough, _REFINEMENTS[-1])


def warm_start(series: TimeSeries, link_prior: NDArray[np.float64]) -> WarmStart:
    grid = build_grid(series, choose_scaling(series), refine=1, second_order=True)
    levels = np.where(grid.is_clamped, grid.clamp, grid.interpolated)
    following, step = np.roll(levels, -1, axis=1), np.asarray(grid.step)
    is_step = ~np.roll(grid.is_first, -1)
    sources = np.vstack([(levels + following) / 2, grid.inputs])
    sources = (sources - sources[:, is_step].mean(1, keepdims=True)) * is_step
    spread = np.maximum(sources[:, is_step].std(1), 1e-6)
    weights, variance = map(
        np.asarray,
        _optimise(
            sources / spread[:, None],
            (following - levels) / step,
            np.asarray(grid.is_dynamic) * step,
            spread[: len(levels)],
            link_prior != 0,
        ),
    )
    surprise = weights**2 * step[is_step].sum() / variance[:, None]
    belief = expit((surprise - np.log(is_step.sum())) / 2 - np.log(len(sources)))
    belief *= link_prior != 0
    sure = (belief > 0.5) | np.eye(*belief.shape, dtype=bool)
    rates = (weights * sure / spread)[:, : len(levels)]
    return WarmStart(belief, variance, float(np.abs(np.linalg.eigvals(rates)).max()))


@jax.jit
def _optimise(
    sources: Float[Array, "source step"],
    slopes: Float[Array, "target step"],
    lengths: Float[Array, "target step"],
    own_spread: Float[Array, " target"],
    allowed: Array,
) -> tuple[Array, Array]:
    count, duration = jnp.maximum((lengths > 0).sum(1), 1), jnp.maximum(lengths.sum(1), 1e-6)
    is_own = jnp.eye(*allowed.shape, dtype=bool)

    def variance(weights: Array) -> Array:
        misfit = slopes - (weights * allowed) @ sources
        misfit -= ((lengths * misfit).sum(1) / duration)[:, None]
        # The floor stops a fit with more sources than steps from becoming perfect.
        return (lengths * misfit**2).sum(1) / count + 0.03

    def loss(weights: Array) -> Array:
        noise = variance(weights)
        surprise = weights**2 * (duration / jax.lax.stop_gradient(noise))[:, None]
        penalty = jnp.where(is_own, 0, jnp.log1p(surprise / 2)).sum() * jnp.log(2 + len(sources)) / 2
        # The trapezoidal rule is implicit, so the density of a step has a Jacobian.
        shrink = 1 - jnp.diagonal(weights * allowed) / own_spread * duration / count / 2
        return (count * (jnp.log(noise) / 2 - jnp.log(jnp.maximum(shrink, 0.1)))).sum() + penalty

    optimiser = optax.adam(optax.cosine_decay_schedule(0.08, _ITERATIONS, alpha=0.02))

    def improve(_: Array, carry: tuple) -> tuple:
        weights, state = carry
        updates, state = optimiser.update(jax.grad(loss)(weights), state)
        return optax.apply_updates(weights, updates), state

    start = jnp.zeros(allowed.shape, sources.dtype)
    weights, _ = jax.lax.fori_loop(0, _ITERATIONS, improve, (start, optimiser.init(start)))
    return weights * allowed, variance(weights)
