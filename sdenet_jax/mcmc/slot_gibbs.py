"""The tuned link move: Gibbs sampling of parent slots, with the weights integrated out.

Each target gets a pool of candidate links. A visit to a slot empties it, tries new hyperparameters
for its occupant, and draws the next occupant from nobody and all unused candidates: add, delete
and swap in one move. The weights are drawn at the end.

Most of a target's slots are empty, so the visits see the occupied ones and a Poisson number of
others. Dividing a link's odds by that number's mean keeps the posterior exact.

In a small network the pool holds every source once. In a large one it holds the present parents
and sources drawn from a guide. Dividing by the guide's probabilities keeps the posterior exact.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from blackjax.base import SamplingAlgorithm
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from sdenet_jax.core.linalg.blocks import block_max, map_blocks
from sdenet_jax.core.linalg.precision import in_double_precision
from sdenet_jax.core.linalg.tableau import Tableau
from sdenet_jax.core.moves import State, as_algorithm, metropolis, select
from sdenet_jax.mcmc.loadings import (
    Offers,
    choose_causes,
    draw_offers,
    offered_entries,
    with_loadings,
)
from sdenet_jax.mcmc.loadings import draw as draw_causes
from sdenet_jax.mcmc.steady import move_in_turn
from sdenet_jax.path.components.steady_states import SteadyStates
from sdenet_jax.path.model import Model
from sdenet_jax.path.position import Links, Position
from sdenet_jax.path.regression import DecayTerm, Regression
from sdenet_jax.sampling.chunk import LinkProbabilities

_EMPTY_SLOTS = 2.0
"""On average, among those that a sweep may visit: about as many as a target has parents."""
_RESHAPING_SHARE = 0.3
"""Of the visits of a reversible move, in which each either reshapes a link or replaces it."""


class LinkInfo(NamedTuple):
    """Summing `probability` by `source`, and averaging over sweeps, estimates P(link)."""

    source: Int[Array, "target entry"]
    probability: Float[Array, "target entry"]
    acceptance_rate: Float[Array, " target"]
    """Of the hyperparameter proposals."""


def add_probabilities(
    table: Float[Array, "target source"], links: LinkInfo | LinkProbabilities
) -> Array:
    """Add one sweep's link probabilities, or those of any stack of sweeps."""
    return table.at[jnp.arange(len(table))[:, None], links.source].add(links.probability)


class _Pool(NamedTuple):
    """Candidates, and then one proposal for the occupant of each slot to be visited."""

    links: Links
    log_odds: Float[Array, " entry"]
    """The prior's, divided by the guide's probability."""
    occupant: Int[Array, " slot"]
    """An entry, or −1. After the model's slots comes a spare one for each visit."""
    is_live: Bool[Array, " entry"]
    """A proposal is dead until it is accepted, and then the entry that it replaces is."""


