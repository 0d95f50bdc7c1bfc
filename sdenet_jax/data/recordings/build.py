"""A table to the recordings that it holds, without the rows and columns that measure nothing."""

from dataclasses import replace
from datetime import timedelta
from functools import cache

import numpy as np
import pandas as pd

from sdenet_jax.data.columns.column import Column, Floats, Rows, decimal_mark, is_missing
from sdenet_jax.data.columns.missing import without_words
from sdenet_jax.data.columns.times import Times, compact_dates, read_times
from sdenet_jax.data.grids.sheet import Grid
from sdenet_jax.data.layouts.table import Table, combinations, joined_labels
from sdenet_jax.data.limits import check_variables
from sdenet_jax.data.names import listing, matching, quote
from sdenet_jax.data.notes import warn
from sdenet_jax.data.recordings.genes import note_library_sizes, pooled
from sdenet_jax.data.recordings.groups import grouped, groups_at
from sdenet_jax.data.recordings.merging import Part, Recording, pivot, times_seen
from sdenet_jax.data.recordings.splitting import group, split_timed, split_untimed
from sdenet_jax.errors import InputError
from sdenet_jax.options import Options

# With fewer steps, a measurement may follow the time by chance.
_FEWEST_STEPS = 7
_CALENDAR = "year", "quarter", "month", "day", "day_of_year", "day_of_week", "hour", "minute"
_HOUR = 3600.0
_SUNDAY, _CHANGING_MONTHS = 6, (3, 4, 9, 10, 11)


def to_part(table: Table, grid: Grid, options: Options) -> Part:
    table, source = _without_unused_rows(table), table.source
    variables = joined_labels(table.keys)
    known = [*table.known, *dict.fromkeys(variables), *(v for v, _ in table.pairs.values())]
    if ignored := matching(options.get("ignore"), list(dict.fromkeys(variables))):
        table = table.take([row for row, each in enumerate(variables) if each not in ignored])
        variables = [each for each in variables if each not in ignored]
        if not variables:
            raise InputError(f"{source}: --ignore leaves no variable.")
    to_choose_from = table.of_samples or options.get("top") is not None
    check_variables(len(set(variables or table.columns)), source, to_choose_from=to_choose_from)
    table = replace(table, columns=without_words(table.columns, options))
    timed = [table.time] if table.time and table.time.kind == "numbers" else []
    decimal = options.get("decimal") or decimal_mark(table.columns + timed, grid.delimiter)
    numbers = [column.numbers(decimal) for column in table.columns]
    if table.of_samples or len(numbers) > 500:
        note_library_sizes(numbers, source)
    if table.time:
        unit = table.units.get(table.time.name, "")
        times = read_times(table.time, decimal, options.get("date_order"), unit)
        if table.of_cells:
            table, times, numbers = pooled(table, times, numbers)
        values = np.column_stack(numbers).astype(np.float64, copy=False)
        used = _before_padding(times.values, values)
        if used < len(values):
            warn(f"{table.columns[0].place(used)}: padding from here on was left out.")
            table, variables, values = table.take(range(used)), variables[:used], values[:used]
            times = replace(times, values=times.values[:used])
        table = grouped(table, times.values, options)
        times = _without_daylight_saving(table, times)
        parts = split_timed(table, variables, times.values, options.get("split"))
    else:
        values = np.column_stack(numbers)
        table = grouped(table, None, options)
        parts = split_untimed(table, options.get("split"))
        times = Times(np.zeros(len(values)))
        names = np.array(variables or [""] * len(values))
        for _, rows in parts:
            times.values[rows] = (options.get("step") or 1.0) * times_seen(names[rows])
    if clocks := _clock_columns(table, values, times, [rows for _, rows in parts]):
        warn(
            f"{source}: {listing([column.name for column in clocks])} left out, for only telling "
            "the time or counting rows. To keep such a column, name it in --inputs."
        )
        values = values[:, [column not in clocks for column in table.columns]]
        table = replace(table, columns=[c for c in table.columns if c not in clocks])
    recordings = [_recording(table, variables, times, values, *each) for each in parts]
    if people := _people(table):
        owners = (people[rows[0]] for _, rows in parts)
        recordings = [replace(r, person=own) for r, own in zip(recordings, owners, strict=True)]
    if table.pairs:
        if others := [column.name for column in table.columns if column.name not in table.pairs]:
            warn(f"{source}: {listing(others)} left out, as no well or replicate.")
        ignored = matching(options.get("ignore"), [name for name, _ in table.pairs.values()])
        pairs = {column: pair for column, pair in table.pairs.items() if pair[0] not in ignored}
        recordings = [own for each in recordings for own in each.divided(pairs)]

    def places(value: float) -> list[str]:
        cells = [(table.columns[j].place(i), i) for i, j in np.argwhere(values == value)]
        return [f"{at} ({quote(variables[i])})" if variables else at for at, i in cells]

    return Part(source, recordings, known, grid.name, grid.is_file, table.quantity, places)


