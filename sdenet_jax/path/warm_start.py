"""A quick search by evidence maximisation, which sets the grid and where the chains start.

The start matters. A chain's imputed path comes to fit its present parents, so a chain that begins
with stand-ins for a true parent can keep them for a thousand sweeps. This search imputes nothing:
it regresses each node's changes between measurements on the sources' means over the same
intervals. It begins with every candidate and prunes, which favours true parents over stand-ins.
The result only guides the sampler, and rules nothing out.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float

from sdenet_jax.core.default_priors import usual_share
from sdenet_jax.core.linalg.blocks import map_blocks
from sdenet_jax.core.linalg.forms import is_for_cpu, written_for
from sdenet_jax.core.linalg.precision import full_precision, in_double_precision
from sdenet_jax.core.linalg.tableau import Tableau
from sdenet_jax.path.changes import Changes
from sdenet_jax.path.model import Model
from sdenet_jax.path.regression import log_bayes_factor
from sdenet_jax.runtime.programs import Programs

_TERM_SIZES = np.array([1.0, 0.5, 0.3])
"""The prior size of each of `changes.TERMS`. They fall, since responses decay."""
_ALL_AT_ONCE = 24
"""Sources. Each iteration factorises a matrix of all candidates, at a cubic cost."""
_SHORTLIST, _ROUNDS = 16, 10
"""A larger network is searched in at most so many rounds. Each refills a shortlist."""
_ITERATIONS = 30
"""Of Adam. A rough optimum will do, since the result only sets the start."""
_REFINEMENTS = {2: 0.5, 3: 1.5, 4: 2.0, 6: np.inf}
"""Steps per interval, and up to what rate they will do. A step spans at most about half a time
constant, and there are few choices so that data sets share compiled code."""
_SMALL_DATA = 3000
"""In measurements. With fewer, the coarsest grid would save too little to be worth its error."""


class WarmStart(NamedTuple):
    """Sources are the nodes and the inputs. The units are scaled."""

    log_odds: Float[Array, "target source"]
    """Roughly, of each link given the others. Positive for the links kept."""
    process_variance: Float[Array, " node"]
    gains: Float[Array, "target source"]


def warm_start(model: Model) -> WarmStart:
    """A pure function, in float64 whatever JAX is set to."""
    changes, links, nodes = model.changes, model.priors.links, model.nodes
    assert changes is not None
    return _search(changes, links.is_learned, links.given_log_odds, share=usual_share(nodes))


def ample_slots(warm: WarmStart) -> int:
    """For a large network, where growing them later is costly. Round numbers share programs."""
    most_parents = int((np.asarray(warm.log_odds) > 0).sum(1).max())
    return max(16, 4 * math.ceil((most_parents + 2) / 4))


def suited_refine(warm: WarmStart, measurements: int) -> int:
    """From the median speed of the network's modes."""
    rates = np.array(warm.gains)[:, : len(warm.gains)]
    np.fill_diagonal(rates, np.log(np.maximum(1 + np.diagonal(rates), 0.05)))
    speed = np.median(np.abs(np.linalg.eigvals(np.nan_to_num(rates))))
    steps = next(steps for steps, limit in _REFINEMENTS.items() if speed <= limit)
    return max(steps, 3) if measurements < _SMALL_DATA else steps


@Programs
@full_precision
def _search(changes: Changes, is_learned: Array, given_log_odds: Array, share: float) -> WarmStart:
    nodes = len(changes.slopes)
    sources = len(changes.signals) - nodes
    prior = jnp.where(is_learned, math.log(share / (1 - share)), given_log_odds)[:, :sources]
    prior = jnp.where(jnp.eye(nodes, sources, dtype=bool), jnp.inf, prior)

    def search_all(changes: Changes, prior: Array) -> WarmStart:
        features = changes.filter.features(changes.signals) * _TERM_SIZES[:, None]
        search = functools.partial(_search_target, features[:sources], changes.background)
        targets = jnp.arange(nodes), features[sources:], changes.slopes, changes.weight, prior
        log_odds, gains, variance = map_blocks(search, targets, features.size, factorises=True)
        return WarmStart(log_odds, variance, gains)

    with written_for("cpu" if is_for_cpu() else "accelerator"):
        return in_double_precision(search_all, changes, prior)


