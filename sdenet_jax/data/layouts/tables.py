"""A sheet to named columns, whether its variables run down or across."""

from collections.abc import Sequence
from itertools import accumulate, zip_longest

from sdenet_jax.data import vocabulary
from sdenet_jax.data.columns.numerals import is_missing, is_number
from sdenet_jax.data.columns.times import is_time_like
from sdenet_jax.data.grids.sheet import Column, Sheet, Table
from sdenet_jax.data.layouts.header import (
    filled,
    find_header,
    has_variables_in_rows,
    is_unnamed,
    mostly_times,
    with_corner,
    without_empty_margin,
)
from sdenet_jax.data.limits import check_variables
from sdenet_jax.data.names import quote, tidy
from sdenet_jax.data.options import Options
from sdenet_jax.data.spreadsheet import unescape_name
from sdenet_jax.errors import InputError


def to_table(sheet: Sheet, options: Options, warnings: list[str]) -> Table:
    sheet = without_empty_margin(sheet)
    header = find_header(sheet, options)
    sheet = with_corner(sheet, header, warnings)
    if not any(map(any, sheet.rows[header + 1 :])) and options.layout != "rows":
        raise _no_data(sheet, header)
    if has_variables_in_rows(sheet, header, options):
        return _from_rows(sheet, header, options, warnings)
    return _from_columns(sheet, header, options, warnings)


def _no_data(sheet: Sheet, header: int) -> InputError:
    return InputError(f"{sheet.place(header)}: there are no data under this header.")


def _name(cell: str, sheet: Sheet) -> str:
    name = tidy(cell if sheet.is_frame else unescape_name(cell))
    return "" if is_unnamed(name) else name


def _note_preamble(sheet: Sheet, start: int, warnings: list[str]) -> None:
    if any(is_number(cell) for row in sheet.rows[:start] for cell in row):
        warnings.append(f"{sheet.place(start)}: the table starts here; what is above was skipped.")


def _from_columns(sheet: Sheet, header: int, options: Options, warnings: list[str]) -> Table:
    names = [_name(cell, sheet) for cell in sheet.rows[header]]
    if not sheet.is_frame:
        names[0] = names[0].removeprefix("# ")
        if all(is_time_like(name) or is_missing(name) for name in names):
            raise InputError(f"{sheet.place(header)}: there is no header. Add a row of names.")
    _note_preamble(sheet, header, warnings)
    start, unit = _skip_units(sheet, header, warnings)
    rows, blocks = _body(sheet, header, start, options, warnings)
    columns = _columns(sheet, names, rows, warnings)
    return Table(sheet.source, columns, blocks, sheet.delimiter, unit)


def _skip_units(sheet: Sheet, header: int, warnings: list[str]) -> tuple[int, str]:
    """The first row of data, and the unit of time if a row of units lies before it."""
    row = sheet.rows[header + 1]
    words = [cell for cell in row if not is_missing(cell)]
    if sheet.is_frame or len(words) < 2 or any(is_time_like(w, labels=True) for w in words):
        return header + 1, ""
    warnings.append(f"{sheet.place(header + 1)} holds no numbers and was skipped as units.")
    pairs = zip(sheet.rows[header], row, strict=False)
    units = [vocabulary.unit_named(unit) for name, unit in pairs if vocabulary.may_be_time(name)]
    return header + 2, units[0] if units else ""


def _body(
    sheet: Sheet, header: int, start: int, options: Options, warnings: list[str]
) -> tuple[list[int], list[int]]:
    """The rows that hold data, and how many dividers precede each."""
    names = sheet.rows[header]
    used = [i for i in range(start, len(sheet.rows)) if any(sheet.rows[i])]
    if not used:
        raise _no_data(sheet, header)
    # Where position is time, a row of empty cells is a time at which nothing was measured.
    positional = options.step is not None and options.split != "blank-lines"
    rows, blocks, remarks, empty, dividers = [], [], [], [], 0
    for i in range(start, used[-1] + 1):
        row = sheet.rows[i]
        if row == names or not row or not (positional or any(row)):
            dividers += 1
        elif not sheet.is_frame and _is_remark(row, names, positional):
            remarks.append(i)
            dividers += 1
        else:
            rows.append(i)
            blocks.append(dividers)
            empty += [] if any(row) or sheet.is_frame else [i]
    if remarks:
        warnings.append(f"{sheet.place(remarks[0])}{_more(remarks)}: skipped as a remark.")
    if empty:
        warnings.append(
            f"{sheet.place(empty[0])}{_more(empty)}: an empty row was taken for a time without "
            "measurements. If it separates experiments, give --split blank-lines."
        )
    if not rows:
        raise _no_data(sheet, header)
    return rows, blocks


def _more(rows: Sequence[int]) -> str:
    return f" and {len(rows) - 1} more" if len(rows) > 1 else ""


def _is_remark(row: Sequence[str], names: Sequence[str], positional: bool) -> bool:
    first = row[0]
    if is_missing(first):
        return False
    if first.startswith("#") and (first[1:2] in " #" or len(row) != len(names)):
        return len(row) != len(names) or not any(map(is_number, row))
    lone = filled(row) == 1 and filled(names) > 1 and not is_time_like(first, labels=True)
    return lone and (not positional or len(row) == 1)


