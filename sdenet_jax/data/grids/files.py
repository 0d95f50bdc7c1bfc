"""Files to grids. The content decides how a file is read, not its extension."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path, PureWindowsPath

from sdenet_jax.data.grids.arrays import read_anndata, read_matlab, read_numpy, read_parquet
from sdenet_jax.data.grids.sheet import Grid, Sheet
from sdenet_jax.data.grids.text import read_text
from sdenet_jax.data.grids.workbook import OLD_EXCEL, ZIP, holds_data, read_workbook
from sdenet_jax.data.limits import MAX_FILE_BYTES, check_file_size
from sdenet_jax.data.names import listing, select, tidy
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


def read_grids(path: str | PathLike[str], options: Options) -> list[Grid]:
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
    sheet, *others = read_grids(path, {"encoding": encoding})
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
