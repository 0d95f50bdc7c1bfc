"""A second move for σ and λ, which carries the path along.

Given the path, the variances are known almost exactly, so their conjugate draws creep. Here each
node proposes a new σ or λ and keeps its path's whitened form under a Gaussian reference. Were the
reference exact, this would sample the variances with the path integrated out.

Every node accepts or rejects for itself. The drift is a sum over sources, so each target's energy
is a small quadratic form in those decisions, and nodes that share no target decide at once.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from blackjax.base import SamplingAlgorithm
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from sdenet_jax.core.linalg.blocks import block_max, map_blocks
from sdenet_jax.core.linalg.forms import by_device, map_each, repeat_while
from sdenet_jax.core.linalg.tridiagonal import Factor
from sdenet_jax.core.moves import State, as_algorithm, metropolis
from sdenet_jax.path.mixing import combine
from sdenet_jax.path.model import Model
from sdenet_jax.path.position import Position
from sdenet_jax.path.reference import brownian, observation_terms

_ROUNDS = 6
"""Of decisions on an accelerator. Nodes that would need more sit this move out."""
_JITTER = 0.3
"""As a share of the step: Yang and Rodríguez's (2013) Bactrian proposal, whose m is 0.95."""


class NoncentredInfo(NamedTuple):
    acceptance_rate: Float[Array, " node"]
    moved: Bool[Array, "2 node"]
    """Which of σ and λ each node proposed to change."""


def build_kernel() -> Callable:
    """Build the Metropolis move for each node's σ or λ, which holds its whitened path fixed.

    Alternating it with the conjugate draws interweaves the two forms, as in Yu and Meng (2011).

    Returns:
        A `kernel(rng_key, state, model, step_size, anchor)` that gives the new state and a
        `NoncentredInfo`.
    """

    def kernel(
        rng_key: PRNGKeyArray, state: State, model: Model, step_size: Array, anchor: Array
    ) -> tuple[State, NoncentredInfo]:
        position = state.position
        normal_key, uniform_key = jax.random.split(rng_key)
        which, side, uniform = jax.random.uniform(uniform_key, (3, model.nodes), anchor.dtype)
        is_process = (which < 0.5) | model.shared_measurement_variance
        moved = jnp.stack([is_process, ~is_process])
        # A step near zero is wasted, so steps cluster around plus and minus `step_size`.
        jitter = _JITTER * jax.random.normal(normal_key, (model.nodes,), anchor.dtype)
        change = moved * step_size * (jnp.where(side < 0.5, -1, 1) + jitter)
        # A shared λ takes the first node's change and decision, and that change is nil.
        own = slice(len(position.measurement_variance))
        process = position.process_variance * jnp.exp(change[0])
        measurement = position.measurement_variance * jnp.exp(change[1, own])
        proposal = position._replace(process_variance=process, measurement_variance=measurement)

        drift = map_each(
            model.drift_function(position, fixed=True), jnp.stack([anchor, position.path])
        )
        path, log_jacobian = _carry_path(model, position, proposal, anchor, drift[0])
        # One node's overflow must not reach the others through the quadratic forms.
        is_finite = jnp.isfinite(path).all(1)
        proposal = proposal._replace(path=jnp.where(is_finite[:, None], path, position.path))
        log_ratio = _log_own_terms(model, proposal) - _log_own_terms(model, position)
        log_ratio = jnp.where(is_finite, log_ratio + log_jacobian + change.sum(0), -jnp.inf)
        gram, owner = _energy_forms(model, position, proposal.path, drift[1])
        is_left, accepted, rate = _decide(
            uniform, log_ratio, gram, owner, position.process_variance, process
        )

        position = position._replace(
            path=jnp.where(accepted[:, None], proposal.path, position.path),
            process_variance=jnp.where(accepted, process, position.process_variance),
            measurement_variance=jnp.where(
                accepted[own], measurement, position.measurement_variance
            ),
        )
        return State(position), NoncentredInfo(rate, moved & ~is_left)

    return kernel


def _carry_path(
    model: Model, position: Position, proposal: Position, anchor: Array, anchor_drift: Array
) -> tuple[Array, Array]:
    """The path with the same whitened form under the proposal, and the map's log Jacobian.

    The reference takes the other nodes from `anchor`, so that no node's map depends on another's.
    """
    step, links = model.grid.step, position.links
    is_own = links.source == jnp.arange(model.nodes)[:, None]
    decay = jnp.minimum((is_own * model.coefficients(position).sum(-1)).sum(1), 0)
    transition = jnp.exp(decay[:, None] * step)
    misfit = model.increments(anchor, anchor_drift)

    def system(position: Position) -> tuple[Factor, Array]:
        point_precision, observed = observation_terms(model, position)
        reference = brownian(model, position, point_precision)._replace(transition=transition)
        force = point_precision * (observed - anchor) - reference.residuals_transposed(
            reference.step_precision * misfit
        )
        factor = reference.factor()
        return factor, factor.forward(force)

    (before, old_shift), (after, new_shift) = system(position), system(proposal)
    whitened = before.undo_backward(position.path - anchor) - old_shift
    ratio = jnp.sqrt(before.pivot / after.pivot)
    return anchor + after.backward(ratio * whitened + new_shift), jnp.log(ratio).sum(0)


