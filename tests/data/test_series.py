import numpy as np
import pytest

from sdenet_jax.data.series import Experiment, TimeSeries
from sdenet_jax.errors import InputError


def sampled(*schedules):
    experiments = [
        Experiment(str(k), times, np.ones((len(times), 1)), np.empty((len(times), 0)))
        for k, times in enumerate(schedules)
    ]
    return TimeSeries(("a",), (), experiments)


@pytest.mark.parametrize(
    "schedules",
    [
        [[0, 2, 4, 6]],
        [[0, 0, 2, 2, 4, 4]],
        [[0, 1e-9, 2, 2 + 1e-9, 2 + 2e-9, 4, 4 + 1e-9, 6, 6 + 1e-9]],
        [[0, 1e-9, 2, 2 + 1e-9, 4, 4 + 1e-9]],
        [np.add.outer([0, 2, 4, 6], [0, 1e-9, 2e-9]).ravel()],
        [[0, 2, 4, 6, 1e6]],
        [[0, 2, 4, 6, 1e6, 1e6 + 2, 1e6 + 4, 2e6, 2e6 + 2]],
        [[0, 2, 4], [1, 3, 5], [0, 2, 1e6]],
    ],
)
def test_interval_ignores_near_duplicates_and_pauses(schedules):
    assert sampled(*schedules).interval == pytest.approx(2)


def test_input_rows_count_neither_as_points_nor_as_missing(read_text):
    series = read_text(
        "time (h),a,b,u,v\n0,1,2,0,5\n1,,,1,6\n2,2,,1,\n3,,,0,\n4,4,3,,7\n6,3,5,,7\n", inputs="u,v"
    )
    assert series.describe().splitlines() == [
        "Variables    2: a, b",
        "Inputs       2: u (held), v (linear)",
        "Experiments  1: 1",
        "Points       4",
        "Time step    2 h",
        "Missing      12.5%",
    ]


@pytest.mark.parametrize(
    ("times", "values", "inputs", "message"),
    [
        ([1, 0], [[1], [2]], [[0], [0]], "never decrease"),
        ([0, 1], [[1]], [[0], [0]], "shape"),
        ([0, 1], [[1], [np.inf]], [[0], [0]], "finite"),
        ([0, 1], [[1], [2]], [[np.nan], [np.nan]], "at least one value"),
        ([0, 1], [[1, 2], [2, 3]], [[0], [0]], "2 node and 1 input"),
    ],
)
def test_a_series_checks_itself(times, values, inputs, message):
    with pytest.raises(InputError, match=message):
        TimeSeries(("a",), ("u",), (Experiment("p", times, values, inputs),))
