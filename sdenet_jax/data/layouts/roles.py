"""Which columns of a table hold the time, the experiment and the variables."""

import re
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from sdenet_jax.data import vocabulary
from sdenet_jax.data.columns.dates import is_date
from sdenet_jax.data.columns.numerals import is_missing, is_number, is_text, to_number
from sdenet_jax.data.columns.times import is_clock
from sdenet_jax.data.grids.sheet import Column, Table
from sdenet_jax.data.layouts.header import mostly_times
from sdenet_jax.data.names import find, listing, matching, quote, select
from sdenet_jax.data.options import Options
from sdenet_jax.errors import InputError


@dataclass(frozen=True)
class Roles:
    time: Column | None
    labels: list[Column]
    """Together they name each row's experiment."""
    values: list[Column]
    variable: Column | None
    """In a long table, it says what the one column of values measures."""
    counter: Column | None
    """Saved row numbers."""


def assign_roles(table: Table, options: Options, warnings: list[str]) -> Roles:
    ignored = matching(options.ignore, [column.name for column in table.columns])
    free = [column for column in table.columns if column.name not in ignored]
    _require_distinct(free, table.source)
    inputs = matching(options.inputs, [column.name for column in free])
    chosen = _chosen_labels(free, table.source, options)
    if table.is_array and options.time_column is None:
        timed = options.step is None
        if len(free) <= timed or (timed and free[0] is not table.columns[0]):
            raise InputError(f"--ignore leaves {table.source} without times or without variables.")
        return Roles(free[0] if timed else None, chosen, free[timed:], None, None)
    time = _take_time(free, inputs, table.source, options, warnings)
    counter = _take_counter(table, free, inputs, warnings)
    labels = chosen or _take_labels(free, inputs, table.source, warnings)
    variable = _take_variable(free, table.source, options)
    values = _without_text(free, inputs, labels, table.source, warnings)
    if variable and len(values) != 1:
        raise InputError(
            f"{table.source}: a long table has one column of values, not {len(values)} "
            f"({listing([c.name for c in values])}). Use --ignore or --experiment-column for "
            "the others, or give --layout wide."
        )
    if not values:
        raise InputError(f"{table.source} has no column of numbers besides the time.")
    if options.layout is None and all(is_number(column.name) for column in values) and time:
        warnings.append(
            f"{table.source}: the numbers in the header were taken for names of variables. "
            "If they are times, give --layout rows."
        )
    return Roles(time, labels, values, variable, counter)


def _require_distinct(columns: list[Column], source: str) -> None:
    seen: dict[str, Column] = {}
    for position, column in enumerate(columns):
        first = seen.setdefault(column.name, column)
        if first is not column and not first.is_index:
            raise InputError(
                f"{source}: {quote(column.name)} names both number {columns.index(first) + 1} and "
                f"number {position + 1} of the columns or rows. Rename one; replicates go in "
                "rows with the same time, or in experiments of their own."
            )


def _chosen_labels(free: list[Column], source: str, options: Options) -> list[Column]:
    names = [column.name for column in free]
    chosen = select(options.experiment_column, names, f"--experiment-column for {source}", "column")
    return _take(free, [column for column in free if column.name in chosen])


def _take(free: list[Column], taken: list[Column]) -> list[Column]:
    free[:] = [column for column in free if column not in taken]
    return taken


def _take_time(
    free: list[Column], inputs: set[str], source: str, options: Options, warnings: list[str]
) -> Column | None:
    if options.time_column is not None:
        names = [column.name for column in free]
        position = find(str(options.time_column), names, f"--time-column for {source}", "column")
        return _with_date(free.pop(position), free)
    sure = [column for column in free if vocabulary.is_time(column.name)]
    if options.step is not None:
        if sure:
            raise InputError(
                f"{source} has times in {quote(sure[0].name)}. Drop --step, or --ignore them."
            )
        return None
    possible = [c for c in free if c.name not in inputs and _may_hold_times(c)]
    found = sure or possible or _index_as_time(free, source, warnings)
    if not found:
        index = " (index, for an unnamed first column)" * any(c.is_index for c in free)
        raise InputError(
            f"{source}: none of {listing([column.name for column in free])} is a time column. "
            f"Name it with --time-column{index}, or give the time between rows with --step. "
            "If the variables are in rows, give --layout rows."
        )
    time = _with_date(_take(free, found[:1])[0], free)
    rivals = [
        column.name
        for column in free
        if column in found
        or (column in possible and vocabulary.is_calendar(column.name) and not is_text(column))
    ]
    if rivals:
        raise InputError(
            f"{source}: the time may be {quote(time.name)} or {quote(rivals[0])}. "
            "Drop one with --ignore, or choose with --time-column."
        )
    return time


def _may_hold_times(column: Column) -> bool:
    if not vocabulary.may_be_time(column.name) or not mostly_times(column.cells, labels=True):
        return False
    if column.name != "T":
        return True
    # A capital T is as often a temperature, which unlike time goes down as much as up.
    numbers = [to_number(cell, ".") or to_number(cell, ",") or 0.0 for cell in column.cells]
    return 3 * sum(later < earlier for earlier, later in pairwise(numbers)) < len(numbers) - 1


