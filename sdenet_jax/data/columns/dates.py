"""Calendar dates and periods, with or without a time of day."""

import re
from contextlib import suppress
from datetime import datetime, timedelta
from itertools import pairwise

import pandas as pd

from sdenet_jax.data.columns.column import Column
from sdenet_jax.errors import InputError

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
YEAR = re.compile(r"(1[5-9]|2[0-2])\d\d([.,]0+)?")
_CLOCK = r"(?:(?:T|,? +|[-_:/])(?P<clock>\d.*))?"
_NUMERIC = re.compile(r"(\d{1,4})([-/._]) ?(\d{1,2})\2 ?(\d{1,4})\.?" + _CLOCK, re.I)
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
