"""The usual layout: names along the top, and a row per time."""

import re
from collections.abc import Sequence
from itertools import takewhile, zip_longest

import numpy as np

from sdenet_jax.data.columns.column import Column, filled_forward, is_missing, is_number
from sdenet_jax.data.columns.times import is_time_like
from sdenet_jax.data.layouts.header import check_rows, filled, is_words, name_in
from sdenet_jax.data.layouts.table import Page, Sure, Table
from sdenet_jax.data.limits import MAX_VARIABLES, check_variables
from sdenet_jax.data.names import quote
from sdenet_jax.data.vocabulary import INDEX, LABEL, REPLICATE, TIME, means
from sdenet_jax.errors import InputError

# The width and type of each column, as in the US Geological Survey's files, or its number.
_FORMATS = re.compile(r"(\d+[sdn] )*\d+n( \d+[sdn])*|\(1\) \(2\)( \(\d+\))*", re.I)


def sureness(page: Page) -> Sure:
    return Sure.CERTAIN if page.options.get("layout") in ("wide", "long") else Sure.POSSIBLE


def tables(page: Page) -> list[Table]:
    sheet, start = page.sheet, page.header + (page.sheet.header_rows or 1)
    names = [name_in(cell, sheet) for cell in page.top]
    if not sheet.header_rows:
        names[0] = names[0].removeprefix("# ")
        if page.body and all(is_time_like(name) or is_missing(name) for name in names):
            raise InputError(
                f"{sheet.place(page.header)}: there is no header. Add a row of names. If each row "
                "is a variable, give --layout rows and --step, or no --step if this row is times."
            )
        continued = list(takewhile(lambda i: _continues_header(sheet.rows[i]), page.body))
        start = continued[-1] + 1 if 0 < len(continued) < len(page.body) else start
    rows, blocks = _body(page, start)
    check_rows(page, page.header, rows)
    under = list(filter(any, sheet.rows[page.header + 1 : start]))
    units = dict(zip(names, under[0], strict=False)) if under else {}
    names, pairs = _from_levels(page, names, start)
    if len(names) > MAX_VARIABLES and not (page.options.get("top") or page.options.get("ignore")):
        # Typing every column takes long, so the first row says how many there are at least.
        numeric = (n for n, c in zip(names, sheet.rows[rows[0]], strict=False) if is_number(c))
        check_variables(sum(not means(n, *TIME, *LABEL, "counter") for n in numeric), sheet.source)
    grid = list(zip_longest(*(sheet.rows[i] for i in rows), fillvalue=""))
    first_named = next((i for i, name in enumerate(names) if name), 0)
    columns = []
    for position, (name, cells) in enumerate(zip_longest(names, grid)):
        is_index = position < first_named or (position == 0 and name == INDEX)
        column = to_column(page, name or INDEX, cells or [""] * len(rows), rows, is_index)
        if name or is_index:
            columns.append(column)
        elif column.distinct:
            row = next(i for i, cell in enumerate(cells) if cell in column.distinct)
            raise InputError(
                f"{sheet.place(rows[row])}: {quote(cells[row])} is in column {position + 1}, "
                "which has no name. Name the column, or check the row's delimiters."
            )
    return [Table(sheet.source, columns, np.array(blocks), pairs=pairs, units=units)]


def to_column(
    page: Page, name: str, cells: Sequence[str], rows: list[int], is_index: bool = False
) -> Column:
    at = f"column {quote(name)}"
    return Column(name, cells, lambda i: f"{page.sheet.place(rows[i])}, {at}", is_index)


def _continues_header(row: list[str]) -> bool:
    labelled = any(is_time_like(cell, labels=True) for cell in row)
    return bool(_FORMATS.fullmatch(" ".join(filter(None, row)))) or (
        is_words(row) and not labelled and (is_words(row[1:]) or means(row[0], *TIME))
    )


