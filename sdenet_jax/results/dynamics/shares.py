"""The decomposition of each node's forecast variance by where the noise came in."""

from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.integrate import newton_cotes

from sdenet_jax.model.components.causes import DRIVERS
from sdenet_jax.results.bands import band, check_size
from sdenet_jax.results.dynamics.linear import Linear, stepper
from sdenet_jax.results.dynamics.stability import free_nodes
from sdenet_jax.results.run import Run
from sdenet_jax.results.words import unlike

OTHER = "other causes"
_PANELS, _FIRST = 8, 1 / 8
"""The quadrature's panels in each doubling of the time, which start from so many intervals."""
_LIKE_A_NODE, _LIKE_A_CAUSE = 0.95, 0.5
"""The least squared cosine between a driver's reach and that of what it counts for."""
_BOOLE = newton_cotes(4)[0]


def variance_shares(run: Run, system: Linear, times: np.ndarray, interval: float) -> pd.DataFrame:
    """A `share` is the mean over the draws, so that those of one target and time add up to 1."""
    free, causes = free_nodes(run), {}
    if (found := run.causes) is not None:
        every = zip(found.name, found.kind, found.gain[0], strict=True)
        causes = {name: gain for name, kind, gain in every if kind in ("driver", "shocks")}
    targets = [run.series.nodes[node] for node in free]
    sources = targets + [unlike(name, run.sources) for name in causes]
    check_size((system.draw[-1] + 1) * len(times) * len(targets) * (len(sources) + DRIVERS))
    variance = _variances(system, free, len(run.sources), times * run.responses.pole)
    if run.disturbances is not None:
        sources.append(unlike(OTHER, run.sources))
        patterns = np.reshape([gain[free] for gain in causes.values()], (-1, len(free)))
        patterns = patterns / run.responses.span[free]
        owner = np.eye(len(sources))[_owners(system, free, len(run.sources), patterns)]
        own, driven = np.split(variance, [len(free)], -1)
        variance = driven @ owner[:, None]
        variance[..., : len(free)] += own
    with np.errstate(invalid="ignore"):  # A node without noise has no shares.
        shares = np.moveaxis(variance / variance.sum(-1, keepdims=True), 1, -1)
    columns = band(shares, interval, "share") | {"share": shares.mean(0)}
    index = pd.MultiIndex.from_product(
        [targets, sources, times], names=["target", "source", "time"]
    )
    return pd.DataFrame({name: x.ravel() for name, x in columns.items()}, index).reset_index()


def _variances(
    system: Linear, free: np.ndarray, first_driver: int, times: np.ndarray
) -> np.ndarray:
    """(draw, time, node, noise): the integral of each squared response to each noise, up to then.

    At time 0 it is the integrand, so that the shares there are their limits.
    """
    is_node = system.is_level(free)
    is_noise = is_node | (system.variable >= first_driver)
    draws = system.draw[-1] + 1
    found = np.zeros((draws, len(times), len(free), is_noise.sum() // draws))
    doublings = _FIRST * 2.0 ** np.arange(np.log2(max(times[-1] / _FIRST, 1)))
    ends = np.union1d(np.append(doublings, 0), times)
    for members, drift in system.blocks(np.where(system.downstream(is_noise), system.draw, -1)):
        block, step = np.arange(len(members))[:, None], stepper(drift)
        rows, columns = (
            x[members].nonzero()[1].reshape(len(block), -1) for x in (is_node, is_noise)
        )
        state = np.zeros((*members.shape, columns.shape[1]))
        state[block, columns, np.arange(columns.shape[1])] = system.noise[members[block, columns]]
        square, total, draw = state[block, rows] ** 2, 0, system.draw[members[:, 0]]
        found[draw, 0] = square
        for start, end in pairwise(ends):
            panels = 2 ** int(np.ceil(np.log2(max(_PANELS * (end - start) / max(start, 1), 1))))
            gap = (end - start) / panels / 4
            for _ in range(panels):
                total += gap * _BOOLE[0] * square
                for weight in _BOOLE[1:]:
                    state = step(state, gap)
                    square = state[block, rows] ** 2
                    total += gap * weight * square
            if end in times:
                found[draw, times.searchsorted(end)] = total
    return found


def _owners(
    system: Linear, free: np.ndarray, first_driver: int, patterns: np.ndarray
) -> np.ndarray:
    """(draw, driver): the node or the cause whose reach is most like the driver's, or else −1.

    Drivers are interchangeable between draws, and one that reaches a single node is that node's
    own coloured noise. `patterns` are the (cause, node) gains of the causes that were found.
    """
    is_node = system.is_level(free)
    noise = system.noise[is_node].reshape(-1, 1, len(free)) + 1e-12
    loading = system.drift[is_node] @ (
        system.variable[:, None] == first_driver + np.arange(DRIVERS)
    )
    reach = loading.reshape(-1, len(free), DRIVERS).mT / noise
    known = np.hstack([np.tile(np.eye(len(free)), (len(noise), 1, 1)), patterns / noise])
    likeness = (reach @ known.mT) ** 2 / (known**2).sum(-1)[:, None]
    least = np.repeat([_LIKE_A_NODE, _LIKE_A_CAUSE], [len(free), len(patterns)])
    likeness *= likeness >= least * (reach**2).sum(-1, keepdims=True)
    return np.where(likeness.any(-1), likeness.argmax(-1), -1)
