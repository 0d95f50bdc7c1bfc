"""Tables of how the experiments and the groups differ."""

from typing import Any

import numpy as np
import pandas as pd

from sdenet_jax.analysis.bands import INTERVAL, normal_band, quantile_levels
from sdenet_jax.analysis.draws import occurrences, spread_draws
from sdenet_jax.analysis.dynamics.local import at_typical_levels, in_group
from sdenet_jax.analysis.paths import known_inputs, measured_band
from sdenet_jax.analysis.run import Run
from sdenet_jax.analysis.tables.unsettled import TOLERANCE
from sdenet_jax.analysis.words import counted
from sdenet_jax.errors import InputError

_MOST_GAINS = 20_000_000
"""Of draws times pairs. Only a network of hundreds of nodes has to leave draws out."""


def baselines(run: Run, interval: float) -> pd.DataFrame:
    if (own := run.baselines) is None:
        raise InputError(
            "This fit's experiments share their levels. Fit several with --baselines experiment."
        )
    first, names = (
        np.unique(run.series.person_index, True)[1],
        (run.series.people, run.series.nodes),
    )
    level = at_typical_levels(run).trajectories.mean.mean(1) + own.offset[first, : len(names[1])]
    bands = normal_band(level.ravel(), own.error[first].ravel(), interval, "level")
    index = pd.MultiIndex.from_product(names, names=["experiment", "node"])
    return pd.DataFrame(measured_band(run, bands), index).reset_index()


def differences(run: Run, self_links: bool = False) -> pd.DataFrame:
    """A group's gain is averaged over the uncertain network, so it is 0 if there is no link."""
    if (found := run.differences) is None:
        raise InputError("This fit has no groups. Fit again with --groups COLUMN.")
    nodes, groups = len(run.series.nodes), np.array(run.series.groups, dtype=object)
    names = np.array(run.series.nodes + run.series.inputs, dtype=object)
    is_row = np.tile(np.isin(range(len(names)), [*range(nodes), *known_inputs(run)]), (nodes, 1))
    np.fill_diagonal(is_row, self_links)
    target, source = np.nonzero(is_row)
    probability, error = found.probability[target, source], found.monte_carlo_error[target, source]
    is_seen = found.is_seen[:, target, source]
    columns = {
        "source": names[source],
        "target": names[target],
        "probability": probability,
        "selected": (probability > 0.5).astype(int),
        "mc_error": error,
        "unsettled": (error > TOLERANCE).astype(int),
        "unknown_in": [", ".join(groups[~each]) for each in is_seen.T],
    }
    chosen, bands = spread_draws(run, max(_MOST_GAINS // is_row.size, 20)), {}
    for group, name in enumerate(groups):
        links = occurrences(in_group(run, group), chosen)
        gains = np.zeros((len(chosen), *found.probability.shape))
        np.add.at(gains, (links.draw, links.target, links.source), links.gain)
        band = np.quantile(gains[:, target, source], quantile_levels(INTERVAL), axis=0)
        columns[f"gain_{name}"], bands[f"low_{name}"], bands[f"high_{name}"] = np.where(
            is_seen[group], band, np.nan
        )
    table = pd.DataFrame(columns | bands).astype({"source": "str", "target": "str"})
    return table.sort_values("probability", ascending=False, kind="stable", ignore_index=True)


def as_summary(run: Run) -> dict[str, Any]:
    table = differences(run)
    differing = table.loc[table["selected"] == 1, ["source", "target", "probability"]]
    unknown = len(table.loc[table["unknown_in"] != ""])
    verdict = (
        f"{counted(len(differing), 'link')} probably "
        f"{'differs' if len(differing) == 1 else 'differ'} between the groups."
        if len(differing)
        else "No link probably differs between the groups. A small difference would look the same."
    )
    if unknown:
        verdict += f" For {counted(unknown, 'pair')}, a group's data say nothing."
    return {
        "names": list(run.series.groups),
        "verdict": verdict,
        "differences": differing.to_dict("records"),
    }
