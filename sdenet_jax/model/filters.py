"""Linear filters that turn a source's history into the features that a link weighs."""

import abc

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from numpy.typing import NDArray

from sdenet_jax.model.exponentials import exponentials
from sdenet_jax.model.grid import BLOCK


class Filter(eqx.Module):
    @abc.abstractmethod
    def features(self, signals: Float[Array, "signal point"]) -> Float[Array, "signal term point"]:
        """Every term's filter applied to every signal."""

    @abc.abstractmethod
    def respond(self, mixed: Float[Array, "target term point"]) -> Float[Array, "target point"]:
        """Each term's filter applied to its own signal, summed over the terms."""


class AllPassCascade(Filter):
    """Powers of (1 − s) / (1 + s), exact for signals that are linear between points.

    The recursion is unrolled over blocks of points, so it runs as matrix products, and only a
    small state passes from block to block.
    """

    within: Float[Array, "block term out in"]
    from_state: Float[Array, "block term out state"]
    to_state: Float[Array, "block state in"]
    carry: Float[Array, "block state state"]

    def features(self, signals: Array) -> Array:
        blocks = signals.reshape(len(signals), -1, BLOCK)
        states = self._states(jnp.einsum("bsi,jbi->bsj", self.to_state, blocks))
        features = jnp.einsum("bdoi,jbi->jdbo", self.within, blocks)
        features += jnp.einsum("bdos,bsj->jdbo", self.from_state, states)
        return features.reshape(*features.shape[:2], -1)

    def respond(self, mixed: Array) -> Array:
        targets, terms, _ = mixed.shape
        blocks = mixed.reshape(targets, terms, -1, BLOCK)
        pushes = jnp.einsum("bsi,rdbi->bsdr", self.to_state, blocks)
        states = self._states(pushes.reshape(*pushes.shape[:2], -1)).reshape(pushes.shape)
        response = jnp.einsum("bdoi,rdbi->rbo", self.within, blocks)
        response += jnp.einsum("bdos,bsdr->rbo", self.from_state, states)
        return response.reshape(targets, -1)

    def _states(self, pushes: Float[Array, "block state column"]) -> Array:
        """The state on entering each block."""

        def advance(state: Array, block: tuple[Array, Array]) -> tuple[Array, Array]:
            carry, push = block
            return (carry[:, :, None] * state).sum(1) + push, state

        return jax.lax.scan(advance, jnp.zeros_like(pushes[0]), (self.carry, pushes))[1]


def build_cascade(gaps: NDArray, is_first: NDArray, terms: int, steady: bool) -> AllPassCascade:
    """`gaps[i]` is the time since point i − 1. `steady` makes the past constant, not empty."""
    order = terms - 1
    # z_0 = y,  x_m' = z_m − x_m,  z_{m+1} = 2 x_m − z_m. The state is x and then y.
    output = np.zeros((terms, order + 1))
    output[0, order] = 1
    for m in range(order):
        output[m + 1] = 2 * np.eye(order + 1)[m] - output[m]
    # One more row holds the slope of y over the step.
    generator = np.zeros((order + 2, order + 2))
    generator[:order, : order + 1] = output[:order] - np.eye(order, order + 1)
    generator[order, order + 1] = 1
    distinct, which = np.unique(np.round(gaps, 12), return_inverse=True)
    flow = exponentials(distinct[:, None, None] * generator)[which]
    push = flow[:, :-1, -1] / gaps[:, None]
    transition = flow[:, :-1, :-1].copy()
    transition[:, :, order] -= push
    transition[is_first] = 0
    push[is_first] = np.append(np.full(order, float(steady)), 1.0)

    transition = transition.reshape(-1, BLOCK, order + 1, order + 1)
    push = push.reshape(-1, BLOCK, order + 1)
    # The state as a linear function of the block's signal and of the state on entering it.
    state = np.zeros((len(push), order + 1, BLOCK + order + 1))
    state[:, :, BLOCK:] = np.eye(order + 1)
    outputs = []
    for i in range(BLOCK):
        state = transition[:, i] @ state
        state[:, :, i] += push[:, i]
        outputs.append(output @ state)
    stacked = np.stack(outputs, axis=2)
    leaves = stacked[..., :BLOCK], stacked[..., BLOCK:], state[..., :BLOCK], state[..., BLOCK:]
    return AllPassCascade(*leaves)  # pyright: ignore[reportArgumentType]


class Lags(Filter):
    """The paper's Φ: lags of y(i) − α y(i − 1), on a uniform grid."""

    index: Int[Array, "lag point"]
    """Where to read y(i − lag), for one more lag than there are terms."""
    known: Float[Array, "lag point"]
    """0 where that lies in an empty past."""
    pole: Float[Array, ""]

    def features(self, signals: Array) -> Array:
        lagged = signals[:, self.index] * self.known
        return lagged[:, :-1] - self.pole * lagged[:, 1:]

    def respond(self, mixed: Array) -> Array:
        term = jnp.arange(mixed.shape[1])[:, None]
        newer = mixed[:, term, self.index[:-1]] * self.known[:-1]
        older = mixed[:, term, self.index[1:]] * self.known[1:]
        return (newer - self.pole * older).sum(1)


def build_lags(step: float, is_first: NDArray, terms: int, steady: bool) -> Lags:
    point = np.arange(len(is_first), dtype=np.int32)
    first = np.maximum.accumulate(np.where(is_first, point, 0))
    wanted = point - np.arange(terms + 1, dtype=np.int32)[:, None]
    leaves = np.maximum(wanted, first), ((wanted >= first) | steady) * 1.0, np.array(1 - step)
    return Lags(*leaves)  # pyright: ignore[reportArgumentType]
