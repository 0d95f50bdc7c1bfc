"""What both models offer to a user's own JAX code: prior draws, other data and free values."""

import abc
import functools
import inspect
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Self, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy.stats import norm
from jax.tree_util import Partial
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from sdenet_jax.core.grid import Grid
from sdenet_jax.core.intervals import Intervals
from sdenet_jax.core.linalg.precision import full_precision
from sdenet_jax.core.linalg.random_numbers import RandomNumbers, with_random_numbers
from sdenet_jax.core.links.curves import Curves
from sdenet_jax.core.scaling import Scaling
from sdenet_jax.errors import InputError

LIMIT = 1e3
"""In scaled units, in which a typical change is 1. Far beyond it, rounding drowns the noise."""
_TRIES, _MOST_TRIES = 100, 1000
"""For a draw within the limit, and for one that is possible and finite at all."""

Class = TypeVar("Class", bound=type)


class _Method:
    """Binds to a pytree that is hashed by identity, so that `jax.jit(model.method)` works.

    Equinox's bound methods hash the model's arrays.
    """

    def __init__(self, function: Callable) -> None:
        self._function = function

    def __get__(self, module: Any, _: type | None = None) -> Callable:
        if module is None:
            return self._function
        bound = Partial(self._function, module)
        for name in ("__name__", "__qualname__", "__doc__"):
            setattr(bound, name, getattr(self._function, name))
        return bound


def with_jittable_methods(module: Class) -> Class:
    for name, member in list(vars(module).items()):
        if inspect.isfunction(member) and not name.startswith("_"):
            type.__setattr__(module, name, _Method(member))
    return module


class Continuous(NamedTuple):
    """About the entries of a field that may move by small steps."""

    is_positive: ArrayLike = False
    is_used: ArrayLike = True


class Discretisation(eqx.Module):
    """What the indices and the units in a position or a draw refer to."""

    grid: Grid
    scaling: Scaling
    curves: Curves
    intervals: Intervals

    @property
    def nodes(self) -> int:
        return len(self.grid.measured)


@with_jittable_methods
class AbstractModel(eqx.Module):
    @property
    @abc.abstractmethod
    def measured(self) -> Float[Array, "node row"]:
        """The measurements in scaled units: all experiments end to end, and then padding."""

    @abc.abstractmethod
    def log_density(self, position: Any) -> Array: ...

    @abc.abstractmethod
    def _on(self, measured: Array) -> Self: ...

    @abc.abstractmethod
    def _prior_draw(self, random: RandomNumbers, limit: Array) -> tuple[Any, Array]:
        """The measurements are NaN if the position is outside the prior's support."""

    @abc.abstractmethod
    def _continuous(self, position: Any) -> dict[str, Continuous]:
        """By their dotted names in the position."""

    def with_measurements(self, measured: Float[ArrayLike, "node row"]) -> Self:
        """The same model on other values, in the form of `measured` and of `sample_prior`.

        All else that came from the series stays: its times and inputs, the scaling and the priors.
        """
        measured = jnp.asarray(measured, self.measured.dtype)
        if measured.shape != self.measured.shape:
            raise InputError(
                f"The measurements have shape {measured.shape}, and the model's have "
                f"{self.measured.shape}: a row for each node, padded as `model.measured` is. For "
                "several data sets, use jax.vmap."
            )
        return self._on(measured)

    def sample_prior(
        self, key: PRNGKeyArray, limit: ArrayLike = LIMIT
    ) -> tuple[Any, Float[Array, "node row"]]:
        """A position from the prior, and measurements from that, for `with_measurements`.

        Most networks that the prior allows explode. So this is the first draw whose measurements
        stay within ±`limit`, or else the tamest of 100. A choice by the measurements alone changes
        no posterior, and so keeps a calibration valid. If a thousand draws all overflow, or all
        need more slots than there are, the measurements are not finite.

        Args:
            key: A JAX random key.
            limit: In scaled units. With `inf`, any finite draw is taken.
        """
        return _tame_draw(self, key, jnp.asarray(limit, self.measured.dtype))

    def unconstrain(self, position: Any, key: PRNGKeyArray | None = None) -> dict[str, Array]:
        """The position's continuous part, by name, as values that may be any real numbers.

        Args:
            position: Its positive values become their logarithms.
            key: Values that are not in use, as in an empty slot, become 0. With a key they are
                drawn from the standard normal that they have in `unconstrained_log_density`, which
                a sampler that alternates with the sweep needs in order to be exact.
        """
        free = {}
        for index, (name, kind) in enumerate(self._continuous(position).items()):
            value, idle = field_of(position, name), 0
            value = jnp.where(
                kind.is_positive, jnp.log(jnp.where(kind.is_positive, value, 1)), value
            )
            if key is not None:
                idle = jax.random.normal(jax.random.fold_in(key, index), value.shape, value.dtype)
            free[name] = jnp.where(kind.is_used, value, idle)
        return free

    def constrain(self, free: dict[str, Array], position: Any) -> Any:
        """The position with these values, which are all or some of those from `unconstrain`."""
        kinds = self._continuous(position)
        if unknown := free.keys() - kinds.keys():
            raise InputError(f"{min(unknown)} is not continuous. Choose among {', '.join(kinds)}.")
        for name, value in free.items():
            is_positive, is_used = kinds[name]
            value = jnp.where(is_positive, jnp.exp(jnp.where(is_positive, value, 0)), value)
            position = with_field(
                position, name, jnp.where(is_used, value, field_of(position, name))
            )
        return position

    def unconstrained_log_density(self, free: dict[str, Array], position: Any) -> Array:
        """Of `free` given the rest of the position: `log_density`, with the map's Jacobian."""
        total, kinds = self.log_density(self.constrain(free, position)), self._continuous(position)
        for name, value in free.items():
            is_positive, is_used = kinds[name]
            total += jnp.where(is_used, is_positive * value, norm.logpdf(value)).sum()
        return total