def _from_levels(
    page: Page, names: list[str], end: int
) -> tuple[list[str], dict[str, tuple[str, str]]]:
    """Names from several rows, where one row leaves them alike. Also the table's `pairs`."""
    rows, first = page.sheet.rows, page.header
    while first and is_words(rows[first - 1][1:]):
        first -= 1
    width = max(filled(row) for row in rows[page.header : end + 1])
    if end - first == 1 or (len(set(names) - {""}) >= max(filled(names), width - 1)):
        page.warn(range(page.header + 1, end), "holds no numbers and was skipped as units.")
        return names, {}
    levels = [[name_in(cell, page.sheet) for cell in row] for row in rows[first:end]]
    stacks = list(zip_longest(*levels, fillvalue=""))
    names = [next((n for n in stack if means(n, *TIME, *LABEL[::2])), "") for stack in stacks]
    names[0] = names[0] or next(filter(None, reversed(stacks[0])), "")
    free = [j for j, stack in enumerate(stacks) if j and any(stack) and not names[j]]
    kept: list[list[str]] = []
    for level in map(filled_forward, zip(*(stacks[j] for j in free), strict=True)):
        if len(set(zip(*kept, level, strict=True))) > max(len(set(zip(*kept, strict=True))), 1):
            kept.append(level)
    kept.sort(key=lambda level: all(map(REPLICATE.fullmatch, level)))
    pairs = {}
    for j, stack in zip(free, zip(*kept, strict=True), strict=False):
        names[j] = "/".join(filter(None, stack))
        if len(kept) > 1 and all(map(REPLICATE.fullmatch, kept[-1])):
            pairs[names[j]] = "/".join(stack[:-1]), stack[-1]
    page.warn(range(first, end), "these rows together name the columns.")
    return names, pairs


def _body(page: Page, start: int) -> tuple[list[int], list[int]]:
    """The rows that hold data, and how many dividers precede each."""
    sheet, top, options = page.sheet, page.top, page.options
    # Where position is time, a row of empty cells is a time at which nothing was measured.
    positional = options.get("step") is not None and options.get("split") != "blank-lines"
    rows, blocks, remarks, dividers = [], [], [], 0
    for i in range(start, max(page.body, default=0) + 1):
        row = sheet.rows[i]
        if row == top or not row or not (positional or any(row)):
            dividers += 1
        elif not sheet.header_rows and _is_remark(row, top, positional):
            remarks.append(i)
            dividers += 1
        else:
            rows.append(i)
            blocks.append(dividers)
    end = len(rows) - _summaries([sheet.rows[i] for i in rows])
    page.warn(rows[end:], "skipped as a summary of the rows above.")
    rows, blocks = rows[:end], blocks[:end]
    titled = remarks and top in sheet.rows[start:]
    advice = " If it names what the block below measures, give --layout blocks." * bool(titled)
    page.warn(remarks, f"skipped as a remark.{advice}")
    page.warn(
        [i for i in rows if positional and not sheet.header_rows and not any(sheet.rows[i])],
        "an empty row was taken for a time without measurements. If it separates experiments, "
        "give --split blank-lines.",
    )
    return rows, blocks


def _summaries(rows: list[list[str]]) -> int:
    """How many rows at the end are such as Total and Mean. A variable so named would recur."""
    names = [next(filter(None, row), "") for row in rows]
    tail = list(takewhile(lambda name: means(name, "summary"), names[:0:-1]))
    return len(list(takewhile(lambda name: names.count(name) == 1, tail[:9])))


def _is_remark(row: Sequence[str], names: Sequence[str], positional: bool) -> bool:
    first = row[0]
    if first.startswith("#") and (first[1:2] in " #" or len(row) != len(names)):
        return not is_missing(first) and (len(row) != len(names) or not any(map(is_number, row)))
    lone = filled(row) == 1 and filled(names) > 1 and (not positional or len(row) == 1)
    return lone and not is_missing(first) and not is_time_like(first, labels=True)
