"""The raw material of every reader: cells of text that remember where they came from."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from sdenet_jax.data.limits import check_cells


class Number(str):
    """The text of a cell that was stored as a number, to which no decimal convention applies."""


def cell_text(value: object) -> str:
    """A cell of a workbook, a frame or an array as text, without loss."""
    if isinstance(value, float | np.floating):
        return "" if value != value else Number(repr(float(value)).removesuffix(".0"))
    if isinstance(value, np.timedelta64 | datetime.timedelta):
        seconds = float(np.timedelta64(value) / np.timedelta64(1, "s"))
        return "" if seconds != seconds else f"{seconds!r} s"
    if isinstance(value, int | np.integer | np.bool_):
        return Number(int(value))
    return "" if value is None else str(value).strip()


@dataclass(frozen=True)
class Grid:
    source: str
    """What messages call it."""
    name: str
    """What its experiment is called, if there are several grids."""
    delimiter: str = field(default="", kw_only=True)
    """Empty unless the cells were split from text."""
    is_file: bool = field(default=False, kw_only=True)
    is_packed: bool = field(default=False, kw_only=True)
    """Is its file of a kind that may hold several?"""


@dataclass(frozen=True)
class Sheet(Grid):
    """The rows of one file, worksheet or frame. A blank line is a row without cells."""

    rows: list[list[str]]
    lines: Sequence[int]
    """The number that the user sees beside each row."""
    header_rows: int = 0
    """A frame's are known. A file's have to be found."""
    channel: str = ""
    """What all of its columns measure, if they are wells."""

    def place(self, row: int) -> str:
        if row < self.header_rows:
            return f"{self.source}, header"
        return f"{self.source}, {'line' if self.delimiter else 'row'} {self.lines[row]}"


@dataclass(frozen=True)
class Matrix(Grid):
    """Numbers stored as such, a row per time or sample, which need no recognising."""

    values: np.ndarray
    names: Sequence[str] | None = None
    about_rows: dict[str, np.ndarray] = field(default_factory=dict)
    """The `time` of each row, or what is known of each sample, with its name first."""
    of_samples: bool = False


def is_frame(item: Any) -> bool:
    return isinstance(item, pd.DataFrame)


def frame_sheet(frame: Any, source: str, name: str = "") -> Sheet:
    """The frame as it would be saved, with its index unless that only counts the rows."""
    check_cells(len(frame), len(frame.columns), source)
    index, depth = frame.index, frame.columns.nlevels
    counts = index.names == [None] and index.dtype.kind == "i"
    counts = counts and np.array_equal(index, np.arange(len(index)))
    levels = [] if counts else [index.get_level_values(i) for i in range(index.nlevels)]
    levels = [level for level in levels if level.name is None or level.name not in frame.columns]
    corner = [cell_text(v.name) or f"level_{i}" * (len(levels) > 1) for i, v in enumerate(levels)]
    header = [[*corner, *map(cell_text, frame.columns.get_level_values(i))] for i in range(depth)]
    columns = [
        ["" if gap else cell_text(v) for v, gap in zip(c.tolist(), c.isna().tolist(), strict=True)]
        for c in [*levels, *(column for _, column in frame.items())]
    ]
    rows = [*header, *map(list, zip(*columns, strict=True))]
    return Sheet(source, name, rows, range(-depth, len(rows)), header_rows=depth)
