"""Linear filters that turn a source's history into the features that a link weighs."""

import abc
import functools
from collections.abc import Callable

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from numpy.typing import NDArray

from sdenet_jax.core.grid import BLOCK
from sdenet_jax.core.linalg.cascade import cascade, ramp_flows
from sdenet_jax.core.linalg.multipliers import multiplier
from sdenet_jax.core.linalg.recurrences import state_recurrence


class Filter(eqx.Module):
    @abc.abstractmethod
    def features(self, signals: Float[Array, "signal point"]) -> Float[Array, "signal term point"]:
        """Every term's filter applied to every signal."""

    @abc.abstractmethod
    def responder(self, fixed: bool) -> Callable[[Array], Array]:
        """A function that filters each term of (target, term, point) signals, and sums them.

        `fixed` makes it ready for many calls, and for reverse-mode derivatives only.
        """

    def stepper(self, blank: Float[Array, "signal point"]) -> tuple[Array, Callable]:
        """`features` point by point, for signals that depend on them.

        It gives a memory, and a function of that, the signals' next values and their point, which
        returns the new memory and the (signal, term) features there.
        """

        def advance(history: Array, values: Array, point: Array) -> tuple[Array, Array]:
            history = history.at[:, point].set(values)
            return history, self.features(history)[..., point]

        return blank, advance


class _Blocks(eqx.Module):
    """A linear recursion unrolled over blocks of points, so that it runs as matrix products."""

    within: Float[Array, "block in out_and_state"]
    carry: Float[Array, "block state state"]
    from_state: Float[Array, "block state out"]

    def function(self, fixed: bool) -> Callable[[Array], Array]:
        """From (block, row, in) to (block, row, out)."""
        from_right = functools.partial(multiplier, lambda matrix, values: values @ matrix)
        within, from_state = from_right(self.within, fixed), from_right(self.from_state, fixed)
        states = state_recurrence(self.carry)

        def apply(blocks: Array) -> Array:
            outputs, pushes = jnp.split(within(blocks), [self.from_state.shape[-1]], axis=-1)
            return outputs + from_state(states(pushes))

        return apply


class AllPassCascade(Filter):
    """Powers of (1 − s) / (1 + s), exact for signals that are linear between points."""

    fan_out: _Blocks
    """From one signal to every term."""
    fan_in: _Blocks
    """From a signal for each term to the terms' sum."""

    def features(self, signals: Array) -> Array:
        blocks = signals.reshape(len(signals), -1, BLOCK).swapaxes(0, 1)
        blocks = self.fan_out.function(fixed=False)(blocks).reshape(*blocks.shape[:2], -1, BLOCK)
        return blocks.transpose(1, 2, 0, 3).reshape(*blocks.shape[1:3], -1)

    def responder(self, fixed: bool) -> Callable[[Array], Array]:
        fan_in = self.fan_in.function(fixed)

        def respond(mixed: Array) -> Array:
            targets, terms, _ = mixed.shape
            blocks = mixed.reshape(targets, terms, -1, BLOCK).transpose(2, 0, 1, 3)
            blocks = fan_in(blocks.reshape(-1, targets, terms * BLOCK))
            return blocks.swapaxes(0, 1).reshape(targets, -1)

        return respond

    def stepper(self, blank: Array) -> tuple[Array, Callable]:
        """The memory is what the values so far add to their block's outputs and to its state."""
        blocks, outputs = self.fan_out, self.fan_out.from_state.shape[-1]
        within, on_entry = jnp.asarray(blocks.within), jnp.dstack([blocks.from_state, blocks.carry])

        def advance(sums: Array, values: Array, point: Array) -> tuple[Array, Array]:
            block, place = jnp.divmod(point, BLOCK)
            sums = jnp.where(place == 0, sums[:, outputs:] @ on_entry[block], sums)
            sums += values[:, None] * within[block, place]
            return sums, sums[:, :outputs].reshape(len(sums), -1, BLOCK)[..., place]

        return jnp.zeros((len(blank), within.shape[-1]), blank.dtype), advance


