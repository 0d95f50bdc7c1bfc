"""Archives and binary files."""

import bz2
import io
import lzma
import pickle
import time
import zipfile

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.io import savemat

from sdenet_jax.data.read import read
from sdenet_jax.errors import InputError

ROWS = [[0, 1, 7], [2, 2, 5], [4, 4, 6], [6, 3, 9]]
TIMES, VALUES = np.array(ROWS, float)[:, 0], np.array(ROWS, float)[:, 1:]
FRAME = pd.DataFrame(ROWS, columns=["time", "a", "b"])
TEXT = FRAME.to_csv(index=False).encode()


def saved(save, *arguments, **keywords):
    file = io.BytesIO()
    save(file, *arguments, **keywords)
    return file.getvalue()


def zipped(file, members):
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)


CONTAINERS = {
    "zip": saved(zipped, {"d/t.csv": TEXT, "README.txt": "Hello", "__MACOSX/._t.csv": "\0"}),
    "zip of variables": saved(zipped, {n: FRAME[["time", n]].to_csv(index=False) for n in "ab"}),
    "zip with notes": saved(zipped, {"about.txt": "Our data\nare free", "t.csv": TEXT}),
    "bzip2": bz2.compress(TEXT),
    "xz": lzma.compress(TEXT),
    "records": saved(np.save, FRAME.to_records(index=False)),
    "npz": saved(np.savez, t=TIMES, y=VALUES, names=["a", "b"]),
    "mat of vectors": saved(savemat, {"time": TIMES, "a": VALUES[:, 0], "b": VALUES[:, 1]}),
    "mat across": saved(savemat, {"t": TIMES, "X": VALUES.T, "genes": ["a", "b"], "n": 2}),
    "mat struct": saved(savemat, {"s": {"t": TIMES, "X": VALUES, "n": np.array(["a", "b"], "O")}}),
}


@pytest.mark.parametrize("kind", CONTAINERS)
def test_containers(kind, read_text, contents):
    series = read_text(CONTAINERS[kind])
    assert (series.nodes, contents(series)) == (("a", "b"), [ROWS])


def test_arrays_without_times(read_text, contents):
    with pytest.raises(InputError, match=r"series.csv has no times.*--step"):
        read_text(saved(np.save, VALUES))
    assert contents(read_text(saved(np.save, VALUES), step=2)) == [ROWS]
    assert contents(read_text(saved(np.save, VALUES.T), step=2, layout="rows")) == [ROWS]
    assert contents(read_text(saved(np.save, ROWS), time_column="x1")) == [ROWS]
    assert contents(read_text(saved(np.save, [VALUES, VALUES]), step=2)) == [ROWS, ROWS]


def test_several_matrices_need_a_choice(read_text, contents):
    content = saved(savemat, {"ts": VALUES, "net": np.eye(2)})
    with pytest.raises(InputError, match=r"'ts', 'net'.*--sheet"):
        read_text(content, step=2)
    assert contents(read_text(content, step=2, sheet="ts")) == [ROWS]


def test_parquet(read_text, contents):
    pytest.importorskip("pyarrow")
    assert contents(read_text(FRAME.set_index("time").to_parquet())) == [ROWS]


@pytest.mark.parametrize("is_sparse", [False, True])
def test_anndata(is_sparse, tmp_path, contents):
    with h5py.File(tmp_path / "cells.h5ad", "w") as file:
        file["obs/_index"], file["var/_index"] = ["p", "q", "r", "s"], ["a", "b"]
        file["obs/time/categories"] = ["6h", "4h", "2h", "0h"]
        file["obs/time/codes"], file["obs/depth"] = [3, 2, 1, 0], [5.0, 6.0, 7.0, 8.0]
        file["obs"].attrs.update({"_index": "_index", "column-order": ["depth", "time"]})
        file["var"].attrs["_index"] = "_index"
        file["layers/doubled"] = 2 * VALUES
        if is_sparse:
            for part in ("data", "indices", "indptr"):
                file[f"X/{part}"] = getattr(sparse.csr_array(VALUES), part)
            file["X"].attrs["encoding-type"] = "csr_matrix"
        else:
            file["X"] = VALUES.astype(np.float32)
    series = read(tmp_path / "cells.h5ad")
    assert (series.nodes, contents(series)) == (("a", "b"), [ROWS])
    assert contents(read(tmp_path / "cells.h5ad", sheet="doubled"))[0][1] == [2, 4, 10]


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (b"%PDF-1.7\n", "PDF"),
        (b"MATLAB 7.3 MAT-file", "MATLAB 7.3"),
        (lzma.compress(b"X\n\0\0\0\3"), "R data"),
        (pickle.dumps(ROWS), "pickle"),
        (FRAME.to_json(orient="records").encode(), "JSON"),
        (FRAME.to_html().encode(), "HTML"),
        (saved(lambda file: h5py.File(file, "w").close()), "HDF5"),
        (saved(np.save, np.array([{}], object)), "it is made of pickled Python objects"),
        (CONTAINERS["npz"][:200], "not a readable"),
        (CONTAINERS["mat across"][:200], "damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_formats_are_named(content, name, read_text):
    with pytest.raises(InputError, match=f"series.csv is .*{name}"):
        read_text(content)


def test_too_many_cells_are_refused_before_they_are_split(read_text):
    content, started = b"time,a,b\n" + b"1,2,3\n" * 6_800_000, time.process_time()
    with pytest.raises(InputError, match=r"6,800,001 rows by 3 columns"):
        read_text(content)
    assert time.process_time() - started < 3


def test_too_many_columns_are_refused_before_their_cells_are_typed(read_text):
    names = ",".join(f"v{k}" for k in range(10_001))
    # Typing would stumble on the repeated name first.
    with pytest.raises(InputError, match=r"10,002 variables.*--top"):
        read_text(f"time,v0,{names}\n" + "".join(f"{t}{',1.5' * 10_002}\n" for t in range(3)))
