"""The one interface of the path model's optional parts."""

import abc
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

import equinox as eqx
from jaxtyping import Array, Float, PRNGKeyArray

from sdenet_jax.core.calendar import Calendar
from sdenet_jax.core.grid import Grid
from sdenet_jax.core.intervals import Intervals
from sdenet_jax.core.linalg.random_numbers import RandomNumbers
from sdenet_jax.core.model import Continuous, Discretisation
from sdenet_jax.core.options import ModelOptions
from sdenet_jax.data.series import TimeSeries
from sdenet_jax.path.position import Position

Kind = TypeVar("Kind", bound="Component")


class Problem(NamedTuple):
    """What a component is built from, on the host."""

    series: TimeSeries
    options: ModelOptions
    grid: Grid
    intervals: Intervals
    calendar: Calendar | None


class Component(eqx.Module):
    """An optional part of the model. Its fields are its prior, and its state is in the position.

    A component defines `build`, `initial`, `log_prior` and `sample`, and overrides the terms that
    it has. Every move reads the likelihood through those terms, and so stays exact. Its own
    move is a module of `sdenet_jax.mcmc`.
    """

    field: ClassVar[str]
    """The field of `Position` that holds its state."""

    @classmethod
    @abc.abstractmethod
    def build(cls, problem: Problem) -> Self | None:
        """With NumPy leaves, or None if the data and the options do not call for it."""

    @abc.abstractmethod
    def initial(self, key: PRNGKeyArray, layout: "Layout") -> Any:
        """A state to start from. Discrete values are floats."""

    @abc.abstractmethod
    def log_prior(self, layout: "Layout", position: Position) -> Array:
        """Of its state, up to a constant."""

    def sample(self, random: RandomNumbers, layout: "Layout", position: Position) -> Any:
        """A state from that prior. The position has those of the components listed after it."""
        raise NotImplementedError(f"sample_prior needs {type(self).__name__} to define `sample`.")

    def continuous(self, position: Position) -> dict[str, Continuous]:
        """The parts of its state that may move by small steps, by their names in the position."""
        return {}

    def state(self, position: Position) -> Any:
        return getattr(position, self.field)

    # Terms in the likelihood

    def forcing(self, layout: "Layout", position: Position) -> Float[Array, "node point"] | float:
        """What it adds to the drift. It must not depend on the path."""
        return 0.0

    def offset(self, layout: "Layout", position: Position) -> Float[Array, "node row"] | float:
        """What it adds to the measurements. It must not depend on the path."""
        return 0.0

    def weigh_steps(self, weight: Array, layout: "Layout", position: Position) -> Array:
        """(node, point): the process noise's relative precision, with its own factor applied."""
        return weight

    def weigh_measurements(self, weight: Array, layout: "Layout", position: Position) -> Array:
        """(node, row): the same of the measurement noise."""
        return weight

    def log_jacobian(self, decay: Float[Array, " node"]) -> Float[Array, " node"] | float:
        """Of the map from the process noise to the path. The link move must allow for it."""
        return 0.0

    # Warm-up

    def warm_started(self, layout: "Layout", position: Position) -> Position:
        """A chain's start, with the state fitted to the data."""
        return position

    def held(self, holds: Array) -> Self:
        """With the prior for the first chunk, in which the links are held, if `holds`."""
        return self

    def released(self, position: Position, sources: int) -> Position:
        """After that chunk. The position may be a stack of chains."""
        return position

    # Results

    def record(self, position: Position) -> dict[str, Array]:
        """What is kept of each draw, under names that no other component uses."""
        return {}

    def summary(self, layout: "Layout", records: dict[str, Any]) -> dict[str, Any]:
        """Fields of the result's `Draws`, in the user's units, from (chain, draw, …) records."""
        return {}


class Layout(Discretisation):
    """With the optional parts. `Model` adds the links to it."""

    components: tuple[Component, ...]

    def has(self, kind: type[Component]) -> bool:
        return any(isinstance(each, kind) for each in self.components)

    def component(self, kind: type[Kind]) -> Kind:
        """The one of this class, which must be there."""
        (found,) = (each for each in self.components if isinstance(each, kind))
        return found
