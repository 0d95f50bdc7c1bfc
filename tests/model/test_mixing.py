"""The dense and the gathered sums over slots against a plain loop."""

import jax
import numpy as np
import pytest

from sdenet_jax.model import mixing


@pytest.mark.parametrize("rows", [mixing._DENSE_ROWS, mixing._DENSE_ROWS + 1])
def test_sums_over_slots_skip_indices_outside_the_table(rows):
    rng = np.random.default_rng(0)
    index = np.array([[0, rows - 1, 0], [-1, 5, rows], [-3, rows + 2, -1]])
    coefficients, features = rng.normal(size=(3, 3, 2)), rng.normal(size=(rows, 2, 7))
    summed, mixed = np.zeros((3, 7)), np.zeros((3, 2, 7))
    for (target, slot), row in np.ndenumerate(index):
        if 0 <= row < rows:
            summed[target] += coefficients[target, slot] @ features[row]
            mixed[target] += np.outer(coefficients[target, slot], features[row, 0])

    mix = jax.jit(lambda signals: mixing.mixer(coefficients, index, rows)(signals))
    np.testing.assert_allclose(mix(features[:, 0]), mixed)
    np.testing.assert_allclose(jax.jit(mixing.weighted_sum)(coefficients, index, features), summed)
