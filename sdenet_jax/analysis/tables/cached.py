"""A run's tables, each worked out once, for `Posterior`, its summary and its report."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from sdenet_jax.analysis.bands import INTERVAL, band
from sdenet_jax.analysis.draws import pooled
from sdenet_jax.analysis.dynamics.local import absorbed_inputs
from sdenet_jax.analysis.run import Run
from sdenet_jax.analysis.scores.evaluation import Evaluation
from sdenet_jax.analysis.tables import people
from sdenet_jax.analysis.tables.diagnostics import diagnostics
from sdenet_jax.analysis.tables.links import LinkTable
from sdenet_jax.core.panel import is_panel
from sdenet_jax.errors import InputError

BLOCK = 1_000_000
"""Rows of the table of links that are made at once."""


@dataclass(frozen=True)
class Tables:
    run: Run

    def leading_edges(self) -> pd.DataFrame:
        """All up to 1,000 nodes. Beyond that, it leaves out only links with hardly any chance."""
        return self.links.rows(0, BLOCK)

    def all_edges(self) -> pd.DataFrame:
        """The leading edges and those of the inputs, most probable first."""
        inputs = self.input_edges()
        inputs = inputs.loc[~inputs["source"].isin(absorbed_inputs(self.run))]
        table = pd.concat([self.leading_edges(), inputs])
        return table.sort_values("probability", ascending=False, kind="stable", ignore_index=True)

    def edge_blocks(self) -> Iterator[pd.DataFrame]:
        for first in range(0, max(len(self.links), 1), BLOCK):
            yield self.links.rows(first, first + BLOCK)

    def input_edges(self) -> pd.DataFrame:
        return self._input_links.rows()

    def noise(self) -> pd.DataFrame:
        columns = {}
        for name in ("process_variance", "measurement_variance"):
            columns |= band(pooled(getattr(self.run.draws, name)), INTERVAL, name)
        return pd.DataFrame(columns, pd.Index(self.run.series.nodes, name="node"))

    @cached_property
    def networks(self) -> dict[str, pd.DataFrame]:
        """Those that a panel has beside its links, by the names of their files."""
        run, found = self.run, {}
        if is_panel(run.series) and len(run.series.nodes) > 1:
            with suppress(InputError):
                found["contemporaneous"] = people.contemporaneous(run, None, INTERVAL)
            with suppress(InputError):
                found["level_correlations"] = people.level_correlations(run, INTERVAL)
            with suppress(InputError):
                found["individual"] = people.individual(run, self.leading_edges(), INTERVAL)
        return found

    @cached_property
    def held_out(self) -> Evaluation | None:
        return self.run.held_out and Evaluation(self.run, self.run.held_out)

    @cached_property
    def links(self) -> LinkTable:
        """Those between nodes."""
        return LinkTable(self.run, 0, len(self.run.series.nodes))

    @cached_property
    def _input_links(self) -> LinkTable:
        nodes = len(self.run.series.nodes)
        return LinkTable(self.run, nodes, nodes + len(self.run.series.inputs))

    @cached_property
    def diagnostics(self) -> pd.DataFrame:
        return diagnostics(self.run)
