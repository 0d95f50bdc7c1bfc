"""Times written as numbers, durations, dates or periods."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sdenet_jax.data.columns.column import Column, is_missing, is_number, to_number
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
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
YEAR = re.compile(r"(1[5-9]|2[0-2])\d\d([.,]0+)?")
_WITH_CLOCK = r"(?:(?:T|,? +|[-_:/])(?P<clock>\d.*))?"
_NUMERIC = re.compile(r"(\d{1,4})([-/._]) ?(\d{1,2})\2 ?(\d{1,4})\.?" + _WITH_CLOCK, re.I)
_SHORT_MONTH = re.compile(rf"(?P<month>{_MONTH})[- '/]+(?P<year>\d\d)", re.I)
# How people write dates and periods, and how pandas reads them.
_SPELLINGS = {
    re.compile(pattern, re.I): standard
    for pattern, standard in {
        r"(?P<year>\d{4})(?:[-/]|[- ]?m)(?P<month>0?[1-9]|1[0-2])": "{year}-{month:0>2}",
        r"(?P<month>0?[1-9]|1[0-2])[-/](?P<year>\d{4})": "{year}-{month:0>2}",
        r"(?P<year>\d{4})[-:/ _.]?q(?:tr ?)?(?P<quarter>[1-4])": "{year}Q{quarter}",
        r"(?=q|.q)q?(?P<quarter>[1-4])q?[-/ _']?(?P<year>\d{4}|\d\d)": "{year}Q{quarter}",
        r"(?P<year>\d{4})-?w(?P<week>[0-5]\d)": "{year}-W{week}",
        r"(?P<day>[12]\d{3}[01]\d[0-3]\d)[-T _:/]+(?P<clock>\d.*)": "{day}",
        rf"(?P<day>\d\d?[-/]?{_MONTH}[-/]?\d{{4}})[_:](?P<clock>\d.*)": "{day}",
        r"(?P<year>\d{4}):(?P<month>\d\d):(?P<day>\d\d) (?P<clock>\d.*)": "{year}-{month}-{day}",
        _SHORT_MONTH.pattern: "{month} {year}",
    }.items()
}
# Genes such as SEPT2 and 1-Mar have no year.
_SPELLED = re.compile(
    rf"{_MONTH}(19|20)\d\d$"
    rf"|(?=.*(?<![a-z]){_MONTH})(.*(?<![\w:])\d{{4}}\b|\d\d?[- ]?[a-z]+[- ]?\d\d(\d\d)?\b)",
    re.I,
)
_TIME_OF_DAY = re.compile(r"^(\d\d?)([-_.H ]?)(\d\d)(?:\2(\d\d))?(?![:\d])")
_COMPACT = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_COMPACT_IF_NAMED = {6: "%y%m%d", 7: "%Y%j"}
_ZONES = {"CET": 1, "CEST": 2, "EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
_ZONES |= {"CST": -6, "CDT": -5, "BST": 1, "EET": 2, "EEST": 3, "AEST": 10, "AEDT": 11}
_ZONE = re.compile(rf"\b({'|'.join(_ZONES)})\b")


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


def is_date(cell: str) -> bool:
    if _NUMERIC.fullmatch(cell) or any(spelling.fullmatch(cell) for spelling in _SPELLINGS):
        return True
    return len(cell) < 50 and bool(_SPELLED.match(cell))


def compact_dates(column: Column) -> list[datetime] | None:
    """The dates, if every cell is one such as 201812, 2018.12, 2018.4 or 202205312030."""
    first = column.cells[0]
    if all(re.fullmatch(r"(1[89]|20)\d\d[.,](0[1-9]|1[0-2]?)", cell) for cell in column.cells):
        months = [datetime(int(c[:4]), int(c[5:].ljust(2, "0")), 1) for c in column.cells]
        # Only the step from .12 to .01 tells months from decimals.
        return months if {1, 12} <= {each.month for each in months} else None
    if all(re.fullmatch(r"(1[89]|20)\d\d[.,]?[1-4]", cell) for cell in column.cells):
        quarters = [datetime(int(cell[:4]), 3 * int(cell[-1]) - 2, 1) for cell in column.cells]
        passes_new_year = {"41", "14"} & {a[-1] + b[-1] for a, b in pairwise(column.cells)}
        return quarters if passes_new_year and min(quarters).year < max(quarters).year else None
    digits = re.sub(r"[.,]0$", "", first)  # A column that was once stored as floats.
    if not digits.isdigit() or any(len(cell) != len(first) for cell in column.cells):
        return None
    # Digits that could as well count seconds need a name such as `date`, or a likely century.
    named = column.means("calendar")
    forms = _COMPACT.get(len(digits)), _COMPACT_IF_NAMED.get(len(digits)) if named else None
    for form in (each + first[len(digits) :] for each in forms if each):
        dates = pd.to_datetime(list(column.cells), format=form, errors="coerce")
        if list(dates.strftime(form)) == list(column.cells):
            found = list(dates.to_pydatetime())
            if (1000 if named else 1850) <= min(found).year <= max(found).year < 2100:
                return found
    return None


def read_dates(column: Column, order: str | None) -> list[datetime]:
    """One order of day and month must fit every cell."""
    cells = list(dict.fromkeys(column.cells))

    def refusal(position: int, reason: str) -> InputError:
        return column.refusal(column.cells.index(cells[position]), reason)

    months = [match[1].lower() for match in map(_SHORT_MONTH.fullmatch, cells) if match]
    if 2 * sum(map(str.__eq__, months, months[1:])) >= len(months) > 1:
        raise refusal(0, "may be a month of a year or a day of a month. Write the year in full.")
    readings = [[_date(cell, each) for cell in cells] for each in _orders(cells, order)]
    complete = [[date for date in dates if date] for dates in readings if all(dates)]
    if not complete:
        advice = "Write dates as 2024-01-31 14:30, or check --date-order."
        furthest = max(dates.index(None) for dates in readings)
        raise refusal(furthest, f"is not a date like the others. {advice}")
    for others in complete[1:]:
        for k, (one, other) in enumerate(zip(complete[0], others, strict=True)):
            if one != other:
                advice = "Give --date-order dmy, mdy or ymd."
                raise refusal(k, f"may be {one:%d %B %Y} or {other:%d %B %Y}. {advice}")
    zoned = [date.tzinfo is not None for date in complete[0]]
    if len(set(zoned)) > 1:
        advice = "Give one for all or for none."
        raise refusal(zoned.index(not zoned[0]), f"differs in having a time zone. {advice}")
    return list(map(dict(zip(cells, complete[0], strict=True)).__getitem__, column.cells))


def _orders(cells: list[str], given: str | None) -> list[str]:
    if given:
        return [given]
    sample = next((m for m in map(_NUMERIC.fullmatch, cells) if m and len(m[1]) <= 2), None)
    if sample is None or sample[2] == ".":
        return ["dmy"]
    return ["dmy", "mdy", "ymd"] if sample[2] == "-" else ["dmy", "mdy"]


def full_year(written: str) -> str:
    return re.sub(r"^\d\d$", lambda m: ("20" if int(m[0]) < 69 else "19") + m[0], written)


def _date(cell: str, order: str) -> datetime | None:
    day, clock = _respelled(cell, order)
    clock = _TIME_OF_DAY.sub(lambda m: f"{m[1]:0>2}:{m[3]}:{m[4] or '00'}", clock.upper())
    clock, ends_day = re.subn("^24(?=:00)", "00", clock)
    text = _ZONE.sub(lambda m: f"{_ZONES[m[0]]:+03}:00", f"{day} {clock}".strip().upper())
    with suppress(ValueError, OverflowError):
        if "-W" in day:
            return datetime.fromisoformat(day)
        stamp = pd.Timestamp(str(pd.Period(day, "D")) if day[4:5] == "Q" else text)
        if day and isinstance(stamp, pd.Timestamp):
            return stamp.to_pydatetime(warn=False) + timedelta(days=ends_day)
    return None


def _respelled(cell: str, order: str) -> tuple[str, str]:
    """The day or period, and any time of day. The year goes first, or pandas would guess."""
    if match := _NUMERIC.fullmatch(cell):
        order = "ymd" if len(match[1]) == 4 else order
        year, month, day = (match.group(1, 3, 4)[order.index(part)] for part in "ymd")
        is_sound = len(year) in (2, 4) and int(month) <= 12 and len(day) < 3
        return f"{full_year(year)}-{month:0>2}-{day:0>2}" * is_sound, match["clock"] or ""
    for spelling, standard in _SPELLINGS.items():
        if match := spelling.fullmatch(cell):
            parts = {"year": "", "clock": ""} | match.groupdict()
            return standard.format_map(parts | {"year": full_year(parts["year"])}), parts["clock"]
    return cell * is_date(cell), ""
