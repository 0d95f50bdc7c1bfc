"""Compiled programs are released, since their memory maps would crash a long process."""

import gc
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.backend import get_backend

import sdenet_jax as sn
from sdenet_jax.core.linalg.small_matrices import invert
from sdenet_jax.runtime.programs import KEPT, Programs
from tests.support import make_series


def memory_maps():
    gc.collect()
    return len(Path("/proc/self/maps").read_text().splitlines())


def test_only_the_latest_programs_are_kept_and_the_users_stay():
    traced = []

    def double(values):
        traced.append(len(values))
        return 2 * values

    ours, users = Programs(double), jax.jit(lambda values: double(values))
    users(np.ones(99))
    sizes = list(range(1, KEPT + 2))
    for size in [*sizes, sizes[-1], 1]:
        np.testing.assert_array_equal(ours(np.ones(size)), np.full(size, 2))
    users(np.ones(99))
    assert traced == [99, *sizes, 1]


def test_dropped_programs_are_freed():
    program = Programs(jnp.cumsum)

    def alive_after(sizes):
        for size in sizes:
            program(np.ones(size))
        gc.collect()
        return len(get_backend().live_executables())

    before = alive_after([])
    assert alive_after(range(2, 2 + 3 * KEPT)) == before + KEPT


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_fits_of_many_shapes_level_off_in_memory_maps():
    counts = []
    for nodes in range(2, 2 + 2 * KEPT):
        series = make_series([range(12)], nodes, inputs=0)
        sn.fit(series, sweeps=8, chains=1, refine=2, progress=False)
        counts.append(memory_maps())
    # Kept for ever, each of the later shapes would add about 2,500.
    assert counts[-1] - counts[KEPT - 1] < 2500


def test_the_tiny_loop_of_a_network_of_two_nodes_does_not_abort_the_compiler():
    matrix = np.array([[2.0, 1], [1, 3]])
    np.testing.assert_allclose(Programs(invert)(matrix)[0], np.linalg.inv(matrix))
