"""`Posterior`: everything that a fit found, in the user's names and units."""

from __future__ import annotations

from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, final

import numpy as np
import pandas as pd
import xarray as xr

from sdenet_jax.errors import InputError
from sdenet_jax.results import links, netcdf
from sdenet_jax.results.diagnostics import diagnostics
from sdenet_jax.results.run import Run
from sdenet_jax.results.summary import summary
from sdenet_jax.results.tree import from_tree, to_tree

if TYPE_CHECKING:
    import networkx as nx


@final
class Posterior:
    """The result of `fit` or `load`. Intervals and bands hold 90% of the probability."""

    def __init__(self, tree: xr.DataTree) -> None:
        self._tree = tree
        self._run = from_tree(tree)

    @classmethod
    def from_run(cls, run: Run) -> Posterior:
        return cls(to_tree(run))

    @property
    def tree(self) -> xr.DataTree:
        """The draws and the data, laid out as in `posterior.nc`."""
        return self._tree

    @property
    def nodes(self) -> tuple[str, ...]:
        return self._run.series.nodes

    @property
    def inputs(self) -> tuple[str, ...]:
        return self._run.series.inputs

    @property
    def converged(self) -> bool:
        """Did the chains agree on the link probabilities? If not, `warnings` says what to do."""
        return self._run.converged

    @property
    def finished(self) -> bool:
        """False if the run was interrupted."""
        return self._run.finished

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._run.warnings

    @property
    def probability(self) -> pd.DataFrame:
        """Link probabilities between nodes: a row per source, a column per target, diagonal 0."""
        values = self._run.links.probability[:, : len(self.nodes)].T.copy()
        np.fill_diagonal(values, 0)
        return pd.DataFrame(
            values, pd.Index(self.nodes, name="source"), pd.Index(self.nodes, name="target")
        )

    def edges(self) -> pd.DataFrame:
        """Every link from one node to another, most probable first, as in `edges.csv`."""
        return links.from_sources(self._links, self._run, 0, len(self.nodes))

    def input_edges(self) -> pd.DataFrame:
        """Every link from an input or a perturbation to a node, as in `inputs.csv`."""
        first = len(self.nodes)
        return links.from_sources(self._links, self._run, first, first + len(self.inputs))

    def most_probable_topology(self) -> pd.DataFrame:
        """Each target's most visited set of parents, and the share of draws that have it."""
        return links.most_probable_topology(self._run)

    def noise(self) -> pd.DataFrame:
        """Each node's process variance (per unit of time) and measurement variance."""
        tail = (1 - links.INTERVAL) / 2
        columns = {}
        for name in ("process_variance", "measurement_variance"):
            draws = links.pooled(getattr(self._run.draws, name))
            for suffix, level in (("", 0.5), ("_low", tail), ("_high", 1 - tail)):
                columns[name + suffix] = np.quantile(draws, level, axis=0)
        return pd.DataFrame(columns, pd.Index(self.nodes, name="node"))

    def diagnostics(self) -> pd.DataFrame:
        """R-hat and ESS of the log density, the noise variances and the selected links' gains.

        They are NaN for a quantity that never changes, which is no failure.
        """
        return self._diagnostics.copy()

    def summary(self) -> dict[str, Any]:
        """What `summary.json` holds."""
        return summary(self, self._run)

    def to_networkx(self, min_probability: float | None = None) -> nx.DiGraph:
        """Nodes and inputs with the selected links, or with those at least this probable."""
        from sdenet_jax.results.graph import to_networkx

        table = pd.concat([self.edges(), self.input_edges()])
        if min_probability is None:
            kept = table["selected"] == 1
        elif 0 <= min_probability <= 1:
            kept = table["probability"] >= min_probability
        else:
            raise InputError(f"min_probability is {min_probability}. Give a number from 0 to 1.")
        return to_networkx(self.nodes, self.inputs, table.loc[kept])

    def save(self, path: str | PathLike[str]) -> None:
        """Write a netCDF file that `load` and ArviZ open."""
        netcdf.write_tree(self._tree, Path(path))

    @cached_property
    def _links(self) -> pd.DataFrame:
        return links.link_table(self._run)

    @cached_property
    def _diagnostics(self) -> pd.DataFrame:
        return diagnostics(self._run)


def load(path: str | PathLike[str]) -> Posterior:
    """Read a file written by `Posterior.save` or `sdenet fit`."""
    tree = netcdf.read_tree(Path(path))
    try:
        return Posterior(tree)
    except KeyError as error:
        raise InputError(
            f"{path} lacks {error}, so it was changed after it was saved. Use the original file."
        ) from error
