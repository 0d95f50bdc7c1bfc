import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.linalg import solve_continuous_lyapunov

from sdenet_jax import InputError, simulate
from sdenet_jax.benchmark.simulators.paths import TROUBLES
from sdenet_jax.benchmark.tables import pooled_table


def troubled(trouble, points=150):
    simulation = simulate(nodes=8, points=points, trouble=trouble, seed=3)
    return simulation, simulation.series.experiments[0].values, simulation.states[0, :, :8]


def innovations(states):
    """Of a vector autoregression on two past points."""
    past = np.hstack([states[1:-1], states[:-2]])
    return states[2:] - past @ np.linalg.lstsq(past, states[2:])[0]


@pytest.mark.parametrize("trouble", TROUBLES)
def test_a_trouble_keeps_the_true_links_and_changes_the_data(trouble):
    (simulation, values, _), (plain, plain_values, _) = troubled(trouble), troubled("plain")
    assert simulation.edges[["source", "target"]].equals(plain.edges[["source", "target"]])
    assert np.isfinite(values).all() and not simulation.series.inputs
    assert np.allclose(values, plain_values) == (trouble == "plain")


def test_the_plain_case_has_the_stationary_variance_and_a_twentieth_of_noise():
    simulation, values, states = troubled("plain", 4000)
    exact = solve_continuous_lyapunov(simulation.drift, -np.diag(1.0 * (np.arange(12) < 8)))
    np.testing.assert_allclose(states.var(0), exact.diagonal()[:8], rtol=0.2)
    np.testing.assert_allclose((values - states).std(0) / states.std(0), 0.05, rtol=0.05)


def test_errors_of_the_sensors_are_shared_and_leave_the_states_alone():
    for trouble in ("batch", "drift"):
        _, values, states = troubled(trouble)
        assert np.abs(np.corrcoef((values - states).T)).min() > 0.95
        assert (np.abs(np.corrcoef(np.arange(150), values[:, 0] - states[:, 0])[0, 1]) > 0.9) == (
            trouble == "drift"
        )


def test_troubles_of_the_dynamics_show_in_the_states():
    assert np.corrcoef(innovations(troubled("shared_noise", 600)[2]).T).mean() > 0.3
    assert stats.skew(innovations(troubled("jumps", 600)[2])).mean() > 1.5
    power = (np.abs(np.fft.rfft(troubled("season", 600)[2], axis=0)) ** 2).sum(1)
    assert 600 / power.argmax() in (12, 24)


def test_an_unknown_trouble_lists_the_known_ones():
    with pytest.raises(InputError, match="season"):
        simulate(trouble="weather")


def test_pooled_scores_count_the_links_of_all_cases():
    edges = pd.DataFrame({"source": list("abc"), "target": list("bca"), "selected": [1, 1, 0]})
    edges["probability"] = [0.99, 0.6, 0.1]
    cases = [
        {
            "suite": suite,
            "method": "default",
            "auprc": auprc,
            "truth": edges[["source", "target"]][rows],
        }
        for suite, auprc, rows in [("one", 100, slice(1)), ("two", 50, slice(1, 3))]
    ]
    table = pooled_table(pd.DataFrame(cases).assign(error=None, edges=[edges, edges]))
    cells = [cell.strip() for cell in table.splitlines()[-1].strip("|").split("|")]
    assert cells == ["all", "default", "75.0", "50.0 (2/4)", "66.7 (2/3)", "50.0 (1/2)"]
