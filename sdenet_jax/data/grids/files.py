"""Whatever was handed to `read`, as grids. A file's content decides how, not its extension."""

import bz2
import glob
import gzip
import io
import lzma
import os
import re
import zipfile
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from os import PathLike
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from sdenet_jax.data.grids.arrays import (
    read_anndata,
    read_matlab,
    read_numpy,
    read_parquet,
    to_matrix,
)
from sdenet_jax.data.grids.sheet import Grid, Matrix, Sheet, frame_sheet, is_frame
from sdenet_jax.data.grids.text import read_text
from sdenet_jax.data.grids.workbook import OLD_EXCEL, ZIP, holds_data, read_workbook
from sdenet_jax.data.limits import MAX_FILE_BYTES, check_file_size
from sdenet_jax.data.names import listing, select, split_list, tidy
from sdenet_jax.errors import InputError
from sdenet_jax.options import Options

_HDF5 = b"\x89HDF"
_COMPRESSED = {rb"\x1f\x8b": gzip.open, rb"BZh\d1AY": bz2.open, rb"\xfd7zXZ": lzma.open}
# Version 4 has no mark, but starts with a type, a shape, a flag and a name's length.
_MATLAB = rb"(?s)MATLAB 5|([\0-4]\0\0\0.{8}[\0\1]\0\0\0.\0\0\0|\0\0[\3\4].{9}\0{3}[\0\1]\0{3}.)\w"
_BINARY = {rb"\x93NUMPY": read_numpy, _MATLAB: read_matlab, rb"PAR1[\0\x15]": read_parquet}
_UNREADABLE = {
    "a MATLAB 7.3 file, which save(..., '-v7') would make readable": rb"MATLAB 7\.3",
    "a compressed HDF5 file": _HDF5,
    "a NetCDF file": rb"CDF[\1\2\5]",
    "an R data file": rb"RD[XA][23]\n|X\n\0\0\0",
    "an Arrow or Feather file": rb"ARROW1\0|FEA1",
    "an SQLite database": rb"SQLite format 3",
    "a Python pickle": rb"\x80[\2-\5]",
    "an SPSS or Stata file": rb"\$FL[23]|<stata_dta>",
    "a Matrix Market file": rb"%%MatrixMarket",
    "a PDF document": rb"%PDF-",
    "a picture": rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*",
    "a tar, 7z, RAR or Zstandard archive": rb"(?s).{257}ustar[\0 ]|7z\xbc\xaf|Rar!\x1a|\(\xb5/\xfd",
    "JSON": rb'(\xef\xbb\xbf)?\s*((\[\s*)?\{\s*"|\[\s*\[)',
    "HTML or XML": rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)",
    "a Git LFS pointer, not the data": rb"version https://git-lfs",
}
# What the libraries say of files that are sound.
_NO_DAMAGE = {
    "made of pickled Python objects": "allow_pickle",
    "locked with a password": "password|encrypted",
    "too large for the memory": "MemoryError|Unable to allocate",
    "of a kind or version that is not supported": "NotImplemented|Unsupported|Cannot detect",
}
_NOT_DATA = re.compile(r"(^|/)(\.|__MACOSX|readme|licen[cs]e|metadata)|(/|\.(md|pdf|png))$", re.I)


def to_grids(data: Any, options: Options) -> list[Grid]:
    items, grids, seen = _items(data), [], set()
    for position, (key, item) in enumerate(items):
        if not isinstance(item, str | os.PathLike):
            kind, name = "DataFrame" if is_frame(item) else "array", key or str(position + 1)
            source = f"{kind} {name}" if key or len(items) > 1 else f"the {kind}"
            grids.append((frame_sheet if is_frame(item) else to_matrix)(item, source, name))
            continue
        for path in _expand(os.fspath(item)):
            found = [replace(grid, is_file=not key) for grid in _read_grids(path, options)]
            if (real := os.path.realpath(os.path.expanduser(path))) in seen:
                raise InputError(f"{path} is given twice. Its data may count only once.")
            seen.add(real)
            grids += [replace(found[0], name=key)] if key and len(found) == 1 else found
    if options.get("sheet") and not any(grid.is_packed for grid in grids):
        raise InputError("--sheet is for workbooks and archives, and there is none among the data.")
    times, names = options.get("times"), options.get("names")
    if (times is not None or names is not None) and any(isinstance(g, Sheet) for g in grids):
        raise InputError("times= and names= are for arrays. A table has its own times and names.")
    if names is not None:
        names = split_list(names) if isinstance(names, str) else [tidy(str(n)) for n in names]
        grids = [replace(grid, names=names) for grid in grids]
    if times is not None:
        pairs = zip(grids, _times_each(times, grids), strict=True)
        grids = [replace(grid, about_rows={"time": np.asarray(own)}) for grid, own in pairs]
    return _told_apart(grids)


def _told_apart(grids: list[Grid]) -> list[Grid]:
    """Number the files of one name from different folders, in the order given."""
    counts = Counter((grid.source, grid.name) for grid in grids)
    return [
        replace(g, source=f"{g.source} ({k})") if counts[g.source, g.name] > 1 else g
        for k, g in enumerate(grids, 1)
    ]


def _is_vector(item: Any) -> bool:
    if isinstance(item, list | tuple):
        return bool(item) and (item[0] is None or isinstance(item[0], Real))
    return getattr(item, "ndim", None) == 1


