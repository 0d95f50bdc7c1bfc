"""Finite bases for impulse responses. Each gives a filter, and the kernel's root in its terms."""

import abc
from dataclasses import dataclass

import equinox as eqx
import jax
import numpy as np
from scipy.special import eval_laguerre

from sdenet_jax.core.grid import Floats, Grid
from sdenet_jax.core.links.filters import Filter, build_cascade, build_lags
from sdenet_jax.core.links.kernels import Kernel
from sdenet_jax.errors import InputError

_TERMS_FOR_LAGS = 12
"""Of the all-pass series in which results hold a response that was sampled as lags."""


class Basis(abc.ABC):
    """A finite form for impulse responses. Pass one to `fit` or `Model.from_series`."""

    @abc.abstractmethod
    def filter(self, grid: Grid, constant_past: bool) -> Filter:
        """The features of a source."""

    @abc.abstractmethod
    def roots(self, kernel: Kernel, shapes: Floats, grid: Grid) -> Floats:
        """(shape, term, rank): for each shape, L such that the weights are L ξ with ξ ~ N(0, I)."""

    @abc.abstractmethod
    def to_all_pass(self, grid: Grid) -> Floats:
        """The matrix that turns weights into coefficients of powers of (1 − s) / (1 + s)."""


@dataclass(frozen=True)
class Laguerre(Basis):
    """Laguerre functions. The first is a direct link; any grid will do, and nothing is cut off.

    Args:
        terms: How many. More can follow slower responses.
    """

    terms: int = 4

    def filter(self, grid: Grid, constant_past: bool) -> Filter:
        step = np.asarray(grid.step)
        # The second-order drift samples each step at its middle, and Euler's at its start.
        before = np.roll(step, 1)
        gaps = (before + step) / 2 if np.any(grid.lead) else before
        return build_cascade(gaps, np.asarray(grid.is_first), self.terms, constant_past)

    def roots(self, kernel: Kernel, shapes: Floats, grid: Grid) -> Floats:
        # Squaring the nodes crowds them near 0, where responses change fastest.
        nodes, weights = np.polynomial.legendre.leggauss(80)
        reach = 16 + 2 * self.terms
        times, weights = reach * (nodes + 1) ** 2 / 4, reach * (nodes + 1) * weights / 2
        project = _all_pass_projection(times, self.terms) * weights
        return _root(project @ _matrices(kernel, times, times, shapes) @ project.T, kernel.rank)

    def to_all_pass(self, grid: Grid) -> Floats:
        return np.eye(self.terms)


@dataclass(frozen=True)
class Truncated(Basis):
    """The paper's basis (13): the response at each step of an even grid.

    Args:
        memory: Where the response is cut off, in sampling intervals.
    """

    memory: float = 6.0

    def filter(self, grid: Grid, constant_past: bool) -> Filter:
        lags = self.lags(grid)
        return build_lags(lags[0], np.asarray(grid.is_first), len(lags), constant_past)

    def roots(self, kernel: Kernel, shapes: Floats, grid: Grid) -> Floats:
        lags = self.lags(grid)
        return _root(_matrices(kernel, lags, lags, shapes), kernel.rank)

    def to_all_pass(self, grid: Grid) -> Floats:
        lags = self.lags(grid)
        # A weight is the response during the step that it ends. Least squares finds the series,
        # and a heavy last row keeps the static gain.
        functions = _all_pass_projection(lags - lags[0] / 2, _TERMS_FOR_LAGS).T / 2
        design = np.vstack(
            [functions, np.full(_TERMS_FOR_LAGS, 1e3), 1e-2 * np.eye(_TERMS_FOR_LAGS)]
        )
        wanted = np.vstack([np.eye(len(lags)), np.full(len(lags), 1e3 * lags[0])])
        return np.linalg.pinv(design)[:, : len(wanted)] @ wanted

    def lags(self, grid: Grid) -> Floats:
        steps = np.asarray(grid.step)[:-1][~np.asarray(grid.is_first)[1:]]
        if np.ptp(steps) > 1e-3 * steps.mean():
            raise InputError(
                "The truncated and pseudo-point bases need evenly spaced times, and these are "
                "not. Use --basis laguerre."
            )
        return steps.mean() * np.arange(1, max(1, round(self.memory / steps.mean())) + 1)


@dataclass(frozen=True)
class PseudoPoints(Basis):
    """The paper's sparse approximation (44) to (47): the response's mean given a few values.

    Args:
        points: The times of those values, in sampling intervals: evenly spaced or not, and on the
            grid or off it.
        memory: Where the response is cut off.
    """

    points: tuple[float, ...] = (1 / 3, 1.0, 2.0, 3.5, 6.0)
    memory: float = 8.0

    def filter(self, grid: Grid, constant_past: bool) -> Filter:
        return Truncated(self.memory).filter(grid, constant_past)

    def roots(self, kernel: Kernel, shapes: Floats, grid: Grid) -> Floats:
        points, lags = np.array(self.points, float), Truncated(self.memory).lags(grid)
        among = _matrices(kernel, points, points, shapes)
        # Responses decay so fast that only the correlations are well conditioned.
        spread = np.sqrt(np.maximum(np.einsum("sii->si", among), 1e-300))[:, None]
        values, vectors = np.linalg.eigh(among / spread / spread.mT)
        usable = values > 100 * np.finfo(among.dtype).eps * values[:, -1:]
        whiten = vectors * (usable / np.sqrt(np.where(usable, values, 1)))[:, None]
        roots = (_matrices(kernel, lags, points, shapes) / spread) @ whiten
        return roots[..., ::-1][..., : kernel.rank]

    def to_all_pass(self, grid: Grid) -> Floats:
        return Truncated(self.memory).to_all_pass(grid)


BASES: dict[str, type[Basis]] = {
    "laguerre": Laguerre,
    "truncated": Truncated,
    "pseudo": PseudoPoints,
}


def _all_pass_projection(times: Floats, terms: int) -> Floats:
    """Row m, integrated against an impulse response, gives its m-th all-pass coefficient."""
    order = np.arange(terms)[:, None]
    return 2 * (-1.0) ** order * eval_laguerre(order, 2 * times) * np.exp(-times)


@eqx.filter_jit
def _evaluate(kernel: Kernel, times: Floats, other_times: Floats, shapes: Floats) -> jax.Array:
    return jax.lax.map(lambda shape: kernel.matrix(times, other_times, shape), shapes)


def _matrices(kernel: Kernel, times: Floats, other_times: Floats, shapes: Floats) -> Floats:
    matrices = np.asarray(_evaluate(kernel, times, other_times, shapes))
    if not np.isfinite(matrices).all():
        raise InputError(
            f"The kernel {type(kernel).__name__} is not finite everywhere. Its `evaluate` must "
            "accept any positive times and any hyperparameters in (0, 1)."
        )
    return matrices


def _root(covariances: Floats, rank: int | None) -> Floats:
    values, vectors = np.linalg.eigh(covariances)
    if (values[:, 0] < -1e-4 * values[:, -1]).any():
        raise InputError("The kernel is not positive semi-definite, so it is no covariance.")
    roots = (vectors * np.sqrt(np.maximum(values, 0))[:, None])[..., ::-1]
    if rank is not None and (values[:, :-rank] > 1e-4 * values[:, -1:]).any():
        raise InputError(f"The kernel's rank is above the {rank} that it states. Raise `rank`.")
    return roots[..., :rank]
