"""Whether disturbances of the network die away, and which draws to answer with."""

import warnings
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.sparse import csc_array, eye_array
from scipy.sparse.linalg import LinearOperator, eigs, splu

from sdenet_jax.analysis.dynamics.linear import Linear
from sdenet_jax.analysis.dynamics.system import Dynamics
from sdenet_jax.analysis.run import Run
from sdenet_jax.analysis.words import percent
from sdenet_jax.data.names import listing


class Stability(NamedTuple):
    """Which draws an answer rests on: the stable ones, unless the system may well be unstable."""

    is_stable: np.ndarray
    """(draw,)"""
    nonstationary: tuple[str, ...]
    """The nodes whose measurements are not plainly stationary."""

    @classmethod
    def of(cls, run: Run, is_stable: np.ndarray) -> Self:
        return cls(is_stable, _nonstationary(run))

    @property
    def share(self) -> float:
        return float(self.is_stable.mean())

    @property
    def holds(self) -> bool:
        """Do most draws say that the system is stable, or else the data? Under 5% give no band."""
        return self.share >= (0.5 if self.nonstationary else 0.05)

    @property
    def is_used(self) -> np.ndarray:
        return self.is_stable | (not self.holds)

    @property
    def sentence(self) -> str:
        told = (
            f"The answers rest on the stable draws, which are {percent(self.share)} of all."
            if self.holds
            else f"Only {self.share:.0%} of the draws are stable, so the answers rest on all of "
            "them, and may grow without limit."
        )
        return told + bool(self.nonstationary) * (
            f" The measurements of {listing(self.nonstationary)} are not plainly stationary, so "
            "the long run is an extrapolation."
        )

    def noted(self, table: pd.DataFrame) -> pd.DataFrame:
        """The table, with `stable_probability` and the sentence, `stability`, in its `attrs`."""
        table.attrs.update(stable_probability=self.share, stability=self.sentence)
        return table


def free_nodes(run: Run) -> np.ndarray:
    """The data say nothing about the dynamics of a node that was never left free."""
    clamped = set.intersection(*({node for node, _ in e.clamped} for e in run.series.experiments))
    return np.delete(np.arange(len(run.series.nodes)), list(clamped))


def are_stable(
    run: Run, chosen: np.ndarray, free: np.ndarray, dynamics: Dynamics | None = None
) -> np.ndarray:
    """(draw,): does every mode decay? The arguments are those of `Linear.of`."""
    system = Linear.of(run, chosen, free, dynamics)
    grows = has_growing_mode(system, system.loops(np.isin(system.variable, free)))
    return np.bincount(system.draw, grows, len(chosen)) == 0


def has_growing_mode(system: Linear, loops: np.ndarray) -> np.ndarray:
    """(state,): is it in one of the labelled loops, and has that a mode that does not decay?"""
    found = np.zeros(len(loops), bool)
    for members, drift in system.blocks(loops):
        if drift.shape[-1] > 300:  # Finding all eigenvalues costs the cube of the size.
            growth = np.array([np.real(_outermost(each)).max() for each in drift])
        else:
            growth = np.linalg.eigvals(drift).real.max(-1)
        # A node that only accumulates has rate 0, and must not pass by rounding.
        found[members[growth >= -1e-9]] = True
    return found


def _nonstationary(run: Run) -> tuple[str, ...]:
    """The free nodes that, apart from the inputs, keep half of their autocorrelation over a
    twentieth of the rows. That is about the 5% limit of Dickey and Fuller's test, at a lag at which
    measurement noise matters less."""
    experiments, nodes = run.series.experiments, len(run.series.nodes)
    values = np.vstack([each.values[each.measured] for each in experiments])
    owner = np.repeat(np.arange(len(experiments)), [each.measured.sum() for each in experiments])
    inputs = pd.DataFrame(np.vstack([each.inputs for each in experiments])).ffill().bfill()
    inputs = inputs.to_numpy()[np.concatenate([each.measured for each in experiments])]
    if run.baselines is not None:
        offset = run.baselines.offset[owner]
        values, inputs = values - offset[:, :nodes], inputs - offset[:, nodes:]
    longest = max(min(len(owner) * 0.05, np.bincount(owner).max() / 2), 1)
    with warnings.catch_warnings(action="ignore"):  # A node may lack values at some lag.
        values, inputs = values - np.nanmean(values, 0), inputs - inputs.mean(0)
        values -= inputs @ np.linalg.lstsq(inputs, np.nan_to_num(values))[0]
        changes = (
            (values[lag:] - values[:-lag])[owner[lag:] == owner[:-lag]]
            for lag in np.unique(np.geomspace(1, longest, 12).astype(int))
        )
        largest = np.nanmax([np.nanmean(each**2, axis=0) for each in changes], axis=0)
        is_persistent = largest < np.nanvar(values, axis=0)
    return tuple(run.series.nodes[node] for node in free_nodes(run) if is_persistent[node])


def _outermost(system: np.ndarray) -> np.ndarray:
    """A few eigenvalues, among which is an unstable one if there is any.

    (1 + s) / (1 − s) takes the stable half-plane to the unit disc, and Arnoldi's method finds the
    eigenvalues of largest modulus.
    """
    start = np.random.default_rng(0).normal(size=len(system))
    try:
        factor = splu(csc_array(eye_array(len(system)) - csc_array(system)))
        operator: Any = LinearOperator
        cayley = operator(system.shape, lambda vector: 2 * factor.solve(vector) - vector)
        options: dict[str, Any] = {"k": 6, "ncv": 40, "tol": 1e-10, "maxiter": 300, "v0": start}
        mapped = np.asarray(eigs(cayley, return_eigenvectors=False, **options))
    except RuntimeError:
        # The factor is singular or the iteration did not settle: be slow rather than guess.
        return np.linalg.eigvals(system)
    return (mapped - 1) / (mapped + 1)
