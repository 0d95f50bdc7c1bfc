import numpy as np
import pytest

from sdenet_jax.data.design import with_knockouts, with_perturbation
from sdenet_jax.data.read import read
from sdenet_jax.errors import InputError

TABLE = (
    "experiment,time,a,b,off\np,0,1,8,0\np,2,2,4,0\np,4,4,6,0\nq=1,0,3,0,\nq=1,1,5,0,\nq=1,3,9,0,\n"
)


def test_each_experiment_gets_its_own_window(read_text):
    series = read_text(TABLE, perturbation="0:3")
    assert (series.inputs, series.held) == (("perturbation:p", "perturbation:q=1"), (True, True))
    first, second = series.experiments
    assert first.times.tolist() == [0, 2, 3, 4]
    assert first.measured.tolist() == [True, True, False, True]
    assert first.inputs.tolist() == [[1, 0], [1, 0], [0, 0], [0, 0]]
    assert second.inputs.tolist() == [[0, 1], [0, 1], [0, 0]]
    assert read(series).inputs == series.inputs


def test_an_edge_that_is_off_by_rounding_adds_no_row():
    series = read(np.arange(6.0)[:, None], step=0.1, perturbation=(0.1, 0.3))
    assert series.experiments[0].inputs[:, 0].tolist() == [0, 1, 1, 0, 0, 0]


@pytest.mark.parametrize("window", ["5", "3:1", "a:b", "nan:1", (1, 2, 3), "10:20"])
def test_bad_windows(window, read_text):
    with pytest.raises(InputError, match="--perturbation"):
        with_perturbation(read_text(TABLE), window)


@pytest.mark.parametrize(
    ("knockout", "clamped"),
    [
        ("b", [((1, 0),), ((1, 0),)]),
        ("b@q=1", [(), ((1, 0),)]),
        ("b@q=1=2.5, a@p", [((0, 0),), ((1, 2.5),)]),
        (["off", "b=3"], [((1, 3), (2, 0)), ((1, 3), (2, 0))]),
    ],
)
def test_knockouts(knockout, clamped, read_text):
    assert [e.clamped for e in read_text(TABLE, knockout=knockout).experiments] == clamped


def test_levels_are_in_measured_units_under_log(read_text):
    early = read_text(TABLE, knockout="b@q*,a@p=3", log=True)
    late = with_knockouts(read_text(TABLE.replace(",0,\n", ",,\n"), log=True), "b@q*,a@p=3")
    for series in (early, late):
        assert [np.exp(e.clamped[0][1]) for e in series.experiments] == pytest.approx([3, 2])
    assert not any("--log" in warning for warning in early.warnings)


@pytest.mark.parametrize(
    ("knockout", "message"),
    [
        ("bb", "Did you mean 'b'"),
        ("b@pp", "no experiment 'pp'"),
        ("b@p=low", "must be a number"),
        ("b@", "write GENE"),
        ("b,b@p=1", "two levels"),
        ("off", "left out"),
        ("*", "nothing to infer"),
    ],
)
def test_bad_knockouts(knockout, message, read_text):
    with pytest.raises(InputError, match=message):
        with_knockouts(read_text(TABLE), knockout)
