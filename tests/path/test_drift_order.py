"""The error that the grid puts into a linear network's stationary covariance."""

import equinox as eqx
import jax
import numpy as np
from scipy.linalg import block_diag, solve_continuous_lyapunov, solve_discrete_lyapunov

import sdenet_jax as sn
from tests.support import brief, make_position, make_series

RATES = np.array([[-1.0, 0.6], [-0.8, -0.5]])
POINT = 5


@brief
def drift_slopes(model, position):
    return jax.jacobian(lambda path: model.drift_function(position)(path)[:, POINT])(position.path)


def covariance_error(refine, euler):
    series = make_series([range(2)], nodes=2, inputs=0)
    model = sn.Model.from_series(series, refine=refine, basis=sn.Laguerre(1), constant=False)
    if euler:
        model = eqx.tree_at(lambda m: m.grid.lead, model, replace_fn=np.zeros_like)
    position = make_position(model, [[0, 1], [0, 1]])
    roots = np.asarray(model.link_roots(position.links))[:, :, 0]
    slopes = np.asarray(drift_slopes(model, position._replace(weights=RATES[..., None] / roots)))

    step, identity = 1 / refine, np.eye(2)
    now, before = slopes[..., POINT], slopes[..., POINT - 1]
    transition = np.block([[identity + step * now, step * before], [identity, 0 * identity]])
    covariance = solve_discrete_lyapunov(transition, block_diag(step * identity, 0 * identity))
    return np.abs(covariance[:2, :2] - solve_continuous_lyapunov(RATES, -identity)).max()


def test_default_drift_is_second_order_where_eulers_is_first():
    default, euler = (
        np.array([covariance_error(r, e) for r in (6, 12, 24)]) for e in (False, True)
    )
    print(f"default {default}, Euler {euler}")
    assert (default < euler / 3).all()
    np.testing.assert_allclose(default[:-1] / default[1:], 4, rtol=0.2)
    np.testing.assert_allclose(euler[:-1] / euler[1:], 2, rtol=0.2)
