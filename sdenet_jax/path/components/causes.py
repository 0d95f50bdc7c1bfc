"""Common causes that act on the nodes' drifts: hidden drivers, a cycle and a trend.

A cause is a pair of signals, and a node that it reaches weighs both. A driver's are its value in
this interval and in the last, the cycle's a sine and a cosine, and the trend's two
parabolas. A driver is an Ornstein–Uhlenbeck process of unit variance, averaged over each interval.
At the fastest rate it is white noise: shocks that hit its nodes at once.
"""

import dataclasses
from typing import ClassVar, Self, final

import jax
import jax.numpy as jnp
import numpy as np
from jax.nn import log_sigmoid
from jax.scipy.stats import norm
from jaxtyping import Array, Float, PRNGKeyArray

from sdenet_jax.core.causes import (
    CAUSES,
    DRIVERS,
    LAST_VALUE,
    RATES,
    driver_steps,
    reach_prior,
)
from sdenet_jax.core.intervals import Intervals
from sdenet_jax.core.linalg.random_numbers import RandomNumbers
from sdenet_jax.core.linalg.recurrences import linear_recurrence
from sdenet_jax.core.model import Continuous
from sdenet_jax.path.components.base import Component, Layout, Problem
from sdenet_jax.path.components.bursts import Bursts
from sdenet_jax.path.position import CauseState, Position

_SCALES = np.geomspace(0.1, 6, 12)
"""Of the loadings, around the typical change over one interval, which is 1."""
_CERTAIN = 30.0
"""Log odds that no draw overturns."""
_KEEPS_REACH_UP_TO = 32
"""Sources. The more nodes, the more firmly a forced reach keeps itself up: see `released`."""


@final
class CommonCauses(Component):
    """Each cause learns the share of the nodes that it reaches, and the size of its loadings."""

    field: ClassVar[str] = "causes"
    known_signals: Float[Array, "2 2 point"]
    """The cycle's and the trend's."""
    transition: Float[Array, "rate interval"]
    """A driver's expected value in an interval, as a multiple of that in the last."""
    variance: Float[Array, "rate interval"]
    """Of a driver about that expected value."""
    log_odds: Float[Array, " reach"]
    reach_log_prior: Float[Array, "cause reach"]
    scales: Float[Array, " scale"]

    @classmethod
    def build(cls, problem: Problem) -> Self | None:
        series, _, grid, intervals, calendar = problem
        if calendar is None:
            return None
        length = np.asarray(intervals.length)
        transition, variance = driver_steps(RATES[:, None], np.roll(length, 1), length)
        leaves = (
            calendar.on_grid(series, grid),
            np.where(intervals.is_first, 0, transition),
            np.where(intervals.is_first, 1, variance),
            *reach_prior(calendar.periods_tried, len(series.nodes)),
        )
        return cls(*leaves, _SCALES)  # pyright: ignore[reportArgumentType]

    def initial(self, key: PRNGKeyArray, layout: Layout) -> CauseState:
        """No node is reached."""
        dtype, nodes = self.scales.dtype, layout.nodes
        return CauseState(
            drivers=jax.random.normal(key, (DRIVERS, self.variance.shape[1]), dtype),
            rate=jnp.arange(DRIVERS, dtype=dtype),
            is_reached=jnp.zeros((nodes, CAUSES), dtype),
            loading=jnp.zeros((nodes, CAUSES, 2), dtype),
            reach=jnp.full(CAUSES, len(self.log_odds) // 2, dtype),
            scale=jnp.full(CAUSES, len(self.scales) // 3, dtype),
        )

    def signals(self, causes: CauseState, intervals: Intervals) -> Float[Array, "cause 2 point"]:
        now, before = (intervals.spread(causes.drivers, 0, lag) for lag in (0, 1))
        return jnp.concatenate([jnp.stack([now, LAST_VALUE * before], 1), self.known_signals])

    def forcing(self, layout: Layout, position: Position) -> Float[Array, "node point"]:
        causes = self.state(position)
        signals = self.signals(causes, layout.intervals)
        return causes.effect.reshape(-1, 2 * CAUSES) @ signals.reshape(2 * CAUSES, -1)

    def driver_innovations(self, causes: CauseState) -> Float[Array, "driver interval"]:
        """Standard normal, bursts apart."""
        rate = causes.rate.astype(int)
        expected = self.transition[rate] * jnp.roll(causes.drivers, 1, axis=1)
        return (causes.drivers - expected) / jnp.sqrt(self.variance[rate])

    def reach_log_weights(self, causes: CauseState) -> Float[Array, "cause reach"]:
        reached = causes.is_reached.sum(0)[:, None]
        absent = len(causes.is_reached) * log_sigmoid(-self.log_odds)
        return self.reach_log_prior + reached * self.log_odds + absent

    def scale_log_weights(self, causes: CauseState) -> Float[Array, "cause scale"]:
        density = norm.logpdf(causes.loading[..., None], 0, self.scales).sum(2)
        return (causes.is_reached[..., None] * density).sum(0)

    def log_prior(self, layout: Layout, position: Position) -> Array:
        causes, cause = self.state(position), jnp.arange(CAUSES)
        burst_factor = layout.component(Bursts).factor(position)[layout.nodes :]
        drivers = norm.logpdf(self.driver_innovations(causes), 0, jnp.sqrt(burst_factor))
        return (
            (drivers - jnp.log(self.variance[causes.rate.astype(int)]) / 2).sum()
            + self.reach_log_weights(causes)[cause, causes.reach.astype(int)].sum()
            + self.scale_log_weights(causes)[cause, causes.scale.astype(int)].sum()
        )

    def sample(self, random: RandomNumbers, layout: Layout, position: Position) -> CauseState:
        rate, shape = random.index(len(self.variance), DRIVERS), (layout.nodes, CAUSES)
        variance = self.variance[rate] * layout.component(Bursts).factor(position)[layout.nodes :]
        kicks = jnp.sqrt(variance) * random.normal(*variance.shape)
        drivers = linear_recurrence(self.transition[rate].T, kicks.T).T
        reach, scale = random.choice(self.reach_log_prior), random.index(len(self.scales), CAUSES)
        is_reached = random.flags(self.log_odds[reach], *shape)
        loading = self.scales[scale, None] * random.normal(*shape, 2)
        fields = drivers, rate, is_reached, loading, reach, scale
        return CauseState(*(each.astype(drivers.dtype) for each in fields))

    def continuous(self, position: Position) -> dict[str, Continuous]:
        is_used = self.state(position).is_reached[..., None] > 0
        return {"causes.drivers": Continuous(), "causes.loading": Continuous(is_used=is_used)}

    def held(self, holds: Array) -> Self:
        """A cause has to shape itself to the data before it can be judged, so all start out on."""
        return dataclasses.replace(
            self,
            log_odds=jnp.where(holds, _CERTAIN, self.log_odds),
            reach_log_prior=jnp.where(holds, _CERTAIN * self.log_odds, self.reach_log_prior),
        )

    def released(self, position: Position, sources: int) -> Position:
        """In a large network, each cause has to earn its nodes anew.

        The forced count would keep its expected reach high, and the expectation would keep the
        count high, however small the loadings.
        """
        causes = self.state(position)
        idle = position._replace(causes=causes._replace(reach=0 * causes.reach))
        return idle if sources > _KEEPS_REACH_UP_TO else position

    def record(self, position: Position) -> dict[str, Array]:
        causes = self.state(position)
        return {"drivers": causes.drivers, "rate": causes.rate, "loading": causes.effect}
