"""The paper's discrete-time baselines, by evidence maximisation.

Each target is regressed on the recent samples of every source, y_i(t) = Σ_j Σ_k w_ij[k] y_j(t − k)
+ noise, with the prior w_ij ~ N(0, scale_ij² K(shape_ij)). The scales, the shapes and the noise
variance maximise the marginal likelihood, which drives unneeded scales to zero. K is the TC, SS or
DC kernel, or the identity for group sparse Bayesian learning (GSBL).
"""

import time
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
from jaxtyping import Array, Float

from sdenet_jax.benchmark.edge_lists import link_table
from sdenet_jax.benchmark.simulators.design import Floats
from sdenet_jax.core.links.kernels import DC, SS, TC
from sdenet_jax.data.series import Experiment, TimeSeries
from sdenet_jax.errors import InputError, NumericalError
from sdenet_jax.path.regression import log_bayes_factor
from sdenet_jax.runtime.programs import Programs

KERNELS = {"kernel-tc": TC(), "kernel-ss": SS(), "kernel-dc": DC(), "gsbl": None}
LAGS = 6
"""The paper leaves it open. Each lag is one more weight per link, which short series must fit."""
STEPS = 250
"""Of the optimiser. A fixed number makes one program of the whole fit."""
SELECTION_THRESHOLD = 0.01
"""A link is selected when it holds more than this share of the norm of its target's weights."""
# With more weights than samples the evidence can keep rising as the noise goes to zero.
_SMALLEST_NOISE = 1e-2
_SHAPE_MARGIN = 0.02
"""A kernel is singular at either end of its shapes' range."""


@dataclass(frozen=True, eq=False)
class BaselineFit:
    """What `fit_baseline` returns."""

    edges: pd.DataFrame
    """`source,target,confidence,selected,sign`, most confident first."""
    compile_seconds: float


class Hyperparameters(NamedTuple):
    scale: Float[Array, " source"]
    """Signed, so that a pruned link is an ordinary optimum at zero and not one at infinity."""
    shape_logit: Float[Array, "source shape"]
    log_noise: Float[Array, ""]


def fit_baseline(series: TimeSeries, method: str) -> BaselineFit:
    """Rank the links by a discrete-time baseline. A link's confidence is ‖w_ij‖/‖w_i‖.

    Args:
        series: The data, which are interpolated to even times.
        method: `kernel-tc`, `kernel-ss`, `kernel-dc` or `gsbl`.

    Raises:
        NumericalError: The evidence could not be maximised.
    """
    if method not in KERNELS:
        raise InputError(f"There is no baseline {method!r}. Choose from {', '.join(KERNELS)}.")
    history, targets, usable = lagged_regression(series, LAGS)
    with jax.enable_x64(True):
        started = time.perf_counter()
        program = _fit_targets.compiled(history, targets, usable, method=method)
        compile_seconds = time.perf_counter() - started
        weights = np.asarray(program(history, targets, usable))
    if not np.isfinite(weights).all():
        raise NumericalError(f"The evidence of {method} could not be maximised on these data.")
    return BaselineFit(_edges(series.nodes, weights), compile_seconds)


def log_evidence(
    features: Float[Array, "row weight"], target: Float[Array, " row"]
) -> Float[Array, ""]:
    """log N(target; 0, I + features featuresᵀ) without its constant, through the smaller Gram."""
    rows, weights = features.shape
    if weights <= rows:
        return log_bayes_factor(features.T @ features, target @ features) - target @ target / 2
    # Here the same determinant is wanted with the opposite sign of the quadratic form.
    gram = features @ features.T
    return 2 * log_bayes_factor(gram, jnp.zeros(rows)) - log_bayes_factor(gram, target)


def _prior_roots(method: str, position: Hyperparameters) -> Float[Array, "source lag lag"]:
    kernel, lags = KERNELS[method], jnp.arange(float(LAGS))
    if kernel is None:
        return position.scale[:, None, None] * jnp.eye(LAGS)
    shapes = _SHAPE_MARGIN + (1 - 2 * _SHAPE_MARGIN) * jax.nn.sigmoid(position.shape_logit)
    matrices = jax.vmap(lambda shape: kernel.matrix(lags, lags, shape))(shapes)
    roots = jnp.linalg.cholesky(matrices / matrices[:, :1, :1] * (1 + 1e-9 * jnp.eye(LAGS)))
    return position.scale[:, None, None] * roots


