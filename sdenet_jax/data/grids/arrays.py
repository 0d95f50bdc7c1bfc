"""Arrays, and the binary files that hold them: NumPy, MATLAB, Parquet and AnnData."""

from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np

from sdenet_jax.data.grids.sheet import Grid, Matrix, frame_sheet
from sdenet_jax.data.limits import check_cells
from sdenet_jax.data.names import find, listing, select
from sdenet_jax.data.options import Names
from sdenet_jax.data.vocabulary import TIME, means
from sdenet_jax.errors import InputError


def to_matrix(item: Any, source: str, name: str) -> Matrix:
    try:
        if np.iscomplexobj(item) or np.asarray(item).dtype.kind in "mM":
            raise TypeError
        values = np.ma.filled(np.ma.asarray(item).astype(np.float64), np.nan)
    except (TypeError, ValueError):
        raise InputError(
            f"Expected paths, DataFrames or rectangular arrays of real numbers, but {source} "
            f"({type(item).__name__}) is none of these."
        ) from None
    if values.ndim != 2 or not values.size:
        raise InputError(f"The shape of {source} must be (times, variables), not {values.shape}.")
    check_cells(len(values), values.shape[1], source)
    return Matrix(source, name, values)


def read_numpy(file: BinaryIO, source: str, name: str, wanted: Names | None) -> list[Grid]:
    stored = np.load(file)
    arrays = {name: stored} if isinstance(stored, np.ndarray) else dict(stored)
    return _from_named(arrays, source, name, wanted)


def read_matlab(file: BinaryIO, source: str, name: str, wanted: Names | None) -> list[Grid]:
    from scipy.io import loadmat, whosmat

    for _, shape, _ in whosmat(file):
        check_cells(shape[0], int(np.prod(shape[1:])), source)
    stored = {k: v for k, v in loadmat(file, simplify_cells=True).items() if k[0] != "_"}
    return _from_named(stored, source, name, wanted)


def _from_named(stored: dict[str, Any], source: str, name: str, wanted: Names | None) -> list[Grid]:
    """A matrix with any times and names that fit it, or else a vector per variable."""
    arrays = {}
    for key, item in stored.items():
        fields = getattr(getattr(item, "dtype", None), "names", None)
        record = {f: item[f] for f in fields} if fields else item
        arrays.update(record if isinstance(record, dict) else {key: item})
    arrays = {key: np.squeeze(array) for key, array in arrays.items() if np.size(array) > 1}
    about = {k: a for k, a in arrays.items() if a.ndim == 1 and means(k, *TIME)}
    texts = [a for k, a in arrays.items() if a.dtype.kind in "UO" and k not in about]
    numeric = [k for k, a in arrays.items() if a.dtype.kind not in "UO" and k not in about]
    chosen = select(wanted, numeric, f"--sheet for {source}", "array") or numeric
    if not chosen or (len({arrays[key].shape for key in chosen}) > 1 and not wanted):
        raise InputError(f"{source} holds {listing(list(stored))}. Choose numbers with --sheet.")
    times = next(iter(about.values()), None)
    about = {} if times is None else {"time": times}
    if all(arrays[key].ndim == 1 for key in chosen):
        matrix = to_matrix([arrays[key] for key in chosen], source, name)
        return [replace(matrix, values=matrix.values.T, names=chosen, about_rows=about)]
    if len(chosen) > 1 and not wanted:
        raise InputError(f"{source} holds {listing(chosen)}. Choose with --sheet; '*' is all.")
    grids = []
    for key in chosen:
        for k, values in enumerate(arrays[key] if arrays[key].ndim == 3 else [arrays[key]]):
            values = values.T if times is not None and len(values) != len(times) else values
            label = (key if len(chosen) > 1 else name) + f"/{k + 1}" * (arrays[key].ndim == 3)
            names = next(([*map(str, t)] for t in texts if len(t) == values.shape[-1]), None)
            grids.append(replace(to_matrix(values, source, label), names=names, about_rows=about))
    return grids


def read_parquet(file: BinaryIO, source: str, name: str, wanted: Names | None) -> list[Grid]:
    try:
        from pyarrow.parquet import ParquetFile
    except ImportError:
        raise InputError(f"{source} is Parquet: pip install 'sdenet-jax[parquet]'.") from None
    stored = ParquetFile(file)
    check_cells(stored.metadata.num_rows, stored.metadata.num_columns, source)
    return [frame_sheet(stored.read().to_pandas(), source, name)]


def read_anndata(file: BinaryIO, source: str, name: str, layer: Names | None) -> Matrix:
    """By AnnData's published format, as its own package would hold pandas back a version."""
    import h5py
    from scipy import sparse

    root: Any = h5py.File(file)
    if not all(isinstance(root.get(key), h5py.Group) for key in ("obs", "var")):
        raise InputError(f"{source} is HDF5 or NetCDF, not AnnData 0.7 or later. Save it as CSV.")

    def cells(frame: Any, key: str) -> np.ndarray:
        node = frame[key]
        if hasattr(node, "keys"):
            if "codes" in node:
                return np.append(cells(node, "categories").astype(object), "")[node["codes"][:]]
            return np.where(node["mask"][:], "", cells(node, "values").astype(object))
        if f"__categories/{key}" in frame:
            return np.append(cells(frame["__categories"], key).astype(object), "")[node[:]]
        return node.asstr()[:] if h5py.check_string_dtype(node.dtype) else node[:]

    obs, var = root["obs"], root["var"]
    about = {key: cells(obs, key) for key in [obs.attrs["_index"], *obs.attrs["column-order"]]}
    genes = list(cells(var, var.attrs["_index"]))
    shape = len(about[obs.attrs["_index"]]), len(genes)
    check_cells(*shape, source, stored=True)
    layers = {key: root[key] for key in {"X"} & set(root)} | dict(root.get("layers", {}))
    key = list(layers)[find(str(layer or "X"), list(layers), f"--sheet for {source}", "layer")]
    if hasattr(node := layers[key], "keys"):
        kind = sparse.csc_array if "csc" in node.attrs["encoding-type"] else sparse.csr_array
        node = kind((node["data"][:], node["indices"][:], node["indptr"][:]), shape).toarray("F")
    return Matrix(
        source, name, np.asfortranarray(node), genes, about, of_samples=True, is_packed=True
    )
