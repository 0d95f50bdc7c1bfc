"""From a run on a series with contrasts to one on the user's series, with its `Differences`."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sdenet_jax.analysis.draws import occurrences
from sdenet_jax.analysis.dynamics.local import in_group
from sdenet_jax.analysis.run import Differences, Links, Run
from sdenet_jax.analysis.tables.unsettled import TOLERANCE
from sdenet_jax.data.series import TimeSeries
from sdenet_jax.fitting.panel.contrasts import Contrasts
from sdenet_jax.sampling.convergence import select_links


def with_differences(run: Run, series: TimeSeries, contrasts: Contrasts) -> Run:
    """The run's last source is the constant."""
    known, added = len(series.nodes + series.inputs), len(contrasts.source)
    own, draws, responses = np.r_[:known, known + added], run.draws, run.responses
    # By the sampler's source, with one more entry for an empty slot.
    source = np.r_[:known, contrasts.source, known, -1]
    contrast = np.r_[np.full(known, -1), contrasts.contrast, -1, -1][draws.parent]

    def slots(is_kept: np.ndarray, **arrays: np.ndarray) -> dict[str, np.ndarray]:
        order = np.argsort(~is_kept, kind="stable")[..., : is_kept.sum(-1).max()]
        arrays["coefficient"] = draws.coefficient * is_kept[..., None]
        arrays["parent"] = np.where(is_kept, source[draws.parent], -1)
        return {k: v[*np.indices(order.shape, sparse=True)[:-1], order] for k, v in arrays.items()}

    links, probability, error = _links(run, contrasts, own, source)
    differences = Differences(
        **slots(contrast >= 0, contrast=contrast.clip(0)),
        weight=contrasts.weight,
        centre=np.pad(contrasts.centre, [(0, 0), (0, 1)]),
        probability=probability,
        monte_carlo_error=error,
        is_seen=np.pad(contrasts.is_seen, [(0, 0), (0, 0), (0, 1)], constant_values=True),
    )
    is_common = (contrast < 0) & (draws.parent >= 0)
    by_source = {k: v[own] for k, v in vars(responses).items() if k != "pole"}
    warnings = ()
    if rough := np.count_nonzero(error[:, :known] > TOLERANCE):
        warnings = (
            f"The Monte Carlo error is above {TOLERANCE} for {rough} of the differences between "
            "groups. Fit again with more --chains, or treat their probabilities as rough.",
        )
    run = replace(
        run,
        series=series,
        sources=tuple(run.sources[index] for index in own),
        draws=replace(draws, **slots(is_common, curve=draws.curve, direct=draws.direct)),
        links=links,
        trajectories=replace(
            run.trajectories, inputs=run.trajectories.inputs[: len(series.inputs)]
        ),
        responses=replace(responses, **by_source),
        differences=differences,
        warnings=run.warnings + warnings,
    )
    return _with_mean_links(run, differences)


def _with_mean_links(run: Run, found: Differences) -> Run:
    """A link that differs exists, and its groups' gains do not cancel exactly.

    Where a draw has only the difference, the mean gain is drawn about 0, as unsure as that is.
    """
    is_earlier = np.tril(found.parent[..., None] == found.parent[..., None, :], -1).any(-1)
    is_there = (found.parent[..., None] == run.draws.parent[..., None, :]).any(-1)
    parent = np.where(
        is_earlier | is_there | (found.parent == len(run.sources) - 1), -1, found.parent
    )
    pair = np.arange(parent.shape[2])[:, None] * len(run.sources) + found.parent
    gain = pd.Series((found.coefficient.sum(-1) * found.weight.std(0)[found.contrast]).ravel())
    low, high = np.array(
        [gain.groupby(pair.ravel()).transform("quantile", x) for x in (0.16, 0.84)]
    )
    error = (high - low).reshape(pair.shape) / 2
    coefficient = np.zeros_like(found.coefficient)
    coefficient[..., 0] = np.random.default_rng(0).normal(0, error * (parent >= 0))
    mean = replace(
        found,
        parent=parent,
        coefficient=coefficient,
        weight=np.ones_like(found.weight),
        centre=found.centre.mean(0, keepdims=True),
    )
    draws = in_group(replace(run, differences=mean), 0).draws
    draws.direct[..., run.draws.parent.shape[-1] :] = 1
    return replace(run, draws=draws)


def _links(
    run: Run, contrasts: Contrasts, own: np.ndarray, source: np.ndarray
) -> tuple[Links, np.ndarray, np.ndarray]:
    """A link exists if it does in any group. Also the probability that it differs, and its error.

    The sampler's precise averages are of one source at a time. The draws say how they overlap.
    """
    links, found, (chains, kept) = run.links, occurrences(run), run.draws.log_density.shape
    is_added, shape = ~np.isin(found.source, own), (chains * kept, len(links.probability), len(own))
    common, added = np.zeros((2, *shape), np.int8)
    cells = np.array([found.draw, found.target, source[found.source]])
    np.add.at(common, tuple(cells[:, ~is_added]), 1)
    np.add.at(added, tuple(cells[:, is_added]), 1)
    member = np.eye(len(own))[contrasts.source]
    first, total = len(own) - 1, added.sum(0)
    distinct = np.where(total > 0, (added > 0).sum(0) / np.maximum(total, 1), 1)
    alone = np.where(total > 0, ((added > 0) & (common == 0)).sum(0) / np.maximum(total, 1), 0)

    def differs(probability: np.ndarray) -> np.ndarray:
        return np.minimum(probability[..., first:-1] @ member * distinct, 1)

    def exists(probability: np.ndarray) -> np.ndarray:
        either = probability[..., own] + probability[..., first:-1] @ member * alone
        return np.clip(either, differs(probability), 1)

    by_chain = exists(links.chain_probability)
    error = np.sqrt(links.monte_carlo_error[:, first:-1] ** 2 @ member) * distinct
    links_error = np.hypot(links.monte_carlo_error[:, own], error * alone)
    combined = Links(
        by_chain.mean(0),
        by_chain,
        links_error,
        select_links(by_chain.mean(0), run.settings.get("fdr")),
        links.allowed[:, own],
    )
    # Where the data are silent, the prior stands.
    is_silent = np.pad(contrasts.is_seen.sum(0) < 2, [(0, 0), (0, 1)]) & combined.allowed
    return combined, np.where(is_silent, contrasts.chance, differs(links.probability)), error
