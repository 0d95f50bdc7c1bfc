"""Where the network comes to rest after a lasting clamp or a step of its inputs."""

from typing import final

import numpy as np
import pandas as pd

from sdenet_jax.errors import InputError
from sdenet_jax.results.bands import band, check_whole, quantile_levels
from sdenet_jax.results.curves import Curves
from sdenet_jax.results.dynamics.forecast import Scenario
from sdenet_jax.results.dynamics.stability import is_stable
from sdenet_jax.results.run import Run
from sdenet_jax.results.tables.links import pooled, spread_draws
from sdenet_jax.results.tables.trajectories import as_measured

# In sampling intervals. The longest makes an implicit step one of Newton's method.
_FIRST_STEP, _LONG_STEP, _LONGEST_STEP = 0.25, 1e3, 1e9
_APPROACH_STEPS, _NEWTON_STEPS = 80, 12
# In spans of a node's curves.
_AT_REST, _STRIDE, _FURTHEST = 1e-8, 0.03, 1e12


def steady_state(run: Run, scenario: Scenario, interval: float, draws: int) -> pd.DataFrame:
    _, tail, _ = quantile_levels(interval)
    check_whole(draws, "draws", 1)
    chosen = spread_draws(run, draws)
    flows = _Flows(run, scenario, chosen)
    settles = flows.settle()
    slopes, clamped = flows.slopes(), set(scenario.clamped)
    for index in np.flatnonzero(settles):
        settles[index] = is_stable(run, chosen[index], clamped, slopes[index])
    # If more ran away than the band leaves out on one side, that end could be anywhere.
    if (unstable := np.mean(~settles)) > tail + 1e-12:
        raise InputError(
            f"There is no steady state to give: {unstable:.0%} of the draws are unstable under "
            f"these conditions, and a {interval:.0%} interval can leave out {tail:.0%}. Forecast "
            "to a finite time instead, or fit longer recordings."
        )
    levels = band(flows.levels[settles, : len(run.series.nodes)], interval)
    return pd.DataFrame(
        {
            "node": np.array(run.series.nodes, dtype=object),
            **{name: as_measured(run, level) for name, level in levels.items()},
            "stable_probability": settles.mean(),
        }
    )


@final
class _Flows:
    """The draws' drifts with every filter at rest, as one sparse system, from the last levels."""

    def __init__(self, run: Run, scenario: Scenario, chosen: np.ndarray) -> None:
        nodes, paths = len(run.series.nodes), run.trajectories
        start = np.ones(len(run.sources))
        start[:nodes] = paths.mean[:, np.flatnonzero(paths.experiment == scenario.experiment)[-1]]
        start[nodes : nodes + len(run.series.inputs)] = scenario.inputs[-1]
        start[list(scenario.clamped)] = list(scenario.clamped.values())
        self.levels = np.tile(start, (len(chosen), 1))
        """(draw, source)"""

        parent = pooled(run.draws.parent)[chosen]
        free = np.isin(np.arange(nodes), list(scenario.clamped), invert=True)
        self._slots = parent.shape
        self._links = draw, target, slot = np.nonzero((parent >= 0) & free[:, None])
        where = chosen[draw], target, slot
        self._source, self._curve = parent[self._links], pooled(run.draws.curve)[where]
        self._source_moves = np.isin(self._source, np.flatnonzero(free))
        self._row, self._column = draw * len(start) + target, draw * len(start) + self._source
        self._gain = pooled(run.draws.coefficient)[where].sum(-1, dtype=float) / run.responses.pole
        self._curves = Curves(run.responses)

    def settle(self) -> np.ndarray:
        """(draw,): did it come to a standstill? That may still be an unstable one."""
        if self._curve.any():
            self._approach()
        is_still = np.zeros(len(self.levels), bool)
        for _ in range(_NEWTON_STEPS):
            change, _ = self._step(np.full(len(self.levels), _LONGEST_STEP))
            self.levels = self.levels + change * self._curves.span
            if (is_still := np.abs(change).max(1) < _AT_REST).all():
                break
        return is_still

    def slopes(self) -> np.ndarray:
        """(draw, target, slot): of each link's curve at the present levels."""
        slopes = np.zeros(self._slots)
        slopes[self._links] = self._curves.slope(self._source, self._curve, self._source_levels)
        return slopes

    @property
    def _source_levels(self) -> np.ndarray:
        return self.levels.ravel()[self._column]

    def _approach(self) -> None:
        """Follow the flow, since curves can give several steady states, in ever longer steps."""
        start, duration = self.levels, np.full(len(self.levels), _FIRST_STEP)
        for _ in range(_APPROACH_STEPS):
            change, drift = self._step(duration)
            travelled = np.abs((self.levels - start) / self._curves.span).max(1)
            size = np.abs(change).max(1)
            # Too long an implicit step runs against the flow, towards an unstable state.
            is_sound = ((change * drift).sum(1) >= 0) | (size < _AT_REST)
            is_sound &= size < _STRIDE + travelled / 4
            self.levels = self.levels + is_sound[:, None] * change * self._curves.span
            duration = np.minimum(duration * np.where(is_sound, 2, 1 / 3), _LONGEST_STEP)
            if duration.min() > _LONG_STEP:
                break

    def _step(self, duration: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A linearly implicit Euler step of each draw, and the drift, as (draw, source) spans."""
        from scipy.sparse import csc_array, diags_array
        from scipy.sparse.linalg import splu

        size, span = self.levels.size, self._curves.span
        at = self._source, self._curve, self._source_levels
        # In spans, so that the variables' units do not sway the pivoting.
        gain = self._gain / span[self._links[1]]
        drift = np.bincount(self._row, gain * self._curves(*at), size)
        entries = gain * self._curves.slope(*at) * span[self._source] * self._source_moves
        jacobian = csc_array((entries, (self._row, self._column)), shape=(size, size))
        jacobian.eliminate_zeros()
        # The odd factor keeps a round rate of growth from making the matrix exactly singular.
        inertia = np.repeat(3 / np.e / duration, len(span))
        change = splu(csc_array(diags_array(inertia) - jacobian)).solve(drift.astype(float))
        change = np.clip(np.nan_to_num(change, nan=_FURTHEST), -_FURTHEST, _FURTHEST)
        return change.reshape(self.levels.shape), drift.reshape(self.levels.shape)
