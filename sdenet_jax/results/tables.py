"""A run's tables, each worked out once, for `Posterior`, its summary and its report."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from sdenet_jax.results import links
from sdenet_jax.results.bands import INTERVAL, band
from sdenet_jax.results.diagnostics import diagnostics
from sdenet_jax.results.run import Run


@dataclass(frozen=True)
class Tables:
    run: Run

    def edges(self) -> pd.DataFrame:
        return links.from_sources(self._links, self.run, 0, len(self.run.series.nodes))

    def input_edges(self) -> pd.DataFrame:
        first, inputs = len(self.run.series.nodes), len(self.run.series.inputs)
        return links.from_sources(self._links, self.run, first, first + inputs)

    def noise(self) -> pd.DataFrame:
        columns = {}
        for name in ("process_variance", "measurement_variance"):
            columns |= band(links.pooled(getattr(self.run.draws, name)), INTERVAL, name)
        return pd.DataFrame(columns, pd.Index(self.run.series.nodes, name="node"))

    def diagnostics(self) -> pd.DataFrame:
        return self._diagnostics.copy()

    @cached_property
    def _links(self) -> pd.DataFrame:
        return links.link_table(self.run)

    @cached_property
    def _diagnostics(self) -> pd.DataFrame:
        return diagnostics(self.run)
