"""Where the network comes to rest after a lasting clamp or a step of its inputs."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd
from scipy.sparse import csc_array, diags_array
from scipy.sparse.linalg import splu

from sdenet_jax.analysis.bands import band, finite_numbers
from sdenet_jax.analysis.draws import spread_draws
from sdenet_jax.analysis.dynamics.forecast import Scenario, experiment_index
from sdenet_jax.analysis.dynamics.local import in_experiment
from sdenet_jax.analysis.dynamics.stability import Stability, are_stable
from sdenet_jax.analysis.dynamics.system import Dynamics
from sdenet_jax.analysis.paths import last_point, measured_band
from sdenet_jax.analysis.run import Run
from sdenet_jax.errors import InputError

_AT_REST, _FURTHEST = 1e-8, 1e12
"""In spans of a node's curves: a change that counts as none, and a bound for a runaway draw."""


class UnstableError(InputError):
    """The system does not come to rest."""


def steady_state(
    run: Run, experiment: str | None, inputs: Mapping, clamp: Mapping, interval: float, draws: int
) -> pd.DataFrame:
    for name, level in inputs.items():
        if finite_numbers(level, f"Input {name!r}").ndim:
            raise InputError(f"Input {name!r} is a list. Give the one level that lasts.")
    index = experiment_index(run, experiment)
    run, last = in_experiment(run, index), last_point(run, index)
    scenario = Scenario.checked(run, run.trajectories.time[last], experiment, inputs, clamp)
    chosen, nodes = spread_draws(run, draws), len(run.series.nodes)
    dynamics = Dynamics.of(run, chosen, free := scenario.free_nodes(run))
    start = np.ones(len(run.sources))
    start[:nodes] = run.trajectories.mean[:, last]
    start[nodes : nodes + len(run.series.inputs)] = scenario.inputs[-1]
    start[list(scenario.clamped)] = list(scenario.clamped.values())

    levels, settles = _fixed_points(run, dynamics, free, np.tile(start, (len(chosen), 1)))
    at_rest = dynamics._replace(mean_slope=dynamics.slopes(levels[..., None]))
    stability = Stability.of(run, settles & are_stable(run, chosen, free, at_rest))
    if not stability.holds:
        raise UnstableError(
            f"There is no steady state to give: {1 - stability.share:.0%} of the draws are "
            "unstable under these conditions. Only a forecast to a finite time is possible."
        )
    columns = measured_band(run, band(levels[stability.is_stable, :nodes], interval))
    table = pd.DataFrame({"node": np.array(run.series.nodes, dtype=object), **columns})
    return stability.noted(table.assign(stable_probability=stability.share))


def _fixed_points(
    run: Run, dynamics: Dynamics, free: np.ndarray, start: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(draw, source) levels, and whether each draw came to a standstill, which may be unstable.

    Curves can give a draw several steady states, so it first follows its flow, by pseudo-transient
    continuation. Durations are in intervals, and the longest makes a step one of Newton's method.
    """
    step = partial(_implicit_step, run, dynamics, np.isin(dynamics.source, free))
    levels, span, duration, longest = start, run.responses.span, np.full(len(start), 0.25), 1e9
    for _ in range(80 if dynamics.curve.any() else 0):
        change, drift = step(levels, duration)
        travelled, size = np.abs((levels - start) / span).max(1), np.abs(change).max(1)
        # Too long a step runs against the flow, or jumps over a curve's bend.
        is_sound = ((change * drift).sum(1) >= 0) | (size < _AT_REST)
        is_sound &= size < 0.03 + travelled / 4
        levels = levels + is_sound[:, None] * change * span
        duration = np.minimum(duration * np.where(is_sound, 2, 1 / 3), longest)
        if duration.min() > 1e3:
            break
    is_still = np.zeros(len(levels), bool)
    for _ in range(12):
        change, _ = step(levels, np.full(len(levels), longest))
        levels = levels + change * span
        if (is_still := np.abs(change).max(1) < _AT_REST).all():
            break
    return levels, is_still


def _implicit_step(
    run: Run, dynamics: Dynamics, source_moves: np.ndarray, levels: np.ndarray, duration: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A linearly implicit Euler step from (draw, source) levels, and the drift there.

    Both are in spans, so that the variables' units do not sway the pivoting.
    """
    span, pole = run.responses.span, run.responses.pole
    drift = dynamics.steady_drift(levels[..., None])[..., 0] / span / pole
    gain = dynamics.steady_weight * dynamics.slopes(levels[..., None]) * source_moves / pole
    entries = gain * span[dynamics.source] / span[dynamics.target]
    cells = dynamics.draw * len(span) + np.array([dynamics.target, dynamics.source])
    jacobian = csc_array((entries, cells), shape=(levels.size, levels.size))
    jacobian.eliminate_zeros()
    # The odd factor keeps a round rate of growth from making the matrix exactly singular.
    inertia = np.repeat(3 / np.e / duration, len(span))
    change = splu(csc_array(diags_array(inertia) - jacobian)).solve(drift.ravel())
    change = np.clip(np.nan_to_num(change, nan=_FURTHEST), -_FURTHEST, _FURTHEST)
    return change.reshape(levels.shape), drift