def _fit_target(
    method: str, history: Float[Array, "row source lag"], target: Array, usable: Array
) -> Float[Array, "source lag"]:
    """The posterior mean of the weights, at the hyperparameters of highest evidence."""
    rows, sources, _ = history.shape

    def whitened(position: Hyperparameters) -> tuple[Array, Array, Array]:
        noise = _SMALLEST_NOISE + jnp.exp(position.log_noise)
        features = jnp.einsum("rsk,skl->rsl", history, _prior_roots(method, position))
        weight = usable / noise
        return weight[:, None] * features.reshape(rows, -1), weight * target, noise

    def loss(position: Hyperparameters) -> Array:
        features, scaled, noise = whitened(position)
        return usable.sum() * jnp.log(noise) - log_evidence(features, scaled)

    # A short memory for the gradients' size lets a scale finish its way to zero.
    optimiser = optax.adam(optax.cosine_decay_schedule(0.1, STEPS), b1=0.8, b2=0.95)

    def step(carry: tuple[Any, Any], _: None) -> tuple[tuple[Any, Any], None]:
        position, state = carry
        updates, state = optimiser.update(jax.grad(loss)(position), state)
        return (optax.apply_updates(position, updates), state), None

    kernel = KERNELS[method]
    shapes = 0 if kernel is None else len(kernel.levels)
    start = Hyperparameters(jnp.full(sources, 0.25), jnp.zeros((sources, shapes)), jnp.zeros(()))
    (best, _), _ = jax.lax.scan(step, (start, optimiser.init(start)), length=STEPS)
    features, scaled, _ = whitened(best)
    # The evidence's slope in the target is minus the residual, which gives the mean.
    mean = -jax.grad(log_evidence, argnums=1)(features, scaled) @ features
    return jnp.einsum("skl,sl->sk", _prior_roots(method, best), mean.reshape(sources, LAGS))


@partial(Programs, is_timed=True)
def _fit_targets(history: Array, targets: Array, usable: Array, *, method: str) -> Array:
    # Not vmap: independent batched Cholesky calls can deadlock on the CPU.
    return jax.lax.map(lambda row: _fit_target(method, history, *row), (targets, usable))


def _edges(nodes: tuple[str, ...], weights: np.ndarray) -> pd.DataFrame:
    norms = np.linalg.norm(weights, axis=2)
    totals = np.linalg.norm(norms, axis=1).clip(np.finfo(float).tiny)
    confidence = norms[:, : len(nodes)] / totals[:, None]
    edges = link_table(
        nodes,
        ~np.eye(len(nodes), dtype=bool),
        confidence=confidence,
        selected=(confidence > SELECTION_THRESHOLD).astype(int),
        sign=np.sign(weights[:, : len(nodes)].sum(axis=2)).astype(int),
    )
    return edges.sort_values("confidence", ascending=False, kind="stable", ignore_index=True)


def lagged_regression(series: TimeSeries, lags: int) -> tuple[Floats, Floats, Floats]:
    """The history (row, source, lag), the targets (node, row), and 1 where a target is usable.

    The sources are the nodes, the inputs and a constant. Each is centred and divided by the spread
    of its increments, so that units do not matter, and stood at its first value before the start.
    A node's lags begin at 1. An input's begin at 0, since it acts during the interval.
    """
    nodes, runs = len(series.nodes), series.experiments
    interval = float(np.median(np.concatenate([np.diff(np.unique(run.times)) for run in runs])))
    even = [_resample(run, interval, series.held) for run in runs]
    # A node that one experiment never measured stands at its mean there.
    centre = np.nanmean(np.vstack(even), axis=0)
    centred = [np.nan_to_num(values - centre) for values in even]
    spread = np.vstack([np.diff(values, axis=0) for values in centred]).std(axis=0)
    delay = np.arange(lags) + (np.arange(len(centre) + 1) < nodes)[:, None]
    history, targets, usable = [], [], []
    for run, raw, values in zip(runs, even, centred, strict=True):
        sources = np.column_stack([values / np.where(spread > 0, spread, 1), np.ones(len(values))])
        past = (np.arange(1, len(values))[:, None, None] - delay).clip(0)
        history.append(sources[past, np.arange(len(delay))[:, None]])
        targets.append(sources[1:, :nodes])
        free = np.isfinite(raw[1:, :nodes])
        free[:, [node for node, _ in run.clamped]] = False
        usable.append(free.astype(float))
    return np.concatenate(history), np.vstack(targets).T, np.vstack(usable).T


def _resample(run: Experiment, interval: float, held: tuple[bool, ...]) -> Floats:
    """Nodes and inputs at even times, through the means of repeated values."""
    grid = run.times[0] + interval * np.arange(int(np.ptp(run.times) / interval + 1e-6) + 1)
    stepwise = run.values.shape[1] + np.flatnonzero(held)
    columns = []
    for position, column in enumerate(np.hstack([run.values, run.inputs]).T):
        known = np.isfinite(column)
        times, index = np.unique(run.times[known], return_inverse=True)
        means = np.bincount(index, column[known]) / np.bincount(index)
        if not known.any():
            columns.append(np.full(len(grid), np.nan))
        elif position in stepwise:
            columns.append(means[(np.searchsorted(times, grid + 1e-6 * interval) - 1).clip(0)])
        else:
            columns.append(np.interp(grid, times, means))
    return np.column_stack(columns)
