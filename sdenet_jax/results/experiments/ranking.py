"""The table of experiments: each row is the one that adds most to those above it."""

import heapq
import math
from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from sdenet_jax.results.bands import check_whole
from sdenet_jax.results.draws import occurrences, spread_draws
from sdenet_jax.results.dynamics.local import at_typical_levels
from sdenet_jax.results.dynamics.system import Array
from sdenet_jax.results.experiments import outcomes, regressions
from sdenet_jax.results.experiments.candidates import (
    Candidate,
    Focus,
    Request,
    find_focus,
    list_candidates,
    protocol,
)
from sdenet_jax.results.experiments.information import (
    InformationTable,
    UncertainLinks,
    added_precision,
)
from sdenet_jax.results.experiments.levels import TimeGrid, simulated_intervals
from sdenet_jax.results.run import Run
from sdenet_jax.runtime.programs import Programs

_FEWEST_STEPS, _MOST_STEPS = 3, 12
"""Per interval. Between these bounds on error and cost, the fastest decay sets them."""
_FEWEST_DRAWS = 2
"""So that a ranking never rests on one network."""
_MOST_NAMED = 5
"""Links in a row, which has to stay readable."""
# A link is named if the row teaches this share of what it teaches about its first, and these bits.
_NAMED_SHARE, _NAMED_BITS = 0.2, 0.005


class Budget(NamedTuple):
    """Bounds on the work."""

    compiles: bool
    """JAX is the faster once it has compiled, but NumPy ends a small job before that."""
    subjects: int
    targets: int
    draws: int
    values: int
    """Of all simulated paths together. Fewer draws are used if need be."""


THOROUGH = Budget(compiles=True, subjects=32, targets=32, draws=64, values=40_000_000)
"""For `suggest`, which should answer in seconds whatever the network's size."""
QUICK = Budget(compiles=False, subjects=20, targets=12, draws=16, values=5_000_000)
"""For the report, which must not wait for a compiler."""


class Precisions(NamedTuple):
    """What each candidate experiment would add to the regressions."""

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


# The matrices are small, and on busy cores BLAS's own threads make them many times slower.
@threadpool_limits.wrap(limits=1, user_api="blas")
def suggest(run: Run, request: Request, count: int, budget: Budget, seed: int) -> pd.DataFrame:
    check_whole(count, "count", 1)
    check_whole(seed, "seed", 0)
    run = at_typical_levels(run)
    focus = find_focus(run, request.movable, budget.subjects, budget.targets)
    candidates = list_candidates(run, request, focus)
    precisions = expected_precisions(run, focus, candidates, request.points, budget, seed)
    row, column = np.nonzero(precisions.counts)
    ends = zip(focus.parents[row, column], focus.targets[row], strict=True)
    links = [(run.sources[source], run.sources[target]) for source, target in ends]

    information = InformationTable(precisions.uncertain)
    alone = information(precisions.precision(precisions.grams)).mean(1).sum(-1)
    rows = []
    for index, bits, precision in _greedy(precisions, information, alone, count):
        named = np.argsort(-bits, kind="stable")[:_MOST_NAMED]
        named = named[bits[named] >= max(_NAMED_SHARE * bits.max(initial=0), _NAMED_BITS)]
        uncertain = UncertainLinks(*(each[named] for each in precisions.uncertain))
        plan = protocol(run, candidates[index], request.points)
        findings = {
            "information": bits.sum(),
            "information_alone": alone[index],
            "links": tuple(links[link] for link in named),
            "chances": tuple(uncertain.chance_to_settle(precision[:, named]).mean(0).tolist()),
        }
        rows.append({name: plan[name] for name in ("kind", "node")} | findings | plan)
    return pd.DataFrame(rows)


def _greedy(
    precisions: Precisions, information: InformationTable, alone: np.ndarray, count: int
) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Each choice, the bits that it adds by link, and the (draw, link) precision gained so far.

    An experiment seldom gains from those before it, so only the leader is worked out anew.
    """
    queue = sorted((-bits, index) for index, bits in enumerate(alone.tolist()))
    done, known = np.zeros_like(precisions.grams[0]), 0.0
    for _ in range(min(count, len(queue))):
        while True:
            _, index = heapq.heappop(queue)
            precision = precisions.precision(done + precisions.grams[index])
            added = np.maximum(information(precision).mean(0) - known, 0)
            if not queue or added.sum() >= -queue[0][0]:
                break
            heapq.heappush(queue, (-added.sum(), index))
        done, known = done + precisions.grams[index], known + added
        yield index, added, precision
