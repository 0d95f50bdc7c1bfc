"""Generated tables survive every layout, and nothing but our own error escapes."""

import contextlib
import csv
import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sdenet_jax.data.read import read
from sdenet_jax.data.series import Experiment, TimeSeries
from sdenet_jax.data.spreadsheet import escape_name
from sdenet_jax.errors import InputError

NAMES = ["a", "IL-6", "=x", "gène", "a,b", 'say "x"', "p;q", "基因", "T", "NA", "18S", "my gene"]


@st.composite
def generated_series(draw):
    nodes = draw(st.lists(st.sampled_from(NAMES), min_size=1, max_size=4, unique=True))
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    origin, unit = draw(st.sampled_from([(0, 1), (-5, 0.25), (1.7e9, 60)]))
    experiments = []
    for k, count in enumerate(draw(st.lists(st.integers(4, 7), min_size=1, max_size=3))):
        times = origin + unit * np.append(0, random.integers(1, 4, count - 1)).cumsum()
        values = random.normal(size=(count, len(nodes))) * 10.0 ** random.integers(
            -8, 8, len(nodes)
        )
        values[random.integers(count), 1:] = np.nan
        experiments.append(Experiment(f"e{k}", times, values, np.empty((count, 0))))
    return TimeSeries(nodes, (), experiments)


def header(series):
    return ["time", *map(escape_name, series.nodes)]


def body(experiment):
    return np.column_stack([experiment.times, experiment.values]).tolist()


def labelled(series):
    rows = [[e.name, *row] for e in series.experiments for row in body(e)]
    return [[["experiment", *header(series)], *sorted(rows, key=lambda row: row[1])]]


def long(series):
    rows = [
        [e.name, time, escape_name(name), value]
        for e in series.experiments
        for time, *values in body(e)
        for name, value in zip(series.nodes, values, strict=True)
    ]
    return [[["experiment", "time", "variable", "value"], *rows]]


def long_unlabelled(series):
    return [[row[1:] for row in long(series)[0]]]


def blank_lines(series):
    return [[header(series), *(row for e in series.experiments for row in [[], *body(e)])]]


def restarts(series):
    return [[row for row in blank_lines(series)[0] if row]]


def files(series):
    return [[header(series), *body(e)] for e in series.experiments]


def across(series):
    return [list(zip(*table, strict=True)) for table in restarts(series)]


def files_across(series):
    return [list(zip(*table, strict=True)) for table in files(series)]


def as_text(table, delimiter, decimal):
    def spell(cell):
        if isinstance(cell, str):
            return cell
        return "NA" if np.isnan(cell) else repr(cell).replace(".", decimal)

    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows([map(spell, row) for row in table])
    return text.getvalue()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("generated")


@pytest.mark.parametrize(
    "layout", [labelled, long, long_unlabelled, blank_lines, restarts, files, across, files_across]
)
@given(
    series=generated_series(),
    dialect=st.sampled_from([",.", ",,", ";,", ";.", "\t.", "\t,", " .", " ,"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_round_trip(layout, series, dialect, encoding, folder, contents):
    paths = []
    for k, table in enumerate(layout(series)):
        paths.append(folder / f"{k}.txt")
        paths[-1].write_bytes(as_text(table, *dialect).encode(encoding))
    again = read(paths)
    assert (again.nodes, contents(again)) == (series.nodes, contents(series))


@given(series=generated_series())
def test_round_trip_through_frames_and_arrays(series, contents):
    arrays, times = zip(*((e.values, e.times) for e in series.experiments), strict=True)
    for again in (read(series.to_frame()), read(arrays, times=times, names=series.nodes)):
        assert (again.nodes, contents(again)) == (series.nodes, contents(series))


CELLS = [
    *("time", "experiment", "gene", "value", "date", "rep", "T", "index", "a", "b", "", ""),
    *("0", "1", "2", "3", "1.5", "1,5", "-1", "1e999", "1e-320", "NA", "on", "1 h", "t3", "0:30"),
    *("2024-01-02", "1/2/24", "3 Feb 2024", "#", '"', "\x00", "é"),
]
STARTS = ["", "time,a,b\n", "gene,0,1,2\n", "time,gene,value\n", "experiment,gene,0,1\n"]
GARBLED_TABLES = st.builds(
    lambda start, rows, delimiter: (
        "\n".join([*start.split(), *(",".join(row) for row in rows)])
        .replace(",", delimiter)
        .encode()
    ),
    st.sampled_from(STARTS),
    st.lists(st.lists(st.sampled_from(CELLS), max_size=4), max_size=6),
    st.sampled_from(",;\t "),
)
ARBITRARY_BYTES = st.builds(
    bytes.__add__, st.sampled_from([b"", b"\xff\xfe", b"PK\x03\x04", b"\x1f\x8b"]), st.binary()
)
OPTIONS = [{}, {"step": 1}, {"layout": "rows"}, {"layout": "long"}, {"log": True}, {"ignore": "a"}]


@settings(max_examples=300)
@given(content=ARBITRARY_BYTES | GARBLED_TABLES, options=st.sampled_from(OPTIONS))
def test_any_bytes_give_a_series_or_our_error(content, options, folder):
    (folder / "any").write_bytes(content)
    with contextlib.suppress(InputError):
        assert read(folder / "any", **options).interval > 0