def build_kernel(visits: int = 5, candidates: int = 6, axis: str | None = None) -> Callable:
    """Build the Gibbs move for the links and the common causes' reach, which also draws weights.

    It takes the place of steps 2 and 3 of the paper's Sampler 3. Bayes factors are the marginal
    likelihood (27), updated by Goodnight's (1979) sweep operator.

    Args:
        visits: How many slots of each target a sweep visits.
        candidates: How many more entries than slots a guided pool has.
        axis: Inside `shard_map`, the name of the devices that share out the targets.

    Returns:
        A `kernel(rng_key, state, model, guide=None)` that gives the new state and a `LinkInfo`.
    """

    def kernel(
        rng_key: PRNGKeyArray, state: State, model: Model, guide: Array | None = None
    ) -> tuple[State, LinkInfo]:
        position = state.position
        *pool_keys, offer_key, steady_key = jax.random.split(rng_key, 5)
        visited = min(visits, model.slots + 1)
        entries = model.sources if guide is None else model.slots + candidates
        # The causes are regressors here, so the response keeps their forcing.
        regression = model.regression(position._replace(causes=None))
        offers, signals = draw_offers(offer_key, model, position)
        # A cause has two signals, so with causes every entry gets at least two weights.
        rank = max(model.roots.shape[-1], 2 * bool(len(signals)))
        weights = (model.slots + len(signals)) * rank
        pools = *_draw_pools(pool_keys, model, position, guide, entries, visited, weights), offers
        is_single = position.path.dtype == jnp.float32

        def move_all(
            model: Model, regression: Regression, signals: Array, pools: tuple, *rest: Any
        ) -> tuple:
            extra = signals if len(signals) else None

            def move(decay: DecayTerm | None, target: Array, pool: _Pool, *others: Any) -> tuple:
                links = model.signal_index(pool.links, target), model.link_roots(pool.links)
                products = regression._replace(decay=decay).products(
                    target, *links, extra, is_single
                )
                tableau = Tableau.of(*products, rank)
                return _move_target(tableau, pool, *others, guided=guide is not None)

            def move_alone(decay: DecayTerm, *row: Any) -> tuple:
                block = jax.tree.map(lambda x: x[None], row)
                moved = map_blocks(functools.partial(move, decay), block, numbers)
                return jax.tree.map(lambda x: x[0], moved)

            numbers, rows = model.design_size(entries + visited), (jnp.arange(model.nodes), *pools)
            if rest:
                return move_in_turn(model, move_alone, pools, *rest)
            return map_blocks(functools.partial(move, None), rows, numbers, axis)

        def with_rows(links: Links, weights: Array, is_reached: Array) -> Position:
            weights, loadings = jnp.split(weights, [model.slots], axis=1)
            moved = position._replace(links=links, weights=weights[..., : model.roots.shape[-1]])
            return with_loadings(model, moved, is_reached, loadings)

        given = model, regression, signals
        if not model.has(SteadyStates):
            *rows, info = in_double_precision(move_all, *given, pools)
            return State(with_rows(*rows)), info
        steady_key, cause_key = jax.random.split(steady_key)
        uniform = jax.random.uniform(steady_key, (model.nodes, 3 + visited), position.path.dtype)
        rest = _reversible(*pools, uniform[:, 3:]), position, uniform[:, :3]
        (*rows, info), is_accepted = in_double_precision(move_all, *given, *rest)
        position = _where_accepted(is_accepted, with_rows(*rows), position)
        if position.causes is not None:
            position = draw_causes(cause_key, model, position)
        # The tableau's probabilities are those of the proposal, so the draws themselves count.
        is_on = position.links.is_on.astype(uniform.dtype)
        return State(position), LinkInfo(jnp.maximum(position.links.source, 0), is_on, info[-1])

    return kernel


def _where_accepted(is_accepted: Array, proposal: Position, position: Position) -> Position:
    links, weights = select(is_accepted, *((x.links, x.weights) for x in (proposal, position)))
    if (causes := position.causes) is not None and proposal.causes is not None:
        causes = causes._replace(
            loading=select(is_accepted, proposal.causes.loading, causes.loading)
        )
    return position._replace(links=links, weights=weights, causes=causes)


class _Draws(NamedTuple):
    slot: Int[Array, " visit"]
    is_due: Bool[Array, " visit"]
    """False once there are no more slots to visit."""
    keeps_occupant: Bool[Array, " visit"]
    log_prior_ratio: Float[Array, " visit"]
    uniform: Float[Array, "visit 2"]
    weight_noise: Float[Array, " weight"]


