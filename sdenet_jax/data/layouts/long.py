"""A row per value, with a column that says which variable, series or site it belongs to."""

from sdenet_jax.data.columns.column import Column
from sdenet_jax.data.columns.dates import is_date
from sdenet_jax.data.layouts.table import Sure, Table, combinations


def recognise(table: Table, movable: list[Column], is_told: bool) -> tuple[Sure, list[Column]]:
    """The columns that name the variables. The `movable` labels may be among them."""
    free = [c for c in table.columns if c.distinct and not c.means("note", "flag")]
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
    given = [table.time, *(column for column in table.labels if column not in movable)]
    keys: list[Column] = []
    candidates = [c for c in free if c.repeats and (c in texts or c.whole_numbers)] + movable
    for column in sorted(
        candidates, key=lambda c: (not c.means("key", "variable"), c not in texts)
    ):
        is_named = not keys and column.means("key", "variable") and combinations(column) > 1
        if is_named or combinations(*given, *keys, column) >= 1.3 * combinations(*given, *keys):
            keys.append(column)
        if keys and (column not in texts or combinations(*given, *keys) == len(column)):
            break
    values = [c for c in free if keys and c not in texts and varies(c, keys)]
    if len(values) != 1:
        return Sure.NO, keys or texts[:1]
    if is_told or keys[0].means("key", "variable"):
        return Sure.CERTAIN, keys
    likely = is_date(table.time.cells[0]) or (keys[0] in texts and values[0] in valued)
    return Sure.LIKELY if likely else Sure.POSSIBLE, keys


def varies(column: Column, keys: list[Column]) -> bool:
    """Unlike a site's name or latitude."""
    return combinations(column, *keys) > combinations(*keys)
