"""Cells to numbers, under either decimal convention."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sdenet_jax.data.grids.sheet import Column, Number
from sdenet_jax.data.limits import MAX_MAGNITUDE
from sdenet_jax.data.names import quote
from sdenet_jax.errors import InputError

_MISSING = re.compile(
    r"|[-+]?nan|#?n[/.]?a\.?|n[/.]?d\.?|<na>|nat|null|none|nil|missing|#nv|\\n|[-–—]+|[.?]", re.I
)
_SWITCH = {"true": 1.0, "false": 0.0, "on": 1.0, "off": 0.0, "yes": 1.0, "no": 0.0}
_NUMERAL = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][-+]?\d+)?"
    )
    for mark, group in (".,", ",.")
}


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def to_number(cell: str, decimal: str) -> float | None:
    """The number that the cell spells, or None."""
    if isinstance(cell, Number):
        return float(cell)
    if not cell.isascii():
        # Only full-width forms and spaces are unified: 10³ must not become 103.
        cell = re.sub(r"[\uff01-\uff5e\s]", lambda m: unicodedata.normalize("NFKC", m[0]), cell)
        cell = cell.replace("−", "-").replace("–", "-")
    if not _NUMERAL[decimal].fullmatch(cell):
        return None
    if decimal == ",":
        cell = cell.replace(".", "").replace(",", ".")
    return float(re.sub("[, '’]", "", cell))


def is_number(cell: str) -> bool:
    return to_number(cell, ".") is not None or to_number(cell, ",") is not None


def is_text(column: Column) -> bool:
    """Does the column hold words, and not a single number?"""
    words = set()
    for cell in column.cells:
        if is_number(cell):
            return False
        if not is_missing(cell):
            words.add(cell.lower())
    return not words <= _SWITCH.keys()


def decimal_mark(columns: Sequence[Column], delimiter: str) -> str:
    """The decimal mark of a whole table, from the first cell that can be read only one way."""
    doubtful = None
    for column in columns:
        for row, cell in enumerate(column.cells):
            if isinstance(cell, Number) or ("." not in cell and "," not in cell):
                continue
            possible = [mark for mark in ".," if to_number(cell, mark) is not None]
            if len(possible) == 1:
                return possible[0]
            # Semicolons go with decimal commas, and everything else with decimal points.
            if possible and ("." if delimiter == ";" else ",") in cell:
                doubtful = doubtful or (column, row)
    if doubtful:
        column, row = doubtful
        cell = column.cells[row]
        raise InputError(
            f"{column.place(row)}: {quote(cell)} may be {to_number(cell, '.'):g} or "
            f"{to_number(cell, ','):g}. Give --decimal . or --decimal ,"
        )
    return "," if delimiter == ";" else "."


def read_numbers(column: Column, decimal: str) -> NDArray[np.float64]:
    """The column's numbers, NaN where missing."""
    numbers = _plain_numbers(column.cells, decimal)
    if numbers is None:
        numbers = np.array([_number(column, row, decimal) for row in range(len(column.cells))])
    huge = np.flatnonzero(np.abs(numbers) > MAX_MAGNITUDE).tolist()
    if huge:
        raise InputError(
            f"{column.place(huge[0])}: {quote(column.cells[huge[0]])} is infinite or too large. "
            "Correct it, or leave the cell empty."
        )
    return numbers


def _plain_numbers(cells: Sequence[str], decimal: str) -> NDArray[np.float64] | None:
    """The quick way, for columns without thousands separators or unusual spellings."""
    joined = "".join(cells)
    if "_" in joined or (decimal == "," and "." in joined):
        return None
    if decimal == ",":
        cells = [cell.replace(",", ".") for cell in cells]
    try:
        return np.array([float(cell) if cell and cell != "NA" else np.nan for cell in cells])
    except ValueError:
        return None


def _number(column: Column, row: int, decimal: str) -> float:
    cell = column.cells[row]
    number = to_number(cell, decimal)
    if number is not None:
        return number
    if is_missing(cell):
        return np.nan
    if cell.lower() in _SWITCH:
        return _SWITCH[cell.lower()]
    if cell.lower().lstrip("+-") in ("inf", "infinity", "∞"):
        return np.inf
    if is_number(cell):
        raise InputError(
            f"{column.place(row)}: {quote(cell)} does not fit the decimal mark {decimal!r}. "
            "Use one mark throughout, or give --decimal."
        )
    raise InputError(
        f"{column.place(row)}: {quote(cell)} is not a number. Correct it, leave the cell empty, "
        "or drop the variable with --ignore."
    )
