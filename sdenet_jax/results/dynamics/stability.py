"""Do small disturbances of the network die away?"""

from typing import Any

import numpy as np

from sdenet_jax.linalg.cascade import cascade
from sdenet_jax.results.bands import check_whole
from sdenet_jax.results.run import Run
from sdenet_jax.results.tables.links import pooled, spread_draws

_LARGEST_UNSPLIT = 60
_LARGEST_DENSE = 300
# Per sampling interval. A node that only accumulates has rate 0, and must not pass by rounding.
_SLOWEST_DECAY = 1e-9


def stability_probability(run: Run, draws: int) -> float:
    check_whole(draws, "draws", 1)
    # The data say nothing about the dynamics of a node that was never left free.
    clamped = set.intersection(*({node for node, _ in e.clamped} for e in run.series.experiments))
    parent, curve = pooled(run.draws.parent), pooled(run.draws.curve)
    verdicts = [
        is_stable(run, draw, clamped, run.responses.slope[parent[draw], curve[draw]])
        for draw in spread_draws(run, draws)
    ]
    return float(np.mean(verdicts))


def is_stable(run: Run, draw: int, clamped: set[int], slope: np.ndarray) -> bool:
    """`slope` is that of each (target, slot)'s curve."""
    nodes, pole = len(run.series.nodes), run.responses.pole
    parent = pooled(run.draws.parent)[draw]
    target, slot = np.nonzero((parent >= 0) & (parent < nodes))
    source = parent[target, slot]
    free = ~np.isin(target, list(clamped))
    target, slot, source = target[free], slot[free], source[free]
    linear = pooled(run.draws.coefficient)[draw, target, slot] * slope[target, slot, None] / pole

    small = nodes * linear.shape[1] <= _LARGEST_UNSPLIT and not clamped
    part = np.zeros(nodes) if small else _loops(nodes, target, source)
    for label in np.unique(np.delete(part, list(clamped))):
        members = np.flatnonzero(part == label)
        inside = (part[target] == label) & (part[source] == label)
        rows, columns = (np.searchsorted(members, ends[inside]) for ends in (target, source))
        if not _decays(len(members), rows, columns, linear[inside]):
            return False
    return True


def _loops(nodes: int, target: np.ndarray, source: np.ndarray) -> np.ndarray:
    """Label the strongly connected parts. Links between them cannot change an eigenvalue."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    graph = coo_array((np.ones(len(target)), (target, source)), shape=(nodes, nodes))
    return connected_components(graph, connection="strong")[1]


def _decays(nodes: int, target: np.ndarray, source: np.ndarray, linear: np.ndarray) -> bool:
    """The state is each node followed by its filters, and time is in units of 1 / pole."""
    terms = linear.shape[1]
    signals, rates = cascade(1.0, terms)
    system = np.kron(np.eye(nodes), rates)
    system[target[:, None] * terms, source[:, None] * terms + np.arange(terms)] = linear @ signals
    eigenvalues = _outermost(system) if len(system) > _LARGEST_DENSE else np.linalg.eigvals(system)
    return bool(np.real(eigenvalues).max() < -_SLOWEST_DECAY)


def _outermost(system: np.ndarray) -> np.ndarray:
    """A few eigenvalues, among which is an unstable one if there is any.

    (1 + s) / (1 − s) takes the stable half-plane to the unit disc, and Arnoldi's method finds the
    eigenvalues of largest modulus.
    """
    from scipy.sparse import csc_array, eye_array
    from scipy.sparse.linalg import LinearOperator, eigs, splu

    start = np.random.default_rng(0).normal(size=len(system))
    try:
        factor = splu(csc_array(eye_array(len(system)) - csc_array(system)))
        operator: Any = LinearOperator
        cayley = operator(system.shape, lambda vector: 2 * factor.solve(vector) - vector)
        options: dict[str, Any] = {"k": 6, "ncv": 40, "tol": 1e-10, "maxiter": 300, "v0": start}
        mapped = np.asarray(eigs(cayley, return_eigenvectors=False, **options))
    except RuntimeError:
        # The factor is singular or the iteration did not settle: be slow rather than guess.
        return np.linalg.eigvals(system)
    return (mapped - 1) / (mapped + 1)
