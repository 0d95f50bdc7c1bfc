"""The Gibbs draw of which measurements are outliers."""

import jax
import jax.numpy as jnp
from jax.scipy.special import logit
from jaxtyping import PRNGKeyArray

from sdenet_jax.mcmc.base import gibbs_api
from sdenet_jax.path.components.outliers import Outliers
from sdenet_jax.path.model import Model
from sdenet_jax.path.position import Position


def draw(rng_key: PRNGKeyArray, model: Model, position: Position) -> Position:
    """Draw each measurement's outlier flag, given the path and λ."""
    prior, weight = model.component(Outliers), model.grid.measured_weight
    squares = weight * model.measurement_noise(position) ** 2
    excess = squares / position.measurement_variance[:, None] * (1 - 1 / prior.inflation)
    log_factor = jnp.where(weight > 0, excess - jnp.log(prior.inflation), 0) / 2
    outliers = jax.random.bernoulli(rng_key, jax.nn.sigmoid(logit(prior.probability) + log_factor))
    return position._replace(outliers=outliers.astype(weight.dtype))


build_kernel, as_top_level_api = gibbs_api(draw, Outliers)
