"""Whatever was handed to `read`, as grids."""

import glob
import os
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from sdenet_jax.data.grids.arrays import to_matrix
from sdenet_jax.data.grids.files import read_grids
from sdenet_jax.data.grids.sheet import Grid, Matrix, Sheet, frame_sheet, is_frame
from sdenet_jax.data.names import split_list, tidy
from sdenet_jax.errors import InputError
from sdenet_jax.options import Options


def to_grids(data: Any, options: Options) -> list[Grid]:
    items, grids, seen = _items(data), [], set()
    for position, (key, item) in enumerate(items):
        if not isinstance(item, str | os.PathLike):
            kind, name = "DataFrame" if is_frame(item) else "array", key or str(position + 1)
            source = f"{kind} {name}" if key or len(items) > 1 else f"the {kind}"
            grids.append((frame_sheet if is_frame(item) else to_matrix)(item, source, name))
            continue
        for path in _expand(os.fspath(item)):
            found = [replace(grid, is_file=not key) for grid in read_grids(path, options)]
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
