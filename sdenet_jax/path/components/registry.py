"""The list of components."""

from sdenet_jax.path.components.base import Component, Problem
from sdenet_jax.path.components.bursts import Bursts
from sdenet_jax.path.components.causes import CommonCauses
from sdenet_jax.path.components.outliers import Outliers
from sdenet_jax.path.components.sample_error import SampleError
from sdenet_jax.path.components.steady_states import SteadyStates

COMPONENTS = (CommonCauses, Outliers, SampleError, Bursts, SteadyStates)
"""A new one goes last, so that the others keep their random keys."""


def build_components(problem: Problem) -> tuple[Component, ...]:
    """Those that the problem calls for."""
    return tuple(filter(None, (kind.build(problem) for kind in COMPONENTS)))
