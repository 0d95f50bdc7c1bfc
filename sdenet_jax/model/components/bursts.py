"""Heavy-tailed process noise: in a burst, a node's variance is multiplied for one interval."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.special import log_softmax

from sdenet_jax.model.position import Bursts

FACTORS = 5.0 ** np.arange(5)
_RARITIES = np.array([1e-4, 0.003, 0.02, 0.08, 0.2, 0.45])
"""Each factor is this much rarer than the one before. The first tail is all but normal."""
_NORMAL_SHARE = 0.75


class BurstPrior(eqx.Module):
    """All nodes and drivers share one weight of tail, which is learned."""

    factors: Float[Array, " level"]
    log_chance: Float[Array, "tail level"]
    tail_log_prior: Float[Array, " tail"]

    def initial(self, rows: int, intervals: int) -> Bursts:
        dtype = self.factors.dtype
        return Bursts(jnp.zeros((rows, intervals), dtype), jnp.zeros((), dtype))

    def factor(self, bursts: Bursts) -> Float[Array, "row interval"]:
        return self.factors[bursts.level.astype(int)]

    def log_density(self, bursts: Bursts) -> Array:
        tail = bursts.tail.astype(int)
        return self.tail_log_prior[tail] + self.log_chance[tail, bursts.level.astype(int)].sum()


def build_bursts() -> BurstPrior:
    log_chance = log_softmax(np.log(_RARITIES)[:, None] * np.arange(len(FACTORS)), axis=1)
    heavy = len(_RARITIES) - 1
    prior = np.append(_NORMAL_SHARE, np.full(heavy, (1 - _NORMAL_SHARE) / heavy))
    return BurstPrior(FACTORS, log_chance, np.log(prior))  # pyright: ignore[reportArgumentType]
