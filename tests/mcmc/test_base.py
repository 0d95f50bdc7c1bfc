"""What the kernels share."""

import numpy as np
import pytest

from sdenet_jax.core.linalg.blocks import CPU_NUMBERS, map_blocks
from sdenet_jax.core.moves import metropolis


@pytest.mark.parametrize("at_once", [1, 3, 7])
def test_blocks_of_any_size_give_every_target_its_own_result(at_once):
    rows, shifts = np.arange(14.0).reshape(7, 2), np.arange(7.0) ** 2
    numbers = CPU_NUMBERS // at_once
    shifted, totals = map_blocks(lambda row, by: (row + by, row.sum()), (rows, shifts), numbers)
    np.testing.assert_array_equal(shifted, rows + shifts[:, None])
    np.testing.assert_array_equal(totals, rows.sum(1))


def test_blocks_may_return_empty_arrays():
    assert map_blocks(lambda row: row[:0], (np.ones((7, 2)),), CPU_NUMBERS // 3).shape == (7, 0)


def test_accept_step_rejects_nan_and_reports_a_finite_rate():
    log_ratio = np.array([np.nan, -np.inf, np.log(0.25), np.log(0.75), 3.0, np.inf])
    result = metropolis(np.full(6, 0.5), log_ratio)
    np.testing.assert_allclose(result.acceptance_rate, [0, 0, 0.25, 0.75, 1, 1])
    np.testing.assert_array_equal(result.is_accepted, [False, False, False, True, True, True])
