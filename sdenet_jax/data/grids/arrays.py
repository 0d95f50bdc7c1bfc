"""Arrays, and the binary files that hold them: NumPy, MATLAB, Parquet and AnnData."""

import struct
import zlib
from dataclasses import replace
from math import prod
from typing import Any, BinaryIO

import numpy as np

from sdenet_jax.data.grids.sheet import Grid, Matrix, cell_text, frame_sheet
from sdenet_jax.data.limits import MAX_FILE_BYTES, check_cells
from sdenet_jax.data.names import find, listing, select, tidy
from sdenet_jax.data.notes import warn
from sdenet_jax.data.vocabulary import TIME, means
from sdenet_jax.errors import InputError
from sdenet_jax.options import Names, Options

_ARRAY, _ZLIB, _SPARSE, _PLAIN = 14, 15, 5, {*range(1, 8), 9, 12, 13, 16, 17, 18}
_TIME_VECTORS = "tsam", "tspan", "tout", "tvec", "tdata", "tt"
_AXES = [(0, 1, 2), (0, 2, 1), (2, 0, 1), (2, 1, 0), (1, 0, 2), (1, 2, 0)]
"""Those of the trials, the times and the variables, the likeliest first."""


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


def read_numpy(file: BinaryIO, source: str, name: str, options: Options) -> list[Grid]:
    stored = np.load(file)
    arrays = {name: stored} if isinstance(stored, np.ndarray) else dict(stored)
    return _from_named(arrays, Grid(source, name), options, is_matlab=False)


def read_matlab(file: BinaryIO, source: str, name: str, options: Options) -> list[Grid]:
    from scipy.io import loadmat, whosmat

    if (content := file.read()).startswith(b"MATLAB 5"):
        _element_types(content[128:], "<" if content[126:128] == b"IM" else ">")
    for _, shape, _ in whosmat(file):
        check_cells(prod(shape[:1]), prod(shape[1:]), source)
    stored = {k: v for k, v in loadmat(file, simplify_cells=True).items() if k[0] != "_"}
    return _from_named(stored, Grid(source, name), options, is_matlab=True)


def _element_types(data: bytes, order: str) -> list[int]:
    """Checks each array's parts on the way, as SciPy crashes on a wrong type or a missing part."""
    types, at = [], 0
    while at + 8 <= len(data):
        tag, size = struct.unpack_from(f"{order}II", data, at)
        kind, size = tag & 0xFFFF, 0 if tag >> 16 else size
        body, at = data[at + 8 : at + 8 + size], at + 8 + size + -size % 8 * (kind != _ZLIB)
        if kind == _ZLIB:
            _element_types(zlib.decompressobj().decompress(body, 2 * MAX_FILE_BYTES), order)
        elif kind == _ARRAY and size:
            parts = _element_types(body, order)
            flags, _, shape_tag, shape_bytes = struct.unpack_from(f"{order}4I", body, 8)
            needed = (6 if flags & 0xFF == _SPARSE else 4) + (flags >> 11 & 1)
            is_whole = len(parts) >= needed and shape_tag in _PLAIN and shape_bytes >= 4
            if 4 <= flags & 0xFF < 16 and not (is_whole and {*parts} <= _PLAIN):
                raise ValueError("an array is malformed")
        types.append(kind)
    return types


def _pieces(item: Any, source: str) -> list[np.ndarray]:
    """The arrays in a cell array, or else the one array."""
    if hasattr(item, "toarray"):
        check_cells(item.shape[0], item.shape[1], source)
        getattr(item, "check_format", bool)()  # Indices out of range would crash the process.
        return [np.squeeze(item.toarray())]
    is_cell = isinstance(item, list) or np.asarray(item).dtype == object
    cells = item if isinstance(item, list) else np.ravel(item)
    if is_cell and len(cells) and np.ndim(cells[0]):
        return [piece for cell in cells for piece in _pieces(cell, source)]
    return [np.squeeze(item)]


