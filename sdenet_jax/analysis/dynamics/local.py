"""A run as it holds for one group or one experiment, so that all else need know of neither."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sdenet_jax.analysis.draws import occurrences
from sdenet_jax.analysis.run import CONSTANT, Run

ABSORBED = "it is constant for each person or experiment, like their own levels"


def absorbed_inputs(run: Run) -> list[str]:
    """Those whose effects cannot be told from the levels."""
    if run.baselines is None:
        return []
    series = run.series
    by_person = pd.DataFrame(series.stacked("inputs")).groupby(series.person_index[series.owner])
    varies = np.atleast_1d((np.asarray(by_person.max()) > np.asarray(by_person.min())).any(0))
    return [name for name, is_so in zip(series.inputs, varies, strict=True) if not is_so]


def with_unknowns(run: Run, table: pd.DataFrame) -> pd.DataFrame:
    """With NaN for each estimate from an absorbed `source`, and the reason as `unknown_since`."""
    if not (absorbed := absorbed_inputs(run)):
        return table
    is_unknown = table["source"].isin(absorbed)
    estimates = (
        table.select_dtypes(float).drop(columns="time", errors="ignore").mask(is_unknown, axis=0)
    )
    return table.assign(**estimates, unknown_since=np.where(is_unknown, ABSORBED, ""))


def in_group(run: Run, group: int) -> Run:
    """With the group's differences as further links. Every group has the same list of links."""
    if (found := run.differences) is None:
        return run
    coefficient = found.coefficient * found.weight[group, found.contrast][..., None]
    # A straight curve is its source's level less a constant.
    zero = run.responses.level[:, 0] - run.responses.value[:, 0, 0]
    basal = (coefficient.sum(-1) * (zero - found.centre[group])[found.parent]).sum(-1)
    run = _with_links(replace(run, differences=None), found.parent, coefficient)
    return _with_basal_rates(run, basal)


def in_experiment(run: Run, experiment: int) -> Run:
    """At the experiment's own levels, and in the group that it ends in."""
    group = run.series.experiments[experiment].group
    run = run if group is None else in_group(run, int(group[-1]))
    if (own := run.baselines) is None:
        return run
    nodes, level = len(run.series.nodes), run.responses.level.astype(float)
    level[: own.offset.shape[1]] += own.offset[experiment, :, None]
    run = replace(run, baselines=None, responses=replace(run.responses, level=level))
    if CONSTANT not in run.sources:
        return run
    # Each draw gets levels of its own, through the basal rates that would hold the nodes there.
    links, shape = occurrences(run), run.draws.process_variance.shape
    error = np.zeros((run.draws.log_density.size, len(run.sources)))
    error[:, :nodes] = np.random.default_rng(0).normal(
        0, own.error[experiment], (len(error), nodes)
    )
    pull = links.gain * error[links.draw, links.source]
    basal = -np.bincount(links.draw * nodes + links.target, pull, len(error) * nodes)
    return _with_basal_rates(run, basal.reshape(shape))


def at_typical_levels(run: Run) -> Run:
    """With each experiment's paths moved to the levels that the draws describe."""
    if run.baselines is None:
        return run
    return replace(
        run, baselines=None, trajectories=run.trajectories.shifted(-run.baselines.offset)
    )


def _with_basal_rates(run: Run, rates: np.ndarray) -> Run:
    """`rates` are (chain, draw, node)."""
    coefficient = rates[..., None, None] * np.eye(run.draws.coefficient.shape[-1])[0]
    return _with_links(run, np.full((*rates.shape, 1), run.sources.index(CONSTANT)), coefficient)


def _with_links(run: Run, parent: np.ndarray, coefficient: np.ndarray) -> Run:
    blank = np.zeros(parent.shape, np.int8)
    added = {"parent": parent, "coefficient": coefficient, "curve": blank, "direct": blank}
    fields = {k: np.concatenate([getattr(run.draws, k), v], 3) for k, v in added.items()}
    return replace(run, draws=replace(run.draws, **fields))
