"""One-step forecasts against an exact Kalman filter, and the reading of new data."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal

from sdenet_jax.analysis.run import Baselines
from sdenet_jax.benchmark.simulators.paths import transition
from sdenet_jax.errors import InputError
from sdenet_jax.output.posterior import Posterior, compare
from tests.analysis.synthetic import CHAIN, DRIVE, make_run, with_causes, with_link

NODES, VARIANCE, NOISE = ["x0", "x1", "x2"], 0.3, 0.05
DIRECT = np.pad(np.hstack([CHAIN, DRIVE]), [(0, 1), (0, 0)])
"""The nodes, and the held input."""
RELAYED = np.pad(DIRECT, (0, 1))
RELAYED[1, 0], RELAYED[1, 4], RELAYED[4, [0, 4]] = 0, 0.8, [2, -2]
RUN = make_run(process_variance=VARIANCE, chains=1, draws=2)
RELAYED_RUN = with_link(RUN, 0, 1, coefficient=[0.4, 0.4, 0])


def simulated(system=DIRECT, points=40, seed=0, offset=0, is_messy=False):
    """A table, and the exact filter's mean, spread and log density for each row."""
    random, size, rows, exact = np.random.default_rng(seed), len(system), [], []
    gaps = random.uniform(0.2, 0.9, points) if is_messy else np.full(points, 0.5)
    state, mean, covariance = np.zeros(size), np.zeros(size), np.diag(np.arange(size) < 3) * 1.0
    for time, gap in zip(np.cumsum(gaps) - gaps, gaps, strict=True):
        state[3] = mean[3] = random.normal()
        values = random.normal(state[:3], NOISE)
        if is_messy and random.random() < 0.3:
            values[random.integers(3)] = np.nan
        seen = np.flatnonzero(np.isfinite(values))
        spread = covariance[np.ix_(seen, seen)] + NOISE**2 * np.eye(len(seen))
        density = multivariate_normal(mean[seen], spread).logpdf(values[seen])
        exact += [
            (time, NODES[i], mean[i], sd, density / len(seen))
            for i, sd in zip(seen, np.diag(spread) ** 0.5, strict=True)
        ]
        rows.append([time, *(values + offset), state[3]])
        gain = np.linalg.solve(spread, covariance[seen]).T
        mean, covariance = (
            mean + gain @ (values - mean[:3])[seen],
            covariance - gain @ covariance[seen],
        )
        flow, noise = transition(system, np.diag(VARIANCE * (np.arange(size) < 3)), gap)
        state = random.multivariate_normal(flow @ state, noise)
        mean, covariance = flow @ mean, flow @ covariance @ flow.T + noise
    table = pd.DataFrame(rows, columns=["time", *NODES, "u0"])
    return table, pd.DataFrame(exact, columns=["time", "node", "mean", "sd", "density"])


def forecasts(run, table, method="model"):
    found = Posterior.from_run(run).evaluate(table, pointwise=True)
    return found.loc[found["method"] == method]


@pytest.mark.parametrize(
    ("run", "system", "tolerance"),
    [(RUN, DIRECT, 0.02), (RELAYED_RUN, RELAYED, 0.1)],
    ids=["direct", "relayed"],
)
def test_forecasts_are_those_of_the_exact_filter(run, system, tolerance):
    table, exact = simulated(system, is_messy=True)
    both = forecasts(run, table).merge(exact).query("time > 3")
    assert len(both) > 80
    assert ((both["estimate"] - both["mean"]).abs() / both["sd"]).max() < tolerance
    np.testing.assert_allclose((both["high"] - both["low"]) / 3.29, both["sd"], rtol=tolerance)
    assert both["log_score"].mean() == pytest.approx(both["density"].mean(), abs=tolerance / 4)


@pytest.mark.parametrize("growth", [30, 1e4])
def test_a_draw_that_runs_away_costs_only_its_share_of_the_log_score(growth):
    run, table = make_run(process_variance=VARIANCE, chains=1, draws=20), simulated()[0]
    coefficient = run.draws.coefficient.copy()
    coefficient[0, 3] = growth * np.abs(coefficient[0, 3]) + 10
    wild = replace(run, draws=replace(run.draws, coefficient=coefficient))
    found, expected = forecasts(wild, table), forecasts(run, table)
    columns = ["estimate", "low", "high"]
    np.testing.assert_allclose(found[columns][9:], expected[columns][9:], atol=0.02)
    loss = expected["log_score"].mean() - found["log_score"].mean()
    assert loss == pytest.approx(np.log(20 / 19) / 3, abs=0.005)
    starts = (Posterior.from_run(each).predict(19.5, data=table) for each in (wild, run))
    np.testing.assert_allclose(*(each[columns] for each in starts), atol=0.02)


def test_no_forecast_sees_its_own_value_or_a_later_one():
    table, run = simulated(points=12)[0], with_causes(RUN, loading=0.1, sample_loading=0.1)
    changed = table.copy()
    changed.loc[8:, NODES] += 5
    first, second = (
        Posterior.from_run(run).evaluate(each, pointwise=True) for each in (table, changed)
    )
    is_early = first["time"] <= table["time"][8]
    pd.testing.assert_series_equal(first["estimate"][is_early], second["estimate"][is_early])
    assert (first["estimate"] != second["estimate"])[~is_early].all()