def _people(table: Table) -> list[str]:
    """In a diary, whose each row is: its labels but for the day, and for a needless group."""
    counts_beeps = table.time and table.time.means("beep")
    days = [c for c in table.labels if c.is_day or (counts_beeps and c.means("day"))]
    if not days:
        return []
    labels = [c for c in table.labels if not table.groups or c.name != table.groups.name]
    if len(set(joined_labels(labels))) < len(set(joined_labels(table.labels))):
        labels = table.labels
    return joined_labels([c for c in labels if c not in days]) or [""] * len(table.blocks)


def _recording(
    table: Table, variables: list[str], times: Times, values: Floats, label: str, rows: Rows
) -> Recording:
    rows = rows if variables else rows[np.argsort(times.values[rows], kind="stable")]
    own = replace(times, values=times.values[rows])
    if variables:
        found = pivot(label, own, [variables[row] for row in rows], values[rows, 0])
    else:
        found = Recording(label, own, [column.name for column in table.columns], values[rows])
    if table.groups is None:
        return found
    column = table.groups.take(rows)
    groups = groups_at(found.times.values, own.values, np.array(column.cells), column.place)
    return replace(found, groups=groups)


def _without_unused_rows(table: Table) -> Table:
    """Rows with neither a time nor a measurement divide the table as blank lines do."""
    if table.time is None or table.time.distinct.issuperset(table.time.cells):
        return table
    # A prompt that went unanswered still has its number, and the person's age.
    measured = [c for c in table.columns if not _is_known_beforehand(c, table.labels)]
    unused = [
        is_missing(cell) and all(is_missing(c.cells[row]) for c in measured or table.columns)
        for row, cell in enumerate(table.time.cells)
    ]
    if any(unused) and len(measured) < len(table.columns):
        where = table.time.place(unused.index(True))
        warn(f"{where}: rows with neither a time nor a measurement were left out.")
    if all(unused):
        raise InputError(f"{table.source} has neither times nor values.")
    rows = [row for row, skip in enumerate(unused) if not skip]
    # The unused rows' empty labels are no merged cells.
    bare = replace(table, blocks=table.blocks + np.cumsum(unused), labels=[], keys=[]).take(rows)
    labels, keys = ([column.take(rows) for column in own] for own in (table.labels, table.keys))
    return replace(bare, labels=labels, keys=keys)


def _is_known_beforehand(column: Column, labels: list[Column]) -> bool:
    is_count = column.means("prompt", "counter") and column.whole_numbers
    return bool(is_count) or combinations(column, *labels) == combinations(*labels)


def _before_padding(times: Floats, values: Floats) -> int:
    """Instruments fill the rest of a run that was stopped with empty rows at time zero."""
    used = np.flatnonzero((times != 0) | (np.nan_to_num(values) != 0).any(axis=1))
    end = used[-1] + 1 if used.size else len(times)
    # A single row of zeros may be the start, of a series that runs backwards.
    is_padding = len(times) - end > 1 or np.isnan(values[end:]).all()
    return int(end) if is_padding and times[0] < times[end - 1] else len(times)


