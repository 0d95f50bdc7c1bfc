"""Every candidate experiment, simulated under each of some posterior draws."""

from typing import NamedTuple

import numpy as np

from sdenet_jax.linalg.cascade import cascade
from sdenet_jax.results.curves import Curves
from sdenet_jax.results.experiments.backends import Array, Backend
from sdenet_jax.results.experiments.candidates import Candidate
from sdenet_jax.results.experiments.clock import Clock
from sdenet_jax.results.experiments.levels import known_inputs, replayed, usual_levels
from sdenet_jax.results.experiments.noise import process_variance
from sdenet_jax.results.experiments.tabulated import Tabulated, tabulate
from sdenet_jax.results.run import Run
from sdenet_jax.results.tables.links import pooled
from sdenet_jax.results.tables.trajectories import stretches

# In spans of a curve's knots. An unstable draw stops here, and so keeps its numbers finite.
_FURTHEST = 10


class Systems(NamedTuple):
    """The draws, with their links in one list. A cell is `draw * variables + variable`."""

    source_cell: Array
    target_cell: Array
    curves: Tabulated
    weights: Array
    """(term, link), per step: on the link's source and its filters' states."""
    filter_rates: Array
    """(term − 1, term), per step."""
    noise: Array
    """(step, draw, variable). All candidates share it, so that luck does not rank them."""
    lowest: Array
    """(variable,)"""
    highest: Array


class Schedules(NamedTuple):
    """What each candidate does to the variables, as (time, variable, candidate) arrays."""

    is_held: Array
    level: Array
    """Where held, and at the first time."""


def simulate(systems: Systems, schedules: Schedules, backend: Backend) -> Array:
    """(time, draw, variable, candidate) levels, by Heun's method."""
    xp, (_, draws, variables) = backend.numpy, systems.noise.shape
    lowest, highest = systems.lowest[:, None], systems.highest[:, None]

    def sources(levels: Array) -> Array:
        by_cell = levels.reshape(draws * variables, -1)
        return systems.curves.at(by_cell[systems.source_cell], backend)

    def changes(levels: Array, filters: Array) -> tuple[Array, Array]:
        state = xp.concatenate([sources(levels)[None], filters])
        push = xp.einsum("ml,mlc->lc", systems.weights, state)
        change = backend.segment_sum(push, systems.target_cell, draws * variables)
        return change.reshape(levels.shape), xp.tensordot(systems.filter_rates, state, 1)

    def advance(carry: tuple[Array, Array], given: tuple) -> tuple[tuple[Array, Array], Array]:
        (levels, filters), (noise, is_held, held_at) = carry, given

        def moved(change: Array) -> Array:
            free = xp.clip(levels + change + noise[..., None], lowest, highest)
            return xp.where(is_held, held_at, free)

        change, filter_change = changes(levels, filters)
        next_change, next_filter_change = changes(moved(change), filters + filter_change)
        after = moved((change + next_change) / 2)
        return (after, filters + (filter_change + next_filter_change) / 2), after

    first = xp.broadcast_to(schedules.level[0], (draws, *schedules.level.shape[1:]))
    filters = xp.repeat(sources(first)[None], len(systems.filter_rates), axis=0)
    given = systems.noise, schedules.is_held[1:], schedules.level[1:]
    return xp.concatenate([first[None], backend.scan(advance, (first, filters), given)[1]])


def variables_needed(run: Run, draws: np.ndarray, followed: np.ndarray) -> np.ndarray:
    """The sources to follow, and their parents in these draws, which are taken to stand still."""
    parent = pooled(run.draws.parent)[np.ix_(draws, followed[followed < len(run.series.nodes)])]
    return np.union1d(followed, parent[parent >= 0])


def build_systems(
    run: Run,
    draws: np.ndarray,
    followed: np.ndarray,
    variables: np.ndarray,
    clock: Clock,
    seed: int,
) -> Systems:
    nodes, step = followed[followed < len(run.series.nodes)], 1 / clock.steps_per_interval
    parent = pooled(run.draws.parent)[np.ix_(draws, nodes)]
    draw, node, slot = np.nonzero(parent >= 0)
    source, where = parent[draw, node, slot], (draws[draw], nodes[node], slot)
    coefficient = pooled(run.draws.coefficient)[where]
    signals, rates = cascade(1.0, coefficient.shape[-1])
    sd = np.zeros((len(draws), len(variables)))
    sd[:, np.searchsorted(variables, nodes)] = np.sqrt(step * process_variance(run, draws, nodes))
    knots, reach = run.responses.level[variables], _FURTHEST * Curves(run.responses).span[variables]
    return Systems(
        source_cell=draw * len(variables) + np.searchsorted(variables, source),
        target_cell=draw * len(variables) + np.searchsorted(variables, nodes[node]),
        curves=tabulate(run.responses, source, pooled(run.draws.curve)[where]),
        weights=np.ascontiguousarray((coefficient @ signals).T) * step / run.responses.pole,
        filter_rates=rates[1:] * step,
        noise=sd * np.random.default_rng(seed).normal(size=(len(clock.times) - 1, *sd.shape)),
        lowest=knots[:, 0] - reach,
        highest=knots[:, -1] + reach,
    )


def build_schedules(
    run: Run, candidates: list[Candidate], variables: np.ndarray, clock: Clock
) -> Schedules:
    times, usual = clock.times, usual_levels(run, variables)
    shape = len(candidates), len(variables), len(times)
    is_held = np.broadcast_to(usual.is_fixed[:, None], shape).copy()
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
                is_held[index] |= clamped[:, None] | (times <= 0)
            as_before = is_known_input | ~(usual.is_fixed | clamped) | (kind == "repeat")
            level[index, as_before] = replays[earlier][as_before]
        if subject is not None:
            where = index, np.searchsorted(variables, subject), during.get(kind, begun)
            is_held[where], level[where] = True, model_level
    return Schedules(np.ascontiguousarray(is_held.T), np.ascontiguousarray(level.T))
