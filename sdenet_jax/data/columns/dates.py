"""Calendar dates and periods, with or without a time of day."""

import re
from contextlib import suppress
from datetime import datetime
from itertools import pairwise

from dateutil import parser

from sdenet_jax.data.columns.column import Column
from sdenet_jax.errors import InputError

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_NUMERIC = re.compile(r"(\d{1,4})([-/.]) ?(\d{1,2})\2 ?(\d{1,4})\.?(?:(?:T|,? +|_)(\d.*))?", re.I)
_PERIODS = [
    re.compile(pattern, re.I)
    for pattern in (
        r"(?P<year>\d{4})(?:[-/]|[- ]?m)(?P<month>0?[1-9]|1[0-2])",
        r"(?P<month>0?[1-9]|1[0-2])[-/](?P<year>\d{4})",
        r"(?P<year>\d{4})[-:/ _.]?q(?:tr ?)?(?P<quarter>[1-4])",
        r"(?=q|.q)q?(?P<quarter>[1-4])q?[-/ _']?(?P<year>\d{4}|\d\d)",
        r"(?P<year>\d{4})-?w(?P<week>[0-5]\d)",
    )
]
_SHORT_MONTH = re.compile(rf"({_MONTH})[- '/]+(\d\d)", re.I)
# Genes such as SEPT2 and 1-Mar have no year.
_SPELLED = re.compile(
    rf"\d{{8}}[T ]\d\d:?\d\d|{_MONTH}(19|20)\d\d$"
    rf"|(?=.*(?<![a-z]){_MONTH})(.*(?<![\w:])\d{{4}}\b|\d\d?[- ]?[a-z]+[- ]?\d\d(\d\d)?\b)",
    re.I,
)
_COMPACT = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_COMPACT_IF_NAMED = {6: "%y%m%d", 7: "%Y%j"}
_ZONES = {"CET": 1, "CEST": 2, "EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
_ZONES |= {"CST": -6, "CDT": -5, "BST": 1, "EET": 2, "EEST": 3, "AEST": 10, "AEDT": 11}


def is_date(cell: str) -> bool:
    if _NUMERIC.fullmatch(cell) or any(period.fullmatch(cell) for period in _PERIODS):
        return True
    return len(cell) < 50 and bool(_SPELLED.match(cell) or _SHORT_MONTH.fullmatch(cell))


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
        with suppress(ValueError):
            dates = [datetime.strptime(cell, form) for cell in column.cells]
            fits = all(f"{d:{form}}" == cell for d, cell in zip(dates, column.cells, strict=True))
            if fits and (1000 if named else 1850) <= min(dates).year <= max(dates).year < 2100:
                return dates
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
    with suppress(ValueError):
        if cell[4:5] == "-":  # The commonest form needs no search.
            return datetime.fromisoformat(cell)
    with suppress(ValueError, OverflowError):
        if match := _NUMERIC.fullmatch(cell):
            # The parser would quietly swap a day and a month that do not fit.
            order = "ymd" if len(match[1]) == 4 else order
            year, month, day = (match.group(1, 3, 4)[order.index(part)] for part in "ymd")
            cell = f"{full_year(year)}-{month:0>2}-{day:0>2}"
            midnight = datetime.fromisoformat(cell)
            with suppress(ValueError):
                return parser.isoparse(f"{cell}T{match[5].upper()}") if match[5] else midnight
            return _parse(f"{cell} {match[5]}")
        for m in filter(None, (period.fullmatch(cell) for period in _PERIODS)):
            part = {k: int(full_year(v) if k == "year" else v) for k, v in m.groupdict().items()}
            if "week" in part:
                return datetime.fromisocalendar(part["year"], part["week"], 1)
            return datetime(part["year"], part.get("month") or 3 * part["quarter"] - 2, 1)
        if match := _SHORT_MONTH.fullmatch(cell):
            return _parse(f"{match[1]} {full_year(match[2])}")
        return _parse(cell) if is_date(cell) else None
    return None


def _parse(cell: str) -> datetime:
    def offset(zone: str | None, seconds: int | None) -> int | None:
        if seconds is None and zone and zone not in _ZONES:
            raise ValueError(zone)
        return 3600 * _ZONES[zone] if seconds is None and zone else seconds

    return parser.parse(cell.upper(), default=datetime(2000, 1, 1), tzinfos=offset)