def _clock_columns(
    table: Table, values: Floats, times: Times, experiments: list[Rows]
) -> list[Column]:
    """None if too little would be left to link, as then they are what the user came with."""
    order = np.concatenate([own[np.argsort(times.values[own])] for own in experiments])
    owner = np.repeat(np.arange(len(experiments)), [len(own) for own in experiments])
    follows = (np.diff(owner) == 0) & (np.diff(times.values[order]) > 0)
    if table.of_samples or table.pairs or follows.sum() < _FEWEST_STEPS:
        return []

    def steps(series: np.ndarray) -> Floats:
        return np.diff(series[order])[follows]

    @cache
    def calendar() -> list[Floats]:
        """The steps of the day's number, and of each part of the date."""
        start = np.datetime64(times.origin.replace(tzinfo=None)) if times.origin else None
        if start is None:
            return []
        stamps = start + times.values.round().astype("timedelta64[s]")
        dates = pd.Series(stamps).dt
        parts = [getattr(dates, part) for part in _CALENDAR] + [dates.isocalendar().week]
        return [steps(np.asarray(p, float)) for p in (stamps.astype("datetime64[D]"), *parts)]

    def is_clock(column: Column, own: Floats) -> bool:
        moves, whole = steps(own), not (own % 1).any()
        if column.is_variable or np.isnan(own).any() or set(own) <= {0, 1} or not moves.any():
            return False
        if np.allclose(moves, elapsed * (moves[0] / elapsed[0]), rtol=0.01, atol=0):
            return True
        if not whole:
            return False
        if any(np.array_equal(moves, part) for part in calendar()):
            return True
        if times.origin and own.min() > 1e5 and compact_dates(column):
            return True
        if column.means("prompt"):
            return bool(np.isin(moves, (0, 1)).mean() >= 0.5)
        return _counts(moves) or (bool(calendar()) and _counts(moves[calendar()[0] == 0]))

    elapsed = steps(times.values)
    with np.errstate(all="ignore"):
        found = [c for c, own in zip(table.columns, values.T, strict=True) if is_clock(c, own)]
    return found if len(table.columns) - len(found) > 1 else []


def _counts(steps: Floats) -> bool:
    """By ones, except where rows are lacking."""
    return len(steps) >= _FEWEST_STEPS and steps.min() >= 1 and np.median(steps) == 1


def _without_daylight_saving(table: Table, times: Times) -> Times:
    origin, values = times.origin, times.values.copy()
    if origin is None or origin.tzinfo or table.time is None:
        return times
    for rows in group(joined_labels(table.labels + table.keys) or [""] * len(values)).values():
        rows = rows if values[rows[0]] < values[rows[-1]] else rows[::-1]
        steps = np.diff(values[rows])
        usual = np.median(steps) if len(steps) > 2 else 0
        # The clocks change twice a year, so more repeats than that have another cause.
        if not 0 < usual <= _HOUR or (steps <= 0).sum() > 1 + np.ptp(values[rows]) / _HOUR / 8000:
            continue
        shifts = np.zeros(len(steps))
        for k in np.flatnonzero(np.abs(np.abs(steps - usual) - _HOUR) < usual / 2):
            after = origin + timedelta(seconds=values.item(rows[k + 1]))
            in_season = after.weekday() == _SUNDAY and after.month in _CHANGING_MONTHS
            if after.hour <= 4 and (in_season or steps[k] < 0):
                shifts[k] = _HOUR if steps[k] < usual else -_HOUR
        # A missing hour alone may as well be a gap in the record.
        if (shifts > 0).any():
            values[rows[1:]] += shifts.cumsum()
            warn(
                f"{table.time.place(rows[shifts.argmax() + 1])}: an hour repeats, which was taken "
                "for the end of daylight saving. If it is not, write the offsets from UTC."
            )
    return replace(times, values=values)
