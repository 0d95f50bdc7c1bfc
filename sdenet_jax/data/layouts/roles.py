"""Which columns of a table hold the time, the experiment, the variables and their names."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from sdenet_jax.data.columns.column import Column, is_number
from sdenet_jax.data.columns.missing import without_flagged
from sdenet_jax.data.columns.times import is_date, mostly_times
from sdenet_jax.data.habits.edition import are_heeded
from sdenet_jax.data.layouts import samples
from sdenet_jax.data.layouts.clock import take_time
from sdenet_jax.data.layouts.sample_names import times_in
from sdenet_jax.data.layouts.table import (
    Sure,
    Table,
    combinations,
    group_column,
    joined_labels,
    quantity_in,
    remove,
)
from sdenet_jax.data.names import listing, matching, quote, select
from sdenet_jax.data.notes import warn
from sdenet_jax.data.vocabulary import TIME, means
from sdenet_jax.errors import InputError
from sdenet_jax.options import Options


def assign_roles(table: Table, options: Options) -> Table:
    source, names = table.source, [column.name for column in table.columns]
    ignored, inputs = matching(options.get("ignore"), names), matching(options.get("inputs"), names)
    if grouping := group_column(table.columns, options):
        ignored.discard(grouping.name)
    free = [column for column in table.columns if column.name not in ignored]
    _require_distinct(free, source)
    # A sample sheet has had its say on the experiments already.
    has_sheet = options.get("samples") is not None or (table.time and table.of_samples)
    wanted = None if has_sheet else options.get("experiment_column")
    wanted = select(wanted, [c.name for c in free], f"--experiment-column for {source}", "column")
    chosen = remove(free, [column for column in free if column.name in wanted])
    order = list(free)
    table = replace(table, columns=free, labels=table.labels + chosen, known=table.known + names)
    table = replace(table, quantity=table.quantity or quantity_in(free))
    groups = None if table.groups else grouping
    if groups:
        table = _with_groups(table, groups, groups in chosen)
    if table.time is None:
        table = _with_time(table, options)
    if grouping and grouping.name not in inputs:
        table = replace(table, columns=[c for c in table.columns if c.name != grouping.name])
    # Inputs are variables, whatever they are called.
    free = [replace(c, is_variable=True) if c.name in inputs else c for c in table.columns]
    outer = remove(free, [column for column in free if column.is_day])
    for counter in _take_counters(free, order, source)[: table.time is None]:
        # Frames that were concatenated keep their row numbers, which start again.
        restarts = np.array(counter.cells) == (counter.cells[0] or None)
        table = replace(table, blocks=table.blocks + restarts.cumsum())
    found = [] if chosen else remove(free, list(filter(_marks_experiments, free)))
    free = without_flagged(free, source)
    table = replace(table, columns=free, labels=found + table.labels + outer)
    # It may be all that tells apart the rows of one time, which no other column should seem to do.
    table = replace(table, labels=table.labels + ([table.groups] if table.groups else []))
    if options.get("layout") != "wide" and not any(c.is_variable for c in order):
        table = _with_keys(table, found, options.get("layout") == "long")
        found += (unnamed := remove(table.columns, _identifier(table)))
        table = replace(table, labels=table.labels + unnamed)
    for name in (c.name for c in table.labels if c in found and c.kind == "numbers"):
        if not means(name, "experiment"):
            marked = "name the people" if means(name, "person") else "mark experiments"
            advice = "If it is a variable, rename it or give --experiment-column."
            warn(f"{source}: {quote(name)} was taken to {marked}. {advice}")
    values = _without_text(table, inputs)
    if table.keys and len(values) != 1:
        raise InputError(
            f"{source}: a long table has one column of values, not {len(values)} "
            f"({listing([c.name for c in values])}). Use --ignore or --experiment-column for "
            "the others, or give --layout wide."
        )
    if not values:
        raise InputError(f"{source} has no column of numbers besides the time.")
    numbered = table.time and all(is_number(column.name) for column in values)
    if numbered and options.get("layout") is None and not table.of_samples:
        warn(
            f"{source}: the numbers in the header were taken for names of variables. "
            "If they are times, give --layout rows."
        )
    labels = [column for column in table.labels if column is not table.groups]
    if groups and not chosen and groups.name not in inputs and _marks_experiments(groups):
        earlier = {column.name for column in order[: order.index(groups)]}
        place = sum(c.name in earlier and c in found and _marks_experiments(c) for c in labels)
        table = replace(table, groups_among_labels=place)
    return replace(table, columns=values, labels=labels)


def _with_groups(table: Table, column: Column, is_label: bool) -> Table:
    """Hide the column from the search for a time, unless it may be part of one, as a year is."""
    if column.means("time") and not table.time and sum(c.means(*TIME) for c in table.columns) == 1:
        raise InputError(
            f"--groups: {quote(column.name)} is the time of {table.source}. To ask what changed "
            "at some time, add a column that says before or after."
        )
    is_part = column.means("calendar") and not any(c.means("time") for c in table.columns)
    columns = list(table.columns)
    if not is_part and not is_label:
        # It stays, as it may be an input too, but not first, where samples have their names.
        columns = [*(c for c in columns if c is not column), replace(column, is_variable=True)]
    groups = replace(column, content=column.labels if is_label else column.cells)
    return replace(table, columns=columns, groups=groups)


def _require_distinct(columns: list[Column], source: str) -> None:
    seen: dict[str, Column] = {}
    for position, column in enumerate(columns):
        first = seen.setdefault(column.name, column)
        if first is not column and not first.is_index and not column.means("flag"):
            raise InputError(
                f"{source}: {quote(column.name)} names both number {columns.index(first) + 1} and "
                f"number {position + 1} of the columns or rows. Rename one; replicates go in "
                "rows with the same time, or in experiments of their own."
            )


def _with_time(table: Table, options: Options) -> Table:
    """From a column, or else from the samples that the first column names."""
    free, has_sheet = list(table.columns), options.get("samples") is not None
    time = None if has_sheet else take_time(free, table.source, options)
    if time or options.get("step"):
        return replace(table, columns=free, time=time)
    if free and not has_sheet and free[0].means("calendar"):
        return replace(table, columns=free[1:], time=free[0])  # Reading it says what is wrong.
    is_named = free and free[0].kind != "numbers" and len(times_in(free[0].cells)) == len(free[0])
    if free and (has_sheet or is_named):
        rows, design = samples.describe(free[0], [], [], options)
        if len(rows) < len(free[0]):
            warn(f"{table.source}: {len(free[0]) - len(rows)} samples lack a time.")
        table = replace(table, columns=free[1:]).take(rows)
        columns, labels = design.columns + table.columns, table.labels + design.labels
        known = table.known + design.known
        design = replace(design, groups=table.groups or design.groups)
        return replace(design, source=table.source, columns=columns, labels=labels, known=known)
    if count := _count_within(free, table.labels):
        warn(f"{table.source}: {quote(count.name)} was taken for the time.")
        return replace(table, columns=[c for c in free if c is not count], time=count)
    index = " (index, for an unnamed first column)" * any(column.is_index for column in free)
    raise InputError(
        f"{table.source}: none of {listing([column.name for column in free])} is a time column. "
        "If the rows are genes or other variables, give --samples FILE or --layout rows. If they "
        f"are times, give --time-column{index}, or their spacing with --step."
    )


def _count_within(free: list[Column], labels: list[Column]) -> Column | None:
    """The column that numbers the rows of each person or run, anew for each."""
    owners = joined_labels(labels or list(filter(_marks_experiments, free)))
    for column in (c for c in free if owners and not c.is_variable and c.whole_numbers):
        steps = pd.Series(column.whole_numbers).groupby(np.array(owners)).diff().dropna()
        if steps.min() >= 1 and steps.median() == 1 and combinations(column) < len(column):
            return column
    return None


def _take_counters(free: list[Column], order: list[Column], source: str) -> list[Column]:
    """Remove the columns that number the rows. `order` has the time among them still."""
    counters = [c for c in free if c.is_index and (c.whole_numbers or not any(c.cells))]
    kept = set(free)
    before_time = next((order[:k] for k, column in enumerate(order) if column not in kept), [])
    for column in (c for c in free if c not in counters and not c.is_variable):
        leads, is_named = column is order[0] and column.means("row"), column.means("counter")
        if (leads or is_named or column in before_time) and column.whole_numbers:
            rises = np.diff(column.whole_numbers) == 1
            counts = rises.all() and (len(column) > 3 or leads) and len(free) > len(counters) + 1
            if counts or (is_named and len(column) > 1 and rises.mean() > 0.7):
                counters.append(column)
                warn(f"{source}: {quote(column.name)} counts rows and was left out.")
        elif len(column) > 9 and len(free) > 1 and set(np.diff(column.whole_numbers or [])) == {1}:
            warn(f"{source}: if {quote(column.name)} only counts rows, --ignore it.")
    return remove(free, counters)


def _marks_experiments(column: Column) -> bool:
    if column.means("experiment") or not column.means("recording", "condition", "person"):
        return column.means("experiment") and any(column.cells)
    distinct = set(column.cells) - {""}
    if not distinct or not column.repeats:
        return False
    if column.means("recording") and all(re.fullmatch(r"\d+([.,]0+)?", c) for c in distinct):
        return True
    return replace(column, content=[c for c in distinct if not is_number(c)]).kind != "numbers"


def _with_keys(table: Table, labels: list[Column], is_told: bool) -> Table:
    movable = [c for c in labels if c.means("key") or (is_told and not c.means("experiment"))]
    sure, keys = _find_keys(table, movable)
    if is_told and not keys:
        raise InputError(f"{table.source}: a long table needs names, in a column 'variable'.")
    if sure < Sure.LIKELY and not is_told:
        for key in keys[:1] if sure == Sure.NO else ():
            if key.kind == "numbers" and key.means("key") and key not in labels:
                raise _divides(key, " If it was measured after all, give --layout wide.")
        return table
    for key in (c for c in keys[1:] if not is_told and not c.means("key", "variable")):
        raise _divides(key)
    if sure == Sure.LIKELY:
        named = f"{quote(keys[0].name)} was taken to name the variables"
        warn(f"{table.source}: {named}. If not, give --layout wide.")
    # A series' code beside its name says nothing more.
    codes = [c for c in movable if combinations(c) > 1 and not _varies(c, keys)]
    labels, free = [c for c in table.labels if c not in keys + codes], list(table.columns)
    given = filter(None, [table.time, *labels, *keys])
    is_unique = combinations(*given) == len(table.blocks)
    notes = [c for c in free if not _varies(c, keys + labels) or (is_unique and c.kind == "words")]
    remove(free, keys if set(free) <= {*notes, *keys} else notes + keys)
    if dropped := [c.name for c in table.columns if c not in free + keys]:
        warn(f"{table.source}: {listing(dropped)} left out, as notes on the variables.")
    return replace(table, columns=free, labels=labels, keys=keys)


def _identifier(table: Table) -> list[Column]:
    """Whole numbers that tell recordings apart, under whatever name, are no variable."""
    if table.time is None or table.keys or len(table.columns) < 2:
        return []
    given, rows = [table.time, *table.labels], len(table.blocks)
    whole = [c for c in table.columns if not c.is_variable and c.whole_numbers and c.repeats]
    named = [column for column in whole if column.means("identifier", "person")]
    # A diary's days may tell its people apart already, or it may have only one.
    for day in (label for label in table.labels if label.is_day and are_heeded()):
        if people := [c for c in table.columns if c.means("person") and c.changes <= day.changes]:
            return people[:1]
    for column in named + whole:
        points = combinations(*given)
        in_turn = any(
            combinations(*labels) < combinations(column, *labels) == column.changes + 1 <= rows / 3
            for labels in (table.labels, [c for c in table.labels if c is not table.groups])
        )
        divides = 1.3 * points <= rows == combinations(column, *given)
        if (in_turn or divides) if column in named else (in_turn and divides):
            return [column]
        if divides and rows > 9 and 2 * rows >= points * combinations(column):
            counts = f"If it counts within each time, give --time-column {table.time.name},"
            raise _divides(column, f" {counts}{column.name}. If measured, give --layout wide.")
    return []


def _divides(column: Column, otherwise: str = "") -> InputError:
    return InputError(
        f"{column.place(0)}: {quote(column.cells[0])} is not a number that was measured. If the "
        "column tells recordings apart, name it in --experiment-column; if it names variables, "
        f"give --layout long; if neither, name it in --ignore.{otherwise}"
    )


def _without_text(table: Table, inputs: set[str]) -> list[Column]:
    """Leave out columns of words, unless they may tell recordings apart."""
    values, source = [], table.source
    for column in table.columns:
        note = column.is_note
        if column.name in inputs or not (note or column.kind != "numbers" or column.is_index):
            values.append(column)
            continue
        given = [table.time, *table.labels] if table.time else []
        # Whole durations are a plan, not a measurement; but metres are spelled like minutes.
        timed = mostly_times([cell for cell in column.cells[:9] if not re.search("[.,]|m$", cell)])
        measured = column.kind == "quantities" and not (column.is_index or timed)
        steady = measured and (not given or combinations(*given, column) == combinations(*given))
        if not note and not steady and column.repeats and _differs_within(column, table.labels):
            raise _divides(column)
        if not note and (measured or _has_decorated_numbers(column)):
            values.append(column)  # If they cannot be read, the error says where.
        elif not (column.is_index and column.kind != "numbers"):
            warn(f"{source}: {quote(column.name)} is not a variable and was left out.")
    return values


def _has_decorated_numbers(column: Column) -> bool:
    decorated = any(re.fullmatch(r"[-+<>$€£(]*[\d.,]*\d ?\D{0,6}", c) for c in column.distinct)
    return decorated and not column.is_index and not mostly_times(column.cells)


def _differs_within(column: Column, labels: list[Column]) -> bool:
    cells = zip(column.cells, *(label.cells for label in labels), strict=True)
    groups = {row for row in cells if row[0]}
    return len(groups) > len({row[1:] for row in groups})


def _find_keys(table: Table, movable: list[Column]) -> tuple[Sure, list[Column]]:
    """The columns that name the variables. The `movable` labels may be among them."""
    free = [column for column in table.columns if not column.is_note and not column.is_empty]
    for column in (column for column in table.columns if column.means("variable")):
        # Sodium and North America are spelled like a missing value.
        if column.is_empty and all(column.cells) and len(free) == 1 and free[0].means("value"):
            return Sure.CERTAIN, [column]
    texts = [column for column in free if column.kind == "words"]
    valued = [column for column in free if column.means("value")]
    for column in (column for column in free if column.means("variable")):
        numeric = len(free) == 2 and valued and column.repeats
        if numeric or (column in texts and (valued or len(free) == 2)):
            return Sure.CERTAIN, [column]
    if len(texts) == 1 and len(free) == 2 and free[0] in texts and free[1].name.lower() == "value":
        return Sure.CERTAIN, texts
    if table.time is None:
        return Sure.POSSIBLE, texts[:1]
    # Keys tell apart the rows that share a time, and leave one column of values.
    fixed = [column for column in table.labels if column not in movable]
    given, is_dated = [table.time, *fixed], is_date(table.time.cells[0])
    named = [c for c in free + movable if c.means("key") or (c in texts and c.means("variable"))]
    others = [
        c
        for c in texts + movable + free
        if c.repeats
        and (c not in free or c in texts or c.whole_numbers or all(map(str.isdigit, c.distinct)))
    ]
    keys: list[Column] = []
    doubtful = None
    for column in sorted(others, key=lambda column: column not in named):
        # Sensors may each keep their own times.
        leads = not keys and column in named and column in free and (is_dated or column in texts)
        before = fixed if leads else given + keys
        may_be_measured = column in free and column not in texts
        if may_be_measured and not _is_arranged(column, table.time, fixed + keys):
            if not leads or 1.3 * combinations(*given) < len(column):
                continue
            doubtful = column
        if combinations(*before, column) >= 1.3 * combinations(*before):
            keys.append(column)
        if keys and (column not in texts or combinations(*given, *keys) == len(column)):
            break
    values = [c for c in free if keys and c not in texts and _varies(c, keys + fixed)]
    if len(values) != 1:
        return Sure.NO, keys or texts[:1]
    if keys[0] in named:
        return Sure.LIKELY if keys[0] is doubtful else Sure.CERTAIN, keys
    is_value = values[0].name.lower() == "value" or (keys[0] in texts and values[0] in valued)
    likely = is_dated or is_value
    return Sure.LIKELY if likely else Sure.POSSIBLE, keys


def _is_arranged(key: Column, time: Column, labels: list[Column]) -> bool:
    """Unlike counts or a switch, sites come one by one, take turns at a time, or fill a grid."""
    pairs = zip(pairwise(key.cells), pairwise(time.cells), strict=True)
    changes = [earlier == later for (one, other), (earlier, later) in pairs if one != other]
    if len(changes) < combinations(key, *labels) or 3 * sum(changes) >= len(changes):
        return True
    grid = combinations(time, *labels) * combinations(key)
    return combinations(time, key, *labels) == len(key) >= 0.7 * grid


def _varies(column: Column, keys: list[Column]) -> bool:
    """Unlike a site's name or latitude."""
    return combinations(column, *keys) > combinations(*keys)
