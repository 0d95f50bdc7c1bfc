"""The two sets of priors: the default, which learns its hyperparameters, and the paper's."""

# pyright: reportArgumentType=false
# (The leaves are NumPy arrays until the model is sent to a device.)

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, log_softmax, logit, softmax

from sdenet_jax.core.grid import Grid
from sdenet_jax.core.links.kernels import Kernel, Relay
from sdenet_jax.core.options import ModelOptions
from sdenet_jax.core.priors import (
    GROUPS,
    KINDS,
    SELF,
    LaplaceScale,
    LinkPrior,
    LogNormalScale,
    Priors,
    ShapePrior,
    VariancePrior,
)

USUAL_PARENTS = 1.5
"""How many parents a node, and how many targets an input, is expected to have."""
_MOST_PARENTS, _DENSEST = 4.0, 0.3
"""Bounds on what the prior can learn to expect: parents per node, and the share of all pairs."""
_HUB_SPREADS = np.array([1e-3, 0.8, 1.6, 2.4])
"""How much the sources' log odds may differ: from not at all to a few hubs with every link."""
_LEVELS = 40
"""Of a source's log odds. Neighbours are then closer than any spread of hubs but the first."""
_GENES_DIRECT = np.array([0.1, 0.95, 0.5, 0.95])
"""By kind. A gene acts through its protein, while decay and a perturbation act at once."""
_GENES_STRAIGHT = 0.15
"""The prior share of straight responses. Regulation saturates, so most goes to sigmoids."""


def usual_share(nodes: int) -> float:
    """Of all pairs, the share that is expected to be linked."""
    return min(USUAL_PARENTS / nodes, 0.25)


def densest_share(nodes: int) -> float:
    return min(_MOST_PARENTS / nodes, _DENSEST)


def default_link_prior(group: NDArray, probability: NDArray, is_robust: bool) -> LinkPrior:
    """`is_robust` bounds the density of links that the prior can learn."""
    nodes = len(probability)
    levels = np.linspace(-np.log(nodes) - 6, 3, _LEVELS)
    distance = (levels - levels[:, None]) / _HUB_SPREADS[:, None, None]
    populations = softmax(-(distance**2) / 2, axis=-1)
    mean_log_odds = logit(populations @ expit(levels))
    sparse = logit(usual_share(nodes))
    expected, doubt = np.array([[sparse, sparse, 0.0], [1.0, 1.0, 1.5]])[..., None, None]
    log_prior = -(((mean_log_odds - expected) / doubt) ** 2) / 2
    if is_robust:
        # A wrong model finds every link a little useful, and would drag the density up without end.
        log_prior[0, mean_log_odds > logit(densest_share(nodes))] = -np.inf
    log_prior = log_softmax(log_prior, axis=-1)
    return _link_prior(
        group,
        probability,
        levels,
        populations.reshape(-1, _LEVELS),
        log_prior.reshape(GROUPS, -1) - np.log(len(_HUB_SPREADS)),
    )


def default_priors(
    grid: Grid, group: NDArray, probability: NDArray, options: ModelOptions
) -> Priors:
    """`group` is each source's, and `probability` each link's, with NaN where it is learned."""
    links = default_link_prior(group, probability, options.is_robust)
    scale = LogNormalScale(np.array(1.0), np.full(KINDS, -1.0), np.full(KINDS, 1.5))
    is_expression = options.noise == "expression"
    gene_links = is_expression if options.gene_links is None else options.gene_links
    # Elsewhere a node's decay hints at how strong links are. A gene's regulators are far weaker.
    self_kind = np.array(SELF if gene_links else 0)
    shape = _shape_prior(options.resolved_kernel(), gene_links)
    # Increments have variance 1, so neither kind of noise can be much larger than that. Nodes with
    # strong signals can have far less, but genes measured by one assay are much alike.
    process_shape, measurement_shape = (2.0, 3.0) if is_expression else (0.5, 0.5)
    process = VariancePrior(np.array(process_shape), process_shape * np.geomspace(2e-4, 2, 48))
    floors = measurement_shape * np.geomspace(2e-5, 1, 48)
    measurement = VariancePrior(np.array(measurement_shape), floors)
    return Priors(links, scale, shape, self_kind, process, measurement, *_start(grid))


def paper_priors(grid: Grid, group: NDArray, probability: NDArray, options: ModelOptions) -> Priors:
    """Those of the paper's section II-D, with p_s = 1 / nodes and a₁ = 1."""
    odds = logit(np.array([1 / max(len(probability), 2)]))
    links = _link_prior(group, probability, odds, np.ones((1, 1)), np.zeros((GROUPS, 1)))
    vague = VariancePrior(np.array(1e-3), np.array([1e-3]))
    scale, shape = LaplaceScale(np.array(1.0)), _shape_prior(options.resolved_kernel(), False)
    return Priors(links, scale, shape, np.array(0), vague, vague, *_start(grid))


def _shape_prior(kernel: Kernel, gene_links: bool) -> ShapePrior:
    shares = np.full((KINDS, len(kernel.levels) + 1), 0.5)
    if gene_links:
        shares[:, -1] = _GENES_STRAIGHT
    if gene_links and isinstance(kernel, Relay):
        shares[:, 0] = _GENES_DIRECT
    return ShapePrior(shares)


def _link_prior(
    group: NDArray, probability: NDArray, levels: NDArray, populations: NDArray, log_prior: NDArray
) -> LinkPrior:
    is_learned = np.isnan(probability)
    given = logit(np.where(is_learned, 0.5, probability))
    count = is_learned.sum(0).astype(float)
    constant = np.asarray(np.log1p(-probability[(probability > 0) & (probability < 1)]).sum())
    return LinkPrior(group, is_learned, given, count, levels, populations, log_prior, constant)


def _start(grid: Grid) -> tuple[NDArray, NDArray]:
    """A path may start anywhere in a range several times as wide as the measurements'."""
    levels = np.asarray(grid.interpolated)[:, np.asarray(grid.experiment) >= 0]
    return levels.mean(1, keepdims=True), 9 * (1 + levels.var(1, keepdims=True))
