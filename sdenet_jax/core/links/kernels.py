"""Priors on the shape of a link's impulse response. Time is in sampling intervals."""

import abc
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float


class Kernel(eqx.Module):
    """A covariance function for impulse responses, with hyperparameters uniform on (0, 1).

    To write your own, define `levels` and `evaluate`.
    """

    levels: ClassVar[tuple[int, ...]]
    """For each hyperparameter, the number of equal cells at whose centres it is tabulated."""

    rank: ClassVar[int | None] = None
    """A bound on the rank of every covariance matrix, if there is one. Low ranks sample faster."""

    @abc.abstractmethod
    def evaluate(self, t: Array, s: Array, shape: Float[Array, " hyper"]) -> Array:
        """The covariance of the response at two times."""

    def matrix(
        self, times: ArrayLike, other_times: ArrayLike, shape: ArrayLike
    ) -> Float[Array, "times other_times"]:
        """`evaluate` at every pair of times."""
        table = jax.vmap(jax.vmap(self.evaluate, (None, 0, None)), (0, None, None))
        return table(*map(jnp.asarray, (times, other_times, shape)))


class TC(Kernel):
    """The tuned/correlated kernel of the paper's (20), β^max(t, s)."""

    levels: ClassVar[tuple[int, ...]] = (100,)

    def evaluate(self, t: Array, s: Array, shape: Array) -> Array:
        return shape[0] ** jnp.maximum(t, s)


class DC(Kernel):
    """The diagonal/correlated kernel of the paper's (20), β₁^((t + s) / 2) β₂^|t − s|."""

    levels: ClassVar[tuple[int, ...]] = (20, 20)

    def evaluate(self, t: Array, s: Array, shape: Array) -> Array:
        return shape[0] ** ((t + s) / 2) * shape[1] ** jnp.abs(t - s)


class SS(Kernel):
    """The second-order stable spline kernel of the paper's (20)."""

    levels: ClassVar[tuple[int, ...]] = (100,)

    def evaluate(self, t: Array, s: Array, shape: Array) -> Array:
        later = jnp.maximum(t, s)
        return shape[0] ** (t + s + later) / 2 - shape[0] ** (3 * later) / 6


class Relay(Kernel):
    """A link is direct (half the prior), passes one hidden first-order node, or does both.

    The first hyperparameter picks among the three, and the second sets the hidden node's rate,
    which is log-uniform between `slowest` and `fastest`.
    """

    levels: ClassVar[tuple[int, ...]] = (4, 12)
    rank: ClassVar[int | None] = 2

    slowest: float = 0.25
    fastest: float = 3.0

    def evaluate(self, t: Array, s: Array, shape: Array) -> Array:
        rate = self.slowest * (self.fastest / self.slowest) ** shape[1]
        has_direct = (shape[0] < 0.5) | (shape[0] >= 0.75)
        has_relay = shape[0] >= 0.5
        return has_direct * jnp.exp(-t - s) + has_relay * _relayed(t, rate) * _relayed(s, rate)


def _relayed(t: Array, rate: Array) -> Array:
    """The impulse response of rate / ((s + rate)(s + 1)), whose limit at rate 1 is t exp(−t)."""
    gap = jnp.maximum(jnp.abs(rate - 1), 1e-12)
    return rate * jnp.exp(-jnp.minimum(rate, 1) * t) * -jnp.expm1(-gap * t) / gap


KERNELS: dict[str, type[Kernel]] = {"relay": Relay, "tc": TC, "dc": DC, "ss": SS}
