"""Where measurements and inputs land on the fine grid."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sdenet_jax.core.grid import BLOCK, SAME_TIME, build_grid, grid_length
from sdenet_jax.core.scaling import Scaling
from sdenet_jax.data.series import LONGEST_GAP, Experiment, TimeSeries
from tests.support import make_series


def unscaled_grid(series, refine=3, second_order=True):
    columns = len(series.nodes) + len(series.inputs)
    scaling = Scaling(1.0, np.zeros(columns), np.ones(columns))
    return build_grid(series, scaling, refine, second_order)


gaps = st.lists(st.sampled_from([0.0, 1e-9, 0.02, 1.0]) | st.floats(0.05, 5), max_size=6)


@given(st.lists(gaps, min_size=1, max_size=3), st.integers(1, 6))
def test_every_measurement_sits_at_its_time_on_steps_that_are_short_enough(experiments, refine):
    times = [np.cumsum([7.0, *each]) for each in experiments]
    series = make_series(times)
    grid = unscaled_grid(series, refine)
    wanted = np.concatenate([each - each[0] for each in times])
    at, moves = grid.measured_at[: len(wanted)], grid.is_dynamic[0]
    np.testing.assert_allclose(grid.time[at], wanted, atol=SAME_TIME)
    np.testing.assert_array_equal(np.bincount(grid.experiment[at]), [len(each) for each in times])
    values = np.vstack([experiment.values for experiment in series.experiments])
    np.testing.assert_array_equal(grid.measured[:, : len(wanted)].T, values)
    assert grid.measured_weight.sum() == values.size
    np.testing.assert_allclose(grid.step[moves], np.diff(grid.time)[moves[:-1]])
    assert ((grid.step > SAME_TIME) & (grid.step < 1.25 / refine)).all()
    np.testing.assert_array_equal(grid.is_first, ~np.roll(moves, 1))
    assert not grid.lead[grid.is_first].any()
    assert len(grid.time) % BLOCK == 0


def test_gap_of_three_steps_has_two_hidden_points():
    grid = unscaled_grid(make_series([[0, 1, 2.0001]]))
    np.testing.assert_array_equal(grid.measured_at[:3], [0, 3, 6])


@pytest.mark.parametrize("gap", [0, SAME_TIME / 2])
def test_repeats_and_near_repeats_measure_one_point(gap):
    grid = unscaled_grid(make_series([[0, 1, 1 + gap, 2]]))
    np.testing.assert_array_equal(grid.measured_at[:4], [0, 3, 3, 6])
    assert grid.measured_weight[:, :4].all()


def test_step_after_a_very_short_one_does_not_magnify_its_noise():
    grid = unscaled_grid(make_series([[0, 1, 1 + 2 * SAME_TIME, 2]]))
    assert grid.step.min() == pytest.approx(2 * SAME_TIME)
    assert grid.lead.max() <= 1


@pytest.mark.parametrize("gap", [LONGEST_GAP + 1, 1e9])
def test_very_long_gap_restarts_the_path_and_costs_no_points(gap):
    grid = unscaled_grid(make_series([[0, 1, 2, 2 + gap, 3 + gap]]))
    np.testing.assert_array_equal(grid.measured_at[:5], [0, 3, 6, 7, 10])
    np.testing.assert_array_equal(np.flatnonzero(grid.is_first[:11]), [0, 7])


def test_many_short_series_are_packed_end_to_end():
    series = make_series([range(3)] * 200)
    grid = unscaled_grid(series)
    assert grid.is_dynamic[0].sum() == 200 * 6
    assert len(grid.time) == grid_length(series, 3) <= 200 * 7 * 9 / 8


def test_missing_and_clamped_values_are_not_measurements():
    grid = unscaled_grid(make_series([range(3), range(3)], missing=True, clamped=((1, 0.5),)))
    expected = [[0, 1, 1, 1, 0, 1], [1, 1, 1, 0, 0, 0], [1, 1, 0, 1, 0, 1]]
    np.testing.assert_array_equal(grid.measured_weight[:, :6], expected)
    second = grid.experiment == 1
    np.testing.assert_array_equal(grid.is_clamped, np.outer([0, 1, 0], second))
    assert (grid.clamp[1, second] == 0.5).all()
    assert not grid.is_dynamic[1, second].any()
    assert np.isfinite(grid.interpolated).all()


@pytest.mark.parametrize("held", [True, False])
def test_input_recorded_more_often_than_the_nodes_is_averaged_over_each_step(held):
    times, drive = np.arange(21) / 10, np.random.default_rng(0).normal(size=(21, 1))
    values = np.where(np.arange(21) % 10 == 0, times, np.nan)[:, None]
    series = TimeSeries(("y",), ("u",), (Experiment("e", times, values, drive),), (held,))
    grid = unscaled_grid(series)
    assert grid.is_dynamic.sum() == 6

    fine = (np.arange(600) + 0.5) / 300
    levels = drive[(10 * fine).astype(int), 0] if held else np.interp(fine, times, drive[:, 0])
    np.testing.assert_allclose(grid.inputs[0, :6], levels.reshape(6, -1).mean(1))
    # Euler's scheme reads the input at the start of each step.
    euler = unscaled_grid(series, refine=2, second_order=False)
    np.testing.assert_allclose(euler.inputs[0, :5], drive[::5, 0])
