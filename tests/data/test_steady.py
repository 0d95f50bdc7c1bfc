"""Reading a table of steady states beside a series."""

import numpy as np
import pandas as pd
import pytest

import sdenet_jax as sn

NAN = np.nan
TABLE = "knockout,a,b,c\n,1.5,2.5,3.5\na,0.1,2.25,\nb=0.5;c,1.75,0.5,0\n"
VALUES = [[1.5, 2.5, 3.5], [NAN, 2.25, NAN], [1.75, NAN, NAN]]
CLAMPS = [[NAN, NAN, NAN], [0, NAN, NAN], [NAN, 0.5, 0]]


def series(**more):
    rng = np.random.default_rng(0)
    columns = {name: rng.uniform(1, 4, 12) for name in "abc"}
    return pd.DataFrame({"time": np.arange(12), **columns, **more})


@pytest.fixture
def read(tmp_path):
    def read(text, data=None, **options):
        path = tmp_path / "steady.csv"
        path.write_text(text, encoding=options.pop("saved_as", "utf-8"))
        return sn.read(series() if data is None else data, steady_state=path, **options)

    return read


@pytest.mark.parametrize(
    "text",
    [
        TABLE,
        "C;KO;B;A\n3,5;WT;2,5;1,5\nNA;A;2,25;0,1\n0;b=0,5 + c;0,5;1,75\n",
        "# plate 3\n\nsample\tKnock-out\ta\tb\tc\ns1\t-\t1.5\t2.5\t3.5\ns2\ta\t\t2.25\t\n"
        "s3\tb = 5e-1, c\t1.75\t\t\n",
        "knockout,a,b,c\n1,none,1.5,2.5,3.5\n2,a,0,2.25,NA\n3,c|b=.5,1.75,0.5,0\n",
    ],
    ids=["plain", "european", "preamble", "from R"],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_one_table_in_many_forms(read, text, encoding):
    steady = read(text, saved_as=encoding).steady
    np.testing.assert_array_equal(steady.values, VALUES)
    np.testing.assert_array_equal(steady.clamps, CLAMPS)


def test_a_frame_reads_as_its_file_does(tmp_path):
    (tmp_path / "steady.csv").write_text(TABLE)
    frame = pd.read_csv(tmp_path / "steady.csv")
    for given in (frame, frame.set_index("knockout"), [frame[:1], frame[1:]]):
        steady = sn.read(series(), steady_state=given).steady
        np.testing.assert_array_equal(steady.values, VALUES)
        np.testing.assert_array_equal(steady.clamps, CLAMPS)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b,cc\n1,2,3\n", "no variable 'cc'. Did you mean 'c'"),
        ("knockout,a,b\nd,1,2\n", "line 2.*no node 'd'"),
        ("knockout,a,b\na=low,1,2\n", "needs one level"),
        ("knockout,a,b\na=1;a=2,1,2\n", "needs one level"),
        ("a,b,A\n1,2,3\n", "two columns for 'a'"),
        ("a,b\n1,x\n", "line 2.*'x' is not a number"),
        ("x,y\n1,2\n", "needs a header"),
        ("a,b\n", "needs a header"),
        ("time,a,b\n0,1,2\n", "no variable 'time'"),
        ("strain,a,b\nWT,1,2\na_ko,0,3\n", "seems to name a node"),
        ("gene,WT,Δa\na,1,0\nb,2,3\nc,1,1\n", "variables in columns"),
        ("gene,s1,s2\nknockout,a,b\na,0,1\nb,2,0\n", "variables in columns"),
        ("knockout,a\na,0\n", "no steady state with a measurement"),
    ],
)
def test_what_cannot_be_matched_is_refused(read, text, message):
    with pytest.raises(sn.InputError, match=message):
        read(text)


def test_inputs_are_given_or_taken_to_be_off(read):
    data = series(dose=np.linspace(0, 2, 12))
    given = read("a,dose\n1,0.5\n2,\n", data, inputs="dose", perturbation="0:4")
    np.testing.assert_array_equal(given.steady.inputs, [[0.5, 0], [0, 0]])
    assert any("'dose', it was taken to be 0" in warning for warning in given.warnings)
    assert not any("perturbation" in warning for warning in given.warnings)
    with pytest.raises(sn.InputError, match="is an input"):
        read("knockout,a\ndose,1\n", data, inputs="dose")


def test_logarithms_apply_to_values_and_clamps(read):
    steady = read(TABLE, log=True).steady
    np.testing.assert_allclose(steady.values, np.log(VALUES))
    assert steady.clamps[2, 1] == np.log(0.5)
    assert steady.clamps[1, 0] == pytest.approx(np.log(series()["a"].min() / 2))
    with pytest.raises(sn.InputError, match=r"line 2.*no logarithm"):
        read("a,b\n-1,2\n", log=True)


def test_knock_out_of_a_left_out_variable_is_not_taken_for_wild_type(read):
    given = read("knockout,a,flat\n,1,1\nflat,2,0\n", series(flat=1.0))
    np.testing.assert_array_equal(given.steady.values, [[1, NAN, NAN]])
    assert any("were left out" in warning for warning in given.warnings)


def test_codes_and_other_units_do_not_pass_in_silence(read):
    coded = read("a,b,c\n1,2,3\n2,3,1\n3,1,2\n-9999,2,2\n")
    assert np.isnan(coded.steady.values[3, 0]) and "-9999" in coded.warnings[0]
    assert "same units" in read("a,b,c\n1500,2500,3500\n").warnings[0]
    assert not read(TABLE).warnings


def test_a_series_keeps_its_steady_states_in_step(read):
    given = read(TABLE)
    assert "3 (2 with knock-outs)" in given.describe()
    assert sn.read(given).steady is given.steady
    with pytest.raises(sn.InputError, match="too late for --log"):
        sn.read(given, log=True)
