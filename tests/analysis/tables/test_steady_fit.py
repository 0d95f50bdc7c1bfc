"""Steady states in a result: their fit, the report, and the saved file."""

from dataclasses import replace

import numpy as np
import pytest

import sdenet_jax as sn
from sdenet_jax.data.series import SteadyStates
from tests.analysis.synthetic import make_run

# The chain's exact levels with a basal rate of 1 in x0: untouched, with the input at 1, and with
# x1 held at 0.7.
LEVELS = np.array([[1, 1.6, -9.6 / 7], [2, 3.2, -19.2 / 7], [1, 0.7, -0.6]])


@pytest.fixture(scope="module")
def posterior():
    run = make_run(basal=np.array([1.0, 0, 0]))
    values, clamps = LEVELS.copy(), np.full((3, 3), np.nan)
    values[0, 0], values[2, 1], clamps[2, 1] = np.nan, np.nan, 0.7
    values[2, 2] += 5
    series = replace(run.series, steady=SteadyStates(values, np.array([[0.0], [1], [0]]), clamps))
    return sn.Posterior.from_run(replace(run, series=series, steady_levels=LEVELS))


def test_expected_levels_are_those_that_balance(posterior):
    fitted = posterior.steady_state_fit()
    np.testing.assert_allclose(fitted["expected"], np.delete(LEVELS.ravel(), [0, 7]), rtol=1e-5)
    (missed,) = fitted.query("abs(residual) > 3").itertuples()
    assert (missed.state, missed.knockout, missed.node) == (3, "x1", "x2")


def test_they_are_saved_and_reported(posterior, tmp_path):
    posterior.save(tmp_path / "posterior.nc")
    loaded = sn.load(tmp_path / "posterior.nc")
    assert loaded.steady_state_fit().equals(posterior.steady_state_fit())
    loaded.write_report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "7 measurements in 3 steady states" in page and "misses 1 measurement by" in page


def test_a_fit_without_them_says_so():
    with pytest.raises(sn.InputError, match="no steady states"):
        sn.Posterior.from_run(make_run()).steady_state_fit()
