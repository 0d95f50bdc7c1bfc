"""R-hat and effective sample sizes of the kept draws."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from sdenet_jax.results.links import occurrences
from sdenet_jax.results.run import Run

# Quantities go through in blocks of one width, so that one compiled program serves any network.
_BLOCK = 64
_FEWEST_DRAWS = 8


def diagnostics(run: Run) -> pd.DataFrame:
    """A row each for the log density, the noise variances and the selected links' gains."""
    draws, nodes = run.draws, run.series.nodes
    targets, sources, gains = _selected_gains(run)
    labels = [
        ("log_density", "", ""),
        *(("process_variance", "", node) for node in nodes),
        *(("measurement_variance", "", node) for node in nodes),
        *(("gain", run.sources[j], nodes[r]) for r, j in zip(targets, sources, strict=True)),
    ]
    values = np.concatenate(
        [draws.log_density[..., None], draws.process_variance, draws.measurement_variance, gains],
        axis=-1,
    )
    rhat, ess = rhat_and_ess(values)
    table = pd.DataFrame(labels, columns=["quantity", "source", "target"])
    return table.assign(rhat=rhat, ess=ess)


def rhat_and_ess(values: np.ndarray) -> np.ndarray:
    """Rank-normalised split R-hat and bulk ESS of (chain, draw, quantity) values.

    Both are NaN for a quantity that never changes, and when there are too few draws to tell.
    """
    result = np.full((2, values.shape[-1]), np.nan)
    if values.shape[1] < _FEWEST_DRAWS:
        return result
    varying = np.flatnonzero((values != values[:1, :1]).any(axis=(0, 1)))
    for start in range(0, len(varying), _BLOCK):
        block = varying[start : start + _BLOCK]
        result[:, block] = _measure(values[..., np.resize(block, _BLOCK)])[:, : len(block)]
    return result


def _measure(values: np.ndarray) -> np.ndarray:
    import jax

    with jax.enable_x64(True):
        return np.array(_compiled()(values.astype(np.float64)))


@cache
def _compiled() -> Callable[[np.ndarray], Any]:
    import jax
    from blackjax import diagnostics as blackjax

    return jax.jit(lambda values: (blackjax.rhat(values), blackjax.ess_bulk(values)))


def _selected_gains(run: Run) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Targets, sources and (chain, draw, link) gains, which are 0 in a draw without the link."""
    selected = run.links.selected & ~np.eye(*run.links.selected.shape, dtype=bool)
    targets, sources = np.nonzero(selected)
    column = np.full(selected.shape, -1)
    column[targets, sources] = np.arange(len(targets))
    found = occurrences(run)
    columns = column[found.target, found.source]
    kept = columns >= 0
    gains = np.zeros((run.draws.log_density.size, len(targets)))
    gains[found.draw[kept], columns[kept]] = found.gain[kept]
    return targets, sources, gains.reshape(*run.draws.log_density.shape, len(targets))
