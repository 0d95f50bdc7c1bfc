"""What all kernels share: the state, blackjax's interface and the accept step."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from blackjax.base import SamplingAlgorithm
from blackjax.mcmc.proposal import safe_energy_diff
from jaxtyping import Array, PRNGKeyArray

from sdenet_jax.core.linalg.precision import full_precision
from sdenet_jax.errors import InputError

T = TypeVar("T")
Moves = Callable | Sequence[Callable] | None
"""A user's own, each a `move(key, state, model)` that gives the new state and any info."""

_MOVE_FORM = (
    "Each of `moves` must be a function move(key, state, model) that returns (state, info), with "
    "the state in the form that it was given."
)


class State(NamedTuple):
    """Every kernel's state. Each move changes the others' targets, so no density is cached."""

    position: Any
    """A `Position`, or a `CollapsedPosition`."""


class MetropolisInfo(NamedTuple):
    """The chance with which a proposal was to be accepted, and the outcome."""

    acceptance_rate: Array
    is_accepted: Array


def init(position: Any, rng_key: PRNGKeyArray | None = None) -> State:
    """The state of any kernel. The key is blackjax's convention, and is not used."""
    return State(position)


def as_algorithm(kernel: Callable, *parameters: Any) -> SamplingAlgorithm:
    """Bind a kernel(rng_key, state, *parameters) to its parameters."""

    @full_precision
    def step(rng_key: PRNGKeyArray, state: State) -> tuple[State, Any]:
        return kernel(rng_key, state, *parameters)

    return SamplingAlgorithm(init, step)  # pyright: ignore[reportArgumentType]


def checked_moves(moves: Moves) -> tuple[Callable, ...]:
    listed: Any = () if moves is None else (moves,) if callable(moves) else moves
    try:
        for move in listed:
            inspect.signature(move).bind("key", "state", "model")
    except TypeError as error:
        raise InputError(f"{_MOVE_FORM} These cannot be called so: {error}.") from error
    return tuple(listed)


def run_moves(moves: Sequence[Callable], keys: Array, state: State, model: Any) -> State:
    """A user's own moves, in turn. Their infos are dropped."""
    for key, move in zip(keys, moves, strict=True):
        result = move(key, state, model)
        is_pair = isinstance(result, tuple) and len(result) == 2
        if not is_pair or jax.tree.structure(result[0]) != jax.tree.structure(state):
            raise InputError(f"{_MOVE_FORM} {getattr(move, '__name__', move)} does not.")
        state = result[0]
    return state


def metropolis(uniform: Array, log_ratio: Array) -> MetropolisInfo:
    """Decide elementwise. A proposal whose density is NaN is rejected."""
    log_ratio = safe_energy_diff(log_ratio, 0.0)  # pyright: ignore
    rate = jnp.exp(jnp.minimum(log_ratio, 0))
    return MetropolisInfo(rate, uniform < rate)


def select(condition: Array, chosen: T, otherwise: T) -> T:
    """`jnp.where` over a pytree whose leading axes match the condition's."""

    def where(a: Array, b: Array) -> Array:
        return jnp.where(
            condition.reshape(condition.shape + (1,) * (a.ndim - condition.ndim)), a, b
        )

    return jax.tree.map(where, chosen, otherwise)