def _from_named(stored: dict, file: Grid, options: Options, is_matlab: bool) -> list[Grid]:
    """Matrices with any times and names that fit them, or else a vector per variable."""
    source, wanted, held = file.source, options.get("sheet"), {}
    for key, item in stored.items():
        if isinstance(item, list) and item and isinstance(item[0], dict):
            item = {field: [each[field] for each in item] for field in item[0]}
        fields = getattr(getattr(item, "dtype", None), "names", None)
        record = {f: item[f] for f in fields} if fields else item
        held.update(record if isinstance(record, dict) else {key: item})
    pieces = {key: _pieces(item, source) for key, item in held.items()}
    arrays = {key: own[0] for key, own in pieces.items() if own[0].size > 1}
    texts = [[tidy(str(text)) for text in a.flat] for a in arrays.values() if a.dtype.kind in "UO"]
    vectors = [key for key, array in arrays.items() if array.ndim == 1]
    clocks = [key for key in vectors if means(key, *TIME) or key.lower() in _TIME_VECTORS]
    # Beside a cell array of matrices, one of vectors can hardly be anything else.
    if not clocks and any(len(pieces[key]) > 1 for key in arrays.keys() - vectors):
        clocks = [k for k in vectors if len(pieces[k]) > 1 and all(np.diff(arrays[k]) > 0)]
    numeric = [k for k, a in arrays.items() if a.dtype.kind not in "UO" and k not in clocks]
    chosen = select(wanted, numeric, f"--sheet for {source}", "array")
    chosen = chosen or [key for key in numeric if len(pieces[key]) > 1] or numeric
    if not chosen or (len({arrays[key].shape for key in chosen}) > 1 and not wanted):
        raise InputError(f"{source} holds {listing(list(held))}. Choose numbers with --sheet.")
    if len(chosen) > 1 and not wanted and not {*chosen} <= {*vectors}:
        raise InputError(f"{source} holds {listing(chosen)}. Choose with --sheet; '*' is all.")
    if {*chosen} <= {*vectors}:
        together = [np.column_stack(own) for own in zip(*map(pieces.get, chosen), strict=True)]
        pieces[""], texts, chosen = together, [chosen], [""]
    grids, times = [], pieces[clocks[0]] if clocks else []
    for key in chosen:
        trials = []
        for k, array in enumerate(pieces[key]):
            about = {"time": times[k if len(times) > k else 0]} if times else {}
            array, names = _oriented(array, about, texts, source, options, is_matlab)
            trials += [(values, names, about) for values in array]
        for k, (values, names, about) in enumerate(trials):
            label = (key if len(chosen) > 1 else file.name) + f"/{k + 1}" * (len(trials) > 1)
            label = label.removeprefix(f"{file.name}/") if is_matlab else label
            grids.append(replace(to_matrix(values, source, label), names=names, about_rows=about))
    return grids


def _oriented(
    array: np.ndarray, about: dict, texts: list, source: str, options: Options, is_matlab: bool
) -> tuple[np.ndarray, list[str] | None]:
    """As (trial, time, variable), on the axes that fit the times and names. Also the names."""
    is_cube, layout = array.ndim == 3, options.get("layout")
    if array.ndim not in (2, 3):
        raise InputError(f"{source}: an array of shape {array.shape} is no set of time series.")
    # MATLAB has its trials last, and NumPy first.
    orders = _AXES[2:4] + _AXES[:2] + _AXES[4:] if is_cube and is_matlab else _AXES
    orders = [o for o in orders if (is_cube or not o[0])]
    orders = [o for o in orders if layout != ("rows" if o[1] < o[2] else "wide")]
    views = [(array if is_cube else array[None]).transpose(order) for order in orders]
    views = [v for v in views if v.shape[1] == len(about.get("time", ()))] or views
    views = [v for v in views if v.shape[2] in map(len, texts)] or views
    first, longest = views[0], max(views, key=lambda view: view.shape[1])
    told = "{} experiments of {} times and {} variables".format
    advice = "--layout wide if the times' axis comes before the variables', or else --layout rows."
    if is_cube and is_matlab and not layout and longest.shape != first.shape:
        readings = f"{told(*first.shape)}, or {told(*longest.shape)}"
        raise InputError(f"{source} is {readings}. Give {advice}")
    if is_cube and len(views) > 1:
        warn(f"{source} was read as {told(*first.shape)}. If not, give {advice}")
    names = next((text for text in texts if len(text) == first.shape[2]), None)
    # Every matrix is turned under --layout rows, later on.
    return first.mT if layout == "rows" else first, names


