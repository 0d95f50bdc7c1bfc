"""Calendar dates, with or without a time of day, to seconds."""

import re
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from sdenet_jax.data.grids.sheet import Column
from sdenet_jax.data.names import quote
from sdenet_jax.errors import InputError

_NUMERIC = re.compile(r"(\d{1,4})([-/.]) ?(\d{1,2})\2 ?(\d{1,4})\.?(?:(?:T|,? +)(\d.*))?")
_MONTH_ONLY = re.compile(r"\d{4}-(0[1-9]|1[0-2])")
_MONTH_NAME = re.compile(r"(?<![a-z])(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*", re.I)
# Genes such as SEPT2 and 1-Mar have no year.
_YEAR = re.compile(r"(?<![\w:])\d{4}\b|^\d\d?[- ][a-z]+[- ]\d\d\b", re.I)
_TIME_OF_DAY = re.compile(r"(\d\d?)(:\d\d(?::\d\d(?:[.,]\d+)?)?)? ?(?:([ap])\.?m\.?)? ?(.*)", re.I)


def is_date(cell: str) -> bool:
    if _NUMERIC.fullmatch(cell) or _MONTH_ONLY.fullmatch(cell):
        return True
    return len(cell) < 50 and bool(_MONTH_NAME.search(cell) and _YEAR.search(cell))


def read_dates(column: Column, order: str | None) -> NDArray[np.float64]:
    """Seconds since the earliest date. One order of day and month must fit every cell."""
    readings = [[_date(cell, each) for cell in column.cells] for each in _orders(column, order)]
    complete = [[date for date in dates if date] for dates in readings if all(dates)]
    if not complete:
        row = max(dates.index(None) for dates in readings)
        raise InputError(
            f"{column.place(row)}: {quote(column.cells[row])} is not a date like the others. "
            "Write dates as 2024-01-31 14:30, or check --date-order."
        )
    dates = complete[0]
    for other in complete[1:]:
        for row, (one, another) in enumerate(zip(dates, other, strict=True)):
            if one != another:
                raise InputError(
                    f"{column.place(row)}: {quote(column.cells[row])} may be {one:%d %B %Y} or "
                    f"{another:%d %B %Y}. Give --date-order dmy, mdy or ymd."
                )
    zoned = [date.tzinfo is not None for date in dates]
    if len(set(zoned)) > 1:
        raise InputError(
            f"{column.place(zoned.index(not zoned[0]))}: only some dates have a time zone. "
            "Give one for all or for none."
        )
    origin = min(dates)
    return np.array([(date - origin).total_seconds() for date in dates])


def _orders(column: Column, given: str | None) -> list[str]:
    if given:
        return [given]
    numeric = (_NUMERIC.fullmatch(cell) for cell in column.cells)
    sample = next((match for match in numeric if match and len(match[1]) <= 2), None)
    if sample is None or sample[2] == ".":
        return ["dmy"]
    return ["dmy", "mdy", "ymd"] if sample[2] == "-" else ["dmy", "mdy"]


def _date(cell: str, order: str) -> datetime | None:
    try:
        if _MONTH_ONLY.fullmatch(cell):
            return datetime.fromisoformat(cell + "-01")
        if match := _NUMERIC.fullmatch(cell):
            return _numeric_date(match, order)
        if is_date(cell):
            import pandas as pd

            stamp = pd.Timestamp(cell)
            return datetime.fromisoformat(stamp.isoformat())
    except (ValueError, OverflowError):
        pass
    return None


def _numeric_date(match: re.Match[str], order: str) -> datetime:
    fields = dict(zip("ymd" if len(match[1]) == 4 else order, match.group(1, 3, 4), strict=True))
    year = fields["y"]
    if len(year) == 2:
        year = ("20" if int(year) < 69 else "19") + year
    day = f"{year}-{fields['m']:0>2}-{fields['d']:0>2}"
    clock = _TIME_OF_DAY.fullmatch(match[5] or "0")
    if clock is None:
        raise ValueError(match[5])
    hour = int(clock[1])
    if clock[3]:
        hour = hour % 12 + 12 * (clock[3].lower() == "p")
    zone = "Z" if clock[4] in ("UTC", "GMT") else clock[4]
    return datetime.fromisoformat(f"{day}T{hour:02}{clock[2] or ':00'}{zone}")
