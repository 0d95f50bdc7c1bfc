"""Which column holds the time, or which columns do between them."""

import re
from dataclasses import replace
from datetime import date, timedelta
from itertools import pairwise

import numpy as np

from sdenet_jax.data.columns.column import Column, is_missing, to_number
from sdenet_jax.data.columns.times import compact_dates, full_year, is_clock, is_date, mostly_times
from sdenet_jax.data.habits.edition import are_heeded
from sdenet_jax.data.layouts.table import combinations, remove
from sdenet_jax.data.names import find, listing, matching, quote, split_list
from sdenet_jax.data.notes import warn
from sdenet_jax.data.vocabulary import TIME, unit_in_header, words
from sdenet_jax.errors import InputError
from sdenet_jax.options import Options

# The names and the cells of each part of a date.
_PARTS = {
    "year": (r"(\w+ )?year|years|yr|yy|yyyy|jahr|ann[ée]e|a[ñn]o", r"([12]\d)?\d\d"),
    "month": (
        r"(\w+ )?month|months|mon?|mm|monat|mois|mes|period",
        r"m?(0?[1-9]|1[0-2])|[a-z]{3,9}",
    ),
    "quarter": (r"quarter|qtr|q|quartal|trimestre|period", r"q?0?[1-4]"),
    "week": (r"weeks?|wk|woche", r"w?[0-5]?\d"),
    "day": (r"(obs\w* )?days?|dy|dd|tag|jour|d[ií]a", r"[0-3]?\d"),
    "day of year": (r"doy|days?|day of (the )?year|julian day|[jy]day", r"[0-3]?\d?\d"),
    "hour": (r"hours?|hr|hh|stunde|heure|hora", r"[0-2]?\d([.,]\d+)?"),
    "minute": (r"minutes?|min|mi|mm|mn", r"[0-5]?\d"),
    "second": (r"seconds?|sec|ss", r"[0-5]?\d"),
}


def take_time(
    free: list[Column], source: str, options: Options, in_order: bool = True
) -> Column | None:
    """Remove the time's columns from `free`. The rows are mostly `in_order`, except samples'."""
    inputs = matching(options.get("inputs"), [column.name for column in free])
    usable = [c for c in free if not c.is_variable and (c.name not in inputs or c.means("time"))]
    if options.get("step") is not None:
        for column in (column for column in usable if column.means("time")):
            advice = "Drop --step, or --ignore them."
            raise InputError(f"{source} has times in {quote(column.name)}. {advice}")
        return None
    pool, chosen = list(usable), options.get("time_column")
    found = _chosen(pool, free, str(chosen), source) if chosen is not None else _split_date(pool)
    found = found or _candidates(pool, source, in_order)
    beeps = [c for c in pool if c.means("beep") and c.kind == "numbers" and are_heeded()]
    found = found or [column for column in pool if beeps and column.means("day")][:1]
    if not found:
        return None
    found.sort(key=lambda column: not is_dated(column))
    told = [column for column in found[1:] if chosen is not None and column in pool]
    time = _with_time_of_day(found[0], pool, told)
    if chosen is None and in_order and time is found[0] and time.means("day"):
        told = [beep for beep in beeps if beep.changes > 1.3 * time.changes][:1]
        found = [time, *told] if told else found
    calendars = [c for c in pool if c.means("calendar") and c.kind == "numbers"]
    rivals = [c for c in pool if c is not found[0] and c in found + calendars]
    # A sample's date is as often that of its sequencing, so it does not outrank a `day`.
    outranks = in_order or time is not found[0] or all(map(is_dated, found))
    if outer := [column for column in told if column in pool]:
        # Parts that do not add up, as days and beeps: the finest is the time, within the others.
        *outer, time = sorted([found[0], *outer], key=lambda column: column.changes)
        warn(
            f"{source}: {quote(time.name)} is the time within each "
            f"{listing([c.name for c in outer])}, and no link reaches from one to the next."
        )
        free[:] = [replace(c, is_day=True) if c in outer else c for c in free if c is not time]
        return time
    if chosen is not None or (is_dated(time) and outranks):
        rest = [column for column in pool if column not in [*found, *rivals]]
        # When a prompt was sent, or a period ended, says nothing that a dated time does not.
        stamps = list(filter(is_dated, rest)) if is_dated(time) else []
        rivals += [c for c in rest if c.means("time", "pseudotime") or c in stamps]
        rivals = [c for c in rivals if mostly_rises(c) or (chosen is None and c.means("calendar"))]
        if rivals:
            warn(f"{source}: {listing([c.name for c in rivals])} left out, as times.")
    elif in_order or len(found) > 1:
        for rival in (c for c in rivals if c in found or mostly_times(c.cells)):
            raise InputError(
                f"{source}: the time may be {quote(time.name)} or {quote(rival.name)}. Choose with "
                "--time-column, or name both there, with a comma, if they add up."
            )
        rivals = []
    remove(free, [found[0], *rivals, *(set(usable) - set(pool))])
    return time


