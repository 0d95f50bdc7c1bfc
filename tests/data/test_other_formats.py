"""MATLAB, AnnData and Parquet as their own docs describe them, and files that are too large."""

import io
import zipfile

import h5py
import numpy as np
import openpyxl
import pytest
from scipy import sparse
from scipy.io import savemat

from sdenet_jax.data.read import read
from sdenet_jax.errors import InputError
from tests.data.test_containers import FRAME, ROWS, TIMES, VALUES, saved, zipped

NAMES = np.array(["a   ", "long"])
TRIALS = np.array([VALUES, VALUES + 1, VALUES + 2])
THREE = [[[time, a + k, b + k] for time, a, b in ROWS] for k in range(3)]


def cell(*arrays):
    cells = np.empty(len(arrays), object)
    for k, array in enumerate(arrays):
        cells[k] = array
    return cells


@pytest.mark.parametrize("version", ["4", "5"])
@pytest.mark.parametrize("kind", [np.array, sparse.csc_array])
def test_matlab_versions_sparse_matrices_and_padded_names(version, kind, read_text, contents):
    content = saved(savemat, {"X": kind(VALUES), "t": TIMES, "names": NAMES}, format=version)
    series = read_text(content)
    assert (series.nodes, contents(series)) == (("a", "long"), [ROWS])


@pytest.mark.parametrize("axes", [(0, 1, 2), (0, 2, 1), (1, 0, 2), (1, 2, 0), (2, 0, 1), (2, 1, 0)])
def test_times_and_names_settle_the_axes(axes, read_text, contents):
    series = read_text(saved(savemat, {"X": TRIALS.transpose(axes), "t": TIMES, "names": NAMES}))
    assert (series.nodes, contents(series)) == (("a", "long"), THREE)


def test_names_alone_turn_a_matrix(read_text, contents):
    assert contents(read_text(saved(savemat, {"X": VALUES.T, "names": NAMES}), step=2)) == [ROWS]


def test_matlab_has_its_trials_last(read_text, contents):
    series = read_text(saved(savemat, {"X": TRIALS.transpose(1, 2, 0)}), step=2)
    assert contents(series) == THREE and "3 experiments of 4 times" in series.warnings[0]
    turned = saved(savemat, {"X": TRIALS.transpose(2, 1, 0)})
    with pytest.raises(InputError, match="--layout rows"):
        read_text(turned, step=2)
    assert contents(read_text(turned, step=2, layout="rows")) == THREE


@pytest.mark.parametrize(
    "stored",
    [
        {"TS_data": cell(VALUES, VALUES[:3]), "time_points": cell(TIMES, TIMES[:3])},
        {"d": {"trial": cell(VALUES.T, VALUES[:3].T), "time": cell(TIMES, TIMES[:3]), "fs": 2}},
        {"d": {"y": cell(VALUES.T, VALUES[:3].T), "when": cell(TIMES, TIMES[:3])}},
        {"s": np.array([(VALUES, TIMES), (VALUES[:3], TIMES[:3])], [("y", "O"), ("t", "O")])},
    ],
)
def test_cells_and_arrays_of_structs_hold_experiments(stored, read_text, contents):
    assert contents(read_text(saved(savemat, stored))) == [ROWS, ROWS[:3]]


@pytest.mark.parametrize("zone", ["utc", "Z", "+00:00", "Europe/Berlin"])
def test_parquet_zones(zone, read_text, contents):
    arrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    times = arrow.array(TIMES.astype(int) * 60_000).cast(arrow.timestamp("ms", zone))
    table = arrow.table({"time": times, "a": FRAME.a, "b": FRAME.b})
    assert contents(read_text(saved(lambda file: parquet.write_table(table, file)))) == [ROWS]


def test_anndata_with_numbered_children_and_raw(tmp_path, contents):
    with h5py.File(tmp_path / "cells.h5ad", "w") as file:
        file["obs/df:columns"], file["obs/column_1"] = ["", "time"], TIMES
        file["obs/column_0/values"], file["obs/column_0/mask"] = list("pqrs"), [False] * 4
        file["var/df:columns"], file["var/column_0"] = [""], ["b"]
        file["raw/var/df:columns"], file["raw/var/column_0"] = [""], ["a", "b"]
        file["X"], file["raw/X"] = VALUES[:, 1:], VALUES
        file["layers/dict:keys"], file["layers/item_0"] = ["per/cell"], 2 * VALUES[:, 1:]
    assert contents(read(tmp_path / "cells.h5ad"))[0][1] == [2, 5]
    assert contents(read(tmp_path / "cells.h5ad", sheet="per/cell"))[0][1] == [2, 10]
    raw = read(tmp_path / "cells.h5ad", sheet="raw")
    assert (raw.nodes, contents(raw)) == (("a", "b"), [ROWS])


def test_a_sound_document_is_not_called_damaged(read_text):
    with pytest.raises(InputError, match="it is of a kind or version that is not supported"):
        read_text(saved(zipped, {"[Content_Types].xml": "<a/>", "word/document.xml": "<a/>"}))


def book_with(**cells):
    book = openpyxl.Workbook()
    for row in [["time", "a", "b"], *ROWS]:
        book.active.append(row)
    other = book.create_sheet("notes")
    for place, value in cells.items():
        other[place] = value
    return saved(book.save)


def test_a_stray_cell_is_named_and_spoils_only_its_own_sheet(read_text, contents):
    content = book_with(A1="x", XFD1048576="x")
    with pytest.raises(InputError, match=r"'notes'.*XFD1048576.*stray"):
        read_text(content)
    assert contents(read_text(content, sheet="Sheet")) == [ROWS]


def test_a_long_text_in_many_cells_is_refused_before_it_is_copied(read_text):
    archive = zipfile.ZipFile(io.BytesIO(book_with()))
    members = {name: archive.read(name) for name in archive.namelist()}
    rows = '<row><c t="s"><v>0</v></c></row>' * 20_000
    members["xl/worksheets/sheet1.xml"] = f"<worksheet><sheetData>{rows}</sheetData></worksheet>"
    members["xl/sharedStrings.xml"] = f"<sst><si><t>{'x' * 30_000}</t></si></sst>"
    with pytest.raises(InputError, match="more than the limit of 100 MB"):
        read_text(saved(zipped, members))


def test_too_many_rows_are_refused_before_they_are_split(read_text):
    with pytest.raises(InputError, match=r"2,500,001 rows .* limit of 2,000,000 rows"):
        read_text(b"time,a\n" + b"1,1\n" * 2_500_000)


@pytest.mark.parametrize(
    ("matrix", "offset", "byte"),
    [(VALUES, 176, 0), (VALUES, 145, 8), (sparse.csc_array(VALUES), 187, 100)],
    ids=["an unknown type", "no imaginary part", "an index out of range"],
)
def test_damage_that_would_crash_scipy_is_refused(matrix, offset, byte, read_text):
    content = bytearray(saved(savemat, {"X": matrix, "t": TIMES}))
    content[offset] = byte
    with pytest.raises(InputError, match="it is damaged"):
        read_text(bytes(content))


def test_a_text_without_a_shape_is_refused(read_text):
    content = bytearray(saved(savemat, {"n": cell("b"), "X": VALUES}))
    content[content.index(b"\x10\0\1\0b") - 22] = 2
    with pytest.raises(InputError, match="it is damaged"):
        read_text(bytes(content))
