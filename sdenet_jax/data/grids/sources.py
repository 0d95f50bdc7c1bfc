"""Whatever was handed to `read`, as tables."""

import glob
import os
import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from sdenet_jax.data.grids.files import read_sheets
from sdenet_jax.data.grids.sheet import Column, Sheet, Table, cell_text
from sdenet_jax.data.layouts.tables import to_table
from sdenet_jax.data.limits import check_cells, check_variables
from sdenet_jax.data.names import quote, split_list, tidy
from sdenet_jax.data.options import Options
from sdenet_jax.errors import InputError


def to_tables(
    data: Any, times: Any, names: Sequence[str] | None, options: Options, warnings: list[str]
) -> list[tuple[str, Table]]:
    """Each table with the name that its experiment has if there are several."""
    items = _items(data)
    arrays = not any(_is_path(item) or is_frame(item) for _, item in items)
    if not arrays and (times is not None or names is not None):
        raise InputError("times= and names= are for arrays. A table has its own times and names.")
    sheets = [] if arrays else _sheets(items, options)
    if options.encoding and not any(sheet.delimiter for sheet in sheets):
        raise InputError("--encoding is for text files, and there is none among the data.")
    if options.sheet and all(sheet.delimiter or sheet.is_frame for sheet in sheets):
        raise InputError("--sheet is for workbooks, and there is none among the data.")
    if arrays:
        return [
            (
                key or str(k + 1),
                _array_table(item, _source("array", key, k, items), own, names, options),
            )
            for k, ((key, item), own) in enumerate(
                zip(items, _times_each(times, items), strict=True)
            )
        ]
    warnings += [warning for sheet in sheets for warning in sheet.warnings]
    return [(sheet.name, to_table(sheet, options, warnings)) for sheet in sheets]


def is_frame(item: Any) -> bool:
    # Whoever has a frame has imported pandas; nobody else should wait for it.
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(item, pandas.DataFrame)


def _is_path(item: Any) -> bool:
    return isinstance(item, str | os.PathLike)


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


def _source(kind: str, key: str, position: int, items: Sequence[object]) -> str:
    return f"{kind} {key or position + 1}" if key or len(items) > 1 else f"the {kind}"


def _sheets(items: list[tuple[str, Any]], options: Options) -> list[Sheet]:
    sheets, seen = [], set()
    for position, (key, item) in enumerate(items):
        if is_frame(item):
            source = _source("DataFrame", key, position, items)
            sheets.append(frame_sheet(item, source, key or str(position + 1)))
            continue
        if not _is_path(item):
            raise InputError("Arrays cannot be mixed with tables. Put them in DataFrames.")
        for path in _expand(os.fspath(item)):
            found = read_sheets(path, encoding=options.encoding, sheet=options.sheet)
            if os.path.realpath(path) in seen:
                raise InputError(f"{path} is given twice. Its data may count only once.")
            seen.add(os.path.realpath(path))
            sheets += [replace(found[0], name=key)] if key and len(found) == 1 else found
    return sheets


def _expand(path: str) -> list[str]:
    """Neither Python nor the Windows shell expands wildcards."""
    if os.path.exists(path) or not set(path) & set("*?"):
        return [path]
    return sorted(glob.glob(os.path.expanduser(path))) or [path]


def frame_sheet(frame: Any, source: str, name: str = "") -> Sheet:
    """The frame as it would be saved, with its index unless that only counts the rows."""
    if frame.columns.nlevels > 1:
        raise InputError(f"{source} has several levels of column names. Flatten them.")
    check_cells(len(frame), len(frame.columns), source)
    index = frame.index
    counts = index.names == [None] and index.dtype.kind == "i"
    counts = counts and np.array_equal(index, np.arange(len(index)))
    levels = [] if counts else [index.get_level_values(i) for i in range(index.nlevels)]
    levels = [level for level in levels if level.name is None or level.name not in frame.columns]
    header = [cell_text(level.name) for level in levels] + list(map(cell_text, frame.columns))
    if len(levels) > 1:
        header[: len(levels)] = [
            text or f"level_{i}" for i, text in enumerate(header[: len(levels)])
        ]
    columns = [
        [
            "" if gap else cell_text(value)
            for value, gap in zip(c.tolist(), c.isna().tolist(), strict=True)
        ]
        for c in [*levels, *(column for _, column in frame.items())]
    ]
    rows = [header, *map(list, zip(*columns, strict=True))]
    return Sheet(source, name, rows, range(-1, len(rows)), is_frame=True)


def _times_each(times: Any, items: list[tuple[str, Any]]) -> list[Any]:
    if isinstance(times, Mapping):
        by_name = {tidy(str(key)): value for key, value in times.items()}
        if set(by_name) != {key for key, _ in items}:
            raise InputError("times= must have the same keys as the data.")
        return [by_name[key] for key, _ in items]
    if times is None:
        return [None] * len(items)
    if isinstance(times, str) or not hasattr(times, "__len__") or getattr(times, "ndim", 1) == 0:
        raise InputError("times= needs a time for every row. For even spacing, give step=.")
    if not len(times) or np.ndim(next(iter(times))) == 0:
        return [times] * len(items)
    if len(times) != len(items):
        raise InputError(f"times= has {len(times)} vectors for {len(items)} arrays. Give one each.")
    return list(times)


def _matrix(item: Any, source: str, options: Options) -> np.ndarray:
    try:
        if np.iscomplexobj(item) or np.asarray(item).dtype.kind in "mM":
            raise TypeError
        matrix = np.ma.filled(np.ma.asarray(item).astype(np.float64), np.nan)
    except (TypeError, ValueError):
        raise InputError(
            f"Expected paths, DataFrames or rectangular arrays of real numbers, but {source} "
            f"({type(item).__name__}) is none of these."
        ) from None
    if matrix.ndim != 2 or not matrix.size:
        raise InputError(f"The shape of {source} must be (times, variables), not {matrix.shape}.")
    if options.layout == "long":
        raise InputError("--layout long is for tables. An array is 'wide' or 'rows'.")
    return matrix.T if options.layout == "rows" else matrix


def _array_table(
    item: Any, source: str, times: Any, names: Sequence[str] | None, options: Options
) -> Table:
    matrix = _matrix(item, source, options)
    count, width = matrix.shape
    check_variables(width, source)
    check_cells(count, width, source)
    if names is None:
        names = [f"x{i + 1}" for i in range(width)]
    names = split_list(names) if isinstance(names, str) else [tidy(str(name)) for name in names]
    hint = "Times run down the rows; if they run across, give layout='rows'."
    if len(names) != width or not all(names):
        raise InputError(f"names= needs {width} names, one per variable of {source}. {hint}")

    def column(name: str, cells: Any) -> Column:
        at = f"column {quote(name)}"
        return Column(name, list(map(cell_text, cells)), lambda i: f"{source}, row {i}, {at}")

    columns = [column(name, cells) for name, cells in zip(names, matrix.T.tolist(), strict=True)]
    if times is None and options.step is None and options.time_column is None:
        raise InputError("An array has no times. Give times=, or the time between rows as step=.")
    if times is not None:
        if options.step is not None or options.time_column is not None:
            raise InputError("Give only one of times=, step= and time_column=.")
        if np.shape(times) != (count,):
            raise InputError(f"times= has {len(times)} times for {count} rows of {source}. {hint}")
        columns.insert(0, column("time", np.asarray(times)))
    return Table(source, columns, [0] * count, is_array=True)
