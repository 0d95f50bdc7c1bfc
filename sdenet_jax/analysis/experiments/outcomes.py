"""Every candidate experiment, simulated under each of some posterior draws."""

from typing import NamedTuple

import numpy as np

from sdenet_jax.analysis.draws import pooled
from sdenet_jax.analysis.dynamics.system import Dynamics
from sdenet_jax.analysis.experiments.candidates import LEAD_IN, Candidate, usual_levels
from sdenet_jax.analysis.paths import known_inputs, mean_paths, stretches
from sdenet_jax.analysis.run import Run
from sdenet_jax.analysis.tables.common import causes_of


class TimeGrid(NamedTuple):
    """Time is in sampling intervals, and the first measurement is at 0."""

    steps_per_interval: int
    intervals: int

    @property
    def times(self) -> np.ndarray:
        steps = self.steps_per_interval
        return np.arange(-LEAD_IN * steps, self.intervals * steps + 1) / steps


def simulate(
    run: Run,
    candidates: list[Candidate],
    draws: np.ndarray,
    nodes: np.ndarray,
    variables: np.ndarray,
    grid: TimeGrid,
    seed: int,
) -> tuple[np.ndarray, np.ndarray]:
    """(time, draw, variable, candidate) levels, and (variable, candidate): is it free at the end?

    Of the `variables`, only the `nodes` follow their links. All candidates share the noise, so that
    luck does not rank them.
    """
    dynamics, step = Dynamics.of(run, draws, nodes, variables), 1 / grid.steps_per_interval
    is_imposed, level = _interventions(run, candidates, variables, grid.times)
    random, sd = np.random.default_rng(seed), np.zeros((len(draws), len(variables)))
    sd[:, np.searchsorted(variables, nodes)] = np.sqrt(step * process_variance(run, draws, nodes))
    # An unstable draw stops ten spans beyond its curve's knots, and so keeps its numbers finite.
    knots, reach = run.responses.level[variables], 10 * run.responses.span[variables, None]
    bounds = knots[:, :1] - reach, knots[:, -1:] + reach
    levels = np.repeat(level[:, None], len(draws), axis=1)
    state = dynamics.settled(levels[0])
    for time in range(1, len(levels)):
        noise, imposed = random.normal(0, sd), (is_imposed[time], level[time, is_imposed[time]])
        state = dynamics.step(state, step / run.responses.pole, noise, imposed, bounds)
        levels[time] = state.levels
    return levels, ~is_imposed[-1]


def _interventions(
    run: Run, candidates: list[Candidate], variables: np.ndarray, times: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(time, variable, candidate): is it imposed, and its level there and at the first time."""
    usual, shape = usual_levels(run, variables), (len(candidates), len(variables), len(times))
    is_imposed = np.broadcast_to(usual.is_fixed[:, None], shape).copy()
    level = np.broadcast_to(usual.start[:, None], shape).copy()
    # The very first time is left alone: it tells the filters what came before.
    begun = times > times[0]
    during = {"pulse": begun & (times <= 0), "input": times >= 0}
    is_known_input = np.isin(variables, known_inputs(run))
    replays = {
        earlier: replayed(run, variables, stretches(run, earlier)[0], times)
        for earlier in {each.experiment for each in candidates}
        if earlier is not None
    }
    for index, (kind, subject, _, model_level, earlier) in enumerate(candidates):
        if earlier is not None:
            clamped = np.isin(variables, list(dict(run.series.experiments[earlier].clamped)))
            if kind == "repeat":
                is_imposed[index] |= clamped[:, None] | (times <= 0)
            as_before = is_known_input | ~(usual.is_fixed | clamped) | (kind == "repeat")
            level[index, as_before] = replays[earlier][as_before]
        if subject is not None:
            where = index, np.searchsorted(variables, subject), during.get(kind, begun)
            is_imposed[where], level[where] = True, model_level
    return np.ascontiguousarray(is_imposed.T), np.ascontiguousarray(level.T)


def process_variance(run: Run, draws: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """(draw, node), per sampling interval. Common causes count as more of the node's own noise."""
    # The causes' shares can come close to 1, and the rest is a divisor.
    own_share = np.maximum(1 - causes_of(run).share[:, nodes].sum(0), 0.05)
    own = pooled(run.draws.process_variance)[np.ix_(draws, nodes)]
    return own / own_share / run.responses.pole


def replayed(run: Run, sources: np.ndarray, stretch: np.ndarray, times: np.ndarray) -> np.ndarray:
    """(source, *times.shape): a stretch's mean paths, so many intervals after its start.

    Before and after it they stand still, but held inputs were off before.
    """
    known = run.trajectories.time[stretch]
    known = (known - known[0]) * run.responses.pole
    paths = mean_paths(run, sources, stretch)
    before = np.where(run.responses.starts_steady[sources], paths[:, 0], 0)
    return np.array(
        [np.interp(times, known, path, left) for path, left in zip(paths, before, strict=True)]
    )
