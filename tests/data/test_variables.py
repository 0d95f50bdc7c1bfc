"""Inputs, logarithms and variables that carry no information."""

import numpy as np
import pytest

from sdenet_jax.errors import InputError

TABLE = "time,a,u_1,u_2\n0,1,off,0.5\n1,0,on,2\n2,4,on,3\n"


@pytest.mark.parametrize(
    ("interpolation", "held"),
    [(None, (True, False)), ("hold", (True, True)), ("hold,u_1=linear", (False, True))],
)
def test_interpolation(interpolation, held, read_text):
    series = read_text(TABLE, inputs="U_*", interpolation=interpolation)
    assert (series.inputs, series.held) == (("u_1", "u_2"), held)


def test_log_spares_inputs_and_floors_zeros(read_text):
    series = read_text(TABLE, inputs=["u_1", "u_2"], log=True)
    np.testing.assert_allclose(np.exp(series.experiments[0].values[:, 0]), [1, 0.5, 4])
    assert series.experiments[0].inputs.tolist() == [[0, 0.5], [1, 2], [1, 3]]
    assert "each zero in 'a' (1 in all)" in series.warnings[0]


def test_an_absent_input_is_zero_only_if_it_can_be_off(read_text):
    text = "experiment,time,a,u\np,0,1,{}\np,1,2,5\nq,0,4,\nq,1,3,\n"
    series = read_text(text.format(0), inputs="u")
    assert series.experiments[1].inputs.tolist() == [[0], [0]]
    assert "'u' has no value in 'q'" in series.warnings[0]
    with pytest.raises(InputError, match="'u' has no value in 'q'"):
        read_text(text.format(4), inputs="u")


def test_flat_variables_go_and_twins_are_pointed_out(read_text):
    series = read_text("time,a,flat,void,b,u\n0,1,5,,1,\n1,2,5,,2,\n2,4,5,,4,\n", inputs="u")
    assert (series.nodes, series.inputs) == (("a", "b"), ())
    assert set(series.left_out) == {"flat", "void", "u"}
    assert series.warnings == (
        "Left out for being empty: 'void'.",
        "Left out for being constant: 'flat', 'u'.",
        "'a', 'b' are identical, so their links cannot be told apart.",
    )


def test_tiny_variables_stay(read_text):
    assert read_text("time,a\n0,1e-30\n1,2e-30\n2,4e-30\n").nodes == ("a",)


def test_a_single_point_is_no_experiment(read_text):
    series = read_text("experiment,time,a\np,0,1\np,1,2\np,2,4\nq,0,3\n")
    assert [e.name for e in series.experiments] == ["p"] and "'q'" in series.warnings[0]


def test_a_likely_code_for_missing_is_pointed_out(read_text):
    assert "'a' holds -999" in read_text("time,a\n0,1\n1,-999\n2,4\n").warnings[0]
