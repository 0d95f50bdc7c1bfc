"""What the bases' weights mean, as transfer functions."""

import numpy as np
import pytest

import sdenet_jax as sn
from sdenet_jax.core.grid import build_grid
from sdenet_jax.core.links.kernels import Relay
from sdenet_jax.core.scaling import choose_scaling
from tests.support import make_series

FREQUENCIES = 1j * np.array([0, 0.1, 0.5, 1, 3])


def make_grid(series, refine=3):
    return build_grid(series, choose_scaling(series), refine, second_order=False)


def transfer(coefficients):
    return np.polynomial.polynomial.polyval((1 - FREQUENCIES) / (1 + FREQUENCIES), coefficients)


def test_direct_link_is_the_first_laguerre_term_alone():
    (root,) = sn.Laguerre().roots(Relay(), np.array([[0.25, 0.5]]), make_grid(make_series()))
    expected = np.diag(np.eye(len(root))[0])
    np.testing.assert_allclose(root @ root.T, expected, atol=1e-8)


@pytest.mark.parametrize("place", [0.0, 0.5, 1.0])
def test_relayed_link_is_a_first_order_lag(place):
    kernel = Relay()
    rate = kernel.slowest * (kernel.fastest / kernel.slowest) ** place
    (root,) = sn.Laguerre(16).roots(kernel, np.array([[0.6, place]]), make_grid(make_series()))
    coefficients = root[:, 0] * np.sign(root[:, 0].sum())
    np.testing.assert_allclose(transfer(coefficients), rate / (FREQUENCIES + rate), atol=2e-3)


@pytest.mark.parametrize("basis", [sn.Truncated(), sn.PseudoPoints()], ids=["lags", "pseudo"])
def test_all_pass_form_keeps_the_gain_of_any_weights(basis):
    conversion = basis.to_all_pass(make_grid(make_series([range(6)])))
    np.testing.assert_allclose(conversion.sum(0), 1 / 3, rtol=1e-4)


def test_all_pass_form_of_the_papers_direct_link_is_flat():
    conversion = sn.Truncated(8.0).to_all_pass(make_grid(make_series([range(6)]), refine=12))
    weights = (1 - 1 / 12) ** np.arange(conversion.shape[1])
    np.testing.assert_allclose(transfer(conversion @ weights), 1, atol=0.05)


@pytest.mark.parametrize("basis", ["truncated", "pseudo"])
def test_lag_bases_refuse_uneven_times(basis):
    with pytest.raises(sn.InputError, match="evenly spaced"):
        sn.Model.from_series(make_series(), basis=basis)