def _chosen(pool: list[Column], free: list[Column], chosen: str, source: str) -> list[Column]:
    names, where = [column.name for column in free], f"--time-column for {source}"
    columns = [free[find(name, names, where, "column")] for name in split_list(chosen, names)]
    if len(columns) == 1 and columns[0] is _take_part(list(pool), "year") and columns[0].repeats:
        return _split_date(pool) or columns
    if len(columns) > 1 and all(re.fullmatch(r"[12]\d{3}", cell) for cell in columns[0].cells):
        # Parts under other names, such as Y, M and D, are taken in the order given.
        order = "year", "month", "day", "hour", "minute", "second"
        renamed = [replace(c, name=n) for c, n in zip(columns, order, strict=False)]
        for parts in (list(columns), renamed):
            dates = [_with_time_of_day(each, parts, parts[:]) for each in _split_date(parts)]
            if dates and not parts:
                remove(pool, columns)
                return dates
    units = [unit_in_header(column.name) for column in columns]
    if units[:1] == ["days"] and len(units) == 2 and all(map(is_clock, columns[1].cells)):
        units[1] = " "
    if len(columns) < 2 or not all(units):
        return columns
    rows = zip(*(column.cells for column in remove(pool, columns)), strict=True)
    sums = [" ".join(map("{} {}".format, row, units)).strip() for row in rows]
    return [replace(columns[0], name="time", content=sums)]


def _candidates(pool: list[Column], source: str, in_order: bool) -> list[Column]:
    """The columns that are most clearly times."""

    def timed(*meanings: str) -> list[Column]:
        return [c for c in pool if c.means(*meanings) and mostly_times(c.cells, labels=True)]

    # A capital T is as often a temperature, which unlike time goes down as much as up.
    if named := (
        (not in_order and timed("pseudotime"))
        or [column for column in pool if column.means("time")]
        or [c for c in timed(*TIME) if c.name != "T" or not in_order or mostly_rises(c)]
    ):
        are_parts = in_order and all(c.means("calendar") for c in named)
        return _finer_dates(named, pool) if are_parts else named
    found = (
        [c for c in pool[:1] if c.is_index and mostly_times(c.cells) and not _counts_rows(c)]
        or [
            c
            for c in timed("loose time")
            if len(c.distinct) > 1 and (not in_order or mostly_rises(c))
        ]
        or [
            c for c in pool if c.kind != "numbers" and len(c.distinct) > 1 and mostly_times(c.cells)
        ]
        or [c for c in pool[:1] if len(c.distinct) > 2 and compact_dates(c)]
    )
    found = _finer_dates(found, pool) if found and in_order else found
    if found and not is_dated(found[0]) and (found[0].kind == "numbers" or not found[0].is_index):
        warn(f"{source}: {quote(found[0].name)} was taken for the time.")
    return found


def _finer_dates(found: list[Column], pool: list[Column]) -> list[Column]:
    """Whole dates, under whatever name, say more than a year, an hour or an age beside them."""
    most = max(found, key=lambda column: len(column.distinct))
    # Days since each person's start change as often as the dates do, and remain the time.
    finer = (c for c in pool if c.kind != "numbers" and len(c.distinct) > len(most.distinct))
    dates = (c for c in finer if len(found) > 1 or c.changes > most.changes)
    return found if any(map(is_dated, found)) else list(filter(is_dated, dates))[:1] or found


def _counts_rows(column: Column) -> bool:
    """Row numbers say nothing of the time between rows."""
    numbers = [] if compact_dates(column) else sorted(set(column.whole_numbers or ()))
    return len(numbers) == 1 or (bool(numbers) and np.median(np.diff(numbers)) == 1)


def mostly_rises(column: Column) -> bool:
    numbers = [to_number(cell, ".") or to_number(cell, ",") or 0.0 for cell in column.cells]
    return 3 * sum(later < earlier for earlier, later in pairwise(numbers)) < len(numbers) - 1