def _search_target(
    features: Float[Array, "source term step"],
    background: Float[Array, "signal step"],
    target: Array,
    own: Float[Array, "term step"],
    slopes: Array,
    weight: Array,
    prior: Float[Array, " source"],
) -> tuple[Array, Array, Array]:
    """Each source's log odds and gain, and the variance that is left."""
    sources, terms, _ = features.shape
    size, rounds = (sources, 1) if sources <= _ALL_AT_ONCE else (_SHORTLIST, _ROUNDS)
    # Projecting out the background gives every target a free share of it, such as a basal rate.
    _, singular, basis = jnp.linalg.svd(background * weight, full_matrices=False)
    basis *= singular[:, None] > 1e-6

    def whiten(values: Array) -> Array:
        return values * weight - (values * weight) @ basis.T @ basis

    response, count = whiten(slopes), (weight > 0).sum()
    probes = whiten(jnp.stack([features[:, 0], features[:, 0] + 2 * features[:, 1]]))

    def screen(design: Array, variance: Array) -> Array:
        """Each source's log Bayes factor beside the links in `design`, as direct or as relayed."""
        root = jnp.linalg.cholesky(variance * jnp.eye(len(design)) + design @ design.T)
        explained = jax.scipy.linalg.solve_triangular(root, design, lower=True)
        information = (probes**2).sum(-1) - ((probes @ explained.T) ** 2).sum(-1)
        overlap = probes @ (response - explained @ response @ explained)
        information = variance + jnp.maximum(information, 0)
        return (overlap**2 / information / variance - jnp.log(information / variance)).max(0) / 2

    def improve(carry: tuple) -> tuple:
        round, design, log_odds, _, variance = carry
        was_kept = log_odds > 0
        if rounds > 1:
            log_odds = jnp.where(was_kept, log_odds, prior + screen(design, variance))
        index = jax.lax.top_k(log_odds + 1e9 * was_kept, size)[1]
        # A crowd of candidates explains noise away, so a last round judges the survivors alone.
        is_tried = (prior[index] > -jnp.inf) & (was_kept[index] | (round < rounds))
        chosen = jnp.where((index == target)[:, None, None], own, features[index])
        chosen = whiten(chosen).swapaxes(0, 1) * is_tried[:, None]
        rows = chosen.reshape(terms * size, -1)
        gram, projection = rows @ rows.T, rows @ response
        scale, variance = _maximise_evidence(gram, projection, response @ response, count)
        root = jnp.tile(scale, terms) / jnp.sqrt(variance)
        matrix = jnp.eye(len(rows)) + root[:, None] * gram * root
        tableau = Tableau(matrix, (root * projection / jnp.sqrt(variance)).reshape(terms, size))
        tableau, odds, is_kept = _prune(tableau, jnp.where(is_tried, prior[index], -jnp.inf))
        direct = is_kept[:, None] * gram[:size, :size] * is_kept + variance * jnp.eye(size)
        gains = (
            jnp.zeros(sources).at[index].set(jnp.linalg.solve(direct, is_kept * projection[:size]))
        )
        odds = jnp.where(is_kept, jnp.maximum(odds, 1e-3), jnp.minimum(odds, 0))
        odds = jnp.where(is_tried, odds, jnp.minimum(log_odds[index], 0))
        design = rows * jnp.tile(is_kept * scale, terms)[:, None]
        log_odds = jnp.minimum(log_odds, 0).at[index].set(odds)
        # With the same survivors, another round would only try the same candidates again.
        following = jnp.maximum(round + 1, rounds * ((log_odds > 0) == was_kept).all())
        return following, design, log_odds, gains, variance

    alone = jnp.zeros((terms * size, len(weight))).at[:terms].set(whiten(own))
    start = 0, alone, jnp.where(prior == jnp.inf, prior, 0), jnp.zeros(sources), jnp.ones(())
    return jax.lax.while_loop(lambda carry: carry[0] <= rounds, improve, start)[2:]


def _maximise_evidence(
    gram: Array, projection: Array, squares: Array, count: Array
) -> tuple[Array, Array]:
    """Each candidate's prior scale, and the noise variance."""
    terms = len(_TERM_SIZES)

    def loss(parameters: tuple[Array, Array]) -> Array:
        log_scale, log_variance = parameters
        root = jnp.tile(jnp.exp(log_scale - log_variance / 2), terms)
        whitened = root * projection * jnp.exp(-log_variance / 2)
        # Weak priors keep a fit with more weights than steps from becoming perfect.
        noise = (count + 1) * log_variance + (squares + 1e-2) * jnp.exp(-log_variance)
        spread = ((log_scale + 1) ** 2).sum() / 8
        return noise / 2 + spread - log_bayes_factor(root[:, None] * gram * root, whitened)

    optimiser = optax.adam(optax.linear_schedule(0.4, 0.05, _ITERATIONS), b1=0.7, b2=0.9)

    def step(_: Array, carry: tuple) -> tuple:
        parameters, state = carry
        updates, state = optimiser.update(jax.grad(loss)(parameters), state)
        return optax.apply_updates(parameters, updates), state

    start = jnp.full(len(projection) // terms, -1.0), jnp.array(-2.0)
    (log_scale, log_variance), _ = jax.lax.fori_loop(
        0, _ITERATIONS, step, (start, optimiser.init(start))
    )
    return jnp.exp(log_scale), jnp.exp(log_variance)


def _prune(tableau: Tableau, prior: Array) -> tuple[Tableau, Array, Array]:
    """Start with every candidate, and flip the one that helps most until none does."""
    size = len(prior)

    def flip(index: Array, carry: tuple[Tableau, Array]) -> tuple[Tableau, Array]:
        tableau, is_in = carry
        benefit = jnp.where(is_in, -1, 1) * (prior + tableau.log_bayes_factors(is_in))
        # Not `argmax`, which is lowered under JAX's own precision and fails if that is narrower.
        entry = jnp.where(index < size, index, jax.lax.top_k(benefit, 1)[1][0])
        flips = (index < size) | (benefit[entry] > 0)
        direction = flips * jnp.where(is_in[entry], -1, 1)
        return tableau.sweep(entry, direction), is_in.at[entry].set(is_in[entry] ^ flips)

    tableau, is_in = jax.lax.fori_loop(0, 2 * size + 4, flip, (tableau, jnp.zeros(size, bool)))
    return tableau, prior + tableau.log_bayes_factors(is_in), is_in
