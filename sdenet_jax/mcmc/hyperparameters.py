"""Gibbs draws of what the links and the nodes share: link odds, scales and noise floors."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from sdenet_jax.core.linalg.random_numbers import categorical
from sdenet_jax.core.priors import GROUPS, KINDS, LinkPrior, VariancePrior, source_levels
from sdenet_jax.mcmc.base import gibbs_api
from sdenet_jax.path.components.causes import CommonCauses
from sdenet_jax.path.model import Model
from sdenet_jax.path.position import Links, Position


def draw(rng_key: PRNGKeyArray, model: Model, position: Position) -> Position:
    """Draw the sources' log odds, the scales' locations and the noise floors.

    It also draws each common cause's reach and scale. All but the locations live on grids. The
    paper fixes these hyperparameters, and so its priors have grids of one point.
    """
    priors, links, dtype = model.priors, position.links, position.path.dtype
    uniform_key, normal_key, cause_key = jax.random.split(rng_key, 3)
    uniform = jax.random.uniform(uniform_key, (2 + GROUPS + model.sources,), dtype)

    kind = jnp.where(links.is_on, model.kind(links.source), -1)
    normal = jax.random.normal(normal_key, (KINDS,), dtype)
    children = _learned_children(priors.links, links)
    position = position._replace(
        scale_location=priors.scale.draw_locations(kind, links.log_scale, normal),
        source_level=source_levels(uniform[2:], priors.links, children).astype(dtype),
        process_floor=_floor(uniform[0], priors.process, position.process_variance),
        measurement_floor=_floor(uniform[1], priors.measurement, position.measurement_variance),
    )
    if (causes := position.causes) is not None:
        prior = model.component(CommonCauses)
        uniform = jax.random.uniform(cause_key, (2, len(causes.reach)), dtype)
        reach = categorical(uniform[0], prior.reach_log_weights(causes))
        scale = categorical(uniform[1], prior.scale_log_weights(causes))
        causes = causes._replace(reach=reach.astype(dtype), scale=scale.astype(dtype))
        position = position._replace(causes=causes)
    return position


def _floor(uniform: Array, prior: VariancePrior, variances: Array) -> Array:
    log_weights = prior.shape * len(variances) * jnp.log(prior.floors)
    return prior.floors[categorical(uniform, log_weights - prior.floors * (1 / variances).sum())]


def _learned_children(prior: LinkPrior, links: Links) -> Array:
    counted = links.is_on & prior.is_learned[jnp.arange(len(links.parent))[:, None], links.source]
    return jnp.zeros_like(prior.learned_count).at[links.source].add(counted)


build_kernel, as_top_level_api = gibbs_api(draw)
