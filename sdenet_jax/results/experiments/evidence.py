"""What each candidate experiment would add to the regressions."""

import math
from typing import NamedTuple

import jax
import numpy as np

from sdenet_jax.results.draws import occurrences, spread_draws
from sdenet_jax.results.dynamics.curves import Array
from sdenet_jax.results.experiments import outcomes, regressions
from sdenet_jax.results.experiments.candidates import Candidate
from sdenet_jax.results.experiments.clock import Clock, simulated_intervals
from sdenet_jax.results.experiments.focus import Focus
from sdenet_jax.results.experiments.information import Doubts, added_precision
from sdenet_jax.results.run import Run
from sdenet_jax.runtime.programs import Programs

_FEWEST_STEPS, _MOST_STEPS = 3, 12
_FEWEST_DRAWS = 2


class Effort(NamedTuple):
    """Bounds on the work."""

    compiles: bool
    """JAX is the faster once it has compiled, but NumPy ends a small job before that."""
    movers: int
    targets: int
    draws: int
    values: int
    """Of all simulated paths together. Fewer draws are used if need be."""


class Evidence(NamedTuple):
    present: np.ndarray
    """(target, parent, parent): the effects' precision now."""
    grams: np.ndarray
    """(candidate, draw, target, parent, parent)"""
    counts: np.ndarray
    """(target, parent): True for the links to learn about, which `doubts` lists in this order."""
    doubts: Doubts

    def precision(self, gram: np.ndarray) -> np.ndarray:
        """(..., link): what a sum of `grams` adds."""
        return added_precision(self.present, gram)[..., self.counts]


def expected_evidence(
    run: Run, focus: Focus, candidates: list[Candidate], points: int, effort: Effort, seed: int
) -> Evidence:
    effects = regressions.find_effects(run, focus)
    targets = regressions.find_targets(run, focus.targets)
    steps = min(max(math.ceil(targets.decay.max()), _FEWEST_STEPS), _MOST_STEPS)
    repeats = simulated_intervals(points)
    clock = Clock(steps, len(repeats))

    followed = np.unique(np.concatenate([focus.movers, focus.targets, focus.parents.ravel()]))
    per_draw = len(candidates) * len(clock.times) * (focus.parents.size + 4 * len(followed))
    draws = spread_draws(run, min(max(effort.values // per_draw, _FEWEST_DRAWS), effort.draws))
    nodes = followed[followed < len(run.series.nodes)]
    # Their other parents in these draws are taken to stand still.
    variables = np.union1d(followed, occurrences(run, draws, nodes).source)
    schedules = outcomes.build_schedules(run, candidates, variables, clock)
    is_free = ~schedules.is_held[-1, np.searchsorted(variables, focus.targets)]
    arguments = (
        outcomes.build_systems(run, draws, nodes, variables, clock, seed),
        schedules,
        regressions.build_regressions(run, focus, effects, targets, clock),
        np.searchsorted(variables, focus.parents),
        is_free[:, None] * repeats[:, None],
    )
    with jax.enable_x64(True):
        compute = _compiled_grams if effort.compiles else _grams
        grams = np.asarray(compute(*arguments))

    counts = focus.in_doubt & effects.coefficient.any(-1)
    probability = run.links.probability[focus.targets[:, None], focus.parents]
    return Evidence(
        regressions.present_precision(run, focus, effects, targets, steps),
        grams,
        counts,
        Doubts(probability[counts].astype(float), effects.mean[counts], effects.variance[counts]),
    )


def _grams(
    systems: outcomes.Systems,
    schedules: outcomes.Schedules,
    fits: regressions.Regressions,
    parents: Array,
    weight: Array,
) -> Array:
    """`parents` are positions among the variables, and `weight` (target, interval, candidate)."""
    xp, paths = weight.__array_namespace__(), outcomes.simulate(systems, schedules)
    times, draws, variables, candidates = paths.shape
    by_variable = xp.transpose(paths, (2, 0, 3, 1)).reshape(variables, times, candidates * draws)
    grams = regressions.gram(fits, by_variable[parents], xp.repeat(weight, draws, -1))
    return grams.reshape(candidates, draws, *grams.shape[1:])


_compiled_grams = Programs(_grams)
