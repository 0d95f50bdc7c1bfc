"""Times written as numbers, durations or dates."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from sdenet_jax.data.columns.column import Column
from sdenet_jax.data.columns.dates import compact_dates, is_date, read_dates
from sdenet_jax.data.columns.numerals import is_missing, is_number, to_number
from sdenet_jax.data.limits import MAX_MAGNITUDE
from sdenet_jax.data.vocabulary import SECONDS, unit_in_header, unit_named
from sdenet_jax.errors import InputError

_AMOUNT = r"\d+(?:[.,]\d+)?(?:e[-+]?\d+)?"
_PART = re.compile(rf"({_AMOUNT})[ _]?([^\W\d_]+) ?", re.I)
_PREFIX = re.compile(r"(?:time|tp?|yr(?=\d{4}))[ _=]*(?=[-\d])", re.I)
_CODED = re.compile(r"(\d{4}\w{0,3}) \[\w*\1\]")
_UNIT_FIRST = re.compile(rf"(day|d|week|wk|hour|hr|min|month|year|[zc]t)[ _]?(-?{_AMOUNT})", re.I)
_CLOCK = re.compile(
    r"(?:(-?\d+) days?,? \+?)?(-?)(\d+):([0-5]\d)(?::([0-5]\d))?([.,]\d+)? ?(?:([ap])m)?", re.I
)
_ISO_DURATION = re.compile(r"P(?:(\d+D))?(?:T((?:[\d.]+[HMS])+))?")
_MINUTES_FIRST = re.compile(r"(?<![:a-z])(?<!h[_. ])(m(m|in)?:s(s|ec)?|mm[_. ]?ss)\b", re.I)
# Excel counts durations from 1900, and shows those of a day or more as dates.
_EXCEL_DURATION = re.compile(r"1900-(0[12])-(\d\d)(?:[ T](\S+))?|1899-12-3[01][ T](\S+)")
_LONGEST = 60


@dataclass(frozen=True)
class Times:
    values: NDArray[np.float64]
    unit: str = ""
    """A key of `SECONDS`, or empty if unknown."""
    origin: datetime | None = None
    """The date from which they count seconds, if they come from dates."""
    free_unit: bool = False
    """Is the unit ours to choose, as the user never named one?"""


def is_time_like(cell: str, *, labels: bool = False) -> bool:
    """With `labels`, also such as t10 and day3, which could as well be names of variables."""
    if len(cell) > _LONGEST:
        return False
    if labels or cell.endswith("]"):
        cell = _without_label(cell)
    return is_number(cell) or is_date(cell) or _duration(cell, ".") is not None


def is_clock(cell: str) -> bool:
    return bool(_CLOCK.fullmatch(cell))


def mostly_times(cells: Sequence[str], *, labels: bool = False) -> bool:
    sample = [cell for cell in cells[:200] if not is_missing(cell)]
    return 2 * sum(is_time_like(cell, labels=labels) for cell in sample) > len(sample)


def read_times(column: Column, decimal: str, date_order: str | None, unit: str = "") -> Times:
    """`unit` is what a row of units says of the column."""
    spelled = {cell: _without_label(cell) for cell in dict.fromkeys(column.cells)}
    for cell in (cell for cell, bare in spelled.items() if not is_time_like(bare)):
        row = column.cells.index(cell)
        if is_missing(cell):
            raise InputError(f"{column.place(row)}: the time is missing. Add it or remove the row.")
        advice = "Write a number, a date or a duration such as '90 min', or remove the row."
        raise column.refusal(row, f"is not a time. {advice}")
    if any(map(is_clock, spelled)):
        short = bool(_MINUTES_FIRST.search(f"{column.name} {unit}"))
        spelled = {cell: _as_clock(bare, short) for cell, bare in spelled.items()}
    unit = unit_in_header(column.name) or unit_named(unit)
    column = replace(column, content=[spelled[cell] for cell in column.cells])
    if not all(map(is_number, spelled.values())):
        if any(is_date(cell) and not is_number(cell) for cell in spelled.values()):
            return _since_first(read_dates(column, date_order))
        return _read_durations(column, decimal, unit)
    if (unit in ("", "quarters") or column.means("calendar")) and (dates := compact_dates(column)):
        return _since_first(dates)
    numbers = column.numbers(decimal)
    # A date that lost its format is a count of days since 1900: here, about 1955 to 2090.
    if column.means("calendar") and not unit and 20_000 < numbers.min() <= numbers.max() < 70_000:
        origin = datetime(1899, 12, 30) + timedelta(numbers.min())
        return Times((numbers - numbers.min()) * SECONDS["days"], "s", origin, free_unit=True)
    return Times(numbers, unit)


def _since_first(dates: list[datetime]) -> Times:
    origin = min(dates)
    return Times(np.array([(date - origin).total_seconds() for date in dates]), "s", origin, True)


def _without_label(cell: str) -> str:
    if match := _UNIT_FIRST.fullmatch(cell):
        return f"{match[2]} {unit_named(match[1]) or 'h'}"
    if coded := _CODED.fullmatch(cell):
        return coded[1]
    prefix = _PREFIX.match(cell)
    return cell[prefix.end() :] if prefix else cell


def _as_clock(cell: str, minutes_first: bool) -> str:
    """A cell among clock times, with its hours written out."""
    if match := _EXCEL_DURATION.fullmatch(cell):
        days = 31 * (match[1] == "02") + int(match[2] or 0)
        return f"{days} days {match[3] or match[4] or '0:00:00'}"
    match = re.fullmatch(r"(\d+):(\d\d([.,]\d+)?)", cell)
    if match and (minutes_first or match[3]):
        return "{}:{:02}:".format(*divmod(int(match[1]), 60)) + match[2]
    return cell


def _read_durations(column: Column, decimal: str, unit: str) -> Times:
    durations = []
    for row, cell in enumerate(column.cells):
        parts = _duration(cell, decimal)
        number = to_number(cell, decimal)
        if parts is None and number is not None and (unit or number == 0):
            parts = [(number, unit)] if number else []
        if parts is None or any(abs(amount) > MAX_MAGNITUDE for amount, _ in parts):
            raise column.refusal(row, "is not a duration like the others. Give all a unit or none.")
        durations.append(parts)
    units = {part_unit for parts in durations for _, part_unit in parts}
    common = min(units, key=SECONDS.__getitem__)
    values = np.array([sum(n * (SECONDS[u] / SECONDS[common]) for n, u in d) for d in durations])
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
        doubt = "may be hours and minutes or minutes and seconds"
        raise column.refusal(colons.index(1), f"{doubt}. Write every time as h:mm:ss.")


def _duration(cell: str, decimal: str) -> list[tuple[float, str]] | None:
    """The amounts and units that add up to the duration, or None."""
    if clock := _CLOCK.fullmatch(cell):
        days, sign, hours, minutes, seconds, fraction, half = clock.groups("")
        hours = int(hours) % 12 + 12 * (half.lower() == "p") if half else int(hours)
        total = 3600 * hours + 60 * int(minutes) + float(f"0{seconds}.{fraction[1:]}")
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
