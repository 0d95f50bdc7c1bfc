"""How well the network accounts for the measured steady states."""

import numpy as np
import pandas as pd

from sdenet_jax.analysis.draws import pooled, spread_draws
from sdenet_jax.analysis.dynamics.system import Dynamics
from sdenet_jax.analysis.paths import as_measured, noise_factor
from sdenet_jax.analysis.run import Run
from sdenet_jax.errors import InputError

# Only their median is needed.
_DRAWS = 60


def table(run: Run) -> pd.DataFrame:
    """Each measurement beside the level at which its node's decay would balance its parents.

    `change` is the measurement's distance from the node's median, and `residual` that from the
    expected level. Both are in standard deviations of the measurement noise.
    """
    steady = run.series.steady
    if steady is None:
        raise InputError("This fit had no steady states. Give them to `fit` as steady_state.")
    nodes = np.array(run.series.nodes, dtype=object)
    knockouts = np.array([";".join(nodes[~np.isnan(row)]) for row in steady.clamps], dtype=object)
    row, node = np.nonzero(~np.isnan(steady.values))
    expected = _balancing_levels(run)
    # With the time series in the median, one steady state is enough.
    everything = np.vstack([steady.values, *(each.values for each in run.series.experiments)])
    variance = np.median(pooled(run.draws.measurement_variance), axis=0)
    noise = np.sqrt(variance * noise_factor(run, steady.values))[row, node]
    return pd.DataFrame(
        {
            "state": row + 1,
            "knockout": knockouts[row],
            "node": nodes[node],
            "measured": as_measured(run, steady.values[row, node]),
            "expected": as_measured(run, expected[row, node]),
            "change": (steady.values - np.nanmedian(everything, axis=0))[row, node] / noise,
            "residual": (steady.values - expected)[row, node] / noise,
        }
    )


def source_levels(run: Run) -> np.ndarray:
    """(source, state): the nodes' fitted levels, the inputs and the constant."""
    assert run.series.steady is not None and run.steady_levels is not None
    known = np.hstack([run.steady_levels, run.series.steady.inputs]).T
    return np.pad(known, [(0, len(run.sources) - len(known)), (0, 0)], constant_values=1)


def _balancing_levels(run: Run) -> np.ndarray:
    """(state, node): the median over draws, with the parents at their fitted levels."""
    nodes, levels = len(run.series.nodes), source_levels(run)

    def balance(draw: int) -> np.ndarray:
        dynamics = Dynamics.of(run, np.array([draw]))
        own = dynamics.steady_weight * (dynamics.source == dynamics.target)
        decay = -np.bincount(dynamics.target, own, nodes)
        drift = dynamics.steady_drift(levels[None])[0, :nodes]
        return levels[:nodes].T + drift.T / np.where(decay > 0, decay, np.inf)

    return np.median([balance(draw) for draw in spread_draws(run, _DRAWS)], axis=0)
