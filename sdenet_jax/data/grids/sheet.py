"""The raw material of every reader: cells of text that remember where they came from."""

import datetime
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np


class Number(str):
    """The text of a cell that was stored as a number, to which no decimal convention applies."""


def cell_text(value: object) -> str:
    """A cell of a workbook, a frame or an array as text, without loss."""
    if isinstance(value, float):
        return "" if value != value else Number(repr(float(value)).removesuffix(".0"))
    if isinstance(value, bool | np.bool_):
        return Number(int(value))
    if isinstance(value, np.timedelta64):
        return "" if np.isnat(value) else f"{float(value / np.timedelta64(1, 's'))!r} s"
    if isinstance(value, int | np.integer):
        return Number(value)
    if isinstance(value, Real):
        return cell_text(float(value))
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds()!r} s"
    return "" if value is None else str(value).strip()


@dataclass(frozen=True)
class Sheet:
    """The rows of one file, worksheet or frame. A blank line is a row without cells."""

    source: str
    """What messages call it."""
    name: str
    """What its experiment is called, if there are several sheets."""
    rows: list[list[str]]
    lines: Sequence[int]
    """The number that the user sees beside each row."""
    delimiter: str = ""
    """Empty unless the rows were split from text."""
    is_frame: bool = False
    warnings: tuple[str, ...] = ()

    def place(self, row: int) -> str:
        if self.is_frame and row == 0:
            return f"{self.source}, header"
        return f"{self.source}, {'line' if self.delimiter else 'row'} {self.lines[row]}"


@dataclass(frozen=True, eq=False)
class Column:
    """The cells of one quantity, whichever way they ran in the sheet."""

    name: str
    cells: Sequence[str]
    place: Callable[[int], str]
    """Where a cell is, for messages."""
    is_index: bool = False
    """Is it a leading column without a name, as a saved index is?"""

    def take(self, rows: Sequence[int]) -> "Column":
        cells = [self.cells[row] for row in rows]
        return replace(self, cells=cells, place=lambda i: self.place(rows[i]))


@dataclass(frozen=True)
class Table:
    """Named columns of equal length."""

    source: str
    columns: list[Column]
    blocks: Sequence[int]
    """Per row, how many blank lines or other dividers came before it."""
    delimiter: str = ""
    time_unit: str = ""
    """From a row of units under the header."""
    is_array: bool = False
    """If so, every column but the time is a variable, whatever its name."""
