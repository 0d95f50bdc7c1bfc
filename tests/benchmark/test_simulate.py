import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm, solve_continuous_lyapunov

from sdenet_jax.benchmark.simulate import simulate
from sdenet_jax.benchmark.simulators import linear, paths
from sdenet_jax.errors import InputError


def links(simulation):
    return set(zip(simulation.edges["source"], simulation.edges["target"], strict=True))


@given(seed=st.integers(0, 10**6), nodes=st.integers(2, 12), hidden=st.integers(0, 8))
def test_random_networks_follow_the_protocol(seed, nodes, hidden):
    simulation = simulate(nodes=nodes, hidden=hidden, points=3, seed=seed)
    drift = simulation.drift
    weights = drift[~np.eye(nodes + hidden, dtype=bool)]
    assert np.abs(weights[weights != 0]).min() >= 0.5
    assert (np.abs(np.diag(drift) + 0.9) <= 0.6).all()
    assert (np.linalg.eigvals(drift).real < -0.05).all()
    assert (np.linalg.eigvals(drift[nodes:, nodes:]).real < -0.05).all()
    graph = nx.DiGraph(drift.T)
    expected = {
        (f"y{j + 1}", f"y{i + 1}")
        for j in range(nodes)
        for i in range(nodes)
        if i != j and nx.has_path(graph.subgraph([i, j, *range(nodes, nodes + hidden)]), j, i)
    }
    assert links(simulation) == expected
    assert len(expected) >= nodes / 2


def test_the_gain_of_a_relayed_link():
    drift = np.array([[-1.0, 0, 0], [0.5, -1, -3], [2, 0, -4]])
    assert linear.steady_gains(drift, 2)[1, 0] == pytest.approx(0.5 - 3 * 2 / 4)


def test_a_ring_has_half_of_its_links_relayed():
    simulation = simulate("ring", seed=3)
    assert links(simulation) == {(f"y{i}", f"y{i % 10 + 1}") for i in range(1, 11)}
    assert simulation.edges["direct"].sum() == 5
    assert (np.sign(simulation.edges["gain"]) == simulation.edges["sign"]).all()


@pytest.mark.parametrize("gap", [0.25, 2.0, 200.0])
def test_transitions_match_the_stationary_covariance(gap):
    drift, diffusion = simulate(seed=1).drift, np.diag([1.0] * 10 + [0.0] * 5)
    matrix, covariance = paths.transition(drift, diffusion, gap)
    stationary = solve_continuous_lyapunov(drift, -diffusion)
    np.testing.assert_allclose(matrix, expm(drift * gap), atol=1e-10)
    np.testing.assert_allclose(covariance, stationary - matrix @ stationary @ matrix.T, atol=1e-9)


def test_paths_have_the_covariance_of_a_fine_euler_scheme():
    runs = 4000
    simulation = simulate(nodes=2, points=3, experiments=runs, interval=0.75, snr=3, seed=2)
    inputs = np.array([run.inputs[-1] for run in simulation.series.experiments])
    final = np.hstack([simulation.states[:, -1], inputs])
    system = np.block([[simulation.drift, simulation.input_matrix], [np.zeros((2, 5))]])
    step, expected = np.eye(5) + 1e-3 * system, np.zeros((5, 5))
    for _ in range(1500):
        expected = step @ expected @ step.T + 1e-3 * np.diag([10**-0.3, 10**-0.3, 0, 1, 1])
    error = np.sqrt((np.outer(np.diag(expected), np.diag(expected)) + expected**2) / runs)
    assert (np.abs(final.T @ final / runs - expected) <= 4 * error + 1e-6).all()
    assert not simulation.states[:, 0].any()


def test_messy_measurements():
    simulation = simulate(points=1000, irregular=True, missing=0.1, measurement_variance=0.1)
    (run,) = simulation.series.experiments
    gaps, errors = np.diff(run.times), run.values - simulation.states[0, :, :10]
    assert (gaps.min(), gaps.max()) == pytest.approx((0.25, 1.75))
    assert np.isnan(errors).mean() == pytest.approx(0.1, abs=4 * 0.3 / 100)
    assert np.nanvar(errors) == pytest.approx(0.1, rel=4 * np.sqrt(2 / 9000))
    steps = np.diff(run.inputs, axis=0) / np.sqrt(gaps)[:, None]
    assert steps.var() == pytest.approx(1, rel=4 * np.sqrt(2 / steps.size))


def test_a_seed_fixes_the_data_and_keeps_the_network_across_designs():
    pd.testing.assert_frame_equal(simulate(seed=5).table(), simulate(seed=5).table())
    quiet = simulate(seed=5, points=40, inputs=False, irregular=True)
    assert (quiet.process_variance, quiet.series.inputs) == (1, ())
    assert links(simulate(seed=5)) == links(quiet) != links(simulate(seed=6))


def test_a_large_network_is_made_of_shuffled_blocks():
    simulation = simulate(nodes=300, points=50)
    parts = nx.weakly_connected_components(nx.DiGraph(simulation.drift))
    largest = max(parts, key=len)
    assert len(largest) <= 150
    assert np.ptp([state for state in largest if state < 300]) > 200
    for source, target, _, _, direct in simulation.edges.itertuples(index=False):
        assert (simulation.drift[int(target[1:]) - 1, int(source[1:]) - 1] != 0) == direct
    # Each input has to have been shuffled along with its node.
    (run,) = simulation.series.experiments
    assert np.corrcoef(run.values[1], run.inputs[1])[0, 1] > 5 / np.sqrt(300)


def test_saved_files(tmp_path):
    simulation = simulate(nodes=3, points=5, experiments=2, missing=0.2)
    simulation.save(tmp_path / "case")
    series = pd.read_csv(tmp_path / "case" / "series.csv")
    assert ",".join(series) == "experiment,time,y1,y2,y3,u_1,u_2,u_3"
    np.testing.assert_allclose(series.iloc[5:, 2:5], simulation.series.experiments[1].values)
    assert (
        ",".join(pd.read_csv(tmp_path / "case" / "edges.csv")) == "source,target,sign,gain,direct"
    )


@pytest.mark.parametrize(
    "setting",
    [
        {"network": "star"},
        {"nodes": 1},
        {"points": 2.5},
        {"interval": float("nan")},
        {"missing": 10},
        {"seed": -1},
        {"knockouts": 1},
        {"hidden": 11, "network": "ring"},
        {"snr": 10, "network": "hill"},
        {"knockouts": 6, "network": "hill"},
    ],
)
def test_bad_settings_are_named(setting):
    with pytest.raises(InputError, match=f"with {next(iter(setting))} ="):
        simulate(**setting)
