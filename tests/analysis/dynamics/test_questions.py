"""Responses, shares, modes and exports against the exact ones of systems with a hidden node."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm, solve_continuous_lyapunov

from sdenet_jax.benchmark.simulators.paths import transition
from sdenet_jax.core.causes import CAUSES
from sdenet_jax.errors import InputError
from sdenet_jax.output.posterior import Posterior, load
from tests.analysis.synthetic import CHAIN, make_run, with_causes, with_link
from tests.support import STORED

LOOP = CHAIN + np.array([[0, 0, 0.9], [0, 0, 0], [0, 0, 0]])
RUN = with_link(make_run(LOOP, process_variance=0.3, draws=2), 0, 1, coefficient=[0.4, 0.4, 0])
WHOLE = np.pad(LOOP, (0, 2))
"""The nodes, the input, and a hidden node between x0 and x1."""
WHOLE[0, 3], WHOLE[1, 0], WHOLE[1, 4], WHOLE[4, [0, 4]] = 1, 0, 0.8, [2, -2]
STATES = [0, 1, 2, 4]
TIMES = np.array([0, 0.03, 0.7, 1.4, 5, 333.3])


def in_units(run, scale):
    """As if the sources' ranges were so many times as wide, which must change no answer."""
    level = run.responses.level * np.array(scale)[:, None]
    value = np.stack([level, level], 1)
    return replace(run, responses=replace(run.responses, level=level, value=value))


POSTERIOR = Posterior.from_run(in_units(RUN, [1, 1e3, 1e-2, 30]))


@pytest.mark.parametrize("kind", ["step", "shock"])
def test_responses_are_those_of_the_whole_system(kind):
    table = POSTERIOR.effects(times=TIMES, kind=kind)
    assert len(table) == (12 - 3 * (kind == "step")) * len(TIMES)
    for row in table.itertuples():
        source, target = map(RUN.sources.index, (row.source, row.target))
        drift = WHOLE * ((np.arange(5) != source) | (kind == "shock"))[:, None]
        start = WHOLE[:, 3] if (kind, row.source) == ("shock", "u0") else np.eye(5)[source]
        assert row.total == pytest.approx((expm(drift * row.time) @ start)[target], abs=1e-9)


def test_a_step_response_ends_at_the_total_effect():
    both = POSTERIOR.effects(times=1e4).merge(POSTERIOR.effects(), on=["source", "target"])
    np.testing.assert_allclose(both["total_x"], both["total_y"], atol=1e-9)


def test_shares_are_those_of_the_exact_variances():
    found = POSTERIOR.variance_shares(TIMES)["share"].to_numpy().reshape(3, 3, -1)
    parts = [[transition(WHOLE, np.diag(noise), t)[1] for t in TIMES[1:]] for noise in np.eye(3, 5)]
    exact = np.einsum("stii->ist", np.array(parts))[:3]
    np.testing.assert_allclose(found[..., 1:], exact / exact.sum(1, keepdims=True), atol=1e-5)
    np.testing.assert_array_equal(found[..., 0], np.eye(3))


def driven(*patterns):
    """The fit found a driver of x0 and x1."""
    loading = np.zeros((3, CAUSES, 2))
    loading[:, : len(patterns), 0] = np.transpose(patterns)
    return Posterior.from_run(with_causes(RUN, loading=loading, rate=0.12))


@pytest.mark.parametrize(
    ("pattern", "owner"), [([1, 1, 0], "driver"), ([0, 0, 1], "x2"), ([1, -1, 1], "other causes")]
)
def test_a_driver_counts_for_the_cause_or_the_node_that_it_resembles(pattern, owner):
    shares = driven(pattern).variance_shares(50).pivot(index="target", columns="source")["share"]
    np.testing.assert_allclose(shares.sum(axis=1), 1)
    assert (shares[owner] > 0.5).all()
    assert not shares[list({"driver", "other causes"} - {owner})].to_numpy().any()


