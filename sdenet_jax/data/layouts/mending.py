"""Pages that lack a header or a cell of it, end in settings, or have their names last."""

from dataclasses import replace
from itertools import pairwise, takewhile

from sdenet_jax.data.columns.dates import YEAR
from sdenet_jax.data.columns.numerals import is_missing, is_number, to_number
from sdenet_jax.data.columns.times import is_time_like
from sdenet_jax.data.layouts.sample_names import times_in
from sdenet_jax.data.layouts.table import Page
from sdenet_jax.data.vocabulary import TIME, means

_LONG_HEADER = "time", "value", "variable", "quality"


def mended(page: Page) -> Page:
    page = _with_long_header(_with_month_header(page))
    return _with_names_first(_with_corner(without_footer(page)))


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