@full_precision
def _draw(model: AbstractModel, key: PRNGKeyArray, limit: Array, index: Array) -> tuple[Any, Array]:
    key, dtype = jax.random.fold_in(key, index), model.measured.dtype
    return with_random_numbers(lambda random: model._prior_draw(random, limit), key, dtype)


def _search(model: AbstractModel, key: PRNGKeyArray, limit: Array) -> tuple[Array, Any]:
    """The index of the draw to take, and that draw."""
    draw = jax.jit(lambda index: _draw(model, key, limit, index))

    def goes_on(carry: tuple) -> Array:
        tries, least, _ = carry
        return ((least > limit) & (tries < _TRIES)) | (jnp.isinf(least) & (tries < _MOST_TRIES))

    def attempt(carry: tuple) -> tuple:
        (tries, least, best), drawn = carry, draw(carry[0])
        size = jnp.where(jnp.isfinite(drawn[1]), jnp.abs(drawn[1]), jnp.inf).max()
        best = jax.tree.map(partial(jnp.where, size <= least), (tries, drawn), best)
        return tries + 1, jnp.minimum(size, least), best

    first = jnp.uint32(0)
    blank = jax.tree.map(jnp.zeros_like, draw.eval_shape(first))
    start = first, jnp.full_like(limit, jnp.inf), (first, blank)
    return jax.lax.while_loop(goes_on, attempt, start)[2]


@jax.custom_jvp
def _tame_draw(model: AbstractModel, key: PRNGKeyArray, limit: Array) -> tuple[Any, Array]:
    return _search(model, key, limit)[1]


@_tame_draw.defjvp
def _tame_draw_jvp(arguments: tuple, tangents: tuple) -> tuple:
    """A loop of unknown length has no reverse derivative, so the chosen draw is made again."""
    (model, key, limit), index = arguments, _search(*jax.lax.stop_gradient(arguments))[0]
    return jax.jvp(lambda model: _draw(model, key, limit, index), (model,), tangents[:1])


def field_of(position: Any, name: str) -> Array:
    """By a dotted name, such as `links.log_scale`."""
    return functools.reduce(getattr, name.split("."), position)


def with_field(position: Any, name: str, value: Any) -> Any:
    first, _, rest = name.partition(".")
    inner = with_field(getattr(position, first), rest, value) if rest else value
    return position._replace(**{first: inner})
