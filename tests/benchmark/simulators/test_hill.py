import numpy as np
import pytest
from scipy.integrate import solve_ivp

from sdenet_jax.benchmark.simulate import simulate
from sdenet_jax.benchmark.simulators import hill


@pytest.fixture(scope="module")
def simulation():
    return simulate("hill", knockouts=2, seed=1)


@pytest.mark.parametrize(("needs_all", "activity"), [(False, 0.65), (True, 0.4**0.5)])
def test_a_promoter_by_hand(needs_all, activity):
    network = hill.GeneNetwork(
        source=np.array([0, 1]),
        target=np.array([2, 2]),
        activates=np.array([True, False]),
        threshold=np.array([0.3, 0.5]),
        coefficient=np.array([2.0, 3.0]),
        needs_all=np.full(3, needs_all),
        basal=np.full(3, 0.1),
        decay=np.ones(3),
        protein_decay=np.ones(3),
        scale=np.ones(3),
    )
    rates = network.transcription(np.array([0.6, 0.5, 0.9]))
    np.testing.assert_allclose(rates, [0.55, 0.55, 0.1 + 0.9 * activity])


def test_without_noise_the_path_solves_the_rate_equations(simulation):
    network, shift = simulation.genes, simulation.shifts[0]
    scale, times = np.tile(network.scale, 2), np.arange(11.0)
    start = simulation.states[0, 0] / scale

    def rates(time, state):
        mrna, protein = np.split(state, 2)
        made = np.maximum(network.transcription(protein) + shift * (time < 5), 0)
        return np.r_[network.decay * (made - mrna), network.protein_decay * (mrna - protein)]

    np.testing.assert_allclose(rates(6, start), 0, atol=1e-6)
    exact = solve_ivp(rates, (0, 10), start, t_eval=times, rtol=1e-6).y.T
    rng = np.random.default_rng(0)
    path = hill.sample_path(rng, network, start[:10], np.ones(10), shift, 5, times, noise=0)
    assert np.ptp(exact, axis=0).max() > 0.3
    np.testing.assert_allclose(path / scale, exact, atol=0.01)


def test_the_design(simulation):
    runs = simulation.series.experiments
    assert [run.values.shape for run in runs] == [(21, 10)] * 5
    assert simulation.perturbation == (0, 10)
    assert (np.count_nonzero(simulation.shifts, axis=1) == 3).all()
    assert [len(run.clamped) for run in runs] == [0, 0, 0, 1, 1]
    ((gene, level),) = runs[4].clamped
    assert level == 0
    assert not simulation.states[4][:, [gene, gene + 10]].any()
    assert (np.sign(simulation.edges["gain"]) == simulation.edges["sign"]).all()


def test_a_few_genes_regulate_many():
    edges = simulate("hill", nodes=100, experiments=1, points=2).edges
    # With uniform regulators, the largest of 100 Poisson(1.5) degrees is under 10.
    assert edges["source"].value_counts().max() >= 15


def test_noise_grows_with_the_level_and_outliers_replace_a_share(simulation):
    levels = simulation.states[..., :10] / simulation.genes.scale
    values = np.array([run.values for run in simulation.series.experiments])
    errors = values / simulation.genes.scale - levels
    standard = (errors / (0.1 * np.sqrt(levels**2 + 0.01)))[levels > 0.05]
    assert standard.std() == pytest.approx(1, abs=4 / np.sqrt(2 * standard.size))
    spoiled = simulate("hill", knockouts=2, outliers=0.1, seed=1).series.experiments
    changed = (np.array([run.values for run in spoiled]) != values)[levels > 0]
    assert changed.mean() == pytest.approx(0.1, abs=4 * 0.3 / np.sqrt(changed.size))
