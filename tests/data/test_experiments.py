"""Separate recordings stay separate, and one recording stays whole."""

import pytest

from sdenet_jax.data.read import read
from sdenet_jax.errors import InputError

FIRST, SECOND = [[0, 1], [1, 2], [2, 4]], [[0, 3], [1, 5], [2, 9]]
MIXED = "{0},0,1\n{1},0,3\n{0},1,2\n{1},1,5\n{0},2,4\n{1},2,9\n"
TWO = {
    "column": "experiment,time,a\n" + MIXED.format("p", "q"),
    "replicate": "Replicate,time,a\n" + MIXED.format(1, 2),
    "condition": "condition,time,a\n" + MIXED.format("wt", "ko"),
    "two columns": "experiment,rep,time,a\n" + MIXED.format("p,1", "p,2"),
    "labels like missing values": "experiment,time,a\n" + MIXED.format("None", "NA"),
    "labels like comments": "experiment,time,a\n" + MIXED.format("#1", "# 2"),
    "merged cells": "experiment,time,a\np,0,1\n,1,2\n,2,4\nq,0,3\n,1,5\n,2,9\n",
    "blank lines": "time,a\n\n0,1\n1,2\n2,4\n\n0,3\n1,5\n2,9\n",
    "repeated header": "time,a\n0,1\n1,2\n2,4\ntime,a\n0,3\n1,5\n2,9\n",
    "titles": "time,a\nFirst\n0,1\n1,2\n2,4\nSecond\n0,3\n1,5\n2,9\n",
    "restart": "time,a\n0,1\n1,2\n2,4\n0,3\n1,5\n2,9\n",
    "each backwards": "time,a\n2,4\n1,2\n0,1\n2,9\n1,5\n0,3\n",
    "long restart": "time,gene,value\n0,a,1\n1,a,2\n2,a,4\n0,a,3\n1,a,5\n2,a,9\n",
    "rows restart": "gene,0,1,2,0,1,2\na,1,2,4,3,5,9\n",
    "rows labelled": "experiment,p,q,p,q,p,q\ntime,0,0,1,1,2,2\na,1,3,2,5,4,9\n",
}


@pytest.mark.parametrize("form", TWO)
def test_two_experiments(form, read_text, contents):
    assert contents(read_text(TWO[form])) == [FIRST, SECOND]


def timed(times):
    return "time,a\n" + "".join(f"{t},{i}\n" if t != "" else "\n" for i, t in enumerate(times))


def times_of(series):
    return [experiment.times.tolist() for experiment in series.experiments]


@pytest.mark.parametrize(
    ("times", "split", "expected"),
    [
        ([0, 0, 1, 1, 2, 2], None, [[0, 0, 1, 1, 2, 2]]),
        ([0, 1, 2, 1, 2, 3], None, [[0, 1, 2], [1, 2, 3]]),
        ([0, 1, 3, 2, 4, 5], None, [[0, 1, 2, 3, 4, 5]]),
        ([0, 1, 2, "", 50, 51], None, [[0, 1, 2], [50, 51]]),
        ([0, 1, "", 2, 3, "", 4, 5], None, [[0, 1], [2, 3], [4, 5]]),
        ([0, 1, 2, "", 3, 4], None, [[0, 1, 2, 3, 4]]),
        ([0, 1, 2, "", 3, 4], "blank-lines", [[0, 1, 2], [3, 4]]),
        ([0, 1, 2, 0, 1, 2], "none", [[0, 0, 1, 1, 2, 2]]),
        ([0, 3, 7, 1, 4, 9], "restarts", [[0, 3, 7], [1, 4, 9]]),
    ],
)
def test_splitting(times, split, expected, read_text):
    assert times_of(read_text(timed(times), split=split)) == expected


@pytest.mark.parametrize("times", [[0, 3, 7, 1, 4, 9], [2, 0, 1, 0, 2, 1]])
def test_doubtful_order_is_refused(times, read_text):
    with pytest.raises(InputError, match=r"line \d.*--split restarts.*--split none"):
        read_text(timed(times))


def test_a_label_keeps_repeats_together_unless_told(read_text):
    text = "experiment,time,a\np,0,1\np,1,2\np,2,4\np,0,3\np,1,5\np,2,9\n"
    assert times_of(read_text(text)) == [[0, 0, 1, 1, 2, 2]]
    assert "--split restarts" in read_text(text).warnings[0]
    assert [e.name for e in read_text(text, split="restarts").experiments] == ["p/1", "p/2"]


def test_an_unknown_grouping_column_must_be_settled(read_text, contents):
    text = "flask,time,a\n" + MIXED.format("p", "q")
    with pytest.raises(InputError, match=r"--experiment-column.*--ignore"):
        read_text(text)
    assert contents(read_text(text, experiment_column="flask")) == [FIRST, SECOND]
    assert times_of(read_text(text, ignore="flask")) == [[0, 0, 1, 1, 2, 2]]


def test_a_misspelt_label_is_refused(read_text):
    with pytest.raises(InputError, match=r"line 3.*'Ctl'.*'ctl'"):
        read_text("experiment,time,a\nctl,0,1\nCtl,1,2\nctl,2,4\nctl,3,3\n")


def test_long_restarts_that_cannot_be_paired_are_refused(read_text):
    passes = "".join(f"{t},{gene},{t + k}\n" for k, gene in enumerate("aba") for t in range(3))
    with pytest.raises(InputError, match="Add an experiment column"):
        read_text("time,gene,value\n" + passes)


def test_blank_lines_split_rows_without_times(read_text, contents):
    assert contents(read_text("a\n1\n2\n4\n\n3\n5\n9\n", step=1)) == [FIRST, SECOND]


def test_files_are_matched_by_name_and_unit(tmp_path, contents):
    (tmp_path / "p.csv").write_text("experiment,time (min),a,b\n1,0,1,7\n1,30,2,8\n1,60,4,6\n")
    (tmp_path / "q.csv").write_text("experiment,A,time (h)\n1,3,0\n1,5,1\n")
    series = read(str(tmp_path / "*.csv"))
    assert [e.name for e in series.experiments] == ["p/1", "q/1"]
    assert (series.nodes, series.time_unit) == (("a", "b"), "min")
    assert contents(series)[1] == [[0, 3, None], [60, 5, None]]
    with pytest.raises(InputError, match="given twice"):
        read([tmp_path / "p.csv", tmp_path / "p.csv"])
