"""What each candidate experiment would add to the regressions."""

import math
from typing import NamedTuple

import jax
import numpy as np

from sdenet_jax.results.draws import occurrences, spread_draws
from sdenet_jax.results.dynamics.curves import Array
from sdenet_jax.results.experiments import outcomes, regressions
from sdenet_jax.results.experiments.candidates import Candidate
from sdenet_jax.results.experiments.focus import Focus
from sdenet_jax.results.experiments.information import UncertainLinks, added_precision
from sdenet_jax.results.experiments.time_grid import TimeGrid, simulated_intervals
from sdenet_jax.results.run import Run
from sdenet_jax.runtime.programs import Programs

_FEWEST_STEPS, _MOST_STEPS = 3, 12
"""Per interval. Between these bounds on error and cost, the fastest decay sets them."""
_FEWEST_DRAWS = 2
"""So that a ranking never rests on one network."""


class Budget(NamedTuple):
    """Bounds on the work."""

    compiles: bool
    """JAX is the faster once it has compiled, but NumPy ends a small job before that."""
    subjects: int
    targets: int
    draws: int
    values: int
    """Of all simulated paths together. Fewer draws are used if need be."""


class Precisions(NamedTuple):
    present: np.ndarray
    """(target, parent, parent): the effects' precision now."""
    grams: np.ndarray
    """(candidate, draw, target, parent, parent)"""
    counts: np.ndarray
    """(target, parent): True for the links to learn about, in the order of `uncertain`."""
    uncertain: UncertainLinks

    def precision(self, gram: np.ndarray) -> np.ndarray:
        """(..., link): what a sum of `grams` adds."""
        return added_precision(self.present, gram)[..., self.counts]


def expected_precisions(
    run: Run, focus: Focus, candidates: list[Candidate], points: int, budget: Budget, seed: int
) -> Precisions:
    effects = regressions.find_effects(run, focus)
    targets = regressions.find_targets(run, focus.targets)
    steps = min(max(math.ceil(targets.decay.max()), _FEWEST_STEPS), _MOST_STEPS)
    repeats = simulated_intervals(points)
    grid = TimeGrid(steps, len(repeats))

    followed = np.unique(np.concatenate([focus.subjects, focus.targets, focus.parents.ravel()]))
    per_draw = len(candidates) * len(grid.times) * (focus.parents.size + 4 * len(followed))
    draws = spread_draws(run, min(max(budget.values // per_draw, _FEWEST_DRAWS), budget.draws))
    nodes = followed[followed < len(run.series.nodes)]
    # Their other parents in these draws are taken to stand still.
    variables = np.union1d(followed, occurrences(run, draws, nodes).source)
    interventions = outcomes.build_interventions(run, candidates, variables, grid)
    is_free = ~interventions.is_imposed[-1, np.searchsorted(variables, focus.targets)]
    arguments = (
        outcomes.noisy_dynamics(run, draws, nodes, variables, grid, seed),
        interventions,
        regressions.build_regressions(run, focus, effects, targets, grid),
        np.searchsorted(variables, focus.parents),
        is_free[:, None] * repeats[:, None],
    )
    with jax.enable_x64(True):
        compute = _compiled_grams if budget.compiles else _grams
        grams = np.asarray(compute(*arguments))

    counts = focus.in_doubt & effects.coefficient.any(-1)
    probability = run.links.probability[focus.targets[:, None], focus.parents]
    return Precisions(
        regressions.present_precision(run, focus, effects, targets, steps),
        grams,
        counts,
        UncertainLinks(
            probability[counts].astype(float), effects.mean[counts], effects.variance[counts]
        ),
    )


def _grams(
    noisy: outcomes.NoisyDynamics,
    interventions: outcomes.Interventions,
    fits: regressions.Regressions,
    parents: Array,
    weight: Array,
) -> Array:
    """`parents` are positions among the variables, and `weight` (target, interval, candidate)."""
    xp, paths = weight.__array_namespace__(), outcomes.simulate(noisy, interventions)
    times, draws, variables, candidates = paths.shape
    by_variable = xp.transpose(paths, (2, 0, 3, 1)).reshape(variables, times, candidates * draws)
    grams = regressions.gram(fits, by_variable[parents], xp.repeat(weight, draws, -1))
    return grams.reshape(candidates, draws, *grams.shape[1:])


_compiled_grams = Programs(_grams)
