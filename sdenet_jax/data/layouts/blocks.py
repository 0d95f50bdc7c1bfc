"""A titled block per channel, with a column per well, as plate readers write them."""

import re
from dataclasses import replace

from sdenet_jax.data.layouts import across, down
from sdenet_jax.data.layouts.header import filled, without_footer
from sdenet_jax.data.layouts.table import Page, Sure, Table
from sdenet_jax.data.names import listing, tidy
from sdenet_jax.data.vocabulary import LABEL, TIME, means
from sdenet_jax.errors import InputError


def _blocks(page: Page) -> dict[str, Page]:
    """By title, if every repeat of the header has a title of its own."""
    sheet, rows = page.sheet, page.sheet.rows
    at = next((j for j, cell in enumerate(page.top) if means(cell, *TIME)), 0)
    headers = [page.header, *(i for i in page.body if rows[i][at : at + 1] == [page.top[at]])]
    starts = []
    for previous, header in zip([-1, *headers], headers, strict=False):
        above = range(header - 1, max(previous, header - 9), -1)
        titles = (i for i in above if 0 < filled(rows[i]) < min(3, filled(page.top)))
        starts.append(next(titles, -1))
    blocks = {}
    for start, header, end in zip(starts, headers, [*starts[1:], len(rows)], strict=True):
        title = re.sub(r"(?i)^(label|channel):\s*", "", tidy(" ".join(rows[start])))
        part = replace(sheet, rows=rows[start + 1 : end], lines=sheet.lines[start + 1 : end])
        blocks[title] = replace(page, sheet=part, header=header - start - 1)
    return blocks if min(starts) >= 0 and len(blocks) == len(headers) else {}


def sureness(page: Page) -> Sure:
    if page.options.get("layout"):
        return Sure.CERTAIN if page.options.get("layout") == "blocks" else Sure.NO
    titles = _blocks(page)
    if len(titles) < 2 or any(means(t.rstrip("0123456789"), *LABEL, "plate") for t in titles):
        return Sure.NO
    # G1 and G2 are as often genes.
    names = [*page.top, *(page.sheet.rows[i][0] for i in page.body[:9])]
    has_wells = any(means(name, "well") and name[0] in "ABab" for name in names)
    return Sure.LIKELY if has_wells or any(means(t, "channel") for t in titles) else Sure.NO


def tables(page: Page) -> list[Table]:
    blocks, found = _blocks(page), []
    if not blocks or "" in blocks:
        raise InputError(f"{page.sheet.source}: --layout blocks needs a title above each header.")
    if not page.options.get("layout"):
        page.warn(
            [page.header],
            f"the blocks {listing(list(blocks))} were taken for variables, and their columns for "
            "experiments. For the other way round, give --layout wide.",
        )
    for title, block in zip(blocks, map(without_footer, blocks.values()), strict=True):
        (table,) = max((down, across), key=lambda layout: layout.sureness(block)).tables(block)
        found.append(of_channel(table, title))
    return found


def of_channel(table: Table, title: str) -> Table:
    wells = [column for column in table.columns if column.means("well")] or table.columns
    return replace(table, pairs={well.name: (title, well.name) for well in wells})
