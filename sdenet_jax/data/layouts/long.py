"""A row per value, with a column that says which variable, series or site it belongs to."""

from itertools import pairwise

from sdenet_jax.data.columns.column import Column
from sdenet_jax.data.columns.dates import is_date
from sdenet_jax.data.layouts.table import Sure, Table, combinations


def recognise(table: Table, movable: list[Column]) -> tuple[Sure, list[Column]]:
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
    values = [c for c in free if keys and c not in texts and varies(c, keys + fixed)]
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


def varies(column: Column, keys: list[Column]) -> bool:
    """Unlike a site's name or latitude."""
    return combinations(column, *keys) > combinations(*keys)
