"""Steady states against exact solutions, and against long forecasts."""

from dataclasses import replace

import numpy as np
import pytest

from sdenet_jax.errors import InputError
from sdenet_jax.output.posterior import Posterior
from tests.analysis.synthetic import CHAIN, make_run, with_link


def at_rest(run, **scenario):
    return Posterior.from_run(run).predict_steady_state(**scenario)


def test_a_linear_network_rests_where_its_drift_vanishes():
    basal = np.array([0, 0.3, 0])
    run = with_link(make_run(basal=basal), 0, 1, coefficient=[0.1, 0.9, -0.2])
    exact = np.linalg.solve(CHAIN, -basal - [2, 0, 0])
    np.testing.assert_allclose(at_rest(run, inputs={"u0": 2}).estimate, exact)
    logged = replace(run, series=replace(run.series, log=True))
    table = at_rest(logged, inputs={"u0": 2}, clamp={"x1": np.e})
    np.testing.assert_allclose(table.estimate, np.exp([2, 1, -0.6 / 0.7]))


def test_the_interval_is_that_of_the_draws():
    run = make_run(spread=0.1)
    draws = run.draws
    gain, decay = (draws.coefficient[:, :, 2, :, 0][draws.parent[:, :, 2] == j] for j in (1, 2))
    table = at_rest(run, clamp={"x1": 3}, interval=0.8)
    row = table.iloc[2]
    assert table.low[1] == table.high[1] == 3
    exact = np.quantile(-3 * gain / decay, [0.5, 0.1, 0.9])
    np.testing.assert_allclose([row.estimate, row.low, row.high], exact)


@pytest.mark.parametrize("speed", [1, 12])
@pytest.mark.parametrize("start", [-3, -0.02, 0.02, 0.4])
def test_a_switch_comes_to_rest_on_the_side_that_it_starts_from(start, speed):
    """Between its two stable states lies an unstable one, which Newton's method alone finds."""
    run = make_run(speed * np.array([[-1.0, 2], [2, -1]]), np.empty((2, 0)), draws=1, points=2)
    run = with_link(with_link(run, 0, 1, curve=1), 1, 0, curve=1)
    run.trajectories.mean[:] = start
    # The positive root of x = 2 tanh x. The curve is tabulated to about 1e-4.
    np.testing.assert_allclose(at_rest(run).estimate, np.sign(start) * 1.9150, atol=5e-4)


def test_unstable_draws_are_left_out_unless_the_clamp_breaks_their_loop():
    drift = CHAIN.copy()
    drift[0, 1] = 0.1
    run = make_run(drift)
    run.draws.coefficient[:, :4, 0, :, 0][run.draws.parent[:, :4, 0] == 1] = 3
    found = at_rest(run)
    assert found.stable_probability[0] == 0.9
    np.testing.assert_allclose(found.high, at_rest(make_run(drift)).estimate)
    assert at_rest(run, clamp={"x0": 0}).stable_probability[0] == 1


@pytest.mark.parametrize("own", [[0, 0, 0], [3, -3.5, 0]], ids=["accumulates", "oscillates"])
def test_a_node_that_never_settles_is_refused(own):
    with pytest.raises(InputError, match="100% of the draws"):
        at_rest(with_link(make_run(), 2, 2, coefficient=own))


def test_a_lasting_input_has_one_level():
    with pytest.raises(InputError, match="one level that lasts"):
        at_rest(make_run(), inputs={"u0": [1, 2]})
