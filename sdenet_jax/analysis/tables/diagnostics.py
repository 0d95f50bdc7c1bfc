"""R-hat and effective sample sizes of the kept draws."""

from functools import partial
from typing import Any

import jax
import numpy as np
import pandas as pd
from scipy.special import ndtri

from sdenet_jax.analysis.draws import occurrences, pooled
from sdenet_jax.analysis.run import Run
from sdenet_jax.runtime.programs import Programs

# Quantities go through in blocks of one width, so that one compiled program serves any network.
_BLOCK = 64
_FEWEST_DRAWS = 8
"""Each chain is split in two, and the ESS needs two pairs of lags from a half."""
_LARGEST_RHAT = 1000.0
"""Chains that each stand still, apart, have an infinite R-hat, which JSON could not report."""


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
    """blackjax's `rhat` and `ess_bulk`, ranked outside JAX to save a second of compiling."""
    half = values.shape[1] // 2
    split = np.concatenate([values[:, :half], values[:, half : 2 * half]])
    folded = np.abs(split - np.median(split, axis=(0, 1)))
    with jax.enable_x64(True):
        scores = _normal_scores(split), _normal_scores(folded)
        bulk, tail, ess = np.array(_of_scores(*scores))
    return np.array([np.minimum(np.fmax(bulk, tail), _LARGEST_RHAT), ess])


def _normal_scores(values: np.ndarray) -> np.ndarray:
    ranks = pd.DataFrame(pooled(values)).rank().to_numpy()
    return ndtri((ranks - 3 / 8) / (len(ranks) + 1 / 4)).reshape(values.shape)


@partial(Programs, is_brief=True)
def _of_scores(scores: Any, folded_scores: Any) -> tuple[Any, Any, Any]:
    from blackjax.diagnostics import effective_sample_size, potential_scale_reduction

    return (
        potential_scale_reduction(scores),
        potential_scale_reduction(folded_scores),
        effective_sample_size(scores),
    )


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
