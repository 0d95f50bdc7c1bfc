"""The dense and the gathered sums over slots against a plain loop."""

import jax
import numpy as np
import pytest

from sdenet_jax.core.grid import BLOCK
from sdenet_jax.path import mixing

POINTS = 2 * BLOCK


@pytest.mark.parametrize("fixed", [False, True])
@pytest.mark.parametrize("rows", [mixing._DENSE_ROWS, mixing._DENSE_ROWS + 1])
def test_sums_over_slots_skip_indices_outside_the_table(rows, fixed):
    rng = np.random.default_rng(0)
    index = np.array([[0, rows - 1, 0], [-1, 5, rows], [-3, rows + 2, -1]])
    coefficients, features = rng.normal(size=(3, 3, 2)), rng.normal(size=(rows, 2, POINTS))
    summed, mixed = np.zeros((3, POINTS)), np.zeros((3, 2, POINTS))
    change, gradient = rng.normal(size=mixed.shape), np.zeros((rows, POINTS))
    for (target, slot), row in np.ndenumerate(index):
        if 0 <= row < rows:
            summed[target] += coefficients[target, slot] @ features[row]
            mixed[target] += np.outer(coefficients[target, slot], features[row, 0])
            gradient[row] += coefficients[target, slot] @ change[target]

    mix = jax.jit(lambda signals: mixing.mixer(coefficients, index, rows, fixed)(signals))
    np.testing.assert_allclose(mix(features[:, 0]), mixed)
    np.testing.assert_allclose(jax.vjp(mix, features[:, 0])[1](change)[0], gradient)
    total = jax.jit(mixing.sum_over_slots, static_argnums=3)(coefficients, index, features, fixed)
    np.testing.assert_allclose(total, summed)
