"""Finding the header of a sheet, and which way its table runs."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from statistics import median_low

from sdenet_jax.data import vocabulary
from sdenet_jax.data.columns.numerals import is_missing, is_number
from sdenet_jax.data.columns.times import is_time_like
from sdenet_jax.data.grids.sheet import Sheet
from sdenet_jax.data.limits import check_cells
from sdenet_jax.data.names import fold, tidy
from sdenet_jax.data.options import Options
from sdenet_jax.errors import InputError

_SEARCHED_ROWS = 200


def filled(row: Sequence[str]) -> int:
    return len(row) - row.count("")


def without_empty_margin(sheet: Sheet) -> Sheet:
    """Drop the empty columns on the left."""
    if not any(map(any, sheet.rows)):
        raise InputError(f"{sheet.source} is empty.")
    check_cells(len(sheet.rows), max(map(len, sheet.rows)), sheet.source)
    margin = min(next(i for i, cell in enumerate(row) if cell) for row in sheet.rows if any(row))
    return replace(sheet, rows=[row[margin:] for row in sheet.rows]) if margin else sheet


def find_header(sheet: Sheet, options: Options) -> int:
    """The row that names the time or, failing that, the first that is as wide as the table."""
    if sheet.is_frame:
        return 0
    used = [i for i, row in enumerate(sheet.rows) if any(row)]
    width = median_low(filled(sheet.rows[i]) for i in used[len(used) // 2 :])
    wide = [i for i in used[:_SEARCHED_ROWS] if filled(sheet.rows[i]) >= max(width - 1, 2)]
    if not wide:
        return next((i for i in used if not sheet.rows[i][0].startswith("#")), used[0])
    # A pair such as "Date, 2024-01-31" describes the file.
    tabular = [i for i in wide if not _is_key_and_value(sheet.rows[i])] or wide
    numeric = next((i for i in tabular if any(map(is_number, sheet.rows[i]))), tabular[-1])
    above_data = [i for i in tabular if i <= numeric]
    for candidates, names_time in (
        (tabular, lambda cell: _is_chosen_time(cell, options)),
        (tabular, vocabulary.is_time),
        (above_data, vocabulary.may_be_time),
    ):
        named = [i for i in candidates if _any_word(sheet.rows[i], names_time)]
        if named:
            # Of several, the fullest above the data: a title may mention the time too.
            return max(named, key=lambda i: _header_rank(sheet, i, i <= numeric))
    uncommented = [i for i in above_data if not sheet.rows[i][0].startswith("#")]
    if len(uncommented) > 1 or (uncommented and _is_text_then_times(sheet.rows[uncommented[0]])):
        above_data = uncommented
    if _is_text_then_times(sheet.rows[numeric]) and vocabulary.is_variable(sheet.rows[numeric][0]):
        return numeric
    return max(above_data, key=lambda i: (_spans(sheet.rows[i], sheet.rows[numeric]), -i))


def _any_word(row: Sequence[str], test: Callable[[str], bool]) -> bool:
    return any(test(cell) for cell in row if cell and cell[0] not in "-.0123456789")


def _header_rank(sheet: Sheet, row: int, above_data: bool) -> tuple[bool, int, int]:
    return above_data, filled(sheet.rows[row]) if above_data else 0, -row


def _spans(row: Sequence[str], data: Sequence[str]) -> bool:
    return filled(data) - 1 <= filled(row) <= len(data)


def _is_chosen_time(cell: str, options: Options) -> bool:
    return options.time_column is not None and fold(tidy(cell)) == fold(str(options.time_column))


def _is_key_and_value(row: Sequence[str]) -> bool:
    cells = [cell for cell in row if cell]
    return len(cells) == 2 and not is_time_like(cells[0]) and is_time_like(cells[1])


def _is_text_then_times(row: Sequence[str]) -> bool:
    return len(row) > 2 and not is_time_like(row[0]) and mostly_times(row[1:], labels=True)


def mostly_times(cells: Sequence[str], *, labels: bool = False) -> bool:
    sample = [cell for cell in cells[:_SEARCHED_ROWS] if not is_missing(cell)]
    return 2 * sum(is_time_like(cell, labels=labels) for cell in sample) > len(sample)


def with_corner(sheet: Sheet, header: int, warnings: list[str]) -> Sheet:
    """Mend a header that lacks a cell above the row names, as R writes it."""
    names = sheet.rows[header]
    body = [row for row in sheet.rows[header + 1 :] if any(row)]
    if not body or any(len(row) != len(names) + 1 for row in body) or not any(r[-1] for r in body):
        return sheet
    labels = [row[0] for row in body]
    counted = sheet.delimiter in " \t" and labels == [str(i + 1) for i in range(len(body))]
    if not counted and (len(set(labels)) < len(labels) or any(map(is_time_like, labels))):
        return sheet
    warnings.append(
        f"{sheet.place(header)}: the header is one cell short, so the first column was taken "
        "for row names."
    )
    return replace(sheet, rows=[*sheet.rows[:header], ["", *names], *sheet.rows[header + 1 :]])


def has_variables_in_rows(sheet: Sheet, header: int, options: Options) -> bool:
    if options.layout:
        return options.layout == "rows"
    corner, *rest = sheet.rows[header]
    named = vocabulary.is_variable(corner) or vocabulary.may_be_time(corner)
    if options.step is not None or len(rest) < 2 or not mostly_times(rest, labels=named):
        return False
    if any(map(vocabulary.may_be_time, rest)):
        return False
    first_column = [row[0] for row in sheet.rows[header + 1 :] if any(row)]
    if vocabulary.is_variable(corner):
        return True
    if vocabulary.is_experiment(corner) and not vocabulary.is_variable(rest[0]):
        return False
    # With t1, t2 both down the side and along the top, the usual way round wins.
    labelled = vocabulary.may_be_time(corner) and not mostly_times(rest)
    return bool(first_column) and not mostly_times(first_column, labels=labelled)


def is_unnamed(name: str) -> bool:
    """Also true of what pandas and R put in place of a missing name."""
    return bool(re.fullmatch(r"|Unnamed: \d+(\.\d+)?|\.\.\.\d+", name))
