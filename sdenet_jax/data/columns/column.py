"""A column of cells, which works out once what it holds: numbers, quantities or words."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise, takewhile
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from sdenet_jax.data import vocabulary
from sdenet_jax.data.grids.sheet import Number, cell_text
from sdenet_jax.data.limits import MAX_MAGNITUDE
from sdenet_jax.data.names import quote, tidy
from sdenet_jax.data.spreadsheet import unescape_name
from sdenet_jax.errors import InputError

_MISSING = re.compile(
    r"|[-+]?nan|#?n[/.]?a\.?|n[/.]?d\.?|<na>|nat|null|none|nil|missing|#nv|\\n|[-–—?]+|\.+|…"
    r"|--:--(:--)?|:( ?[a-z]{1,2})?",
    re.I,
)
SWITCH = {"true": 1.0, "false": 0.0, "on": 1.0, "off": 0.0, "yes": 1.0, "no": 0.0}
_NUMERAL = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][-+]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
_ACCOUNTING = re.compile(r"\( ?([^()]+?) ?\)|([^-]+?) ?-")
# A number and its unit. Most single letters, as in 1a, are labels.
_QUANTITY = re.compile(
    r"([-+−]?[\d.,]*\d(?:e[-+]?\d+)?)"
    r"((?:\s[^\s\d]\S{0,9}){1,2}|°\w?|%|[^\W\d_]{2}\S{0,8}|(?-i:[VAWKCFgm]))",
    re.I,
)
Rows = NDArray[np.intp]
Floats = NDArray[np.float64]
_POINT_ZERO = re.compile(r"^(\d+)[.,]0+$")
_WHOLE = re.compile(r"(-?\d{1,18})([.,]0+)?")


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
    if negative := _ACCOUNTING.fullmatch(cell):
        cell = "-" + (negative[1] or negative[2])
    if not _NUMERAL[decimal].fullmatch(cell):
        return None
    if decimal == ",":
        cell = cell.replace(".", "").replace(",", ".")
    return float(re.sub("[, '’]", "", cell))


def is_number(cell: str) -> bool:
    return to_number(cell, ".") is not None or to_number(cell, ",") is not None


def split_unit(cell: str) -> tuple[str, str]:
    """The number and the unit of a cell such as 5.3 °C, or else the cell and nothing."""
    match = None if is_number(cell) else _QUANTITY.fullmatch(cell)
    return (match[1], match[2].strip()) if match else (cell, "")


@dataclass(frozen=True, eq=False)
class Column:
    """The cells of one quantity, whichever way they ran in the sheet."""

    name: str
    content: Sequence[str] | np.ndarray
    """Text, or numbers that were stored as such."""
    place: Callable[[int], str]
    """Where a cell is, for messages."""
    is_index: bool = False
    """Is it a leading column without a name, as a saved index is?"""
    is_variable: bool = False
    """Is it known to be one, whatever its name suggests?"""
    is_day: bool = False
    """Does the time start again with each of its values, as beeps do with a diary's days?"""

    def __len__(self) -> int:
        return len(self.content)

    def means(self, *meanings: str) -> bool:
        return not self.is_variable and vocabulary.means(self.name, *meanings)

    def refusal(self, row: int, reason: str) -> InputError:
        return InputError(f"{self.place(row)}: {quote(self.cells[row])} {reason}")

    def take(self, rows: Sequence[int] | Rows) -> "Column":
        whole = self.content
        content = whole[rows] if isinstance(whole, np.ndarray) else [whole[row] for row in rows]
        return replace(self, content=content, place=lambda i: self.place(int(rows[i])))

    @cached_property
    def cells(self) -> Sequence[str]:
        content = self.content
        return list(map(cell_text, content)) if isinstance(content, np.ndarray) else content

    @cached_property
    def distinct(self) -> set[str]:
        return {cell for cell in set(self.cells) if not is_missing(cell)}

    @property
    def is_empty(self) -> bool:
        return all(map(is_missing, self.cells))

    @property
    def is_note(self) -> bool:
        return self.means("note", "flag") and not all(map(is_number, self.distinct))

    @property
    def changes(self) -> int:
        return sum(one != other for one, other in pairwise(self.cells))

    @cached_property
    def repeats(self) -> bool:
        """Does it have few values, as labels do?"""
        return 2 * len(set(self.cells) - {""}) <= len(self)

    @cached_property
    def kind(self) -> Literal["numbers", "quantities", "words"]:
        """Quantities are numbers with units, and among words there is not a single number."""
        if isinstance(self.content, np.ndarray) or any(map(is_number, self.cells)):
            return "numbers"
        if all(cell.lower() in SWITCH for cell in self.distinct):
            return "numbers"
        return "quantities" if all(split_unit(cell)[1] for cell in self.distinct) else "words"

    @cached_property
    def whole_numbers(self) -> list[int] | None:
        found = list(takewhile(bool, map(_WHOLE.fullmatch, self.cells)))
        return [int(match[1]) for match in found if match] if len(found) == len(self) else None

    @cached_property
    def numerals(self) -> Sequence[str]:
        """The cells without their unit, which must be the same for all."""
        if self.kind != "quantities":
            return self.cells
        pairs = list(map(split_unit, self.cells))
        first = next(unit for _, unit in pairs if unit)
        for row in (row for row, (_, unit) in enumerate(pairs) if unit not in ("", first)):
            advice = "Use one unit, or drop the variable with --ignore."
            raise self.refusal(row, f"is not in {quote(first)}, as the cells above are. {advice}")
        return [numeral for numeral, _ in pairs]

    @cached_property
    def spelled(self) -> list[str]:
        """The cells as names, so that 1.0 is 1."""
        names = {c: _POINT_ZERO.sub(r"\1", tidy(unescape_name(c))) for c in set(self.cells)}
        return [names[cell] for cell in self.cells]

    @cached_property
    def labels(self) -> list[str]:
        """The cells as names. One written only once, as in merged cells, holds until the next."""
        labels = self.spelled
        if "" not in labels:
            return labels
        written = [label for label in labels if label]
        merged = len(set(written)) == len(written) or 2 * len(written) <= len(labels)
        if not labels[0] or not merged:
            raise InputError(f"{self.place(labels.index(''))}: the name is missing. Fill it in.")
        return filled_forward(labels)

    def numbers(self, decimal: str) -> np.ndarray:
        """NaN where missing."""
        numbers = self.content
        if not isinstance(numbers, np.ndarray):
            numbers = _plain_numbers(self.numerals, decimal)
        if numbers is None:
            numbers = np.array([self._number(row, decimal) for row in range(len(self))])
        for row in np.flatnonzero(np.abs(numbers) > np.float64(MAX_MAGNITUDE)).tolist():
            raise self.refusal(row, "is infinite or too large. Correct it, or leave it empty.")
        return numbers

    def _number(self, row: int, decimal: str) -> float:
        cell = self.numerals[row]
        number = to_number(cell, decimal)
        if number is not None:
            return number
        if is_missing(cell) or cell.lower() in SWITCH:
            return SWITCH.get(cell.lower(), np.nan)
        if cell.lower().lstrip("+-") in ("inf", "infinity", "∞"):
            return np.inf
        if is_number(cell):
            advice = "Use one mark throughout, or give --decimal."
            raise self.refusal(row, f"does not fit the decimal mark {decimal!r}. {advice}")
        advice = "Correct it, name it in --missing, or drop the variable with --ignore."
        raise self.refusal(row, f"is not a number. {advice}")


def filled_forward(cells: Sequence[str]) -> list[str]:
    last = ""
    return [last := cell or last for cell in cells]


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


def decimal_mark(columns: Sequence[Column], delimiter: str) -> str:
    """The decimal mark of a whole table, from the first cell that can be read only one way."""
    doubt = None
    for column in (c for c in columns if not isinstance(c.content, np.ndarray)):
        for row, cell in enumerate(column.numerals):
            if ("." not in cell and "," not in cell) or isinstance(cell, Number):
                continue
            point, comma = to_number(cell, "."), to_number(cell, ",")
            if (point is None) != (comma is None):
                return "," if point is None else "."
            # Semicolons go with decimal commas, and everything else with decimal points.
            if not doubt and point is not None and ("." if delimiter == ";" else ",") in cell:
                doubt = f"{column.place(row)}: {quote(cell)} may be {point:g} or {comma:g}."
    if doubt:
        raise InputError(f"{doubt} Give --decimal . or --decimal ,")
    return "," if delimiter == ";" else "."
