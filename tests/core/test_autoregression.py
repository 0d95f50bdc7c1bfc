import numpy as np
import pytest
from scipy import stats

import sdenet_jax as sn
from sdenet_jax.core.autoregression import NORMAL_FREEDOM, granger_p, student_weights
from tests.small_network import chain_table


def f_test(target, full, dropped):
    def squares(features):
        features = np.column_stack([features, np.ones(len(target))])
        return np.sum((target - features @ np.linalg.lstsq(features, target)[0]) ** 2)

    freedom, rest = len(target) - full.shape[1] - 1, np.delete(full, dropped, axis=1)
    ratio = (squares(rest) / squares(full) - 1) * freedom / len(dropped)
    return stats.f.sf(ratio, len(dropped), freedom)


@pytest.mark.parametrize("lags", [1, 2])
def test_granger_is_the_f_test_of_the_order_that_the_data_have(lags):
    table = chain_table(600)
    table["c"] += 0.6 * table.a.shift(lags, fill_value=0)
    values = table.drop(columns="time").to_numpy()
    past = np.hstack([values[np.maximum(np.arange(1, 600) - lag, 0)] for lag in range(1, lags + 1)])
    wanted = [
        [f_test(values[1:, r], past, j + 4 * np.arange(lags)) for j in range(4)] for r in range(3)
    ]
    np.testing.assert_allclose(granger_p(sn.read(table, inputs="u")), wanted, rtol=1e-3)


def test_with_too_few_rows_each_pair_is_tested_alone():
    values = np.random.default_rng(0).normal(size=(15, 6))
    found = granger_p(sn.read(values, times=np.arange(15)))
    for r, j in zip(*np.nonzero(1 - np.eye(6)), strict=True):
        assert found[r, j] == pytest.approx(f_test(values[1:, r], values[:-1, [r, j]], [1]))


def test_normal_errors_get_even_weights_however_they_correlate():
    rng = np.random.default_rng(0)
    errors = rng.normal(size=(3000, 6)) + 3 * rng.normal(size=(3000, 1))
    weight, freedom = student_weights(errors)
    assert freedom == NORMAL_FREEDOM and weight.std() < 0.03
    errors[5, 2] = 300
    assert student_weights(errors)[0][5] < 0.02


@pytest.mark.parametrize("freedom", [4, 10])
def test_the_freedom_of_student_errors_is_found(freedom):
    errors = stats.multivariate_t(np.zeros(5), df=freedom, seed=0).rvs(4000)
    assert student_weights(errors)[1] == freedom
