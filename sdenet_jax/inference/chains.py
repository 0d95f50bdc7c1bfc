"""Starting the chains, and retuning them between the chunks of warm-up.

Between chunks the chains live on the host, as one pytree of NumPy arrays with a leading axis.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from sdenet_jax.inference.chunk import Chain, Sums, start_adaptation
from sdenet_jax.inference.warm_start import WarmStart
from sdenet_jax.mcmc.sweep import default_tuning
from sdenet_jax.model.model import Model
from sdenet_jax.model.position import Batch, Links, Position

_DISPERSION = 2.0
"""The scale of the noise that each chain adds to the warm start's log odds."""
_MEASUREMENT_SHARE = 0.05
"""Of the process variance, at the start."""
_BLIND_SHARE = 0.3
"""The guide spends this share of its offers evenly, so that no link is ruled out."""


@functools.partial(jax.jit, static_argnames="sampler")
def _plain_chain(model: Model, key: jax.Array, sampler: str) -> Chain:
    tuning = default_tuning(model, sampler)
    steps = jnp.append(tuning.path_step, tuning.variance_steps)
    zeros = jnp.zeros_like(steps)
    adaptation = start_adaptation(steps)._replace(  # pyright: ignore[reportArgumentType]
        log_x_avg=zeros, avg_error=zeros, step=zeros[0] + 1, mu=jnp.log(steps)
    )
    position = model.initial_position(jax.random.wrap_key_data(key, impl="threefry2x32"))
    return Chain(position, tuning, adaptation, key)


def start_chains(model: Model, warm: WarmStart, sampler: str, count: int, seed: int) -> Chain:
    """Chains dispersed around the warm start, each with other links and other variances."""
    log_odds = _log_odds(model, warm)
    # Among thousands of sources, noise alone would lift many from far below.
    is_tried = -log_odds <= np.sort(-log_odds, axis=1)[:, model.slots - 1 : model.slots]
    chains = []
    for sequence in np.random.SeedSequence(seed).spawn(count):
        random = np.random.default_rng(sequence)
        start_key, key = random.integers(2**32, size=(2, 2), dtype=np.uint32)
        chain = jax.device_get(_plain_chain(model, start_key, sampler))
        position = chain.position
        score = log_odds + _DISPERSION * random.logistic(size=log_odds.shape) * is_tried
        best = np.argsort(-score, axis=1, kind="stable")[:, : model.slots]
        score = np.take_along_axis(score, best, axis=1)
        # Leave room to move.
        is_kept = (score == np.inf) | ((score > 0) & (np.arange(model.slots) < model.slots - 2))
        process = warm.process_variance * np.exp(random.normal(size=model.nodes) / 2)
        # The path starts close to the measurements, since it finds its way back only slowly.
        measurement = _MEASUREMENT_SHARE * process * np.exp(random.normal())
        if model.shared_measurement_variance:
            measurement = np.median(measurement, keepdims=True)
        roughness = np.sqrt(process[:, None] * np.minimum(model.grid.step, 1) / 2)
        position = position._replace(
            links=position.links._replace(parent=np.where(is_kept, best, -1)),
            path=model.grid.interpolated + roughness * random.normal(size=position.path.shape),
            process_variance=process,
            measurement_variance=measurement,
        )
        position = _with_batch_error(model, position)
        position = jax.tree.map(lambda new, old: new.astype(old.dtype), position, chain.position)
        chains.append(chain._replace(position=position, key=key))
    return _guided(
        model, jax.tree.map(lambda *each: np.stack(each), *chains), first_belief(model, warm)
    )


