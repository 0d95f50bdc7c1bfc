"""The blackjax interface of a path model's move that has nothing to tune."""

import inspect
from collections.abc import Callable

from blackjax.base import SamplingAlgorithm
from jaxtyping import PRNGKeyArray

from sdenet_jax.core.moves import (
    State,
    as_algorithm,
)
from sdenet_jax.path.components.base import Component
from sdenet_jax.path.model import Model
from sdenet_jax.path.position import Position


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
