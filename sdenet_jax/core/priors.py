"""Priors on the links, their scales and shapes, and the noise variances, in scaled units.

Each learned hyperparameter but the scales' location lives on a grid, so that its conditional is
one categorical draw.
"""

import abc
import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.nn import log_sigmoid, logsumexp
from jax.scipy.special import gammaln, logit
from jax.scipy.stats import norm
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

from sdenet_jax.core.linalg.random_numbers import RandomNumbers, categorical

GROUPS = 3
"""Sources are nodes (0), inputs (1) or the constant (2). Each group has its own hyperpriors."""
SELF, KINDS = GROUPS, GROUPS + 1
"""A link's kind is its source's group. Self-links may be a kind of their own."""


class LinkPrior(eqx.Module):
    """Which links exist. A source's links share its log odds, unless the user gave their own.

    The sources of a group draw their odds from one of several populations, which differ in their
    mean and in their spread. A wide population has hubs.
    """

    group: Int[Array, " source"]
    is_learned: Bool[Array, "target source"]
    given_log_odds: Float[Array, "target source"]
    """−∞ forbids a link and +∞ forces it."""
    learned_count: Float[Array, " source"]
    levels: Float[Array, " level"]
    """The log odds that a source can have."""
    populations: Float[Array, "population level"]
    population_log_prior: Float[Array, "group population"]
    given_log_constant: Float[Array, ""]
    """The log probability that all links with given odds are absent, but for the forced ones."""
    penalty: Float[Array, " target"] | None = None
    """What each link into a target pays in log odds, unless it is a self-link or a basal rate."""

    def with_probability(self, probability: Float[ArrayLike, "target source"]) -> "LinkPrior":
        """In JAX, with finite derivatives. NaN marks the links whose odds are learned."""
        probability = jnp.asarray(probability, self.levels.dtype)
        is_learned, is_open = jnp.isnan(probability), (probability > 0) & (probability < 1)
        odds = logit(jnp.where(is_open, probability, 0.5))
        certain = jnp.where(probability > 0, jnp.inf, -jnp.inf)
        return dataclasses.replace(
            self,
            is_learned=is_learned,
            given_log_odds=jnp.where(is_open | is_learned, odds, certain),
            learned_count=is_learned.sum(0, dtype=odds.dtype),
            given_log_constant=(is_open * log_sigmoid(-odds)).sum(),
        )

    def sample(self, random: RandomNumbers) -> tuple[Array, Bool[Array, "target source"]]:
        """The sources' levels and the links, with no cap on a target's parents."""
        population = random.choice(self.population_log_prior)
        level = random.choice(jnp.log(self.populations[population[self.group]]))
        odds = jnp.where(self.is_learned, self.levels[level], self.given_log_odds)
        return level, random.flags(odds)

    def log_odds(self, source_level: Array, target: Array, source: Array) -> Array:
        learned = self.levels[source_level[source].astype(int)]
        given = self.given_log_odds[target, source]
        odds = jnp.where(self.is_learned[target, source], learned, given)
        if self.penalty is None:
            return odds
        return odds - self.penalty[target] * (
            (source != target) & (self.group[source] < GROUPS - 1)
        )

    def log_density(self, source_level: Array, parents: Int[Array, "target slot"]) -> Array:
        """Of the set of links and the sources' levels, up to a constant."""
        level = source_level.astype(int)
        target = jnp.arange(len(parents))[:, None]
        odds = self.log_odds(source_level, target, parents)
        present = jnp.where((parents >= 0) & (odds < jnp.inf), odds, 0).sum()
        absent = self.learned_count @ log_sigmoid(-self.levels[level]) + self.given_log_constant
        # A narrow population rules most levels out, and the logarithm of 0 has no derivative.
        chance = self.populations[:, level].T
        log_chance = jnp.where(chance > 0, jnp.log(jnp.where(chance > 0, chance, 1)), -jnp.inf)
        by_group = self.sum_by_group(log_chance)
        return present + absent + logsumexp(self.population_log_prior + by_group, axis=1).sum()

    def sum_by_group(self, values: Float[Array, "source n"]) -> Float[Array, "group n"]:
        return jax.ops.segment_sum(values, self.group, GROUPS)


def in_slots(random: RandomNumbers, is_on: Bool[Array, "target option"], slots: int) -> Array:
    """The indices that are on, and −1 for the rest of the slots, in random order."""
    is_full, index = jax.lax.top_k(jnp.pad(is_on, [(0, 0), (0, slots)]).astype(jnp.int32), slots)
    order = jnp.argsort(random.uniform(*index.shape))
    return jnp.take_along_axis(jnp.where(is_full, index, -1), order, 1)


