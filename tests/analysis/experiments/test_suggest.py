"""Suggested experiments: the choices that they make, and each fast step against an exact one."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

from sdenet_jax.analysis.experiments import ranking
from sdenet_jax.analysis.experiments.candidates import Candidate, Request, find_focus
from sdenet_jax.analysis.experiments.information import UncertainLinks, added_precision, entropy
from sdenet_jax.analysis.experiments.outcomes import TimeGrid, simulate
from sdenet_jax.analysis.experiments.regressions import Regressions
from sdenet_jax.data.series import SteadyStates
from sdenet_jax.errors import InputError
from sdenet_jax.output.posterior import Posterior, load
from tests.analysis.synthetic import make_run, sparse_system, with_causes, with_link
from tests.support import STORED

# u drives a and b alike, a drives c, and c drives d.
TWINS = np.array([[-1.0, 0, 0, 0], [0, -1, 0, 0], [0.8, 0, -0.7, 0], [0, 0, 0.9, -0.6]])


def quick(run, count=100, **request):
    return ranking.suggest(run, Request.checked(run, **request), count, ranking.QUICK, 0)


def twins():
    """The twins have never differed, so half of the draws give c the wrong one."""
    drive = np.array([[1.0], [1], [0], [0]])
    run = make_run(TWINS, drive, names="abcd", process_variance=1e-4)
    run.trajectories.mean[1] = run.trajectories.mean[0]
    parents = run.draws.parent[:, ::2, 2]
    parents[parents == 0] = 1
    run.links.probability[:] = run.links.selected
    run.links.probability[2, :2] = 0.5
    return run


def test_one_of_two_sources_that_move_together_is_moved_alone():
    table = Posterior.from_run(twins()).suggest(count=100)
    first = table.iloc[0]
    assert first.node in ("a", "b")
    assert set(first.links) == {("a", "c"), ("b", "c")} and min(first.chances) > 0.95
    # Moving both, or neither, teaches far less. And once is enough.
    others = table.loc[~table.node.isin(["a", "b"]), "information_alone"]
    assert first.information > 1.9 and others.max() < 0.2
    assert table.information[1:].sum() < 0.1


def test_steady_states_add_to_what_is_known_of_the_targets_that_they_measure():
    def precision(run):
        focus = find_focus(run, np.arange(4), 4, 4)
        known = Regressions(run, focus).present_precision(3)
        return dict(zip(focus.targets, np.linalg.slogdet(known)[1], strict=True))

    run, levels = twins(), np.array([[1.0, 0, 1, 0]])
    run.links.probability[3, 2] = 0.7
    steady = SteadyStates(np.array([[1, 0, 1, np.nan]]), np.zeros((1, 1)), levels * np.nan)
    before = precision(run)
    after = precision(replace(run, series=replace(run.series, steady=steady), steady_levels=levels))
    assert after[2] > before[2] + 1 and after[3] == before[3]


def test_a_knockout_is_done_while_the_inputs_drive_the_other_twin():
    run = twins()
    run.trajectories.mean[:, run.trajectories.time == 0] = 0
    first = quick(run, kinds="knockout").iloc[0]
    assert first.node in ("a", "b") and first.information > 1.9


def test_the_second_row_turns_to_what_the_first_leaves_open():
    drift = -np.eye(4) + np.diag([0.3, 0, 0.2], -1)
    run = make_run(drift, np.empty((4, 0)), names="abcd", process_variance=0.1)
    run.links.probability[1, 0], run.links.probability[3, 2] = 0.5, 0.8
    table = quick(run, strength=3)
    assert table.node[:2].tolist() == ["a", "c"]
    assert table.nlargest(2, "information_alone").node.tolist() == ["a", "a"]


def test_a_link_that_the_safety_net_lowered_is_in_doubt_and_its_evidence_counts_less():
    run = with_causes(make_run(process_variance=1.0), found=0)
    lowered = np.where(run.links.selected, 1.0, 0)
    lowered[2, 1] = 0.6
    links = replace(run.links, probability=lowered, model_probability=1.0 * run.links.selected)
    doubted = quick(replace(run, links=links)).iloc[0]
    trusted = quick(replace(run, links=links, check=None)).iloc[0]
    assert doubted.links == trusted.links == (("x1", "x2"),)
    assert doubted.information < 0.8 * trusted.information


def test_a_saturated_source_is_better_removed_than_raised():
    """x1 has stayed near 3, where curve 1 is flat. x2 has relaxed to its rest from both sides.

    That shows x2's decay. Were it unknown, a change of decay could mimic a lasting step of x1.
    """
    run = make_run(basal=np.array([0, 1.5, 1]), process_variance=1.0)
    paths = run.trajectories
    paths.mean[1] = 3 + np.sin(paths.time) / 2
    paths.mean[2] = -0.8 / 0.7 + np.where(paths.experiment, 10, -10) * np.exp(-0.7 * paths.time)
    run.links.probability[2, 1] = 0.5
    best = [
        quick(each, nodes="x1", kinds="knockout,step", strength=6).kind[0]
        for each in (run, with_link(run, 1, 2, curve=1))
    ]
    assert best == ["step", "knockout"]


def test_rows_say_what_to_do_and_keep_to_what_is_allowed():
    run = twins()
    assert set(quick(run).kind) == {"knockout", "step", "pulse", "input", "repeat"}
    assert set(quick(run, nodes="[cu]*").node) == {"c", "u0"}
    assert set(quick(run, kinds=["repeat"]).experiment) == {"run 1", "run 2"}
    [pulse] = quick(run, nodes=["b"], kinds="pulse", points=5, strength=2).to_dict("records")
    path = run.trajectories.mean[1]
    assert pulse["level"] == pytest.approx(np.median(path) + 2 * np.ptp(path), abs=0.05)
    assert [pulse[name] for name in ("start", "end", "points", "interval")] == [-1.5, 0, 5, 0.5]
    assert pulse["protocol"] == (
        f"Hold b at {pulse['level']:g} for 1.5 h, then release it and start measuring. "
        f"While measuring, give the inputs as in experiment {pulse['experiment']}. "
        "Measure 5 times, 0.5 h apart."
    )


@pytest.mark.parametrize("log", [False, True])
def test_levels_stay_within_what_was_measured_unless_widened(log):
    run = twins()
    ranges = {"a": (1, 7), "b": (565, 1358203.7), "c": (0.5 * log, 43.9), "d": (299.96, 300.77)}
    for node, ends in enumerate(ranges.values()):
        ends = np.log(ends) if log else ends
        values = np.concatenate([e.values[:, node] for e in run.series.experiments])
        # Most values of d lie near the top, so it is lowered.
        path = np.linspace(0, 1, len(run.trajectories.time)) ** (0.3 if node == 3 else 3)
        run.trajectories.mean[node] = np.interp(path, (0, 1), ends)
        for e in run.series.experiments:
            e.values[:, node] = np.interp(e.values[:, node], (values.min(), values.max()), ends)
    run = replace(run, series=replace(run.series, log=log))
    table = quick(run, nodes="[a-d]")
    steps = table.query("kind == 'step'").set_index("node").level.to_dict()
    assert steps == {"a": 7, "b": 1_300_000, "c": 43, "d": 299.96}
    assert set(table.query("kind == 'knockout'").node) == (set() if log else {"c"})
    wide = quick(run, nodes="a", strength=1).set_index("kind").level
    assert wide["step"] > 7 and wide["knockout"] == 0


def test_more_points_teach_more_even_beyond_those_simulated():
    run = make_run(process_variance=30.0)
    run.links.probability[2, 1] = 0.5
    bits = [quick(run, 1, points=points).information[0] for points in (2, 20, 60, 10**6)]
    assert (np.diff(bits) > 0.03).all()


def test_levels_are_as_measured_after_logarithms():
    run = twins()
    plain, logged = (
        quick(replace(run, series=replace(run.series, log=log)), nodes="a", strength=1)
        .set_index("kind")
        .level
        for log in (False, True)
    )
    assert logged["knockout"] == 0
    assert np.log(logged["step"]) == pytest.approx(plain["step"], abs=0.1)


def test_a_variable_far_from_zero_is_knocked_out_only_on_request():
    run = twins()
    for experiment in run.series.experiments:
        experiment.values[:, 0] += 300
    assert set(quick(run, nodes="a").kind) == {"step", "pulse"}
    assert len(quick(run, nodes="a", kinds="knockout")) == 1


def test_a_clamped_target_shows_nothing_of_its_parents():
    run = make_run(process_variance=0.1)
    run.links.probability[:] = run.links.selected
    run.links.probability[2, 1] = 0.5
    alone = quick(run, nodes="x2", strength=1).set_index("kind").information_alone
    assert alone["step"] == alone["knockout"] == 0 < alone["pulse"]


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        ({"nodes": "e"}, "no node or input 'e'"),
        ({"kinds": "nockout"}, "Did you mean 'knockout'"),
        ({"nodes": "a", "kinds": "input"}, "Allow more"),
        ({"nodes": []}, "Allow more"),
        ({"points": 1}, "points is 1"),
        ({"strength": float("nan")}, "strength is nan"),
        ({"count": 0}, "count is 0"),
        ({"seed": -1}, "seed is -1"),
    ],
)
def test_bad_requests_are_explained(request_, message):
    with pytest.raises(InputError, match=message):
        Posterior.from_run(twins()).suggest(**request_)


def test_released_unstable_and_large_posteriors_get_suggestions():
    released = load(STORED / "format_1.nc")._run
    unstable = with_link(twins(), 2, 2, coefficient=[30, 0, 0])
    large = make_run(*sparse_system(300), points=3, draws=4, process_variance=0.1)
    large.links.probability[large.links.selected] = 1
    target, source = np.argwhere(large.links.selected & ~np.eye(300, 301, dtype=bool))[-1]
    large.links.probability[~large.links.selected] = 0
    large.links.probability[target, source] = 0.5
    tables = [quick(run, 1000) for run in (released, unstable, large)]
    assert all(np.isfinite(table.information).all() and len(table) < 100 for table in tables)
    assert tables[-1].links[0] == ((f"x{source}", f"x{target}"),)


def test_the_simulation_follows_the_forecast_with_curves_filters_and_a_clamp():
    run = with_link(
        make_run(basal=np.array([0, 0.3, 0])), 1, 2, coefficient=[0.2, -0.5, 0.1], curve=1
    )
    # The forecast starts from the end of a path that has always been where new experiments start.
    run.trajectories.mean[:], run.trajectories.inputs[:] = [[0.5], [-1], [1]], 0
    for experiment in run.series.experiments:
        experiment.inputs[:] = 0
    grid, everything, draws = TimeGrid(200, 2), np.arange(5), np.arange(2)
    step = Candidate("step", 0, 2.0, 2.0)
    paths, _ = simulate(run, [step], draws, everything[:3], everything, grid, 0)
    times = 5.5 + np.arange(1, 6) / 2
    forecast = Posterior.from_run(run).predict(times, clamp={"x0": 2}, draws=1)
    # The clamp ramps up over the first step, of 1/400 h.
    np.testing.assert_allclose(paths[200::200, 0, :3, 0].T.ravel(), forecast.estimate, atol=3e-3)


def test_the_precision_is_that_of_the_measurements_joint_normal_distribution():
    """x1 = cos t drives x2, through a relay of rate 2 (the pole), from an unknown start."""
    gain, decay, process, measurement = -0.6, 0.7, 0.2, 0.05**2
    run = make_run(process_variance=process)
    run = with_link(run, 1, 2, coefficient=[gain / 2, gain / 2, 0])
    focus, grid = find_focus(run, np.arange(3), 3, 3), TimeGrid(12, 8)
    regressions = Regressions(run, focus)
    levels = np.broadcast_to(np.cos(grid.times / 2)[:, None], (3, 4, len(grid.times), 1))
    found = regressions.gram(grid, levels, np.ones((3, 8, 1)))[0, 2, 1, 1]

    def rates(time, state):
        return [2 * (np.cos(time) - state[0]), gain * state[0] - decay * state[1]]

    times = np.arange(9) / 2
    mean = integrate.solve_ivp(rates, (-1.5, 4), [np.cos(1.5), 0], t_eval=times, rtol=1e-9).y[1]
    from_start = np.exp(-decay * np.add.outer(times, times))
    between = np.exp(-decay * np.abs(np.subtract.outer(times, times)))
    covariance = process / (2 * decay) * between + 1e6 * from_start + measurement * np.eye(9)
    exact = mean @ np.linalg.solve(covariance, mean)
    assert found * regressions.mean[2, 1] ** 2 == pytest.approx(exact, rel=2e-3)


def test_a_signal_that_another_parent_mimics_adds_no_precision():
    alike, apart = np.ones((2, 2)), np.diag([1.0, 0])
    present = np.eye(2) + 1e6 * alike
    np.testing.assert_allclose(added_precision(present, 100 * alike), 0, atol=1e-4)
    np.testing.assert_allclose(added_precision(present, 100 * apart), 100, rtol=1e-3)


def test_information_and_chances_match_simulated_outcomes():
    uncertain = UncertainLinks(*np.array([[0.5, 0.1, 0.9], [1.0, 0, -2], [0.1, 3, 0]]))
    precision, random, count = np.array([6.0, 400, 0.7]), np.random.default_rng(0), 200_000
    exists = random.random((count, 3)) < uncertain.probability
    effect = exists * random.normal(uncertain.mean, np.sqrt(uncertain.variance), exists.shape)
    estimate = random.normal(effect, precision**-0.5)
    present = stats.norm.pdf(estimate, uncertain.mean, np.sqrt(uncertain.variance + 1 / precision))
    present *= uncertain.probability
    after = present / (
        present + (1 - uncertain.probability) * stats.norm.pdf(estimate, 0, precision**-0.5)
    )
    # Four standard errors of a mean of numbers between 0 and 1, and as much again for the grids.
    tolerance = 2 * 4 * 0.5 / np.sqrt(count)
    bits = entropy(uncertain.probability) - entropy(after).mean(0)
    np.testing.assert_allclose(uncertain.tabulated_information()(precision), bits, atol=tolerance)
    settled = (np.abs(after - 0.5) >= 0.45).mean(0)
    np.testing.assert_allclose(uncertain.chance_to_settle(precision), settled, atol=tolerance)


def test_the_report_suggests_and_survives_a_failure(tmp_path, monkeypatch):
    def report():
        Posterior.from_run(twins()).write_report(tmp_path / "report.html")
        return (tmp_path / "report.html").read_text("utf-8")

    assert quick(twins(), 1).protocol[0] in report()
    monkeypatch.setattr(ranking, "find_focus", lambda *_: 1 / 0)
    assert "No experiment could be suggested (ZeroDivisionError" in report()