def _draw_pools(
    keys: list[PRNGKeyArray],
    model: Model,
    position: Position,
    guide: Array | None,
    entries: int,
    visits: int,
    weights: int,
) -> tuple[_Pool, _Draws]:
    """All targets' pools, and all the random numbers of the move, in bulk."""
    uniform_key, normal_key, scale_key = keys
    links, dtype = position.links, position.path.dtype
    nodes, slots, hypers = links.shape.shape
    target = jnp.arange(nodes)[:, None]
    sizes = [entries * hypers, entries, slots + visits, visits * hypers, visits * 3]
    uniforms = jax.random.uniform(uniform_key, (nodes, sum(sizes)), dtype)
    fresh_shape, pick, order, nudge, decide = jax.lax.split(uniforms, sizes, axis=1)
    normals = jax.random.normal(normal_key, (nodes, visits + weights), dtype)
    decide = decide.reshape(nodes, visits, 3)

    if guide is None:
        source, occupant = jnp.broadcast_to(jnp.arange(entries), pick.shape), links.source
    else:
        source = jax.vmap(lambda cdf, u: jnp.searchsorted(cdf, u, side="right"))(guide, pick)
        source = jnp.minimum(source, model.sources - 1)
        occupant = jnp.where(links.is_on, jnp.arange(slots), -1)
    fresh = model.draw_links(scale_key, fresh_shape.reshape(nodes, entries, -1), source, position)
    holds = occupant[:, None, :] == jnp.arange(entries)[:, None]
    pool = select(holds.any(-1), jax.tree.map(lambda x: x[target, holds.argmax(-1)], links), fresh)

    # Occupied slots are due at uniform times in (0, 1), and empty ones as a Poisson process.
    arrivals = -jnp.cumsum(jnp.log1p(-order[:, slots:]), axis=1) / _EMPTY_SLOTS
    due = jnp.concatenate([jnp.where(links.is_on, order[:, :slots], jnp.inf), arrivals], axis=1)
    minus_due, slot = jax.lax.top_k(-due, visits)
    occupant = jnp.pad(occupant, [(0, 0), (0, visits)], constant_values=-1)

    # Both proposals for the shape are symmetric: a fresh draw, or a short step around a circle.
    present = jax.tree.map(lambda x: x[target, jnp.minimum(slot, slots - 1)], links)
    reach = jnp.where(decide[..., 2:] < 0.5, 1.0, 0.3)
    proposals = Links(
        present.parent,
        present.log_scale + normals[:, :visits],
        (present.shape + reach * (nudge.reshape(nodes, visits, hypers) - 0.5)) % 1,
    )
    before, after = (model.log_link_prior(x, position) for x in (present, proposals))

    pool = jax.tree.map(lambda a, b: jnp.concatenate([a, b], axis=1), pool, proposals)
    log_odds = model.priors.links.log_odds(position.source_level, target, pool.source)
    if guide is not None:
        below = jnp.where(pool.source > 0, guide[target, pool.source - 1], 0)
        chance = guide[target, pool.source] - below
        log_odds -= jnp.log(jnp.maximum(chance, jnp.finfo(dtype).tiny))
    is_live = jnp.broadcast_to(jnp.arange(entries + visits) < entries, log_odds.shape)
    keeps = jnp.zeros(slot.shape, bool)
    draws = _Draws(
        slot, -minus_due < 1, keeps, after - before, decide[..., :2], normals[:, visits:]
    )
    return _Pool(pool, log_odds, occupant, is_live), draws


def _reversible(pool: _Pool, draws: _Draws, offers: Offers, uniform: Array) -> tuple:
    """The slots' order is random already. Now each visit takes one step, and the causes stay."""
    reshapes = uniform < _RESHAPING_SHARE
    ratio = jnp.where(reshapes, draws.log_prior_ratio, -jnp.inf)
    staying = offers._replace(threshold=jnp.where(offers.is_reached, -jnp.inf, jnp.inf))
    return pool, draws._replace(keeps_occupant=reshapes, log_prior_ratio=ratio), staying


