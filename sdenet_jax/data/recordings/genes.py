"""For sequencing: a warning of raw counts, pools of cells, and the genes that change most."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sdenet_jax.data.columns.column import Floats
from sdenet_jax.data.columns.times import Times
from sdenet_jax.data.layouts.table import Table
from sdenet_jax.data.limits import MAX_VARIABLES
from sdenet_jax.data.notes import warn
from sdenet_jax.data.recordings.splitting import labelled_rows
from sdenet_jax.data.recordings.variables import without
from sdenet_jax.data.series import TimeSeries

_FEWEST_GENES, _UNEQUAL = 10, 1.3
_CELLS_PER_POOL, _FEWEST_POOLS, _MOST_POOLS = 20, 3, 50
_REPLICATE = re.compile(r"(\d+|(?<![^\W_])[a-z])$", re.I)
_NEIGHBOURS = 201


def note_library_sizes(genes: list[np.ndarray], source: str) -> None:
    if len(genes) < _FEWEST_GENES or any(((gene % 1 > 0) | (gene < 0)).any() for gene in genes):
        return
    totals = sum((np.fmax(gene, 0) for gene in genes), np.zeros(len(genes[0])))
    if totals.max() > _UNEQUAL * totals.min():
        warn(
            f"{source} seems to hold raw counts, with library sizes from {totals.min():,.0f} to "
            f"{totals.max():,.0f}. That moves all genes together and makes false links. Normalise "
            "them first, as with DESeq2's size factors or counts per million."
        )


def pooled(
    table: Table, times: Times, genes: list[np.ndarray]
) -> tuple[Table, Times, list[np.ndarray]]:
    """Average neighbours in time, in pools of equal size within each experiment."""
    pool = np.zeros(len(times.values), np.intp)
    for k, rows in enumerate(labelled_rows(table).values()):
        own = times.values[rows]
        distinct, number = np.unique(own, return_inverse=True)
        if len(distinct) > min(_MOST_POOLS, len(rows) / 2):
            pools = np.clip(len(rows) // _CELLS_PER_POOL, _FEWEST_POOLS, _MOST_POOLS)
            number = np.searchsorted(np.sort(own), own) * pools // len(rows)
        pool[rows] = k * _MOST_POOLS + number
    _, first, pool = np.unique(pool, return_index=True, return_inverse=True)

    def means(values: np.ndarray) -> np.ndarray:
        seen = ~np.isnan(values)
        with np.errstate(invalid="ignore"):
            return np.bincount(pool, np.where(seen, values, 0)) / np.bincount(pool, seen)

    warn(
        f"{table.source}: {len(pool):,} cells were put in order of time and averaged in "
        f"{len(first)} pools of about {len(pool) / len(first):.0f}, each at its mean time."
    )
    return table.take(first), replace(times, values=means(times.values)), list(map(means, genes))


def with_top(series: TimeSeries, top: int | None) -> TimeSeries:
    """The `top` nodes, in their own order, and any that were knocked out."""
    count = len(series.nodes)
    if top is None and count > MAX_VARIABLES:
        warn(f"{count:,} variables are too many to fit. Give --top 50, or so.")
    if top is None or top >= count:
        return series
    scores, noise = _scores(series)
    kept = {*np.argsort(-scores, kind="stable")[:top].tolist()}
    kept |= {node for experiment in series.experiments for node, _ in experiment.clamped}
    dropped = [name for i, name in enumerate(series.nodes) if i not in kept]
    warn(
        f"--top kept the {top} of {count:,} variables that change most beyond {noise}. Any of the "
        "others may be a hidden cause."
    )
    return replace(without(series, set(dropped)), left_out=(*series.left_out, *dropped))


def _deviations(values: Floats, groups: NDArray) -> tuple[Floats, Floats]:
    """From the mean of each group of rows, and their degrees of freedom per column."""
    grouped = pd.DataFrame(values).groupby(groups)
    freedom = np.maximum(np.asarray(grouped.count()) - 1, 0).sum(axis=0)
    return values - np.asarray(grouped.transform("mean")), freedom


def _scores(series: TimeSeries) -> tuple[Floats, str]:
    """The variance within experiments over that of the noise: nearly a moderated F statistic."""
    experiments, values, owner = series.experiments, series.stacked(), series.owner
    if (values > 0).any() and not (values < 0).any():
        # Amounts change by factors. The offset keeps those near zero from doing so wildly.
        values = np.log1p(values / np.quantile(values[values > 0], 0.1))
    # Experiments whose names differ only in a last number or letter are replicates.
    _, condition = np.unique([_REPLICATE.sub("", e.name) for e in experiments], return_inverse=True)
    points = np.column_stack([condition[owner], series.stacked("times")])
    changes, freedom = _deviations(values, owner)
    total = np.nansum(changes**2, axis=0) / np.maximum(freedom, 1)
    scatter, spare = _deviations(changes, np.unique(points, axis=0, return_inverse=True)[1].ravel())
    spare -= len(experiments) - condition.max() - 1
    kind = "their replicates' noise"
    if np.median(spare) < 2:
        # Successive differences overlap, which costs a third of their degrees of freedom.
        scatter = np.diff(values, axis=0)[np.diff(owner) == 0] / np.sqrt(3)
        spare = (~np.isnan(scatter)).sum(axis=0) * 2 / 3
        kind = "their jitter, as there are no replicates"
    noise = np.nansum(scatter**2, axis=0) / np.maximum(spare, 1)
    counts = (~np.isnan(values)).sum(axis=0)
    level = np.nansum(values, axis=0) / np.maximum(counts, 1)
    noise = _moderated(np.where(noise > 1e-20 * total, noise, np.nan), level, np.median(spare))
    varies = total > (1e-14 * level) ** 2
    return np.where(varies & (counts >= 3), total / noise, -1), kind


def _moderated(noise: Floats, level: Floats, freedom: float) -> Floats:
    """Shrink towards the variables of like level, as far as chance explains the differences.

    Among thousands of genes, some have replicates that agree by luck.
    """
    from scipy.special import polygamma

    logs = pd.Series(np.log(noise)).iloc[np.argsort(level)]
    trend = logs.rolling(_NEIGHBOURS, min_periods=1, center=True).median()
    chance = float(polygamma(1, max(freedom, 1) / 2))
    own_share = 1 - chance / np.fmax(np.float64((logs - trend).var()), chance)
    return np.exp((trend + own_share * (logs - trend).fillna(0)).fillna(0).sort_index().to_numpy())