def is_dated(column: Column) -> bool:
    return not column.is_empty and (
        all(is_date(cell) or is_missing(cell) for cell in dict.fromkeys(column.cells))
        or (column.means(*TIME, "loose time") and bool(compact_dates(column)))
    )


def _take_part(pool: list[Column], part: str) -> Column | None:
    names, cells = _PARTS[part]
    for column in (c for c in pool if re.fullmatch(names, words(c.name)) and c.distinct):
        if all(re.fullmatch(rf"(?:{cells})([.,]0+)?", cell, re.I) for cell in column.distinct):
            return remove(pool, [column])[0]
    return None


def _bare(column: Column) -> list[str]:
    return [re.sub(r"^[mqw](?=\d)|[.,]0+$", "", cell, flags=re.I) for cell in column.cells]


def _split_date(pool: list[Column]) -> list[Column]:
    """One column of dates from a year with its month and day, quarter, week or day."""
    rest = list(pool)
    year = _take_part(rest, "year")
    if not year or any(map(is_dated, rest)):
        return []
    for part, spell in (
        ("month", lambda y, m, d: f"{y}-{m}-{d}" if m.isdigit() else f"{d} {m} {y}"),
        ("quarter", lambda y, q, _: f"{y}Q{int(q)}"),
        ("week", lambda y, w, _: f"{y}-W{w:0>2}"),
        ("day of year", lambda y, d, _: str(date(int(y), 1, 1) + timedelta(int(d) - 1))),
    ):
        within = _take_part(rest, part)
        day = _take_part(rest, "day") if part == "month" else None
        years = list(map(full_year, _bare(year)))
        if within and (day or years == _bare(year)):
            rows = zip(years, _bare(within), _bare(day) if day else ["1"] * len(year), strict=True)
            pool[:] = rest
            cells = ["" if any(map(is_missing, row)) else spell(*row) for row in rows]
            return [replace(year, name="date", content=cells)]
    return []


def _is_time_of_day(column: Column, beside: list[Column], is_told: bool) -> bool:
    """As 9:30 or 0930; or as 930, if it runs until midnight beside a date that changes."""
    padded = [cell.zfill(4) for cell in column.distinct]
    if not all(re.fullmatch(r"([01]\d|2[0-3])[0-5]\d|2400", cell) for cell in padded):
        return all(map(is_clock, column.distinct))
    if min(padded) < "1" and column.distinct == set(padded):
        return True
    if is_told or column.means("zone"):
        return max(padded) >= "0100"
    is_late = max(padded) >= "2300" and unit_in_header(column.name) in ("", "h")
    return is_late and any(len(c.distinct) > 1 and is_dated(c) for c in beside)


def _with_time_of_day(time: Column, pool: list[Column], told: list[Column]) -> Column:
    """Join a date to a clock time, or to hours and minutes, in other columns."""
    named = [time, *told, *(c for c in pool if c.means(*TIME, "loose time", "zone"))]
    # Under any name, a clock that tells apart the rows of one day is the time of day.
    named += [
        c for c in pool if is_clock(c.cells[0]) and combinations(time, c) > 1.3 * combinations(time)
    ]
    clocks = (c for c in named if c.distinct and _is_time_of_day(c, [time, *pool], c in told))
    clock = next(clocks, None)
    days = next((c for c in (named + pool if clock is time else [time]) if is_dated(c)), None)
    if days is None or any(":" in cell.removesuffix(" 00:00:00") for cell in days.distinct):
        return time
    if clock:
        hours = [f"{int(c) // 100:02}:{c[-2:]:0>2}" if c.isdigit() else c for c in clock.cells]
        remove(pool, [clock, days])
    elif hour := _take_part(pool, "hour"):
        parts = filter(None, [hour, _take_part(pool, "minute"), _take_part(pool, "second")])
        seconds = sum(
            np.array([to_number(cell.replace(",", "."), ".") for cell in part.cells], float) * each
            for part, each in zip(parts, (3600, 60, 1), strict=False)
        )
        hours = [f"{s // 3600:02.0f}:{s // 60 % 60:02.0f}:{s % 60:02.0f}" for s in np.rint(seconds)]
    else:
        return time
    written = [str(day) for day in compact_dates(days) or days.cells]
    pairs = zip(written, hours, strict=True)
    cells = [day and f"{day.removesuffix(' 00:00:00')} {hour}".strip() for day, hour in pairs]
    return replace(time, content=cells)