def _columns(sheet: Sheet, names: list[str], rows: list[int], warnings: list[str]) -> list[Column]:
    _check_lengths(sheet, names, rows, warnings)
    first_named = next((i for i, name in enumerate(names) if name), 0)
    grid = zip_longest(*(sheet.rows[i] for i in rows), fillvalue="")
    columns = []
    for position, (name, cells) in enumerate(zip_longest(names, grid)):
        cells = cells or [""] * len(rows)
        is_index = position < first_named or (position == 0 and name == vocabulary.INDEX)
        if name or is_index:
            name = name or vocabulary.INDEX
            at = f"column {quote(name)}"
            columns.append(
                Column(name, cells, lambda i, at=at: f"{sheet.place(rows[i])}, {at}", is_index)
            )
            continue
        for row, cell in zip(rows, cells, strict=True):
            if not is_missing(cell):
                raise InputError(
                    f"{sheet.place(row)}: {quote(cell)} is in column {position + 1}, which has no "
                    "name. Name the column, or check the row's delimiters."
                )
    return columns


def _check_lengths(sheet: Sheet, names: list[str], rows: list[int], warnings: list[str]) -> None:
    width = max((i + 1 for i, name in enumerate(names) if name), default=0)
    short = [i for i in rows if len(sheet.rows[i]) < width and any(sheet.rows[i])]
    if short and sheet.delimiter == " ":
        raise InputError(
            f"{sheet.place(short[0])} has {len(sheet.rows[short[0]])} cells, but the header has "
            f"{width}. Write NA for missing values, and quote names that hold spaces."
        )
    if short:
        warnings.append(
            f"{sheet.place(short[0])}{_more(short)}: fewer cells than the header has. "
            "The last ones were taken as missing."
        )


def _from_rows(sheet: Sheet, header: int, options: Options, warnings: list[str]) -> Table:
    top = sheet.rows[header]
    leading = 1
    if options.step is None:
        timed = (i for i, cell in enumerate(top) if i and is_time_like(cell, labels=True))
        leading = next(timed, 0)
        if not leading:
            raise InputError(
                f"{sheet.place(header)}: with variables in rows, this row must hold the times. "
                "Add them, or give --step."
            )
    if any(top[1:leading]):
        return _melt(sheet, header, leading, warnings)
    return _transpose(sheet, header, leading, options, warnings)


def _transpose(
    sheet: Sheet, header: int, leading: int, options: Options, warnings: list[str]
) -> Table:
    start = header
    while start and _belongs_above_times(sheet.rows[start - 1], sheet.rows[header]):
        start -= 1
    _note_preamble(sheet, start, warnings)
    rows = [i for i in range(start, len(sheet.rows)) if any(sheet.rows[i][leading:]) or i > header]
    rows = [i for i in rows if any(sheet.rows[i])]
    if not rows or rows == [header]:
        raise _no_data(sheet, header)
    check_variables(len(rows) - 1, sheet.source)
    _check_lengths(sheet, sheet.rows[header], rows, warnings)
    grid = list(zip_longest(*(sheet.rows[i] for i in rows), fillvalue=""))
    used = [j for j in range(leading, len(grid)) if any(grid[j])]
    if not used:
        raise _no_data(sheet, header)
    blocks = list(accumulate(int(not any(cells)) for cells in grid))
    columns = []
    for position, row in enumerate(rows):
        name = _name(grid[0][position], sheet)
        if row == header:
            if options.step is not None:
                continue
            name = name if vocabulary.may_be_time(name) or options.time_column else "time"
        if not name:
            raise InputError(f"{sheet.place(row)}: the row has no name. Name it or remove it.")
        at = f"{sheet.place(row)} ({quote(name)}), column"
        cells = [grid[j][position] for j in used]
        columns.append(Column(name, cells, lambda i, at=at: f"{at} {used[i] + 1}"))
    return Table(sheet.source, columns, [blocks[j] for j in used], sheet.delimiter)


def _belongs_above_times(row: Sequence[str], times: Sequence[str]) -> bool:
    if filled(row) < 2 or not row[0]:
        return False
    tests = (vocabulary.is_experiment, vocabulary.is_recording, vocabulary.is_condition)
    labels = any(test(row[0]) for test in tests) and filled(row) > 2
    return labels or (len(row) == len(times) and filled(row) > 2 and mostly_times(row[1:]))


def _melt(sheet: Sheet, header: int, leading: int, warnings: list[str]) -> Table:
    """Rows that have several labels, such as an experiment and a gene, as a long table."""
    _note_preamble(sheet, header, warnings)
    top = sheet.rows[header]
    rows = [i for i in range(header + 1, len(sheet.rows)) if any(sheet.rows[i])]
    names = [_name(cell, sheet) for cell in top]
    if not rows:
        raise _no_data(sheet, header)
    columns = _columns(sheet, names, rows, warnings)
    times = [cell for cell, name in zip(top[leading:], names[leading:], strict=True) if name]
    labels, timed = columns[: -len(times)], columns[-len(times) :]
    count = len(timed)
    source_rows = [row for row in range(len(rows)) for _ in timed]
    values = [column.cells[row] for row in range(len(rows)) for column in timed]
    melted = [
        *(column.take(source_rows) for column in labels),
        Column("time", times * len(rows), lambda _: sheet.place(header)),
        Column("value", values, lambda i: timed[i % count].place(i // count)),
    ]
    return Table(sheet.source, melted, [0] * len(values), sheet.delimiter)