def test_a_new_experiment_s_own_levels_are_learned_as_it_goes():
    own = Baselines(np.zeros((2, 4)), np.zeros((2, 3)), np.full(3, 5.0))
    table, exact = simulated(points=80, offset=np.array([4, -6, 3]))
    late = forecasts(replace(RUN, baselines=own), table).merge(exact).query("time > 20")
    assert ((late["estimate"] - late["measured"]) / late["sd"]).std() < 1.15
    assert (forecasts(RUN, table).eval("measured - estimate") ** 2).mean() > 1


@pytest.fixture(scope="module")
def fitted():
    """The true system, with a long past for the simple forecasts to learn from."""
    table = simulated(points=300)[0]
    old = RUN.series.experiments[0]
    old = replace(old, times=table["time"], values=table[NODES], inputs=table[["u0"]])
    series = replace(RUN.series, experiments=(old, RUN.series.experiments[1]))
    return Posterior.from_run(replace(RUN, series=series))


def test_the_scores_rank_the_methods_and_the_bands_are_honest(fitted):
    table = simulated(points=250, seed=1)[0]
    scores = fitted.evaluate(table).set_index("method")
    assert list(scores.index) == ["model", "last_value", "mean", "var"]
    assert scores["rmse"].idxmin() == scores["log_score"].idxmax() == "model"
    assert scores.loc["var", "rmse"] < 1.05 * scores.loc["model", "rmse"]
    assert scores.loc["last_value", "rmse"] == pytest.approx(
        (table[NODES].diff() ** 2).stack().mean() ** 0.5
    )
    # Three standard errors of a share of 747 values.
    assert scores.loc[["model", "last_value", "var"], "coverage"].between(0.865, 0.935).all()


def test_later_data_go_on_from_the_fitted_experiment_of_their_name(fitted):
    table = simulated(points=4)[0].assign(experiment="run 1")
    counts = [
        fitted.evaluate(table.assign(time=table["time"] + shift))["count"][0] for shift in (0, 150)
    ]
    assert counts == [9, 12]


@pytest.mark.parametrize("name", ["run 1", "renamed"])
def test_fitted_rows_are_only_the_past_of_the_others(fitted, name):
    table = simulated(points=320)[0].assign(experiment=name)
    whole, new = fitted.evaluate(table), fitted.evaluate(table[300:].assign(experiment="run 1"))
    assert whole["count"][0] == 20 * 3
    np.testing.assert_allclose(whole["rmse"], new["rmse"], rtol=0.01)
    assert "were fitted" in fitted._evaluation(table[250:300], {}).verdict()[1]
    other = simulated(points=50, seed=1)[0].assign(experiment=name)
    assert "147 values that it had not seen" in fitted._evaluation(other, {}).verdict()[1]


def test_a_comparison_gives_the_difference_of_the_log_scores_and_its_error():
    table = simulated(points=150)[0]
    runs = {"wrong": with_link(RUN, 0, 1, coefficient=0), "right": RUN}
    found = compare({name: Posterior.from_run(run) for name, run in runs.items()}, table)
    wrong, right = (
        forecasts(run, table).groupby("time")["log_score"].sum() for run in runs.values()
    )
    assert list(found.index) == ["right", "wrong"]
    np.testing.assert_allclose(found["difference"], [0, (wrong - right).sum()])
    independent = (wrong - right).std() * len(right) ** 0.5
    assert 0.8 * independent < found["standard_error"]["wrong"] < 2 * independent


def test_a_fit_of_logarithms_is_compared_on_the_values_as_measured():
    table = simulated(points=8)[0]
    amounts = table.assign(**np.exp(table[NODES]))
    runs = {"plain": RUN, "logged": replace(RUN, series=replace(RUN.series, log=True))}
    found = compare({name: Posterior.from_run(run) for name, run in runs.items()}, amounts)
    expected = forecasts(RUN, table).eval("log_score - measured").sum()
    assert found["log_score"]["logged"] == pytest.approx(expected)


def test_columns_are_matched_by_name_and_logarithms_are_taken():
    table = simulated(points=8)[0]
    logged = replace(RUN, series=replace(RUN.series, log=True))
    amounts = table.assign(**np.exp(table[NODES]))[["u0", "x2", "time", "x0", "x1"]]
    np.testing.assert_allclose(
        forecasts(logged, amounts)["estimate"], forecasts(RUN, table)["estimate"]
    )


def test_arviz_prefers_the_right_network(tmp_path):
    with warnings.catch_warnings(action="ignore"):
        arviz, table = pytest.importorskip("arviz"), simulated()[0]
        run = make_run(process_variance=VARIANCE, spread=0.05, draws=30)
        runs = {"wrong": with_link(run, 3, 0, coefficient=0), "right": run}
        for name, each in runs.items():
            Posterior.from_run(each).log_likelihood(table).to_netcdf(tmp_path / name)
        opened = {name: arviz.from_netcdf(tmp_path / name) for name in runs}
        assert list(arviz.compare(opened).index) == ["right", "wrong"]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda t: t.rename(columns={"x1": "y"}), {}, "lacks 'x1' and has 'y'"),
        (lambda t: t.drop(columns="u0"), {}, "lacks 'u0'"),
        (lambda t: t[:1], {}, "nothing to forecast|too few"),
        (lambda t: t.assign(time=pd.date_range("2020", periods=len(t))), {}, "dates"),
        (lambda t: t, {"log": True}, "read as the fit's"),
        (lambda t: None, {}, "--holdout"),
    ],
)
def test_unsuitable_data_are_refused(change, options, message):
    with pytest.raises(InputError, match=message):
        Posterior.from_run(RUN).evaluate(change(simulated(points=6)[0]), **options)