def _log_own_terms(model: Model, position: Position) -> Float[Array, " node"]:
    """All that a node's proposal changes in the log density, but for the squared innovations."""
    priors = model.priors
    return (
        model.log_observation(position)
        - model.grid.is_dynamic.sum(1) * jnp.log(position.process_variance) / 2
        + priors.process.log_density(position.process_variance, position.process_floor)
        + priors.measurement.log_density(position.measurement_variance, position.measurement_floor)
    )


def _energy_forms(
    model: Model, position: Position, path: Array, drift: Array
) -> tuple[Float[Array, "target term term"], Int[Array, "target term"]]:
    """Gram matrices of each target's innovations and of the change that each node would make.

    Term 0 is the innovations, term 1 the target's own change, and the rest are its slots'. Also
    returns the node that each term belongs to, or `model.nodes` for none.
    """
    nodes, links, grid = model.nodes, position.links, model.grid
    target = jnp.arange(nodes)[:, None]
    features = model.filter.features(model.signals(path) - model.signals(position.path))
    step_weight = model.step_weight(position)
    coefficients, weight = model.coefficients(position), -jnp.sqrt(grid.step * step_weight)
    is_own = links.source == target
    decay = (is_own[..., None] * coefficients).sum(1)
    own = combine(decay[..., None], features[:nodes])[:, 0] * weight
    own += model.innovations(path - position.path, 0.0, step_weight)

    def in_turn(
        index: Array, coefficients: Array, count: Array, weight: Array, *first: Array
    ) -> Array:
        def add_term(slot: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            terms, gram = carry
            change = combine(coefficients[slot][None, :, None], features[index[slot]][None])
            terms = terms.at[slot + 2].set(change[0, 0] * weight)
            overlaps = terms @ terms[slot + 2]
            return terms, gram.at[slot + 2].set(overlaps).at[:, slot + 2].set(overlaps)

        pair = jnp.stack(first)
        start = jnp.pad(pair, [(0, model.slots), (0, 0)])
        corner = jnp.pad(pair @ pair.T, (0, model.slots))
        return jax.lax.fori_loop(0, block_max(count), add_term, (start, corner))[1]

    def at_once(index: Array, coefficients: Array, _: Array, weight: Array, *first: Array) -> Array:
        changes = combine(coefficients[..., None], features[index])[:, 0] * weight
        terms = jnp.vstack([*first, changes])
        return terms @ terms.T

    # Few slots hold another node. Those go first, and the loop skips the rest.
    is_parent = links.is_on & (links.source < nodes) & ~is_own
    order = jnp.argsort(~is_parent, axis=1)
    arguments = (
        jnp.where(is_parent, model.signal_index(links, target), 0)[target, order],
        (is_parent[..., None] * coefficients)[target, order],
        is_parent.sum(1),
        weight,
        model.innovations(position.path, drift, step_weight),
        own,
    )
    parents = jnp.where(is_parent, links.source, nodes)[target, order]
    owner = jnp.concatenate([jnp.full_like(target, nodes), target, parents], axis=1)
    gram = functools.partial(by_device, cpu=in_turn, accelerator=at_once)
    return map_blocks(gram, arguments, model.slots * features[0].size), owner


def _decide(
    uniform: Array, log_ratio: Array, gram: Array, owner: Array, variance: Array, proposed: Array
) -> tuple[Array, Array, Array]:
    """Metropolis decisions for the nodes in turn, taken in rounds of nodes that do not interact.

    Returns which nodes are left undecided, which accept, and the chances. The rounds follow from
    the links alone, so leaving the last ones out keeps the move exact.
    """
    nodes = len(uniform)
    term = jnp.arange(owner.shape[1])
    diagonal = jnp.diagonal(gram, axis1=1, axis2=2)

    def gather(values: Array, padding: bool) -> Array:
        return jnp.append(values, padding)[owner]

    def by_owner(values: Array) -> Array:
        return jnp.zeros(nodes + 1, values.dtype).at[owner].add(values)[:nodes]

    # A fixed, scattered order keeps the rounds few even when the network is one long chain.
    turn = jnp.append(jnp.arange(nodes) * 0.6180339887 % 1, 2.0)[owner]

    def decide_round(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        pending, accepted, rate = carry
        waiting = jnp.where(gather(pending, False), turn, 2.0)
        ready = pending & (by_owner((waiting > waiting.min(1, keepdims=True)).astype(int)) == 0)
        counted = gather(accepted, False) | (term == 0)
        overlap = (gram * counted[:, None]).sum(-1)
        energy, growth = (overlap * counted).sum(-1), 2 * overlap + diagonal
        as_parent = jnp.where(
            term > 1, growth / jnp.where(accepted, proposed, variance)[:, None], 0
        )
        as_target = (energy + growth[:, 1]) / proposed - energy / variance
        result = metropolis(uniform, log_ratio - (by_owner(as_parent) + as_target) / 2)
        rate = jnp.where(ready, result.acceptance_rate, rate)
        return pending & ~ready, accepted | (ready & result.is_accepted), rate

    everyone = jnp.ones(nodes, bool)
    start = everyone, ~everyone, jnp.zeros_like(uniform)
    return repeat_while(lambda carry: carry[0].any(), decide_round, start, min(nodes, _ROUNDS))


def as_top_level_api(model: Model, step_size: Array, anchor: Array) -> SamplingAlgorithm:
    """The non-centred move as a blackjax algorithm.

    Args:
        model: The posterior to leave invariant.
        step_size: (2, node), the typical steps in log σ and log λ.
        anchor: (node, point), any fixed guess at the path.
    """
    return as_algorithm(build_kernel(), model, step_size, anchor)