def read_parquet(file: BinaryIO, source: str, name: str, options: Options) -> list[Grid]:
    try:
        import pyarrow
        from pyarrow.parquet import ParquetFile
    except ImportError:
        raise InputError(f"{source} is Parquet: pip install 'sdenet-jax[parquet]'.") from None
    stored = ParquetFile(file)
    check_cells(stored.metadata.num_rows, stored.metadata.num_columns, source)
    table = stored.read()
    for j, field in enumerate(table.schema):
        if getattr(field.type, "tz", None):  # However the zone is spelled, the instants are UTC's.
            table = table.set_column(j, field.name, table[j].cast(pyarrow.timestamp("ns", "UTC")))
    return [frame_sheet(table.to_pandas(), source, name)]


def read_anndata(file: BinaryIO, source: str, name: str, layer: Names | None) -> Matrix:
    """By AnnData's published format, as its own package would hold pandas back a version."""
    import h5py
    from scipy import sparse

    root: Any = h5py.File(file)
    if not all(isinstance(root.get(key), h5py.Group) for key in ("obs", "var")):
        raise InputError(f"{source} is HDF5 or NetCDF, not AnnData 0.7 or later. Save it as CSV.")

    def cells(node: Any) -> np.ndarray:
        if hasattr(node, "keys"):
            if "codes" in node:
                return np.append(cells(node["categories"]).astype(object), "")[node["codes"][:]]
            return np.where(node["mask"][:], "", cells(node["values"]).astype(object))
        if (labels := node.parent.get(f"__categories/{node.name.split('/')[-1]}")) is not None:
            return np.append(cells(labels).astype(object), "")[node[:]]
        return node.asstr()[:] if h5py.check_string_dtype(node.dtype) else node[:]

    def children(group: Any) -> dict[str, Any]:
        """A frame's index comes first. Since 0.14 they may be numbered, with their names apart."""
        for listed, prefix in (("df:columns", "column"), ("dict:keys", "item")):
            if listed in group:
                names = enumerate(cells(group[listed]))
                return {key or "_index": group[f"{prefix}_{k}"] for k, key in names}
        about = getattr(group, "attrs", {})
        keys = [about["_index"], *about.get("column-order", ())] if "_index" in about else group
        return {key: group[key] for key in keys}

    about = {key: cells(node) for key, node in children(root["obs"]).items()}
    layers = {"X": root.get("X"), **children(root.get("layers", {})), "raw": root.get("raw/X")}
    layers = {key: node for key, node in layers.items() if node and getattr(node, "ndim", 2) == 2}
    key = list(layers)[find(str(layer or "X"), list(layers), f"--sheet for {source}", "layer")]
    node = layers[key]
    var = root["raw/var" if node.name == "/raw/X" else "var"]
    genes = list(map(cell_text, cells(next(iter(children(var).values())))))
    shape = len(next(iter(about.values()))), len(genes)
    check_cells(shape[0], shape[1], source, stored=True)
    if hasattr(node, "keys"):
        kind = sparse.csc_array if "csc" in node.attrs["encoding-type"] else sparse.csr_array
        node = kind((node["data"][:], node["indices"][:], node["indptr"][:]), shape)
        node.check_format()
        node = node.toarray("F")
    if node.shape != shape:
        raise ValueError("the matrix does not fit its names")
    values = np.asfortranarray(node)
    return Matrix(source, name, values, genes, about, of_samples=True, is_packed=True)
