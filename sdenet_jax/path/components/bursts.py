"""Heavy-tailed process noise: in a burst, a node's variance is multiplied for one interval."""

from typing import Any, ClassVar, Self, final

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray
from scipy.special import log_softmax

from sdenet_jax.core.causes import DRIVERS
from sdenet_jax.core.linalg.random_numbers import RandomNumbers
from sdenet_jax.core.noise import FACTORS
from sdenet_jax.path.components.base import Component, Layout, Problem
from sdenet_jax.path.position import BurstState, Position

_RARITIES = np.array([1e-4, 0.003, 0.02, 0.08, 0.2, 0.45])
"""Each factor is this much rarer than the one before. The first tail is all but normal."""
_NORMAL_SHARE = 0.75
"""The prior probability of that first tail, so that the data have to ask for bursts."""


@final
class Bursts(Component):
    """A scale mixture of normals. All nodes and drivers share one learned weight of tail."""

    field: ClassVar[str] = "bursts"
    factors: Float[Array, " level"]
    log_chance: Float[Array, "tail level"]
    tail_log_prior: Float[Array, " tail"]
    rows: int = eqx.field(static=True)
    """The nodes, and then the drivers if there are common causes."""

    @classmethod
    def build(cls, problem: Problem) -> Self | None:
        log_chance = log_softmax(np.log(_RARITIES)[:, None] * np.arange(len(FACTORS)), axis=1)
        heavy = len(_RARITIES) - 1
        prior = np.append(_NORMAL_SHARE, np.full(heavy, (1 - _NORMAL_SHARE) / heavy))
        rows = len(problem.series.nodes) + DRIVERS * problem.options.has_common
        return cls(FACTORS, log_chance, np.log(prior), rows) if problem.options.is_robust else None  # pyright: ignore[reportArgumentType]

    def initial(self, key: PRNGKeyArray, layout: Layout) -> BurstState:
        dtype, intervals = self.factors.dtype, len(layout.intervals.length)
        return BurstState(jnp.zeros((self.rows, intervals), dtype), jnp.zeros((), dtype))

    def log_prior(self, layout: Layout, position: Position) -> Array:
        level, tail = (each.astype(int) for each in self.state(position))
        return self.tail_log_prior[tail] + self.log_chance[tail, level].sum()

    def sample(self, random: RandomNumbers, layout: Layout, position: Position) -> BurstState:
        tail = random.choice(self.tail_log_prior)
        level = random.choice(self.log_chance[tail], self.rows, len(layout.intervals.length))
        return BurstState(level.astype(self.factors.dtype), tail.astype(self.factors.dtype))

    def factor(self, position: Position) -> Float[Array, "row interval"]:
        return self.factors[self.state(position).level.astype(int)]

    def weigh_steps(self, weight: Array, layout: Layout, position: Position) -> Array:
        return weight / layout.intervals.spread(self.factor(position)[: layout.nodes], 1)

    def record(self, position: Position) -> dict[str, Array]:
        return {"tail": self.state(position).tail}

    def summary(self, layout: Layout, records: dict[str, Any]) -> dict[str, Any]:
        return {"burst_chance": np.exp(self.log_chance)[np.asarray(records["tail"], int)]}