def _with_date(time: Column, free: list[Column]) -> Column:
    """Join a time of day to the date in another column."""
    dates = [c for c in free if vocabulary.is_calendar(c.name) and all(map(is_date, c.cells))]
    if not dates or not all(map(is_clock, time.cells)):
        return time
    (date,) = _take(free, dates[:1])
    days = [cell.removesuffix(" 00:00:00") for cell in date.cells]
    return replace(time, cells=[f"{d} {t}" for d, t in zip(days, time.cells, strict=True)])


def _whole_numbers(column: Column) -> list[int] | None:
    matched = [re.fullmatch(r"(-?\d{1,18})(?:[.,]0+)?", cell) for cell in column.cells]
    return [int(match[1]) for match in matched if match] if all(matched) else None


def _index_as_time(free: list[Column], source: str, warnings: list[str]) -> list[Column]:
    if not free or not free[0].is_index or not mostly_times(free[0].cells):
        return []
    numbers = sorted(set(_whole_numbers(free[0]) or ()))
    if len(numbers) == 1 or (numbers and np.median(np.diff(numbers)) == 1):
        return []  # Row numbers say nothing of the time between rows.
    if is_number(free[0].cells[0]):
        warnings.append(f"{source}: the unnamed index was taken for the time.")
    return free[:1]


def _take_counter(
    table: Table, free: list[Column], inputs: set[str], warnings: list[str]
) -> Column | None:
    counters = [c for c in free if c.is_index and (_whole_numbers(c) or not any(c.cells))]
    first = table.columns[0]
    if first in free and first not in counters and vocabulary.is_counter(first.name):
        counts = [list(range(start, start + len(first.cells))) for start in (0, 1)]
        if first.name not in inputs and _whole_numbers(first) in counts:
            counters.append(first)
            warnings.append(f"{table.source}: {quote(first.name)} counts rows and was left out.")
    return _take(free, counters)[0] if counters else None


def _take_labels(
    free: list[Column], inputs: set[str], source: str, warnings: list[str]
) -> list[Column]:
    labels = []
    for column in free:
        if vocabulary.is_experiment(column.name) and any(column.cells):
            labels.append(column)
        elif column.name not in inputs and _marks_recordings(column):
            labels.append(column)
            if not is_text(column):
                warnings.append(
                    f"{source}: {quote(column.name)} was taken to mark experiments. If it is a "
                    "variable, rename it."
                )
    return _take(free, labels)


def _marks_recordings(column: Column) -> bool:
    recording = vocabulary.is_recording(column.name)
    if not recording and not vocabulary.is_condition(column.name):
        return False
    distinct = set(column.cells) - {""}
    if not distinct or 2 * len(distinct) > len(column.cells):
        return False
    if recording and all(re.fullmatch(r"\d+([.,]0+)?", cell) for cell in distinct):
        return True
    words = replace(column, cells=[cell for cell in distinct if not is_number(cell)])
    return is_text(words)


def _take_variable(free: list[Column], source: str, options: Options) -> Column | None:
    if options.layout == "wide":
        return None
    named = [column for column in free if vocabulary.is_variable(column.name)]
    texts = [c for c in free if is_text(c) and not vocabulary.is_note(c.name)]
    valued = [column for column in free if vocabulary.is_value(column.name)]
    for column in named:
        numeric = len(free) == 2 and valued and 2 * len(set(column.cells)) <= len(column.cells)
        if numeric or (column in texts and (valued or len(free) == 2)):
            return _take(free, [column])[0]
    if options.layout == "long" or (len(free) == 2 and valued and texts and free[0] in texts):
        candidates = named or texts
        if len(candidates) == 1 and (options.layout or valued[0].name.lower() == "value"):
            return _take(free, candidates)[0]
    if options.layout == "long":
        raise InputError(
            f"{source}: a long table needs one column of variables' names. Call it 'variable'."
        )
    return None


def _without_text(
    free: list[Column], inputs: set[str], labels: list[Column], source: str, warnings: list[str]
) -> list[Column]:
    """Leave out columns of words, unless they may tell recordings apart."""
    values = []
    for column in free:
        note = vocabulary.is_note(column.name) and not all(
            is_number(cell) or is_missing(cell) for cell in column.cells
        )
        if column.name in inputs or not (note or is_text(column) or column.is_index):
            values.append(column)
            continue
        if not note and _divides_experiments(column, labels):
            raise InputError(
                f"{column.place(0)}: {quote(column.cells[0])} is not a number. If the column tells "
                "recordings apart, name it in --experiment-column; if not, in --ignore."
            )
        if not note and _has_decorated_numbers(column):
            values.append(column)  # Reading them raises the error that says where.
        elif not (column.is_index and is_text(column)):
            warnings.append(f"{source}: {quote(column.name)} is not a variable and was left out.")
    return values


def _has_decorated_numbers(column: Column) -> bool:
    decorated = any(re.fullmatch(r"[-+<>$€£(]*[\d.,]*\d ?\D{0,6}", cell) for cell in column.cells)
    return decorated and not column.is_index and not mostly_times(column.cells)


def _divides_experiments(column: Column, labels: list[Column]) -> bool:
    if 2 * len(set(column.cells)) > len(column.cells):
        return False
    cells = zip(column.cells, *(label.cells for label in labels), strict=True)
    groups = {row for row in cells if row[0]}
    return len(groups) > len({row[1:] for row in groups})
