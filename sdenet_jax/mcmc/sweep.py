"""MH-within-PCG: the sweep that composes the moves.

Both samplers take the five steps of the paper's Sampler 3: path, links, weights, σ and λ. The
weights are drawn straight after the moves that integrate them out, which makes collapsing valid.
"""

import math
from collections.abc import Callable
from types import ModuleType
from typing import NamedTuple

import jax
import jax.numpy as jnp
from blackjax.base import SamplingAlgorithm
from jaxtyping import Array, Float, PRNGKeyArray

from sdenet_jax.core.linalg.forms import by_device
from sdenet_jax.core.moves import (
    MetropolisInfo,
    Moves,
    State,
    as_algorithm,
    checked_moves,
    run_moves,
)
from sdenet_jax.core.options import check_choice
from sdenet_jax.mcmc import (
    batch,
    bursts,
    drivers,
    hilbert_hmc,
    hyperparameters,
    loadings,
    noncentred,
    outliers,
    pcn,
    slot_gibbs,
    steady,
    switch_update,
    variances,
    weights,
)
from sdenet_jax.path.model import Model

SAMPLERS = ("fast", "paper")

_ALL_OFFERED_UP_TO = 32
"""Sources. A tableau grows as its entries squared, so beyond this a guide picks some of them."""
_TRAJECTORY = 1.4
"""In radians. A quarter turn would give an independent draw of the reference."""
_MOST_LEAPS = 24
"""It bounds a sweep's cost while adaptation tries very small steps."""
_USUAL_LEAPS = 0.8
"""Times the fourth root of the measurements. An accelerator pays for so many, and takes no more."""
_LEAP_BUDGET = 6_000_000
"""Leaps times nodes times points. A very large network's path takes shorter trajectories."""


class Tuning(NamedTuple):
    """Parameters of the moves. They affect how fast a chain mixes, and never its target."""

    path_step: Float[Array, ""]
    variance_steps: Float[Array, "2 node"]
    anchor: Float[Array, "node point"]
    """A guess at the posterior mean of the path."""
    guide: Float[Array, "target source"] | None
    """Cumulative probabilities of offering each source, or None to offer all."""


class SweepInfo(NamedTuple):
    """What the moves of the path, the links and the non-centred variances report."""

    path: MetropolisInfo
    links: slot_gibbs.LinkInfo
    variances: noncentred.NoncentredInfo | None


def default_tuning(model: Model, sampler: str = "fast") -> Tuning:
    """Step sizes guessed from the size of the data, without adaptation.

    They follow the usual scaling with dimension d: d^(−1/4) for Hamiltonian steps, and d^(−1/2) for
    random walks.

    Args:
        model: The posterior.
        sampler: `fast` or `paper`.
    """
    dtype = model.roots.dtype
    measurements = (model.grid.measured_weight > 0).sum(1).astype(dtype) + 1
    size = measurements.sum()
    guide = None
    if sampler == "fast" and model.sources > _ALL_OFFERED_UP_TO:
        allowed = jnp.cumsum(model.priors.links.given_log_odds > -jnp.inf, axis=1).astype(dtype)
        guide = allowed / jnp.maximum(allowed[:, -1:], 1)
    return Tuning(
        path_step=jnp.minimum(1.5 * size**-0.25 if sampler == "fast" else 2 * size**-0.5, 0.5),
        variance_steps=jnp.array([[3.0], [6.0]], dtype) / jnp.sqrt(measurements),
        anchor=model.grid.interpolated,
        guide=guide,
    )


def moves(sampler: str, axis: str | None = None) -> dict[str, Callable]:
    """The sweep's moves in order, each as move(rng_key, state, model, tuning)."""
    check_choice("sampler", sampler, SAMPLERS)

    def bind(kernel: Callable, parameters: Callable[[Tuning], tuple] = lambda _: ()) -> Callable:
        return lambda key, state, model, tuning: kernel(key, state, model, *parameters(tuning))

    def path_move(key: PRNGKeyArray, state: State, model: Model, tuning: Tuning) -> tuple:
        most = min(max(_LEAP_BUDGET // tuning.anchor.size, 6), _MOST_LEAPS)
        count = jnp.clip(jnp.round(_TRAJECTORY / tuning.path_step), 1, most).astype(int)
        fixed = min(most, math.ceil(_USUAL_LEAPS * model.grid.measured.size**0.25))
        count = by_device(cpu=lambda: count, accelerator=lambda: jnp.minimum(count, fixed))
        return hilbert_hmc.build_kernel()(key, state, model, tuning.path_step, count, fixed)

    def gibbs(*modules: ModuleType) -> dict[str, Callable]:
        return {each.__name__.rpartition(".")[2]: bind(each.build_kernel()) for each in modules}

    # A move's key follows its place, so a new component's move goes last in both sweeps.
    shared = variances, outliers, hyperparameters, drivers, bursts, batch
    if sampler == "paper":
        return {
            "path": bind(pcn.build_kernel(), lambda tuning: (tuning.path_step,)),
            "links": bind(
                switch_update.build_kernel(axis=axis), lambda _: (switch_update.SCALE_STEP,)
            ),
            **gibbs(weights, *shared, loadings),
        }
    return {
        "path": path_move,
        "links": bind(slot_gibbs.build_kernel(axis=axis), lambda tuning: (tuning.guide,)),
        "noncentred": bind(noncentred.build_kernel(), lambda t: (t.variance_steps, t.anchor)),
        **gibbs(*shared, steady),
    }


def build_kernel(sampler: str = "fast", axis: str | None = None, extra: Moves = None) -> Callable:
    """Build one sweep, the body of the loop in the paper's Algorithm 3.

    Args:
        sampler: `fast` or `paper`.
        axis: Inside `shard_map`, the name of the devices that share out the targets.
        extra: Moves of your own, which follow the others.

    Returns:
        A `kernel(rng_key, state, model, tuning)` that gives the new state and a `SweepInfo`.
    """
    steps, extra = moves(sampler, axis), checked_moves(extra)

    def kernel(
        rng_key: PRNGKeyArray, state: State, model: Model, tuning: Tuning
    ) -> tuple[State, SweepInfo]:
        infos = {}
        keys = jax.random.split(rng_key, len(steps) + len(extra))
        for key, (name, move) in zip(keys[: len(steps)], steps.items(), strict=True):
            state, infos[name] = move(key, state, model, tuning)
        state = run_moves(extra, keys[len(steps) :], state, model)
        return state, SweepInfo(infos["path"], infos["links"], infos.get("noncentred"))

    return kernel


def mh_within_pcg(
    model: Model, sampler: str = "fast", tuning: Tuning | None = None, moves: Moves = None
) -> SamplingAlgorithm:
    """One sweep of all moves, as a blackjax algorithm.

    Args:
        model: The posterior to sample.
        sampler: `fast`, or `paper` for Sampler 3 of Wang, Jin and Gonçalves.
        tuning: From `warm_up`. By default it is `default_tuning`.
        moves: Further moves of each sweep, each a `move(key, state, model) -> (state, info)`.
    """
    kernel = build_kernel(sampler, extra=moves)
    return as_algorithm(kernel, model, default_tuning(model, sampler) if tuning is None else tuning)
