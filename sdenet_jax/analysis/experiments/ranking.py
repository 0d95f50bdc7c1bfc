"""The table of experiments: each row is the one that adds most to those above it."""

import heapq
import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from sdenet_jax.analysis.bands import check_whole
from sdenet_jax.analysis.draws import occurrences, spread_draws
from sdenet_jax.analysis.dynamics.local import at_typical_levels
from sdenet_jax.analysis.experiments.candidates import (
    Request,
    find_focus,
    list_candidates,
    protocol,
)
from sdenet_jax.analysis.experiments.information import UncertainLinks, added_precision
from sdenet_jax.analysis.experiments.outcomes import TimeGrid, simulate
from sdenet_jax.analysis.experiments.regressions import Regressions
from sdenet_jax.analysis.run import Run


class Budget(NamedTuple):
    """Bounds on the work."""

    subjects: int
    targets: int
    draws: int
    values: int
    """Of all simulated paths together. Fewer draws are used if need be."""


THOROUGH = Budget(subjects=32, targets=32, draws=64, values=40_000_000)
"""For `suggest`, which should answer in seconds whatever the network's size."""
QUICK = Budget(subjects=20, targets=12, draws=16, values=5_000_000)
"""For the report, for which every fit waits."""


# The matrices are small, and on busy cores BLAS's own threads make them many times slower.
@threadpool_limits.wrap(limits=1, user_api="blas")
def suggest(run: Run, request: Request, count: int, budget: Budget, seed: int) -> pd.DataFrame:
    check_whole(count, "count", 1)
    check_whole(seed, "seed", 0)
    run = at_typical_levels(run)
    focus = find_focus(run, request.movable, budget.subjects, budget.targets)
    candidates = list_candidates(run, request, focus)
    regressions = Regressions(run, focus)
    # Between these bounds on error and cost, the fastest decay sets the steps in an interval.
    steps = min(max(math.ceil(regressions.decay.max()), 3), 12)
    # The cost grows with the intervals' square. A long experiment goes on as in the second half.
    grid = TimeGrid(steps, min(request.points - 1, 24))
    repeats, half = np.ones((grid.intervals, 1)), grid.intervals // 2
    repeats[half:] += (request.points - 1 - grid.intervals) / (grid.intervals - half)

    followed = np.unique(np.concatenate([focus.subjects, focus.targets, focus.parents.ravel()]))
    per_draw = len(candidates) * len(grid.times) * (focus.parents.size + 4 * len(followed))
    draws = spread_draws(run, min(max(budget.values // per_draw, 2), budget.draws))
    nodes = followed[followed < len(run.series.nodes)]
    # Their other parents in these draws are taken to stand still.
    variables = np.union1d(followed, occurrences(run, draws, nodes).source)
    paths, is_free = simulate(run, candidates, draws, nodes, variables, grid, seed)
    paths = paths.transpose(2, 0, 3, 1).reshape(len(variables), len(paths), -1)
    weight = is_free[variables.searchsorted(focus.targets), None].repeat(len(draws), -1) * repeats
    grams = regressions.gram(grid, paths[variables.searchsorted(focus.parents)], weight)
    grams = grams.reshape(len(candidates), len(draws), *grams.shape[1:])

    # The links to learn about, as positions among the targets and their parents.
    at = np.nonzero(focus.in_doubt & regressions.coefficient.any(-1))
    source, target = focus.parents[at], focus.targets[at[0]]
    probability = run.links.probability[target, source].astype(float)
    links = UncertainLinks(probability, regressions.mean[at], regressions.variance[at])
    present, information = regressions.present_precision(steps), links.tabulated_information()
    alone = information(added_precision(present, grams)[..., *at]).mean(1).sum(-1)

    # An experiment seldom gains from those before it, so only the leader is worked out anew.
    queue = sorted((-bits, index) for index, bits in enumerate(alone.tolist()))
    rows, done, known = [], 0.0, 0.0
    while queue and len(rows) < count:
        _, index = heapq.heappop(queue)
        precision = added_precision(present, done + grams[index])[..., *at]
        bits = np.maximum(information(precision).mean(0) - known, 0)
        if queue and bits.sum() < -queue[0][0]:
            heapq.heappush(queue, (-bits.sum(), index))
            continue
        done, known = done + grams[index], known + bits
        # A row names up to five links, if it teaches about each a fifth of the most.
        named = np.argsort(-bits, kind="stable")[:5]
        named = named[bits[named] >= max(0.2 * bits.max(initial=0), 0.005)]
        chances = UncertainLinks(*(x[named] for x in links)).chance_to_settle(precision[:, named])
        plan = protocol(run, candidates[index], request.points)
        findings = {
            "information": bits.sum(),
            "information_alone": alone[index],
            "links": tuple((run.sources[source[k]], run.sources[target[k]]) for k in named),
            "chances": tuple(chances.mean(0).tolist()),
        }
        rows.append({name: plan[name] for name in ("kind", "node")} | findings | plan)
    return pd.DataFrame(rows)
