"""The draw of a hidden driver against the dense Gaussian that the log density implies."""

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import softmax

import sdenet_jax as sn
from sdenet_jax.core.causes import RATES
from sdenet_jax.mcmc import drivers
from tests.support import assert_means_agree, brief, make_position, make_series

DRAWS = 4000


def test_the_first_drivers_rate_and_course_follow_their_conditional():
    model, random = sn.Model.from_series(make_series(), refine=2), np.random.default_rng(0)
    position = make_position(model, [[0, -1, -1, -1, -1]] * 3)
    # The lagged loadings are large, so that a slip in their terms would show.
    loading = random.normal(size=position.causes.loading.shape) * [0.7, 5]
    causes = position.causes._replace(is_reached=jnp.ones((3, 5)), loading=loading)
    levels = 1.0 * (random.random(position.bursts.level.shape) < 0.3)
    position = position._replace(causes=causes, bursts=position.bursts._replace(level=levels))

    def expand(rate):
        def density(course):
            changed = causes._replace(
                drivers=causes.drivers.at[0].set(course), rate=causes.rate.at[0].set(rate)
            )
            return model.log_density(position._replace(causes=changed))

        zero = jnp.zeros(causes.drivers.shape[1])
        return *jax.value_and_grad(density)(zero), -jax.hessian(density)(zero)

    rates = np.arange(float(len(RATES)))
    value, slope, precision = map(np.asarray, brief(jax.vmap(expand))(rates))
    mean = np.linalg.solve(precision, slope[..., None])[..., 0]
    mass = softmax(value + ((mean * slope).sum(1) - np.linalg.slogdet(precision)[1]) / 2)
    assert 0.2 < mass.max() < 0.9  # Neither the prior nor a certainty.

    algorithm, keys = drivers.as_top_level_api(model), jax.random.split(jax.random.key(0), DRAWS)
    step = jax.vmap(lambda key: algorithm.step(key, algorithm.init(position))[0].position.causes)
    drawn = jax.device_get(brief(step)(keys))
    rate = drawn.rate[:, 0].astype(int)
    assert_means_agree(1.0 * (rate[:, None] == rates), mass, slack=2e-3)
    white = np.einsum(
        "di,dij->dj", drawn.drivers[:, 0] - mean[rate], np.linalg.cholesky(precision)[rate]
    )
    assert_means_agree(white, np.zeros(white.shape[1]))
    assert_means_agree(white**2, np.ones(white.shape[1]))
