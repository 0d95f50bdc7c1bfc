import numpy as np
import pandas as pd
import pytest
from numpy import nan

from sdenet_jax.data.prior import link_prior
from sdenet_jax.errors import InputError


@pytest.fixture
def series(read_text):
    return read_text("time,a,=b,c,flat,u\n0,1,2,3,1,0\n1,2,1,5,1,1\n2,4,7,4,1,0\n", inputs="u")


@pytest.fixture
def saved(tmp_path):
    def _saved(text):
        (tmp_path / "known.txt").write_text(text)
        return str(tmp_path / "known.txt")

    return _saved


@pytest.mark.parametrize(
    "text",
    [
        "source,target,probability\na,'=b,1\nu,c,0.25\nc,a,0\nflat,a,1\n",
        "Known links\nTarget;Source;Probability\n=b;a;1\nc;u;0,25\na;c;0\n",
        "a\t=b\t1\nu\tc\t0.25\nc\ta\t0\n",
    ],
)
def test_links_are_indexed_by_target_then_source(text, series, saved):
    expected = [[nan, nan, 0, nan], [1, nan, nan, nan], [nan, nan, nan, 0.25]]
    np.testing.assert_array_equal(link_prior(series, saved(text)), expected)


def test_regulators_limit_only_other_nodes(series, saved):
    expected = [[nan, 0, 0, nan], [nan, nan, 0, nan], [nan, 0, nan, nan]]
    for regulators in ("a", ["a*"], "a,flat", saved("regulator\na\n")):
        np.testing.assert_array_equal(link_prior(series, regulators=regulators), expected)


def test_a_frame_combines_with_regulators(series):
    frame = pd.DataFrame({"source": ["a"], "target": ["c"], "probability": [0.9]}, index=[7])
    assert link_prior(series, frame, "a")[2, :2].tolist() == [0.9, 0]


@pytest.mark.parametrize(
    ("rows", "regulators", "message"),
    [
        ("aa,c,1", None, "line 2.*Did you mean 'a'"),
        ("a,c,1.5", None, "from 0 to 1"),
        ("a,c,0,5", None, "one cell each"),
        ("a,u,1", None, "'u' is an input"),
        ("a,c,1\na,c,0", None, "line 3.*another probability"),
        ("c,a,1", "a", "not among --regulators"),
        ("a,c,1", "cc", "--regulators.*Did you mean 'c'"),
        ("a,c,1", "", "names no variable"),
    ],
)
def test_refusals(rows, regulators, message, series, saved):
    with pytest.raises(InputError, match=message):
        link_prior(series, saved(f"source,target,probability\n{rows}\n"), regulators)
