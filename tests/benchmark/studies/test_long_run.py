import numpy as np
import pytest

from sdenet_jax.benchmark.studies.long_run import PROBLEMS, Estimate, compare, record


@pytest.mark.parametrize("understated", [1, 3])
def test_an_understated_error_shows_in_the_ratio(understated):
    random, truth = np.random.default_rng(0), np.linspace(0.2, 0.8, 6)
    fits = [
        Estimate(random.normal(truth, 0.03), np.full(6, 0.03 / understated), run % 2 == 0)
        for run in range(200)
    ]
    figures = compare(fits, Estimate(truth, np.zeros(6), True))
    # 1,200 squares fix their root mean to 2%.
    assert figures["real / stated error"] == pytest.approx(understated, rel=0.07)
    assert figures["converged"] == 100


def test_fits_that_agree_on_a_wrong_answer_miss():
    wrong = Estimate(np.array([1.0, 0.0]), np.full(2, 0.01), True)
    figures = compare([wrong, wrong], Estimate(np.array([0.6, 0.0]), np.zeros(2), True))
    assert figures["median miss"] == pytest.approx(0.4)


def test_a_hidden_driver_is_not_recorded_but_shows_in_its_children():
    series = record(PROBLEMS["one of two twins"], seed=0)
    assert series.nodes == ("a", "b", "c")
    assert np.corrcoef(series.experiments[0].values.T)[0, 1] > 0.7
