"""Finding the header of a sheet, below any preamble."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from statistics import median_low

from sdenet_jax.data.columns.numerals import SWITCH, is_missing, is_number
from sdenet_jax.data.columns.times import is_time_like, mostly_times
from sdenet_jax.data.grids.sheet import Sheet
from sdenet_jax.data.layouts import mending
from sdenet_jax.data.layouts.sample_names import times_in
from sdenet_jax.data.layouts.table import Page
from sdenet_jax.data.limits import check_cells
from sdenet_jax.data.names import fold, tidy
from sdenet_jax.data.spreadsheet import unescape_name
from sdenet_jax.data.vocabulary import TIME, means, unit_named
from sdenet_jax.errors import InputError
from sdenet_jax.options import Options

_SEARCHED_ROWS = 300
_UNIT = re.compile(r"%|°.*|deg ?[CFT]?|m[VAM]|[µμun]M|[hk]?Pa|[µμunmk]?(m|g|mol)[23²³]?/\w+")


def to_page(sheet: Sheet, options: Options) -> Page:
    sheet = without_empty_margin(sheet)
    header = 0 if sheet.header_rows else _find_header(sheet.rows, options)
    return mending.mended(Page(sheet, header, options))


def filled(row: Sequence[str]) -> int:
    return len(row) - row.count("")


def is_words(row: Sequence[str]) -> bool:
    """Does the row hold names or units, and no data?"""
    words = [cell for cell in row if not is_missing(cell)]
    return bool(words) and not any(w.lower() in SWITCH or is_time_like(w) for w in words)


def name_in(cell: str, sheet: Sheet) -> str:
    """Empty also for what pandas and R put in place of a missing name."""
    name = tidy(cell if sheet.header_rows else unescape_name(cell))
    return "" if re.fullmatch(r"Unnamed: \d+(\.\d+|_level_\d)?|\.\.\.\d+", name) else name


def without_empty_margin(sheet: Sheet) -> Sheet:
    """Drop the empty columns on the left."""
    if not any(map(any, sheet.rows)):
        raise InputError(f"{sheet.source} is empty.")
    check_cells(len(sheet.rows), max(map(len, sheet.rows)), sheet.source)
    margin = min(next(i for i, cell in enumerate(row) if cell) for row in sheet.rows if any(row))
    return replace(sheet, rows=[row[margin:] for row in sheet.rows]) if margin else sheet


def _find_header(rows: list[list[str]], options: Options) -> int:
    """The row that names the time or, failing that, the likeliest that is as wide as the table."""
    used = [i for i, row in enumerate(rows) if any(row)]
    used = [i for i in used if not rows[i][0].lower().startswith(("!series_", "!sample_"))] or used
    width = median_low(filled(rows[i]) for i in used[len(used) // 2 :])
    wide = [i for i in used if filled(rows[i]) >= max(width - 1, 2) or _has_corner(rows[i], width)]
    wide = wide[:_SEARCHED_ROWS]
    if not wide:
        return next((i for i in used if not rows[i][0].startswith("#")), used[0])
    # A pair such as "Date, 2024-01-31" describes the file.
    tabular = [i for i in wide if not _is_key_and_value(rows[i])] or wide
    data = _first_data(rows, tabular)
    above = [i for i in tabular if i <= data]
    for i in (i for i in above if means(rows[i][0], "gene") and len(times_in(rows[i][1:])) > 2):
        if not means(rows[data][0], "time"):
            return i  # Whatever the genes below are called.
    chosen = fold(str(options.get("time_column") or ""))
    for candidates, names_time in (
        (tabular if chosen else [], lambda cell: fold(tidy(cell)) == chosen),
        (tabular, lambda cell: means(cell, "time")),
        (above, lambda cell: means(cell, *TIME)),
    ):
        named = [i for i in candidates if any(names_time(c) for c in rows[i] if _is_word(c))]
        if named:
            # Of several, the fullest above the data: a title may mention the time too.
            best = max(named, key=lambda i: (filled(rows[i]) * (i <= data), -i))
            return best - 1 if best and _are_units(rows[best], rows[best - 1]) else best
    uncommented = [i for i in above if not rows[i][0].startswith("#")]
    if len(uncommented) > 1 or (uncommented and _is_name_then_times(rows[uncommented[0]])):
        above = uncommented
    for i in reversed(above):
        cornerless = not rows[i][0] and not rows[above[0]][0]
        if _is_name_then_times(rows[i]) and (cornerless or means(rows[i][0], "variable", "gene")):
            return i

    def likelihood(i: int) -> tuple[bool, ...]:
        spans = filled(rows[data]) - 1 <= filled(rows[i]) <= len(rows[data])
        mixed = any(map(is_number, rows[i])) and not _is_name_then_times(rows[i])
        adjoins = i < data and all(map(any, rows[i:data]))
        return spans, i < data and not mixed, len(rows[i]) >= filled(rows[data]), adjoins

    return max(above, key=likelihood)


def _are_units(row: list[str], above: list[str]) -> bool:
    """A unit such as `min` passes for the time's name, but the other units give its row away."""
    has_names = is_words(above) and len(set(above) - {""}) == filled(row)
    return has_names and any(map(unit_named, row)) and any(map(_UNIT.fullmatch, row))


def _first_data(rows: list[list[str]], tabular: list[int]) -> int:
    """The first row of numbers with no word where most have a number, as a preamble would."""
    numeric = {
        i: frozenset(j for j, cell in enumerate(rows[i][:20]) if is_time_like(cell))
        for i in tabular
        if any(map(is_number, rows[i][:100]))
    }
    counts = Counter(numeric.values())
    usual = max(counts, key=lambda places: counts[places] * len(places), default=frozenset())
    others = {i: [c for j, c in enumerate(rows[i]) if j in usual - numeric[i]] for i in numeric}
    return next((i for i in numeric if all(map(is_missing, others[i]))), tabular[-1])


def _has_corner(row: Sequence[str], width: int) -> bool:
    return len(row) == width == 2 and not row[0]


def _is_word(cell: str) -> bool:
    return bool(cell) and cell[0] not in "-.0123456789"


def _is_key_and_value(row: Sequence[str]) -> bool:
    cells = [cell for cell in row if cell]
    return len(cells) == 2 and not is_time_like(cells[0]) and is_time_like(cells[1])


def _is_name_then_times(row: Sequence[str]) -> bool:
    return len(row) > 2 and not is_time_like(row[0]) and mostly_times(row[1:], labels=True)


def check_rows(page: Page, start: int, rows: list[int]) -> None:
    """Point out numbers above the table's start, and rows that end before its header does."""
    sheet = page.sheet
    if not rows:
        raise InputError(f"{sheet.place(page.header)}: there are no data under this header.")
    if any(is_number(cell) for row in sheet.rows[:start] for cell in row):
        page.warn([start], "the table starts here; what is above was skipped.")
    width = max((i + 1 for i, cell in enumerate(page.top) if name_in(cell, sheet)), default=0)
    short = [i for i in rows if len(sheet.rows[i]) < width and any(sheet.rows[i])]
    if short and sheet.delimiter == " ":
        raise InputError(
            f"{sheet.place(short[0])} has {len(sheet.rows[short[0]])} cells, but the header has "
            f"{width}. Write NA for missing values, and quote names that hold spaces."
        )
    page.warn(short, "fewer cells than the header has. The last ones were taken as missing.")
