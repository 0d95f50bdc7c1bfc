"""Common causes that act on the nodes' drifts: hidden drivers, a cycle and a trend.

A cause is a pair of signals, and a node that it reaches weighs both. A driver's are its value in
this interval and in the last, the cycle's a sine and a cosine, and the trend's two
parabolas. A driver is an Ornstein–Uhlenbeck process of unit variance, averaged over each interval.
At the fastest rate it is white noise: shocks that hit its nodes at once.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.nn import log_sigmoid
from jax.scipy.stats import norm
from jaxtyping import Array, Float, PRNGKeyArray
from numpy.typing import NDArray
from scipy.special import logit

from sdenet_jax.model.intervals import Intervals
from sdenet_jax.model.position import Causes

DRIVERS = 3
CYCLE, TREND, CAUSES = DRIVERS, DRIVERS + 1, DRIVERS + 2
RATES = np.array([20.0, 2.0, 1.0, 0.5, 0.25, 0.12, 0.06, 0.02])
"""At which a driver may forget its past, per sampling interval."""
LAST_VALUE = 0.1
"""The size of a driver's second signal beside its first. It is small, since a driver that reaches
its nodes at different lags can take the place of any link between them."""
_SCALES = np.geomspace(0.1, 6, 12)
_REACHES = np.array([0.1, 0.3, 0.6, 0.95])
"""The shares of the nodes that a cause may reach, unless it is idle."""
_DRIVER_REACHES, _TREND_REACHES = np.array([[0.1, 0.1, 0.1, 0.1], [0.01, 0.01, 0.03, 0.35]])
"""Their prior probabilities. A trend tends to come with the recording, and to reach it all."""
_IDLE_NODES = 0.05
"""How many nodes an idle cause reaches on average."""


class CausePrior(eqx.Module):
    """Each cause learns the share of the nodes that it reaches, and the size of its loadings."""

    known_signals: Float[Array, "2 2 point"]
    """The cycle's and the trend's."""
    transition: Float[Array, "rate interval"]
    """A driver's expected value in an interval, as a multiple of that in the last."""
    variance: Float[Array, "rate interval"]
    """Of a driver about that expected value."""
    log_odds: Float[Array, " reach"]
    reach_log_prior: Float[Array, "cause reach"]
    scales: Float[Array, " scale"]

    def initial(self, key: PRNGKeyArray, nodes: int) -> Causes:
        """No node is reached."""
        dtype = self.scales.dtype
        return Causes(
            drivers=jax.random.normal(key, (DRIVERS, self.variance.shape[1]), dtype),
            rate=jnp.arange(DRIVERS, dtype=dtype),
            is_reached=jnp.zeros((nodes, CAUSES), dtype),
            loading=jnp.zeros((nodes, CAUSES, 2), dtype),
            reach=jnp.full(CAUSES, len(self.log_odds) // 2, dtype),
            scale=jnp.full(CAUSES, len(self.scales) // 3, dtype),
        )

    def signals(self, causes: Causes, intervals: Intervals) -> Float[Array, "cause 2 point"]:
        now, before = (intervals.spread(causes.drivers, 0, lag) for lag in (0, 1))
        return jnp.concatenate([jnp.stack([now, LAST_VALUE * before], 1), self.known_signals])

    def forcing(self, causes: Causes, intervals: Intervals) -> Float[Array, "node point"]:
        signals = self.signals(causes, intervals)
        return causes.effect.reshape(-1, 2 * CAUSES) @ signals.reshape(2 * CAUSES, -1)

    def driver_innovations(self, causes: Causes) -> Float[Array, "driver interval"]:
        """Standard normal, bursts apart."""
        rate = causes.rate.astype(int)
        expected = self.transition[rate] * jnp.roll(causes.drivers, 1, axis=1)
        return (causes.drivers - expected) / jnp.sqrt(self.variance[rate])

    def reach_log_weights(self, causes: Causes) -> Float[Array, "cause reach"]:
        reached = causes.is_reached.sum(0)[:, None]
        absent = len(causes.is_reached) * log_sigmoid(-self.log_odds)
        return self.reach_log_prior + reached * self.log_odds + absent

    def scale_log_weights(self, causes: Causes) -> Float[Array, "cause scale"]:
        density = norm.logpdf(causes.loading[..., None], 0, self.scales).sum(2)
        return (causes.is_reached[..., None] * density).sum(0)

    def log_density(self, causes: Causes, burst_factor: Array) -> Array:
        cause = jnp.arange(CAUSES)
        drivers = norm.logpdf(self.driver_innovations(causes), 0, jnp.sqrt(burst_factor))
        return (
            (drivers - jnp.log(self.variance[causes.rate.astype(int)]) / 2).sum()
            + self.reach_log_weights(causes)[cause, causes.reach.astype(int)].sum()
            + self.scale_log_weights(causes)[cause, causes.scale.astype(int)].sum()
        )


def driver_steps(rate: NDArray, before: NDArray, length: NDArray) -> tuple[NDArray, NDArray]:
    """The transition and the variance that lead from an interval of one length to the next."""

    def mean_square(span: NDArray | float) -> NDArray:
        return (rate * span + np.expm1(-rate * span)) / span**2

    memory = np.exp(-rate * (before + length) / 2)
    transition = memory * np.sqrt(mean_square(length) / mean_square(before))
    return transition, (1 - memory**2) * mean_square(length) / mean_square(1.0)


def reach_prior(periods: float, nodes: int) -> tuple[NDArray, NDArray]:
    """The log odds with which a cause may reach a node, and each cause's log prior over them."""
    # Dividing by the number of periods makes up for having picked the best one.
    weights = np.array([*[_DRIVER_REACHES] * DRIVERS, _DRIVER_REACHES / periods, _TREND_REACHES])
    prior = np.column_stack([1 - weights.sum(1), weights])
    return logit(np.append(_IDLE_NODES / nodes, _REACHES)), np.log(prior)


def build_causes(intervals: Intervals, known: NDArray, periods: float, nodes: int) -> CausePrior:
    """`known` are the signals of the cycle and the trend. The period was the best of `periods`."""
    length = np.asarray(intervals.length)
    transition, variance = driver_steps(RATES[:, None], np.roll(length, 1), length)
    leaves = (
        known,
        np.where(intervals.is_first, 0, transition),
        np.where(intervals.is_first, 1, variance),
        *reach_prior(periods, nodes),
        _SCALES,
    )
    return CausePrior(*leaves)  # pyright: ignore[reportArgumentType]
