"""Which link probabilities a longer run may move, and what that means for the rest."""

from typing import Any, Literal, NamedTuple

import numpy as np

from sdenet_jax.analysis.run import Run
from sdenet_jax.analysis.words import counted

TOLERANCE = 0.05
"""The largest acceptable Monte Carlo error of a link's probability."""
# Chains start alike, so they agree by default until they have had time to part.
_SWEEPS_TO_PART, _COLLAPSED_SWEEPS_TO_PART = 300, 175
# A few: one pair of rivals, or this share of the links that are at least this probable.
RIVALS, _FEW_SHARE, _PLAUSIBLE = 2, 1 / 3, 0.2
_MOST_LISTED = 100
"""In `summary.json`, which has to stay small. `edges.csv` marks them all."""
_ROUGH_ERROR = 2 * TOLERANCE
"""A probable link can still be told from an improbable one."""

State = Literal["converged", "few unsettled", "rough", "unreliable"]


class Convergence(NamedTuple):
    state: State
    links: list[tuple[str, str]]
    """The unsettled (source, target) pairs of nodes, the worst first."""
    others: int
    """How many other links between nodes were candidates."""
    largest_error: float
    selected: tuple[int, int] | None = None
    """How many selected links have settled, and of how many. None if the run cannot tell."""

    @property
    def why_usable(self) -> str:
        """Why a rough result is still of use."""
        if self.largest_error <= _ROUGH_ERROR:
            return f"no probability's Monte Carlo error is above {_ROUGH_ERROR}"
        return "every chain picks the same links"

    @property
    def sentence(self) -> str:
        if self.state == "few unsettled":
            verb = "is" if len(self.links) == 1 else "are"
            return (
                f"{counted(len(self.links), 'link')} {verb} unsettled, and the probabilities of "
                f"the other {self.others:,} stand."
            )
        return {
            "converged": "The chains agree.",
            "rough": f"The result has not converged, but {self.why_usable}.{self.settled_count}",
            "unreliable": f"The result has not converged.{self.settled_count}",
        }[self.state]

    @property
    def settled_count(self) -> str:
        """A sentence to add to another, or nothing."""
        settled, selected = self.selected or (0, 0)
        if not settled:
            return ""
        verb = "has" if settled == 1 else "have"
        return f" Of {counted(selected, 'selected link')}, {settled:,} {verb} settled."


def convergence(run: Run) -> Convergence:
    nodes = run.series.nodes
    between = run.links.allowed[:, : len(nodes)] & ~np.eye(len(nodes), dtype=bool)
    error = run.links.monte_carlo_error[:, : len(nodes)]
    target, source = np.nonzero(between & (error > TOLERANCE))
    order = np.argsort(-error[target, source], kind="stable")
    links = [(nodes[j], nodes[r]) for j, r in zip(source[order], target[order], strict=True)]
    others = int(between.sum()) - len(links)
    is_plausible = (run.links.probability[:, : len(nodes)] >= _PLAUSIBLE) | (error > TOLERANCE)
    few = min(max(RIVALS, _FEW_SHARE * (between & is_plausible).sum()), others - 1)
    largest = float(error[between].max(initial=0))
    is_selected = between & run.links.selected[:, : len(nodes)]
    counts = int((is_selected & (error <= TOLERANCE)).sum()), int(is_selected.sum())
    state = _state(run, 0 < len(links) <= few, largest)
    return Convergence(state, links, others, largest, counts if _can_tell(run) else None)


def _can_tell(run: Run) -> bool:
    chains, draws = run.draws.log_density.shape
    is_collapsed = run.settings.get("sampler") == "collapsed"
    enough = _COLLAPSED_SWEEPS_TO_PART if is_collapsed else _SWEEPS_TO_PART
    return run.finished and chains > 1 and (run.settings.get("sweeps") or draws) >= enough


def _state(run: Run, are_few: bool, largest_error: float) -> State:
    if run.finished and run.converged:
        return "converged"
    if not _can_tell(run):
        return "unreliable"
    if are_few:
        return "few unsettled"
    picks = run.links.chain_probability[:, :, : len(run.series.nodes)] > 0.5
    return "rough" if largest_error <= _ROUGH_ERROR or (picks == picks[0]).all() else "unreliable"


def as_summary(run: Run) -> dict[str, Any]:
    found = convergence(run)
    return {
        "state": found.state,
        "verdict": found.sentence,
        "unsettled": len(found.links),
        "unsettled_links": [{"source": s, "target": t} for s, t in found.links[:_MOST_LISTED]],
    }