def _items(data: Any) -> list[tuple[str, Any]]:
    """The files, frames or arrays, with the names that a dictionary gave them."""
    if isinstance(data, Mapping):
        if any(map(_is_vector, data.values())):
            raise InputError("A dictionary maps experiments to tables. Put columns in a DataFrame.")
        items = [(tidy(str(key)), item) for key, item in data.items()]
    elif isinstance(data, list | tuple) and not any(map(_is_vector, data)):
        items = [("", item) for item in data]
    elif getattr(data, "ndim", None) == 3:
        items = [("", item) for item in np.asanyarray(data)]
    else:
        items = [("", data)]
    if not items:
        raise InputError("There are no data. Give at least one file, DataFrame or array.")
    return items


def _expand(path: str) -> list[str]:
    """Neither Python nor the Windows shell expands wildcards."""
    if os.path.exists(path) or not set(path) & set("*?"):
        return [path]
    return sorted(glob.glob(os.path.expanduser(path))) or [path]


def _times_each(times: Any, grids: list[Matrix]) -> list[Any]:
    if isinstance(times, Mapping):
        by_name = {tidy(str(key)): value for key, value in times.items()}
        if set(by_name) != {grid.name for grid in grids}:
            raise InputError("times= must have the same keys as the data.")
        return [by_name[grid.name] for grid in grids]
    if isinstance(times, str) or not hasattr(times, "__len__") or getattr(times, "ndim", 1) == 0:
        raise InputError("times= needs a time for every row. For even spacing, give step=.")
    if not len(times) or np.ndim(next(iter(times))) == 0:
        return [times] * len(grids)
    if len(times) != len(grids):
        raise InputError(f"times= has {len(times)} vectors for {len(grids)} arrays. Give one each.")
    return list(times)


def _read_grids(path: str | PathLike[str], options: Options) -> list[Grid]:
    # Warnings travel with the results, which people pass on, so no grid knows its folder.
    source = Path(path).name
    try:
        path = Path(path).expanduser()
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name the files in it.")
        with path.open("rb") as file:
            if file.peek().startswith(_HDF5):
                return [read_anndata(file, source, _stem(path.name), options.get("sheet"))]
            check_file_size(path.stat().st_size, source)
            return _grids(file.read(MAX_FILE_BYTES + 1), source, _stem(path.name), options)
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check the path.") from None
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # Each library has its own errors, and a panic is no Exception.
        if reason := getattr(error, "strerror", None):
            raise InputError(f"{path} cannot be read: {reason}.") from None
        state = next((k for k in _NO_DAMAGE if re.search(_NO_DAMAGE[k], repr(error))), "damaged")
        raise InputError(
            f"{source} is not a readable workbook, archive or array: it is {state} "
            f"({error}). Save it again as CSV."
        ) from None


def read_sheet(path: str | PathLike[str], encoding: str | None = None) -> Sheet:
    """The one table in a file."""
    sheet, *others = _read_grids(path, {"encoding": encoding})
    if others or not isinstance(sheet, Sheet):
        raise InputError(f"{path} must hold one table with names in it. Save it as CSV.")
    return sheet


def _stem(name: str) -> str:
    return tidy(Path(re.sub(r"(?<=.)\.(gz|bz2|xz)$", "", name)).stem)


def _grids(content: bytes, source: str, name: str, options: Options) -> list[Grid]:
    for magic, unpack in _COMPRESSED.items():
        if re.match(magic, content):
            content = unpack(io.BytesIO(content)).read(MAX_FILE_BYTES + 1)
    check_file_size(len(content), source)
    for kind, magic in _UNREADABLE.items():
        if re.match(magic, content):
            raise InputError(f"{source} is {kind}. That cannot be read: save the table as CSV.")
    unpacked = _unpacked(content, source, name, options)
    grids: list[Grid] = [replace(grid, is_packed=True) for grid in unpacked]
    return grids or [read_text(content, source, name, options.get("encoding"))]


def _unpacked(content: bytes, source: str, name: str, options: Options) -> Sequence[Grid]:
    file, wanted = io.BytesIO(content), options.get("sheet")
    for magic, reader in _BINARY.items():
        if re.match(magic, content):
            return reader(file, source, name, options)
    archive = zipfile.ZipFile(file) if content.startswith(ZIP) else None
    if archive is None or {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
        is_workbook = content.startswith((ZIP, OLD_EXCEL))
        return read_workbook(content, source, name, options) if is_workbook else []
    names = archive.namelist()
    check_file_size(sum(member.file_size for member in archive.infolist()), source)
    if names and all(member.endswith(".npy") for member in names):
        return read_numpy(io.BytesIO(content), source, name, options)
    chosen = select(wanted, names, f"--sheet for {source}", "file")
    chosen = chosen or [member for member in names if not _NOT_DATA.search(member)]
    if not chosen or ".zip/" in source.lower():
        raise InputError(f"{source} holds {listing(names)}. Unpack it, and name the tables.")
    inner: Options = {"encoding": options.get("encoding"), "layout": options.get("layout")}
    members = ((archive.read(m), f"{source}/{PureWindowsPath(m).name}") for m in chosen)
    grids = [grid for member, own in members for grid in _grids(member, own, _stem(own), inner)]
    return [g for g in grids if wanted or not isinstance(g, Sheet) or holds_data(g.rows)] or grids
