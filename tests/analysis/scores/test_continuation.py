"""Forecasts that go on from new measurements, against an exact Kalman filter."""

from dataclasses import replace

import numpy as np
import pytest

from sdenet_jax.analysis.run import Baselines
from sdenet_jax.core.causes import CAUSES
from sdenet_jax.errors import InputError
from sdenet_jax.output.posterior import Posterior
from tests.analysis.scores.test_evaluation import (
    DIRECT,
    NODES,
    RELAYED,
    RELAYED_RUN,
    RUN,
    simulated,
)
from tests.analysis.synthetic import make_run, with_causes

DRAWS = 4000
ERROR = 4 * 1.25 / DRAWS**0.5
"""Four standard errors of a median, in standard deviations."""


def next_row(run, table, **options):
    """From all rows but the last."""
    options = {"measurement_noise": True, "draws": DRAWS} | options
    found = Posterior.from_run(run).predict(table["time"].iloc[-1], data=table[:-1], **options)
    return found.assign(spread=(found["high"] - found["low"]) / 3.29)


@pytest.mark.parametrize(
    ("run", "system"), [(RUN, DIRECT), (RELAYED_RUN, RELAYED)], ids=["direct", "relayed"]
)
def test_the_next_row_is_forecast_as_by_the_exact_filter(run, system):
    table, exact = simulated(system, is_messy=True, seed=3)
    both = next_row(run, table).merge(exact)
    assert len(both) >= 2
    assert ((both["estimate"] - both["mean"]).abs() / both["sd"]).max() < ERROR + 0.1
    np.testing.assert_allclose(both["spread"], both["sd"], rtol=0.1)


def test_a_newcomer_comes_to_rest_at_the_levels_that_it_has_shown():
    own = Baselines(np.zeros((2, 4)), np.zeros((2, 3)), np.full(3, 5.0))
    table = simulated(points=150, offset=np.array([4, -6, 3]))[0]
    posterior = Posterior.from_run(replace(RUN, baselines=own))
    found = posterior.predict(200, data=table, inputs={"u0": 0})
    np.testing.assert_allclose(found["estimate"], [4, -6, 3], atol=0.6)


def test_a_driver_that_the_new_data_show_goes_on():
    loading = np.zeros((3, CAUSES, 2))
    loading[:, 0, 0] = 2
    run = with_causes(make_run(process_variance=0.3, draws=500), loading=loading, rate=0.02)
    table = simulated(points=30)[0]
    table[NODES] += np.linalg.solve(DIRECT[:3, :3], np.full(3, -4.0))
    one_step = Posterior.from_run(run).evaluate(table, pointwise=True)
    expected = one_step.query("method == 'model'")["estimate"][-3:]
    found = next_row(run, table, draws=300)
    assert (abs(found["estimate"] - expected.to_numpy()) < 0.5 * found["spread"]).all()


def test_a_forecast_starts_from_the_end_of_held_out_data_unless_it_begins_among_them():
    table = simulated(points=6)[0].assign(experiment="run 2")
    table["time"] += 6
    plain = Posterior.from_run(RUN)
    held = Posterior.from_run(replace(RUN, held_out=plain._read(table, {})))
    assert held.predict(9).equals(plain.predict(9, data=table))
    assert held.predict([7, 9]).equals(plain.predict([7, 9]))
    rest = np.linalg.solve(DIRECT[:3, :3], -DIRECT[:3, 3] * table["u0"].iloc[-1])
    np.testing.assert_allclose(held.predict_steady_state()["estimate"], rest)


def test_one_new_row_moves_the_start_of_the_experiment_of_its_name():
    posterior = Posterior.from_run(RUN)
    row = {"experiment": "run 0", "time": 6.0, "x0": 3.0, "x1": 2.0, "x2": np.nan, "u0": 0.0}
    table = simulated(points=1)[0].assign(**row)
    found = posterior.predict(6, data=table, experiment="run 0")
    np.testing.assert_allclose(found["estimate"][:2], [3, 2], atol=0.1)
    with pytest.raises(InputError, match="starting at or after 6"):
        posterior.predict(5.8, data=table)
    with pytest.raises(InputError, match="no new experiment named 'run 1'"):
        posterior.predict(7, data=table, experiment="run 1")
