"""What the kernels share: the state, blackjax's interface and the accept step."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from blackjax.base import SamplingAlgorithm
from blackjax.mcmc.proposal import safe_energy_diff
from jaxtyping import Array, PRNGKeyArray

from sdenet_jax.errors import InputError
from sdenet_jax.linalg.precision import full_precision
from sdenet_jax.model.components.base import Component
from sdenet_jax.model.model import Model
from sdenet_jax.model.position import Position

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


def init(position: Position, rng_key: PRNGKeyArray | None = None) -> State:
    """The state of any kernel. The key is blackjax's convention, and is not used."""
    return State(position)


def as_algorithm(kernel: Callable, *parameters: Any) -> SamplingAlgorithm:
    """Bind a kernel(rng_key, state, *parameters) to its parameters."""

    @full_precision
    def step(rng_key: PRNGKeyArray, state: State) -> tuple[State, Any]:
        return kernel(rng_key, state, *parameters)

    return SamplingAlgorithm(init, step)  # pyright: ignore[reportArgumentType]


def gibbs_api(
    draw: Callable[[PRNGKeyArray, Model, Position], Position], needs: type[Component] | None = None
) -> tuple[Callable[[], Callable], Callable[[Model], SamplingAlgorithm]]:
    """The `build_kernel` and `as_top_level_api` of a move that has nothing to tune.

    Args:
        draw: The move, whose docstring both take.
        needs: A component without which the move does nothing.
    """

    def kernel(rng_key: PRNGKeyArray, state: State, model: Model) -> tuple[State, None]:
        is_idle = needs is not None and not model.has(needs)
        return state if is_idle else State(draw(rng_key, model, state.position)), None

    def build_kernel() -> Callable:
        """Returns a `kernel(rng_key, state, model)` that gives the new state and no info."""
        return kernel

    def as_top_level_api(model: Model) -> SamplingAlgorithm:
        """Returns the move as a blackjax algorithm that leaves `model` invariant."""
        return as_algorithm(kernel, model)

    for each in (build_kernel, as_top_level_api):
        each.__doc__ = f"{inspect.getdoc(draw)}\n\n{each.__doc__}"
    return build_kernel, as_top_level_api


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