def _move_target(
    tableau: Tableau, pool: _Pool, draws: _Draws, offers: Offers, guided: bool
) -> tuple[Links, Array, Array, LinkInfo]:
    """The new links, the weights of those and of the causes, and the causes that reach it."""
    source, visits = pool.links.source, len(draws.slot)
    slots = len(pool.occupant) - visits
    entry = jnp.arange(len(source))
    candidates = len(source) - visits
    is_reached = offers.is_reached
    tableau = tableau.sweep_in(jnp.append(pool.occupant, offered_entries(tableau, is_reached)))

    def is_used(occupant: Array) -> Array:
        return (source[:, None] == jnp.where(occupant >= 0, source[occupant], -2)).any(1)

    def log_odds(log_factor: Array, others: Array) -> Array:
        """Of each entry against nobody, beside that many other parents."""
        chances = jnp.log((candidates - others).astype(log_factor.dtype)) if guided else 0
        return jnp.where(jnp.isnan(log_factor), -jnp.inf, pool.log_odds + log_factor - chances)

    def visit(carry: tuple[Tableau, Array, Array], each: tuple) -> tuple[tuple, Array]:
        tableau, occupant, is_live = carry
        slot, is_due, keeps_occupant, log_prior_ratio, uniform, proposal = each
        old, occupant = occupant[slot], occupant.at[slot].set(-1)
        tableau = tableau.sweep(old, jnp.where(old >= 0, -1, 0))
        log_factor = tableau.log_bayes_factors(jnp.array(False))[: len(source)]

        update = metropolis(uniform[0], log_factor[proposal] - log_factor[old] + log_prior_ratio)
        replaced = update.is_accepted & (old >= 0)
        is_live ^= replaced & ((entry == old) | (entry == proposal))
        old = jnp.where(replaced, proposal, old)

        others = (occupant >= 0).sum()
        is_offered = is_live & ~is_used(occupant) & is_due & (others < slots)
        odds = log_odds(log_factor, others) - math.log(_EMPTY_SLOTS)
        odds = jnp.append(jnp.where(is_offered, odds, -jnp.inf), 0)
        cumulative = jnp.cumsum(jnp.exp(odds - odds.max()))
        new = (cumulative <= uniform[1] * cumulative[-1]).sum()
        new = jnp.where(new < len(source), new, -1)
        is_forced = (old >= 0) & (pool.log_odds[old] == jnp.inf)
        new = jnp.where(is_forced | keeps_occupant, old, new)
        tableau = tableau.sweep(new, jnp.where(new >= 0, 1, 0))
        rate = jnp.where(old >= 0, update.acceptance_rate, jnp.nan)
        return (tableau, occupant.at[slot].set(new), is_live), rate

    (tableau, occupant, is_live), rates = jax.lax.scan(
        visit,
        (tableau, pool.occupant, pool.is_live),
        (*draws[:-1], entry[candidates:]),
    )

    occupant = jnp.sort(occupant, descending=True)[:slots]
    if len(is_reached):
        tableau, is_reached = choose_causes(tableau, offers)

    # Each link's probability given all the others has less variance than its 0/1 draw.
    is_on, is_in = occupant >= 0, (entry[:, None] == occupant).any(1)
    others = is_on.sum() - is_in
    is_open = is_in | (is_live & ~is_used(occupant) & (others < slots))
    log_factor = tableau.log_bayes_factors(jnp.append(is_in, is_reached))[: len(source)]
    probability = jax.nn.sigmoid(log_odds(log_factor, others))
    info = LinkInfo(
        jnp.maximum(source, 0),
        jnp.where(is_open, probability, 0),
        jnp.nan_to_num(jnp.nanmean(rates)),
    )
    links = jax.tree.map(lambda x: x[occupant], pool.links)
    links = links._replace(parent=jnp.where(is_on, links.parent, -1))
    swept = jnp.append(occupant, offered_entries(tableau, is_reached))
    order = jnp.argsort(swept < 0, stable=True)
    weights = tableau.draw_weights(swept[order], draws.weight_noise, block_max((swept >= 0).sum()))
    return links, weights.at[order].set(weights), is_reached, info


def as_top_level_api(model: Model, guide: Array | None = None) -> SamplingAlgorithm:
    """The tuned link move as a blackjax algorithm.

    Args:
        model: The posterior to leave invariant.
        guide: For each target, a cumulative distribution over sources that rules out no allowed
            link. None offers every source in every sweep.
    """
    return as_algorithm(build_kernel(), model, guide)