def build_cascade(
    gaps: NDArray, is_first: NDArray, terms: int, constant_past: bool
) -> AllPassCascade:
    """`gaps[i]` is the time since point i − 1. A past that is not constant is zero."""
    distinct, which = np.unique(np.round(gaps, 12), return_inverse=True)
    flow, output = ramp_flows(distinct, terms)[which], cascade(1.0, terms).signals
    # The rise is the new value less the last, which is the first of the state.
    transition, push = flow[..., :terms] - flow[..., terms:] * np.eye(terms)[0], flow[..., terms]
    transition[is_first] = 0
    push[is_first] = np.append(1.0, np.full(terms - 1, float(constant_past)))

    transition, push = transition.reshape(-1, BLOCK, terms, terms), push.reshape(-1, BLOCK, terms)
    # The state as a linear function of the block's signal and of the state on entering it.
    state = np.tile(np.eye(terms, BLOCK + terms, BLOCK), (len(push), 1, 1))
    outputs = []
    for i in range(BLOCK):
        state = transition[:, i] @ state
        state[:, :, i] += push[:, i]
        outputs.append(output @ state)
    return _cascade_from_blocks(np.stack(outputs, axis=2), state)


def _cascade_from_blocks(outputs: NDArray, states: NDArray) -> AllPassCascade:
    """The last axis of each is the block's signal and then the state on entering the block."""
    blocks, terms = outputs.shape[:2]

    def by_term(values: NDArray) -> NDArray:
        return values.mT.reshape(blocks, -1, BLOCK)

    def for_each_term(values: NDArray) -> NDArray:
        return np.kron(np.eye(terms)[None], values)

    within, from_state = outputs[..., :BLOCK], outputs[..., BLOCK:]
    to_state, carry = states[..., :BLOCK].mT, states[..., BLOCK:].mT
    flat = outputs.reshape(blocks, terms * BLOCK, -1).mT
    fan_out = np.dstack([flat[:, :BLOCK], to_state]), carry, flat[:, BLOCK:]
    fan_in = (
        np.dstack([by_term(within), for_each_term(to_state)]),
        for_each_term(carry),
        by_term(from_state),
    )
    return AllPassCascade(_Blocks(*fan_out), _Blocks(*fan_in))  # pyright: ignore[reportArgumentType]


class Lags(Filter):
    """The paper's Φ in (17): lags of y(i) − α y(i − 1), on a uniform grid."""

    index: Int[Array, "lag point"]
    """Where to read y(i − lag), for one more lag than there are terms."""
    known: Float[Array, "lag point"]
    """0 where that lies in an empty past."""
    pole: Float[Array, ""]

    def features(self, signals: Array) -> Array:
        lagged = signals[:, self.index] * self.known
        return lagged[:, :-1] - self.pole * lagged[:, 1:]

    def responder(self, fixed: bool) -> Callable[[Array], Array]:
        return self._respond

    def _respond(self, mixed: Array) -> Array:
        term = jnp.arange(mixed.shape[1])[:, None]
        newer = mixed[:, term, self.index[:-1]] * self.known[:-1]
        older = mixed[:, term, self.index[1:]] * self.known[1:]
        return (newer - self.pole * older).sum(1)


def build_lags(step: float, is_first: NDArray, terms: int, constant_past: bool) -> Lags:
    point = np.arange(len(is_first), dtype=np.int32)
    first = np.maximum.accumulate(np.where(is_first, point, 0))
    wanted = point - np.arange(terms + 1, dtype=np.int32)[:, None]
    leaves = (
        np.maximum(wanted, first),
        ((wanted >= first) | constant_past) * 1.0,
        np.array(1 - step),
    )
    return Lags(*leaves)  # pyright: ignore[reportArgumentType]
