"""A sheet's header and body, without preamble or footer, and with what the header lacks."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise, takewhile
from statistics import median_low

from sdenet_jax.data.columns.column import SWITCH, is_missing, is_number, to_number
from sdenet_jax.data.columns.times import YEAR, is_time_like, mostly_times
from sdenet_jax.data.grids.sheet import Sheet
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
_LONG_HEADER = "time", "value", "variable", "quality"


def to_page(sheet: Sheet, options: Options) -> Page:
    sheet = without_empty_margin(sheet)
    header = 0 if sheet.header_rows else _find_header(sheet.rows, options)
    page = _with_long_header(_with_month_header(Page(sheet, header, options)))
    return _with_names_first(_with_corner(without_footer(page)))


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


def _is_text(cell: str) -> bool:
    return not is_missing(cell) and not is_time_like(cell, labels=True)


def _width(row: list[str]) -> int:
    return max((j + 1 for j, cell in enumerate(row) if cell), default=0)


def _with_rows(page: Page, rows: list[list[str]]) -> Page:
    return replace(page, sheet=replace(page.sheet, rows=rows))


def _with_long_header(page: Page) -> Page:
    """Name the columns of rows that each hold a name, a time and a value, in any order."""
    sheet = page.sheet
    width = max(_width(sheet.rows[i]) for i in [page.header, *page.body[-9:]])
    start = next(i for i, row in enumerate(sheet.rows) if _width(row) >= width)
    top, body = sheet.rows[start][:width], [row for row in sheet.rows[start:] if len(row) >= width]
    texts = [j for j, cell in enumerate(top[:5]) if not is_missing(cell) and not is_time_like(cell)]
    if sheet.header_rows or width - len(texts) != 2 or len(texts) not in (1, 2):
        return page
    if sum(row[texts[0]] == top[texts[0]] and row != body[0] for row in body) < 2:
        return page
    first, second = (j for j in range(width) if j not in texts)
    # Of two numbers, the time is the one that the variables share.
    time = min(first, second, key=lambda j: (is_number(top[j] or "0"), len({r[j] for r in body})))
    names = dict(zip([time, first + second - time, *texts], _LONG_HEADER, strict=False))
    page.warn([start], f"there is no header, so column {time + 1} was taken for the time.")
    return _under(page, [names[j] for j in range(len(top))], start, len(sheet.rows))


def _with_month_header(page: Page) -> Page:
    """Name the columns of rows that each hold a later year, twelve months and maybe their mean."""
    rows = page.sheet.rows
    start = next((i for i, row in enumerate(rows[:300]) if _width(row) > 12), page.header)
    width = _width(rows[start])
    is_told = page.options.get("layout") or page.options.get("step") or page.sheet.header_rows
    is_headed = any(means(cell, *TIME) for cell in page.top) and _width(page.top) > 2
    if is_told or is_headed or width not in (13, 14):
        return page
    years = [row[0] for row in takewhile(lambda row: row and YEAR.fullmatch(row[0]), rows[start:])]
    end = start + len(years)
    goes_on = any(_width(row) > 12 and is_number(row[0]) for row in rows[end:])
    if goes_on or len(years) < 2 or years != sorted(set(years)):
        return page
    page.warn([i for i in page.body if i >= end], "skipped, as the years have ended.")
    unfinished = rows[end - 1] + [""] * (width - len(rows[end - 1]))
    page = _with_rows(page, [*rows[: end - 1], unfinished])
    return _under(page, ["year", *map(str, range(1, 13)), "annual"][:width], start, end)


def _under(page: Page, header: list[str], start: int, end: int) -> Page:
    rows, lines = page.sheet.rows, page.sheet.lines
    sheet = replace(page.sheet, rows=[header, *rows[start:end]])
    return replace(page, sheet=replace(sheet, lines=[lines[start], *lines[start:end]]), header=0)


def without_footer(page: Page) -> Page:
    """Drop the settings under a table: each has a name of its own, and few numbers."""
    rows = page.sheet.rows
    usual = max((sum(map(is_time_like, rows[i][:9])) for i in page.body[:5]), default=0)

    def is_setting(i: int) -> bool:
        cells = list(filter(None, rows[i]))
        return _is_text(cells[0]) and sum(not _is_text(c) for c in cells[:9]) < min(usual, 3)

    tail = list(takewhile(is_setting, page.body[:0:-1]))[::-1]
    start = next((i for i in tail if not any(rows[i - 1]) or rows[i][0].endswith(":")), None)
    names = [next(filter(None, rows[i])) for i in tail if i >= (start or 0)]
    is_footer = 2 * len(set(names)) > len(names) and any(name[0] != "#" for name in names)
    if start is None or page.sheet.header_rows or not is_footer:
        return page
    page.warn([start], "the table has ended, so the rest was skipped as remarks.")
    return _with_rows(page, rows[:start])


def _with_corner(page: Page) -> Page:
    """Mend a header that lacks a cell above the row names, as R writes it."""
    rows, top = page.sheet.rows, page.top
    width, is_short = _width(top), all(len(rows[i]) == len(top) + 1 for i in page.body)
    if not all(len(rows[i]) > width for i in page.body) or not page.body:
        return page
    labels = [rows[i][0] for i in page.body]
    counted = page.sheet.delimiter in " \t" and labels == [str(i + 1) for i in range(len(labels))]
    time = next((j for j, cell in enumerate(top) if means(cell, *TIME)), None)
    # The spare cell may also come from a decimal comma, or lack its name at the other end.
    is_sound = width > 2 or page.sheet.delimiter != "," or any("." in r[-1] for r in rows if r)
    shifted = time is not None and is_sound and _are_times([rows[i][time + 1] for i in page.body])
    numbered = all(map(str.isdigit, labels))
    numbered = numbered and (shifted or (time is None and not page.options.get("step")))
    named = (numbered or not any(map(is_time_like, labels))) and len(set(labels)) == len(labels)
    fits = (counted or named) and (is_short or (shifted and numbered))
    if not fits or max(_width(rows[i]) for i in page.body) != width + 1:
        return page
    page.warn([page.header], "the header is one cell short, so the first column holds row names.")
    return _with_rows(page, [*rows[: page.header], ["", *top[:width]], *rows[page.header + 1 :]])


def _are_times(cells: list[str]) -> bool:
    """Dates, or numbers that rise unless they start again."""
    numbers = [to_number(cell.replace(",", "."), ".") or 0.0 for cell in cells]
    starts = {later for earlier, later in pairwise(numbers) if later < earlier}
    return len(set(cells)) > 3 and all(map(is_time_like, cells)) and starts <= {numbers[0]}


def _with_names_first(page: Page) -> Page:
    """Move the names of the rows, if they follow the times."""
    rows, top = page.sheet.rows, page.top
    first = rows[page.body[0]] if page.body else []
    end = len(first) - len(list(takewhile(lambda c: not is_number(c), reversed(first))))
    end = next((j for j in range(end, len(first)) if _is_text(first[j])), 0)
    if not 2 < end < len(top) or _is_text(first[0]) or any(means(c, *TIME) for c in top):
        return page
    names = {"".join(rows[i][end:]) for i in page.body}
    if len(times_in(top[:end])) < end or len(names) < len(page.body) or page.options.get("step"):
        return page
    return _with_rows(page, [row[end:] + row[:end] for row in rows])
