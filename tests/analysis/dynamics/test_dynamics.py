"""Responses, stability and forecasts against the exact answers for linear systems."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm, solve_continuous_lyapunov

from sdenet_jax.errors import InputError
from sdenet_jax.output.posterior import Posterior
from tests.analysis.synthetic import CHAIN, DRIVE, make_run, sparse_system, with_link

RUN = make_run()
POLE, END = RUN.responses.pole, RUN.trajectories.time[-1]
LAST, LAST_INPUT = RUN.trajectories.mean[:, -1], RUN.trajectories.inputs[0, -1]
AHEAD = np.array([0.3, 1.0, 4.0])
# (1 + A) / 2 is pole / (pole + s): the link passes through one hidden node.
RELAYED = with_link(RUN, 0, 1, coefficient=[0.4, 0.4, 0])


def column(forecast, name="estimate"):
    return forecast.pivot(index="time", columns="node", values=name).to_numpy()


def exact(drift, push, start, durations=AHEAD):
    rest = -np.linalg.solve(drift, push)
    return np.array([rest + expm(drift * t) @ (start - rest) for t in durations])


def test_a_direct_link_answers_a_pulse_with_the_targets_own_decay():
    response = Posterior.from_run(RUN).impulse_response("x1", "x2")
    np.testing.assert_allclose(response.estimate, -0.6 * np.exp(-0.7 * response.time))


def test_a_relayed_link_rises_before_it_falls():
    response = Posterior.from_run(RELAYED).impulse_response("x0", "x1", duration=9)
    t = response.time
    expected = 0.8 * POLE * (np.exp(-0.5 * t) - np.exp(-POLE * t)) / (POLE - 0.5)
    assert t.iloc[-1] == 9
    np.testing.assert_allclose(response.estimate, expected, atol=1e-12)


def test_the_frequency_response_is_the_transform_of_the_impulse_response():
    run = with_link(RUN, 0, 1, coefficient=[0.3, -0.2, 0.5], curve=1)
    posterior = Posterior.from_run(with_link(run, 1, 1, coefficient=[-1.5, -0.3, 0.2]))
    pulse = posterior.impulse_response("x0", "x1", duration=8)
    found = posterior.frequency_response("x0", "x1", [0.01, 0.1, 0.2])
    wave = np.exp(-2j * np.pi * np.outer(found.frequency, pulse.time))
    transform = np.trapezoid(wave * pulse.estimate.to_numpy(), pulse.time)
    np.testing.assert_allclose(found.magnitude * np.exp(1j * found.phase), transform, atol=3e-3)
    assert found.magnitude[0] == pytest.approx(0.6 * 0.5 / 1.6, rel=0.01)


def test_the_phase_band_of_an_inhibiting_link_does_not_wrap():
    found = Posterior.from_run(make_run(spread=0.1)).frequency_response("x1", "x2")
    expected = -0.6 / (2j * np.pi * found.frequency + 0.7)
    np.testing.assert_allclose(found.magnitude, np.abs(expected), rtol=0.05)
    np.testing.assert_allclose(found.phase, np.angle(expected), atol=0.03)
    assert (found.phase_high - found.phase_low).between(1e-4, 0.3).all()


def test_the_response_curve_is_the_links_own():
    curve = Posterior.from_run(with_link(RUN, 0, 1, curve=1)).response_curve("x0", "x1")
    middle = np.median(RUN.trajectories.mean[0])
    expected = 0.8 * (np.tanh(curve.level) - np.tanh(middle))
    np.testing.assert_allclose(curve.estimate, expected, atol=1e-3)


@pytest.mark.parametrize(
    ("source", "target", "message"),
    [("x2", "x0", "No draw"), ("x9", "x0", "no node or input"), ("x0", "x0", "both")],
)
def test_a_link_without_a_response_is_refused(source, target, message):
    with pytest.raises(InputError, match=message):
        Posterior.from_run(RUN).impulse_response(source, target)


def test_stability_is_the_share_of_draws_with_a_stable_drift_matrix():
    loop = CHAIN + np.array([[0, 0, -0.7], [0, 0, 0], [0, 0, 0]])
    run = make_run(loop, spread=0.2)
    parent = run.draws.parent.reshape(-1, *run.draws.parent.shape[2:])
    weight = run.draws.coefficient[..., 0].reshape(parent.shape)
    drifts = np.einsum("drk,drkj->drj", weight, parent[..., None] == np.arange(3))
    share = (np.linalg.eigvals(drifts).real.max(-1) < 0).mean()
    assert 0.2 < share < 0.8
    assert Posterior.from_run(run).stability_probability() == share


@pytest.mark.parametrize(("gain", "stable"), [(-11.5, 1), (-12.5, 0)])
def test_a_delay_in_a_feedback_loop_can_make_it_unstable(gain, stable):
    # (s + 1.4)(s + 2)² = 4 gain has roots on the imaginary axis at a gain of −11.56.
    run = make_run(np.array([[-1.4, 1.0], [1.0, -2.0]]), np.eye(2, 1), draws=2)
    run = with_link(run, 1, 0, coefficient=[gain, gain, 0])
    assert Posterior.from_run(run).stability_probability() == stable


def test_a_node_that_only_accumulates_is_not_stable_unless_it_was_always_clamped():
    run = with_link(RUN, 2, 2, coefficient=[0, 0, 0])
    assert Posterior.from_run(run).stability_probability(draws=2) == 0
    clamped = tuple(replace(each, clamped=((2, 0.0),)) for each in run.series.experiments)
    run = replace(run, series=replace(run.series, experiments=clamped))
    assert Posterior.from_run(run).stability_probability(draws=2) == 1


@pytest.mark.parametrize("margin", [-0.003, 0.003])
def test_stability_of_a_large_network_near_the_edge(margin):
    drift, drive = sparse_system(150, degree=4)
    drift += (margin - np.linalg.eigvals(drift).real.max()) * np.eye(150)
    run = make_run(drift, drive, chains=1, draws=1, points=3)
    assert Posterior.from_run(run).stability_probability() == (margin < 0)


def test_a_forecast_keeps_the_last_input_and_the_basal_rate():
    basal = np.array([0.0, 0.3, 0.5])
    run = make_run(basal=basal)
    # The constant has one level only.
    run.responses.level[-1], run.responses.value[-1] = 1, 1
    forecast = Posterior.from_run(run).predict(END + AHEAD, draws=2)
    expected = exact(
        CHAIN, DRIVE @ run.trajectories.inputs[:, -1] + basal, run.trajectories.mean[:, -1]
    )
    np.testing.assert_allclose(column(forecast), expected, atol=1e-3)


def test_a_forecast_starts_from_the_named_experiment_under_a_new_input():
    forecast = Posterior.from_run(RUN).predict(
        END + AHEAD, experiment="run 1", inputs={"u0": 9}, draws=2
    )
    start = RUN.trajectories.mean[:, RUN.trajectories.experiment == 0][:, -1]
    np.testing.assert_allclose(column(forecast), exact(CHAIN, DRIVE[:, 0] * 9, start), atol=3e-3)


@pytest.mark.parametrize("held", [True, False])
def test_an_input_is_held_or_ramped_as_in_the_data(held):
    run = replace(RUN, series=replace(RUN.series, held=(held,)))
    times, values = END + np.array([0, 1, 2]), [1.0, -2.0, 3.0]

    def drift(t, y):
        u = values[int(t - END)] if held else np.interp(t, times, values)
        return CHAIN @ y + DRIVE[:, 0] * u

    expected = solve_ivp(drift, times[[0, -1]], LAST, t_eval=times, rtol=1e-8, atol=1e-8).y.T
    forecast = Posterior.from_run(run).predict(times, inputs={"u0": values}, draws=2)
    np.testing.assert_allclose(column(forecast), expected, atol=3e-3)


def test_a_clamp_moves_only_what_lies_downstream():
    posterior = Posterior.from_run(RUN)
    free = column(posterior.predict(END + AHEAD, draws=2))
    clamped = column(posterior.predict(END + AHEAD, clamp={"x1": 2}, draws=2))
    np.testing.assert_allclose(clamped[:, 0], free[:, 0])
    np.testing.assert_array_equal(clamped[:, 1], 2)
    expected = exact(CHAIN[2:, 2:], [-0.6 * 2], LAST[2:])
    np.testing.assert_allclose(clamped[:, 2:], expected, atol=1e-3)


@pytest.mark.parametrize("steady", [True, False])
def test_a_forecast_remembers_hidden_nodes_and_uses_the_curve(steady):
    # ((1 + A) / 2)² is two hidden nodes in a row. The experiment is short, so its start matters.
    run = with_link(make_run(points=3), 0, 1, coefficient=[0.5, 1.0, 0.5], curve=1)
    run.responses.starts_steady[:] = steady
    paths = run.trajectories
    time, source = paths.time[paths.experiment == 1], paths.mean[0, paths.experiment == 1]

    def hidden(level, h):
        return POLE * (np.array([np.tanh(level), h[0]]) - h)

    def whole(_, y):
        own = np.diag(CHAIN) * y[:3] + [paths.inputs[0, -1], 2 * y[4], -0.6 * y[1]]
        return np.append(own, hidden(y[0], y[3:]))

    start = np.full(2, np.tanh(source[0]) * steady)
    past = solve_ivp(
        lambda t, h: hidden(np.interp(t, time, source), h), time[[0, -1]], start, rtol=1e-8
    )
    state = np.append(paths.mean[:, -1], past.y[:, -1])
    expected = solve_ivp(whole, (0, AHEAD[-1]), state, t_eval=AHEAD, rtol=1e-8).y[:3].T
    forecast = Posterior.from_run(run).predict(time[-1] + AHEAD, draws=2)
    np.testing.assert_allclose(column(forecast), expected, atol=2e-3)


@pytest.mark.parametrize("measurement_noise", [False, True])
def test_bands_have_the_exact_width(measurement_noise):
    run = make_run(process_variance=0.004)
    run.trajectories.sd[:] = 0.08
    forecast = Posterior.from_run(run).predict(
        END + AHEAD, measurement_noise=measurement_noise, draws=6000
    )
    settled = solve_continuous_lyapunov(CHAIN, -0.004 * np.eye(3))
    flows = [expm(CHAIN * t) for t in AHEAD]
    variance = [np.diag(settled + f @ (0.08**2 * np.eye(3) - settled) @ f.T) for f in flows]
    width = 2 * 1.6449 * np.sqrt(np.array(variance) + measurement_noise * 0.05**2)
    np.testing.assert_allclose(column(forecast, "high") - column(forecast, "low"), width, rtol=0.04)


def test_expression_noise_grows_with_the_level_in_forecasts_and_residuals():
    plain = Posterior.from_run(RUN)
    heavy, growing = (
        Posterior.from_run(replace(RUN, settings={"noise": noise}))
        for noise in ("heavy", "expression")
    )
    values = np.vstack([experiment.values for experiment in RUN.series.experiments])
    mean_square = np.nanmean(values**2, axis=0)

    def width(posterior, interval):
        forecast = posterior.predict(END, measurement_noise=True, draws=6000, interval=interval)
        return (column(forecast, "high") - column(forecast, "low"))[0]

    assert (width(heavy, 0.99) > 1.5 * width(plain, 0.99)).all()
    factor = 0.25 + 0.75 * LAST**2 / mean_square
    np.testing.assert_allclose(width(growing, 0.5) / width(heavy, 0.5), np.sqrt(factor), rtol=0.08)
    before, after = plain.residuals(), growing.residuals()
    typical = before["node"].map(dict(zip(plain.nodes, mean_square, strict=True)))
    expected = before["residual"] / np.sqrt(0.25 + 0.75 * before["fitted"] ** 2 / typical)
    np.testing.assert_allclose(after["residual"], expected)


def test_a_forecast_depends_on_its_seed_alone():
    posterior = Posterior.from_run(make_run(process_variance=0.1))
    first, again, other = (posterior.predict(END + 1, seed=seed) for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)


def test_a_stiff_system_is_integrated_and_an_unstable_one_gives_no_nan():
    stiff = CHAIN - np.diag([0, 80, 0])
    run = make_run(stiff)
    expected = exact(stiff, DRIVE[:, 0] * LAST_INPUT, run.trajectories.mean[:, -1], [1.0])
    forecast = Posterior.from_run(run).predict(END + 1, draws=1)
    np.testing.assert_allclose(column(forecast), expected, atol=1e-3)
    exploding = Posterior.from_run(with_link(RUN, 0, 0, coefficient=[30, 0, 0]))
    assert np.isfinite(column(exploding.predict(END + 25, draws=2))).all()


def test_levels_go_in_and_come_out_as_measured_after_a_log_fit():
    logged = Posterior.from_run(replace(RUN, series=replace(RUN.series, log=True)))
    plain = Posterior.from_run(RUN).predict(END + AHEAD, clamp={"x1": np.log(3)}, draws=2)
    forecast = logged.predict(END + AHEAD, clamp={"x1": 3}, draws=2)
    np.testing.assert_allclose(column(forecast), np.exp(column(plain)))
    with pytest.raises(InputError, match="logarithms"):
        logged.predict(END + 1, clamp={"x1": 0})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"times": [1.0]}, "at or after 5.5"),
        ({"times": [8, 7]}, "must increase"),
        ({"times": []}, "finite number"),
        ({"times": ["soon"]}, "finite number"),
        ({"times": [1e9]}, "data's unit"),
        ({"experiment": "run"}, "closest are 'run"),
        ({"inputs": {"x0": 1}}, "no input named 'x0'"),
        ({"inputs": {"u0": [1, 2]}}, "2 values for 1 times"),
        ({"clamp": {"u0": 1}}, "no node named 'u0'"),
        ({"clamp": {"x0": np.nan}}, "finite number"),
        ({"interval": 90}, "between 0 and 1"),
        ({"draws": 0}, "at least 1"),
        ({"seed": -1}, "at least 0"),
    ],
)
def test_a_bad_forecast_request_names_its_fault(arguments, message):
    with pytest.raises(InputError, match=message):
        Posterior.from_run(RUN).predict(**{"times": [7.0], **arguments})
