"""Every candidate experiment, simulated under each of some posterior draws."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from sdenet_jax.results.dynamics.system import Array, Dynamics, State
from sdenet_jax.results.experiments.candidates import Candidate
from sdenet_jax.results.experiments.levels import (
    TimeGrid,
    process_variance,
    replayed,
    usual_levels,
)
from sdenet_jax.results.paths import known_inputs, stretches
from sdenet_jax.results.run import Run

# In spans of a curve's knots. An unstable draw stops here, and so keeps its numbers finite.
_FURTHEST = 10


class NoisyDynamics(NamedTuple):
    """The draws, with their noise and the bounds on their levels."""

    dynamics: Dynamics
    step: float
    noise: Array
    """(step, draw, variable). All candidates share it, so that luck does not rank them."""
    lowest: Array
    """(variable, 1)"""
    highest: Array


class Interventions(NamedTuple):
    """What each candidate does to the variables, as (time, variable, candidate) arrays."""

    is_imposed: Array
    level: Array
    """Where imposed, and at the first time."""


def simulate(noisy: NoisyDynamics, interventions: Interventions) -> Array:
    """(time, draw, variable, candidate) levels, in NumPy or in JAX as the arguments are."""
    xp, dynamics = noisy.noise.__array_namespace__(), noisy.dynamics

    def advance(state: State, given: tuple) -> tuple[State, Array]:
        noise, is_imposed, imposed = given

        def impose(levels: Array) -> Array:
            free = (levels + noise[..., None]).clip(noisy.lowest, noisy.highest)
            return xp.where(is_imposed, imposed, free)

        state = dynamics.step(state, noisy.step, impose)
        return state, state.levels

    first = xp.repeat(interventions.level[:1], noisy.noise.shape[1], axis=0)
    given = noisy.noise, interventions.is_imposed[1:], interventions.level[1:]
    scan = _scan if xp is np else jax.lax.scan
    return xp.concatenate([first[None], scan(advance, dynamics.settled(first), given)[1]])


def _scan(advance: Callable, state: State, given: tuple) -> tuple[State, np.ndarray]:
    outputs = []
    for each in zip(*given, strict=True):
        state, output = advance(state, each)
        outputs.append(output)
    return state, np.stack(outputs)


def noisy_dynamics(
    run: Run, draws: np.ndarray, nodes: np.ndarray, variables: np.ndarray, grid: TimeGrid, seed: int
) -> NoisyDynamics:
    """Of the `variables`, only the `nodes` follow their links."""
    step = 1 / grid.steps_per_interval
    sd = np.zeros((len(draws), len(variables)))
    sd[:, np.searchsorted(variables, nodes)] = np.sqrt(step * process_variance(run, draws, nodes))
    knots, reach = run.responses.level[variables], _FURTHEST * run.responses.span[variables]
    return NoisyDynamics(
        dynamics=Dynamics.of(run, draws, nodes, variables),
        step=step / run.responses.pole,
        noise=sd * np.random.default_rng(seed).normal(size=(len(grid.times) - 1, *sd.shape)),
        lowest=knots[:, :1] - reach[:, None],
        highest=knots[:, -1:] + reach[:, None],
    )


def build_interventions(
    run: Run, candidates: list[Candidate], variables: np.ndarray, grid: TimeGrid
) -> Interventions:
    times, usual = grid.times, usual_levels(run, variables)
    shape = len(candidates), len(variables), len(times)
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
    return Interventions(np.ascontiguousarray(is_imposed.T), np.ascontiguousarray(level.T))