def _with_batch_error(model: Model, position: Position) -> Position:
    """Start it from the zigzag that the nodes share, which a hidden driver would never give up."""
    prior, grid, nodes = model.batch, model.grid, model.nodes
    if prior is None:
        return position
    at = np.asarray(grid.measured_at)
    level, experiment = np.asarray(grid.interpolated)[:, at], np.asarray(grid.experiment)[at]
    experiment = np.where(np.asarray(prior.row_share) > 0, experiment, np.nan)
    is_inner = (np.roll(experiment, 1) == experiment) & (np.roll(experiment, -1) == experiment)
    rise, fall = ((level - np.roll(level, shift, axis=1)) * is_inner for shift in (1, -1))

    def shared(first: NDArray, second: NDArray) -> float:
        pairs = max(nodes * (nodes - 1) * is_inner.sum(), 1)
        return (first.sum(0) @ second.sum(0) - (first * second).sum()) / pairs

    # This is the variance of a white error, less something for a common signal with any memory.
    loading = np.sqrt(max(3 * shared(rise, fall) - shared(rise, rise), prior.sizes[0] ** 2))
    zigzag = (rise + fall).sum(0)
    error = zigzag * np.sqrt(is_inner.sum() / max(zigzag @ zigzag, 1e-300))
    size = np.abs(np.log(prior.sizes / loading)).argmin()
    at_points = np.bincount(at, prior.row_share * error, len(grid.step))
    path = position.path - loading * (prior.nearness * at_points[prior.neighbours]).sum(0)
    batch = Batch(error, np.full(nodes, loading), np.array(size))  # pyright: ignore
    return position._replace(path=path, batch=batch)


def _log_odds(model: Model, warm: WarmStart) -> NDArray:
    """The warm start's odds within the model's prior knowledge. The constant starts out likely."""
    extra = model.sources - warm.log_odds.shape[1]
    log_odds = np.clip(np.nan_to_num(warm.log_odds), -50, 50)
    log_odds = np.pad(log_odds, [(0, 0), (0, extra)], constant_values=_DISPERSION)
    given = np.asarray(model.priors.links.given_log_odds)
    return np.where(np.isinf(given), given, log_odds)


def first_belief(model: Model, warm: WarmStart) -> NDArray[np.float32]:
    return expit(_log_odds(model, warm)).astype(np.float32)


def retune(model: Model, chains: Chain, sums: Sums, sweeps: int, belief: NDArray) -> Chain:
    """Anchor each chain at its recent mean path, and offer what any chain has found likely."""
    anchor = np.asarray(model.grid.interpolated) + np.asarray(sums.path) / sweeps
    return _guided(model, chains._replace(tuning=chains.tuning._replace(anchor=anchor)), belief)


def _guided(model: Model, chains: Chain, belief: NDArray) -> Chain:
    guide = chains.tuning.guide
    if guide is None:
        return chains
    given = np.asarray(model.priors.links.given_log_odds)
    # Doubtful links need the offers. The root keeps long shots in view, and sure links need few.
    appeal = np.sqrt(np.clip(belief, 1e-12, 0.2)) * np.isfinite(given)
    blind = (given > -np.inf) * 1.0
    share = sum(
        weight * part / np.maximum(part.sum(1, keepdims=True), 1e-300)
        for weight, part in [(1 - _BLIND_SHARE, appeal), (_BLIND_SHARE, blind)]
    )
    cumulative = np.cumsum(share, axis=1)
    cumulative = (cumulative / np.maximum(cumulative[:, -1:], 1e-300)).astype(guide.dtype)
    guide = np.broadcast_to(cumulative, guide.shape)
    return chains._replace(tuning=chains.tuning._replace(guide=guide))


def add_slots(chains: Chain, extra: int) -> Chain:
    def widen(values: jax.Array, fill: float) -> NDArray:
        widths = [(0, extra if axis == 2 else 0) for axis in range(values.ndim)]
        return np.pad(values, widths, constant_values=fill)

    position = chains.position
    links = Links(*jax.tree.map(widen, tuple(position.links), (-1, 0, 0.5)))
    return chains._replace(
        position=position._replace(links=links, weights=widen(position.weights, 0))
    )
