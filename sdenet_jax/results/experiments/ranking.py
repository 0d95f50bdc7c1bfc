"""The table of experiments: each row is the one that adds most to those above it."""

import heapq
from collections.abc import Iterator

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from sdenet_jax.results.bands import check_whole
from sdenet_jax.results.experiments.candidates import Request, list_candidates, protocol
from sdenet_jax.results.experiments.evidence import Effort, Evidence, expected_evidence
from sdenet_jax.results.experiments.focus import find_focus
from sdenet_jax.results.experiments.information import Doubts, InformationTable
from sdenet_jax.results.run import Run

THOROUGH = Effort(compiles=True, movers=32, targets=32, draws=64, values=40_000_000)
QUICK = Effort(compiles=False, movers=20, targets=12, draws=16, values=5_000_000)
"""For the report, which must not wait for a compiler."""

_MOST_NAMED = 5
# A link is named if the row teaches this share of what it teaches about its first, and these bits.
_NAMED_SHARE, _NAMED_BITS = 0.2, 0.005


# The matrices are small, and on busy cores BLAS's own threads make them many times slower.
@threadpool_limits.wrap(limits=1, user_api="blas")
def suggest(run: Run, request: Request, count: int, effort: Effort, seed: int) -> pd.DataFrame:
    check_whole(count, "count", 1)
    check_whole(seed, "seed", 0)
    focus = find_focus(run, request.movable, effort.movers, effort.targets)
    candidates = list_candidates(run, request, focus)
    evidence = expected_evidence(run, focus, candidates, request.points, effort, seed)
    row, column = np.nonzero(evidence.counts)
    ends = zip(focus.parents[row, column], focus.targets[row], strict=True)
    links = [(run.sources[source], run.sources[target]) for source, target in ends]

    information = InformationTable(evidence.doubts)
    alone = information(evidence.precision(evidence.grams)).mean(1).sum(-1)
    rows = []
    for index, bits, precision in _greedy(evidence, information, alone, count):
        named = np.argsort(-bits, kind="stable")[:_MOST_NAMED]
        named = named[bits[named] >= max(_NAMED_SHARE * bits.max(initial=0), _NAMED_BITS)]
        doubts = Doubts(*(each[named] for each in evidence.doubts))
        plan = protocol(run, candidates[index], request.points)
        findings = {
            "information": bits.sum(),
            "information_alone": alone[index],
            "links": tuple(links[link] for link in named),
            "chances": tuple(doubts.chance_to_settle(precision[:, named]).mean(0).tolist()),
        }
        rows.append({name: plan[name] for name in ("kind", "node")} | findings | plan)
    return pd.DataFrame(rows)


def _greedy(
    evidence: Evidence, information: InformationTable, alone: np.ndarray, count: int
) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Each choice, the bits that it adds by link, and the (draw, link) precision gained so far.

    An experiment seldom gains from those before it, so only the leader is worked out anew.
    """
    queue = sorted((-bits, index) for index, bits in enumerate(alone.tolist()))
    done, known = np.zeros_like(evidence.grams[0]), 0.0
    for _ in range(min(count, len(queue))):
        while True:
            _, index = heapq.heappop(queue)
            precision = evidence.precision(done + evidence.grams[index])
            added = np.maximum(information(precision).mean(0) - known, 0)
            if not queue or added.sum() >= -queue[0][0]:
                break
            heapq.heappush(queue, (-added.sum(), index))
        done, known = done + evidence.grams[index], known + added
        yield index, added, precision
