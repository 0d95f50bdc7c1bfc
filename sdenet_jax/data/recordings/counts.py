"""What sequencing needs: a warning about raw counts, and pools of single cells."""

from dataclasses import replace

import numpy as np

from sdenet_jax.data.columns.times import Times
from sdenet_jax.data.layouts.table import Table
from sdenet_jax.data.notes import warn
from sdenet_jax.data.recordings.splitting import labelled_rows

_FEWEST_GENES, _UNEQUAL = 10, 1.3
_CELLS_PER_POOL, _FEWEST_POOLS, _MOST_POOLS = 20, 3, 50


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