def test_the_exported_system_has_the_variance_of_a_long_forecast():
    posterior, draws = driven([1, 1, 0], [0, 0.5, -1]), 2000
    system = posterior.state_space()
    drift, readout, noise = system.A[0], system.C[0], system.G[0]
    variance = np.diag(readout @ solve_continuous_lyapunov(drift, -noise @ noise.T) @ readout.T)
    forecast = posterior.predict(25, draws=draws)
    # The width of a 90% band has a relative standard error of 0.9 / √draws.
    width = forecast["high"] - forecast["low"]
    np.testing.assert_allclose(width, 3.29 * variance**0.5, rtol=3.5 * 0.9 / draws**0.5)


def test_python_control_gives_the_same_step_responses():
    control, times = pytest.importorskip("control"), np.linspace(0, 9, 10)
    posterior = Posterior.from_run(make_run(LOOP, basal=np.ones(3), spread=0.05, draws=3))
    for each in (posterior, POSTERIOR):
        system = each.state_space()
        assert (
            (system.inputs, system.outputs) == (("u0",), each.nodes) == (("u0",), system.states[:3])
        )
        theirs = [
            control.step_response(control.ss(*x), times).outputs
            for x in zip(*system[:4], strict=True)
        ]
        ours = each.effects(times=times, sources="u0").sort_values(["target", "time"])["total"]
        np.testing.assert_allclose(ours, np.median(theirs, axis=0).ravel(), atol=1e-9)


def test_the_modes_are_the_slowest_poles_with_one_row_for_a_pair():
    pair, real = np.sort(-np.linalg.eigvals(WHOLE[np.ix_(STATES, STATES)]))[[0, 2]]
    found = POSTERIOR.time_constants()
    np.testing.assert_allclose(found["time_constant"], 1 / np.real([pair, real]))
    assert found["period"].iloc[0] == pytest.approx(2 * np.pi / abs(pair.imag))
    chain = with_link(make_run(), 0, 1, coefficient=[0.4, 0.4, 0])
    found = Posterior.from_run(chain).time_constants()
    np.testing.assert_allclose(found["time_constant"], [1 / 0.5, 1 / 0.7, 1])
    assert found["period"].isna().all()


def partly_unstable(share, wanders):
    run = make_run(process_variance=0.1, chains=1, draws=20, points=60, experiments=1)
    values = run.series.experiments[0].values
    values[:] = np.random.default_rng(0).normal(size=values.shape)
    values[:, 2] += wanders * np.arange(60)
    first = slice(round(20 * share))
    run.draws.coefficient[:, first, 2, :, 0][run.draws.parent[:, first, 2] == 2] = 0.5
    return Posterior.from_run(run)


@pytest.mark.parametrize(("share", "wanders"), [(0.3, False), (0.3, True), (0.8, False)])
def test_a_stable_system_answers_from_its_stable_draws(share, wanders):
    posterior = partly_unstable(share, wanders)
    forecast, system = posterior.predict(60, draws=40), posterior.state_space()
    assert forecast["high"].max() < 10 and np.linalg.eigvals(system.A).real.max() < 0
    assert len(system.A) == round(20 * (1 - share))
    for table in (forecast, posterior.predict_steady_state(), posterior.effects(times=1)):
        assert table.attrs["stable_probability"] == pytest.approx(1 - share)
        assert ("'x2' are not plainly stationary" in table.attrs["stability"]) == wanders


def test_a_system_that_may_well_be_unstable_keeps_all_draws_and_says_so():
    posterior = partly_unstable(0.8, wanders=True)
    forecast = posterior.predict(60, draws=40)
    assert forecast["high"].max() > 1e3 and "Only 20%" in forecast.attrs["stability"]
    assert posterior.time_constants()["time_constant"].iloc[0] == np.inf
    with pytest.raises(InputError, match="80% of the draws"):
        posterior.predict_steady_state()


@pytest.mark.parametrize("version", [1, 2, 3])
def test_results_of_every_format_answer(version):
    posterior = load(STORED / f"format_{version}.nc")
    totals = posterior.variance_shares(draws=5).groupby(["target", "time"])["share"].sum()
    # The first two were made up without noise, and so have no shares.
    np.testing.assert_allclose(totals, posterior.noise()["process_variance"].all())
    assert np.isfinite(posterior.effects(kind="shock", draws=5)["total"]).all()
    assert np.isfinite(posterior.state_space(draws=5).A).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"times": -1}, "none below 0"),
        ({"kind": "ramp"}, "step or shock"),
        ({"times": "x"}, "finite"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        POSTERIOR.effects(**options)
