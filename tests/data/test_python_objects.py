import subprocess
import sys

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

from sdenet_jax.data.read import read
from sdenet_jax.errors import InputError

VALUES = np.array([[1.0, 7.0], [2.0, np.nan], [4.0, 6.0], [3.0, 9.0]])
TIMES = [0, 2, 4, 6]
ROWS = [[0, 1, 7], [2, 2, None], [4, 4, 6], [6, 3, 9]]
FRAME = pd.DataFrame(VALUES, columns=["a", "b"])


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (FRAME.assign(time=TIMES), {}),
        (FRAME.assign(time=TIMES).convert_dtypes(), {}),
        (FRAME.assign(time=TIMES).iloc[[2, 0, 3, 1]], {}),
        (FRAME.assign(time=TIMES).set_index("time"), {}),
        (FRAME.assign(time=TIMES).set_index("time").T, {}),
        (FRAME.assign(time=TIMES, experiment="p").set_index(["experiment", "time"]), {}),
        (FRAME.assign(time=TIMES).melt("time"), {}),
        (FRAME.set_axis(TIMES), {}),
        (FRAME.set_axis(pd.date_range("2024-01-01", periods=4, freq="2D", tz="UTC")), {}),
        (FRAME.set_axis(pd.to_timedelta(TIMES, unit="h")), {}),
        (FRAME, {"step": 2}),
        (VALUES, {"step": 2, "names": "a,b"}),
        (VALUES.tolist(), {"times": TIMES, "names": "a,b"}),
        (VALUES.T, {"times": TIMES, "names": "a,b", "layout": "rows"}),
        (VALUES, {"times": np.array(TIMES, dtype="datetime64[D]"), "names": "a,b"}),
        (VALUES, {"times": np.array(TIMES, dtype="timedelta64[m]"), "names": "a,b"}),
        (np.ma.masked_equal(np.nan_to_num(VALUES), 0), {"times": TIMES, "names": "a,b"}),
        (jnp.asarray(VALUES), {"times": jnp.asarray(TIMES), "names": ["a", "b"]}),
    ],
)
def test_frames_and_arrays(data, options, contents):
    series = read(data, **options)
    assert (series.nodes, contents(series)) == (("a", "b"), [ROWS])


def test_several_arrays_or_frames(contents):
    assert contents(read([VALUES, VALUES[:3]], times=[TIMES, TIMES[:3]])) == [ROWS, ROWS[:3]]
    assert contents(read(np.stack([VALUES, VALUES]), times=TIMES)) == [ROWS, ROWS]
    assert contents(read(pd.concat([FRAME, FRAME]), step=2)) == [ROWS, ROWS]
    assert [e.name for e in read({"wt": FRAME, "ko": FRAME}, step=2).experiments] == ["wt", "ko"]


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (VALUES, {}, "times=.*step="),
        (VALUES.T, {"times": TIMES}, "4 times for 2 rows.*layout='rows'"),
        (VALUES, {"step": 1, "names": ["a"]}, "needs 2 names"),
        (VALUES * 1j, {"step": 1}, "real numbers"),
        (VALUES[:, 0], {"step": 1}, "shape"),
        ([VALUES, VALUES], {"times": [TIMES]}, "1 vectors for 2 arrays"),
        (np.nan_to_num(VALUES, nan=np.inf), {"step": 1}, "row 1, column 'x2'"),
        (FRAME, {}, "--step"),
        (FRAME.iloc[[2, 0, 3, 1]], {}, "--step"),
        (pd.DataFrame(), {}, "empty"),
        ([], {}, "no data"),
        (object(), {}, "Expected paths"),
    ],
)
def test_refusals(data, options, message):
    with pytest.raises(InputError, match=message):
        read(data, **options)


def test_options_apply_to_a_series_or_raise():
    series = read(FRAME, step=2)
    changed = read(series, inputs="b", log=True)
    assert (changed.nodes, changed.inputs, changed.log) == (("a",), ("b",), True)
    np.testing.assert_array_equal(changed.experiments[0].values, np.log(VALUES[:, :1]))
    np.testing.assert_array_equal(series.experiments[0].values, VALUES)
    assert read(changed, inputs="b").inputs == ("b",)
    with pytest.raises(InputError, match="already holds logarithms"):
        read(changed, log=True)
    with pytest.raises(InputError, match="before --log"):
        read(read(series, log=True), inputs="b")
    with pytest.raises(InputError, match="--step is for data not yet read"):
        read(series, step=1)


def test_reading_a_file_does_not_import_jax(tmp_path):
    (tmp_path / "s.csv").write_text("time,a\n0,1\n1,2\n2,4\n")
    script = (
        "import sys; from sdenet_jax.data.read import read; read(sys.argv[1]).describe();"
        "sys.exit('jax' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path / "s.csv"], check=True)
