"""Times written as numbers, durations or dates."""

import re
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from sdenet_jax.data.columns.dates import is_date, read_dates
from sdenet_jax.data.columns.numerals import is_missing, is_number, read_numbers, to_number
from sdenet_jax.data.grids.sheet import Column
from sdenet_jax.data.limits import MAX_MAGNITUDE
from sdenet_jax.data.names import quote
from sdenet_jax.data.vocabulary import SECONDS, is_calendar, unit_in_header, unit_named
from sdenet_jax.errors import InputError

_AMOUNT = r"\d+(?:[.,]\d+)?(?:e[-+]?\d+)?"
_PART = re.compile(rf"({_AMOUNT})[ _]?([^\W\d_]+) ?", re.I)
_PREFIX = re.compile(r"(?:time|tp?)[ _=]*(?=[-\d])", re.I)
_UNIT_FIRST = re.compile(rf"(day|d|week|hour|month|year)[ _]?(-?{_AMOUNT})", re.I)
_CLOCK = re.compile(
    r"(?:(-?\d+) days?,? \+?)?(-?)(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))? ?(?:([ap])m)?", re.I
)
_ISO_DURATION = re.compile(r"P(?:(\d+D))?(?:T((?:[\d.]+[HMS])+))?")
_LONGEST = 60


@dataclass(frozen=True)
class Times:
    values: NDArray[np.float64]
    unit: str = ""
    """A key of `SECONDS`, or empty if unknown."""
    dated: bool = False
    """Do they come from dates, so that their origin means nothing?"""
    free_unit: bool = False
    """Is the unit ours to choose, as the user never named one?"""


def is_time_like(cell: str, *, labels: bool = False) -> bool:
    """With `labels`, also such as t10 and day3, which could as well be names of variables."""
    if len(cell) > _LONGEST:
        return False
    if labels:
        cell = _without_label(cell)
    return is_number(cell) or is_date(cell) or _duration(cell, ".") is not None


def is_clock(cell: str) -> bool:
    return bool(_CLOCK.fullmatch(cell))


def read_times(column: Column, decimal: str, date_order: str | None, unit: str = "") -> Times:
    for row, cell in enumerate(column.cells):
        if is_missing(cell):
            raise InputError(f"{column.place(row)}: the time is missing. Add it or remove the row.")
        if not is_time_like(cell, labels=True):
            raise InputError(
                f"{column.place(row)}: {quote(cell)} is not a time. Write a number, a date or a "
                "duration such as '90 min', or remove the row."
            )
    unit = unit_in_header(column.name) or unit
    column = replace(column, cells=[_without_label(cell) for cell in column.cells])
    if is_calendar(column.name) and all(re.fullmatch(r"[12]\d{7}", c) for c in column.cells):
        column = replace(column, cells=[f"{c[:4]}-{c[4:6]}-{c[6:]}" for c in column.cells])
    if all(map(is_number, column.cells)):
        numbers = read_numbers(column, decimal)
        if is_calendar(column.name) and not unit and _are_spreadsheet_days(numbers):
            return Times(
                (numbers - numbers.min()) * SECONDS["days"], "s", dated=True, free_unit=True
            )
        return Times(numbers, unit)
    if any(is_date(cell) and not is_number(cell) for cell in column.cells):
        return Times(read_dates(column, date_order), "s", dated=True, free_unit=True)
    return _read_durations(column, decimal, unit)


def _are_spreadsheet_days(numbers: NDArray[np.float64]) -> bool:
    """A date that lost its format is a count of days since 1900: here, about 1955 to 2090."""
    return bool(numbers.min() > 20_000 and numbers.max() < 70_000)


def _without_label(cell: str) -> str:
    if match := _UNIT_FIRST.fullmatch(cell):
        return f"{match[2]} {match[1]}"
    prefix = _PREFIX.match(cell)
    return cell[prefix.end() :] if prefix else cell


def _read_durations(column: Column, decimal: str, unit: str) -> Times:
    durations = []
    for row, cell in enumerate(column.cells):
        parts = _duration(cell, decimal)
        number = to_number(cell, decimal)
        if parts is None and number is not None and (unit or number == 0):
            parts = [(number, unit)] if number else []
        if parts is None or any(abs(amount) > MAX_MAGNITUDE for amount, _ in parts):
            raise InputError(
                f"{column.place(row)}: {quote(cell)} is not a duration like the others. "
                "Give every time a unit, or none."
            )
        durations.append(parts)
    units = {part_unit for parts in durations for _, part_unit in parts}
    common = min(units, key=SECONDS.__getitem__)
    values = np.array(
        [sum(amount * (SECONDS[u] / SECONDS[common]) for amount, u in parts) for parts in durations]
    )
    if all(map(is_clock, column.cells)):
        _check_clock(column, values)
    if unit:
        return Times(values * SECONDS[common] / SECONDS[unit], unit)
    return Times(values, common, free_unit=common == "s")


def _check_clock(column: Column, seconds: NDArray[np.float64]) -> None:
    day = SECONDS["days"]
    wraps = np.flatnonzero((np.diff(seconds) < -day / 2) & (seconds[1:] < seconds[0]))
    if wraps.size and seconds.max() < day:
        raise InputError(
            f"{column.place(wraps[0] + 1)}: the clock seems to pass midnight. "
            "Add the dates, or write the time since the start."
        )
    colons = [cell.count(":") for cell in column.cells]
    if len(set(colons)) > 1:
        row = colons.index(1)
        raise InputError(
            f"{column.place(row)}: {quote(column.cells[row])} may be hours and minutes or minutes "
            "and seconds. Write every time as h:mm:ss."
        )


def _duration(cell: str, decimal: str) -> list[tuple[float, str]] | None:
    """The amounts and units that add up to the duration, or None."""
    if clock := _CLOCK.fullmatch(cell):
        days, sign, hours, minutes, seconds, half = clock.groups()
        hours = int(hours) % 12 + 12 * (half.lower() == "p") if half else int(hours)
        total = 3600 * hours + 60 * int(minutes) + float((seconds or "0").replace(",", "."))
        return [(86400 * int(days or 0) + (-total if sign else total), "s")]
    if iso := _ISO_DURATION.fullmatch(cell):
        cell = "".join(iso.groups("")).lower()
    unsigned = cell.removeprefix("-").removeprefix("+")
    # 16S and 18S are ribosomal RNAs.
    if not unsigned or unsigned.endswith("S") or _PART.sub("", unsigned):
        return None
    parts = []
    for amount, spelled in _PART.findall(unsigned):
        number = to_number(amount, decimal)
        if number is None:
            number = float(amount.replace(",", "."))
        parts.append((-number if cell.startswith("-") else number, unit_named(spelled)))
    return parts if all(unit for _, unit in parts) else None