class ScalePrior(eqx.Module):
    """The prior of log γ, the logarithm of a link's prior variance."""

    @abc.abstractmethod
    def log_density(self, log_scale: Array, location: Array) -> Array: ...

    @abc.abstractmethod
    def sample(self, key: PRNGKeyArray, location: Array) -> Array: ...

    @abc.abstractmethod
    def location_given(self, total: Array, count: Array) -> tuple[Array, Array]:
        """The mean and sd of a kind's location, given the sum of `count` of its log scales."""

    def draw_locations(self, kind: Array, log_scale: Array, normal: Float[Array, " kind"]) -> Array:
        """Turn `normal` into a draw given (target, slot) log scales. An empty slot has no kind."""
        member = kind[..., None] == jnp.arange(KINDS)
        total = jnp.where(member, log_scale[..., None], 0).sum((0, 1))
        mean, spread = self.location_given(total, member.sum((0, 1)))
        return mean + spread * normal


class LogNormalScale(ScalePrior):
    """log γ ~ N(location, spread²), and each kind's location is itself normal."""

    spread: Float[Array, ""]
    location_mean: Float[Array, " kind"]
    location_sd: Float[Array, " kind"]

    def log_density(self, log_scale: Array, location: Array) -> Array:
        return norm.logpdf(log_scale, location, self.spread)

    def sample(self, key: PRNGKeyArray, location: Array) -> Array:
        return location + self.spread * jax.random.normal(key, location.shape, location.dtype)

    def location_given(self, total: Array, count: Array) -> tuple[Array, Array]:
        precision = self.location_sd**-2 + count / self.spread**2
        weighted = self.location_mean / self.location_sd**2 + total / self.spread**2
        return weighted / precision, precision**-0.5


class LaplaceScale(ScalePrior):
    """The paper's prior. Only |γ| matters, and that is exponential. It ignores the location."""

    rate: Float[Array, ""]

    def log_density(self, log_scale: Array, location: Array) -> Array:
        return jnp.log(self.rate) + log_scale - self.rate * jnp.exp(log_scale)

    def sample(self, key: PRNGKeyArray, location: Array) -> Array:
        return -jax.random.gumbel(key, location.shape, location.dtype) - jnp.log(self.rate)

    def location_given(self, total: Array, count: Array) -> tuple[Array, Array]:
        return jnp.zeros_like(total), jnp.ones_like(total)


class ShapePrior(eqx.Module):
    """Each β is uniform within each half of (0, 1)."""

    lower_share: Float[Array, "kind hyper"]
    """Of the relay kernel's three: that a link is direct, its relay slow, its response straight."""

    def log_density(self, shape: Array, kind: Array) -> Array:
        share = self.lower_share[kind]
        return jnp.log(2 * jnp.where(shape < 0.5, share, 1 - share)).sum(-1)

    def quantile(self, uniform: Array, kind: Array) -> Array:
        share = self.lower_share[kind]
        return jnp.where(uniform < share, uniform / share, 2 - (1 - uniform) / (1 - share)) / 2


class VariancePrior(eqx.Module):
    """Inverse-gamma variances, as in (21), that share a floor, itself uniform over `floors`.

    The floor is the inverse gamma's scale: variances far below it are all but ruled out.
    """

    shape: Float[Array, ""]
    floors: Float[Array, " level"]

    def log_density(self, variance: Array, floor: Array) -> Array:
        constant = self.shape * jnp.log(floor) - gammaln(self.shape)
        return constant - (self.shape + 1) * jnp.log(variance) - floor / variance

    def sample(self, random: RandomNumbers, count: int) -> tuple[Array, Array]:
        """So many variances, and their floor."""
        floor = self.floors[random.index(len(self.floors))]
        return floor / random.gamma(jnp.full(count, self.shape)), floor


class Priors(eqx.Module):
    """All but those of the components."""

    links: LinkPrior
    scale: ScalePrior
    shape: ShapePrior
    self_kind: Int[Array, ""]
    process: VariancePrior
    measurement: VariancePrior
    start_mean: Float[Array, "node 1"]
    """Of a node's level where its path starts."""
    start_variance: Float[Array, "node 1"]


def source_levels(uniform: Array, prior: LinkPrior, children: Array) -> Array:
    """Draw each group's population with the levels summed out, and then the levels."""
    log_likelihood = children[:, None] * prior.levels
    log_likelihood += prior.learned_count[:, None] * log_sigmoid(-prior.levels)
    likelihood = jnp.exp(log_likelihood - log_likelihood.max(1, keepdims=True))
    log_evidence = prior.sum_by_group(jnp.log(likelihood @ prior.populations.T))
    population = categorical(uniform[:GROUPS], prior.population_log_prior + log_evidence)
    log_prior = jnp.log(prior.populations[population])[prior.group]
    return categorical(uniform[GROUPS:], log_prior + log_likelihood)
