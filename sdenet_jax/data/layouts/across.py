"""Variables in rows, with a column per time or per sample, as in a table of genes."""

import re
from collections import Counter
from dataclasses import replace
from itertools import dropwhile, zip_longest

import numpy as np

from sdenet_jax.data.columns.column import Column, filled_forward, is_missing, is_number, to_number
from sdenet_jax.data.columns.times import mostly_times
from sdenet_jax.data.layouts import samples
from sdenet_jax.data.layouts.down import to_column
from sdenet_jax.data.layouts.header import check_rows, filled, is_words, name_in
from sdenet_jax.data.layouts.sample_names import times_in
from sdenet_jax.data.layouts.samples import described
from sdenet_jax.data.layouts.table import Page, Sure, Table, combinations, quantity_in, undivided
from sdenet_jax.data.limits import check_variables
from sdenet_jax.data.names import listing, matching, quote
from sdenet_jax.data.vocabulary import LABEL, TIME, means
from sdenet_jax.errors import InputError

# Among this many genes some are called T, Run or Hr, and a few share a name.
_MANY_ROWS = 200
# The last two are how HTSeq and STAR report the reads that belong to no gene.
_SUMMARY = re.compile(r"(grand )?totals?|sum|__\w+|N_(unmapped|multi\w+|noFeature|ambiguous)", re.I)


def sureness(page: Page) -> Sure:
    if page.options.get("layout") == "rows":
        return Sure.CERTAIN
    (corner, *rest), side = page.top, [page.sheet.rows[i][0] for i in page.body]
    if sheet := samples.given_sheet(page.options):
        in_header = samples.match(rest, sheet)[0] >= samples.match(side, sheet)[0]
        return Sure.LIKELY if in_header else Sure.NO
    if len(rest) < 2 or not side or any(means(cell, *TIME) for cell in rest):
        return Sure.NO
    differ = 4 * len(set(side)) > 3 * len(side)
    named = differ and (not mostly_times(side) or _are_identifiers(side, page.top))
    if means(corner, "gene") and named and not page.options.get("time_column"):
        return Sure.LIKELY
    if page.options.get("step") or (means(corner, "experiment") and not means(rest[0], "variable")):
        return Sure.NO
    if mostly_times(rest, labels=means(corner, "variable", "gene", *TIME)):
        # With t1, t2 both down the side and along the top, the usual way round wins.
        timed_side = mostly_times(side, labels=means(corner, *TIME) and not mostly_times(rest))
        is_named = means(corner, "variable", "gene")
        likely = is_named or not timed_side or _are_identifiers(side, page.top)
        return Sure.LIKELY if likely else Sure.NO
    timed = any(means(c, *TIME, "loose time") and not re.search(r"\d", c) for c in page.top)
    is_panel = means(corner, "person") or matching(page.options.get("experiment_column"), [corner])
    if timed or is_panel or page.options.get("time_column") or not (named or means(corner, "gene")):
        return Sure.NO
    return Sure.LIKELY if len(times_in(rest)) >= max(3, len(rest) // 4) else Sure.NO


def _are_identifiers(side: list[str], top: list[str]) -> bool:
    """Do the whole numbers down the side look like genes' numbers, and not like times?"""
    are_whole = all(re.fullmatch(r"[1-9]\d{0,8}", cell) for cell in side)
    if means(top[0], *TIME, "loose time") or not are_whole:
        return False
    steps, times = np.diff(list(map(int, side))), [to_number(cell, ".") for cell in top[1:]]
    if len(set(side)) < len(side) or times == list(range(len(times))):
        return False
    shuffled = (steps < 0).any() and (steps > 0).any() and np.abs(steps).max() > len(side)
    named = [sample.time for sample in times_in(top[1:]).values()]
    replicated = len(named) == len(times) >= 2 * len(set(named)) >= 6
    uneven = None in times and len(set(steps)) > 1 and (replicated or max(map(len, side)) > 3)
    have_units = all(re.fullmatch(r"[\d.]+ ?[a-z]+", cell, re.I) for cell in top[1:])
    return bool(shuffled or uneven or have_units)


def tables(page: Page) -> list[Table]:
    sheet, options = page.sheet, page.options
    start = page.header
    while start and _belongs_above(sheet.rows[start - 1], page.top):
        start -= 1
    has_header = _has_header(page)
    rows = [*range(start, page.header + (not has_header)), *page.body]
    rows = [i for i in rows if filled(sheet.rows[i]) > 1 or not sheet.rows[i][0].startswith("#")]
    check_variables(len(rows), sheet.source, to_choose_from=True)
    grid = list(zip_longest(page.top, *(sheet.rows[i] for i in rows), fillvalue=""))
    heads = [name_in(cells[0], sheet) if has_header else "" for cells in grid]
    down = [to_column(page, h, cells[1:], rows) for h, cells in zip(heads, grid, strict=True)]
    ignored = matching(options.get("ignore"), heads)
    free = [j for j, cells in enumerate(grid) if any(cells) and heads[j] not in ignored]

    def along(row: int, name: str, places: list[int]) -> Column:
        cells, at = sheet.rows[row], f"{sheet.place(row)} ({quote(name)}), column"
        content = [cells[j] if j < len(cells) else "" for j in places]
        return Column(name, content, lambda i: f"{at} {places[i] + 1}")

    # Words in a row without a name tell the samples apart.
    bands = [i for i in rows[:5] if not sheet.rows[i][0] and is_words(sheet.rows[i])]
    places = [j for j in free if j or not (has_header or _holds_names(down[0]))]
    is_timed = means(heads[0], *TIME) or options.get("time_column")
    heading = along(page.header, heads[0] if heads[0] and is_timed else "time", places)
    labels = [along(i, "condition", places) for i in bands]
    labels = [replace(column, content=filled_forward(column.cells)) for column in labels]
    if options.get("step"):
        table = Table(sheet.source, [], undivided(0))
        kept = list(dropwhile(lambda j: down[j].kind == "words", places))
    else:
        about = described(sheet, places)
        chosen, table = samples.describe(heading, about, labels, options)
        kept = [places[k] for k in chosen]
        if table.time and not table.known:
            # Other rows may hold times too, so this one takes its turn with them.
            table = replace(table, time=None, columns=[table.time])
    check_rows(page, start, rows if kept and page.body else [])
    notes = [down[j] for j in sorted(set(free) - set(kept))]
    _check_unused(page, sorted(set(places) - set(kept)), kept, down)
    blocks = np.cumsum([not any(cells) for cells in grid])[kept]
    table = replace(table, source=sheet.source, blocks=blocks, known=table.known + heads)
    table = replace(table, quantity=quantity_in(notes))
    if _is_stacked(notes, page):
        return [_melted(table, notes, [down[j] for j in kept])]
    named = zip(rows, _names(page, notes, rows), strict=True)
    columns = []
    for position, (row, name) in enumerate(pair for pair in named if pair[0] not in bands):
        if not name:
            raise InputError(f"{sheet.place(row)}: the row has no name. Name it or remove it.")
        if _SUMMARY.fullmatch(name):
            page.warn([row], f"if {quote(name)} only sums up other rows or reads, --ignore it.")
        column = along(row, name, kept)
        # A row of numbers called tag is a gene, and no key of a long table.
        is_gene = column.means("key") and not column.means(*LABEL) and column.kind == "numbers"
        is_gene = is_gene or (position > 4 and len(rows) > _MANY_ROWS)
        columns.append(replace(column, is_variable=is_gene))
    return [replace(table, columns=table.columns + columns, of_samples=not means(heads[0], *TIME))]


def _belongs_above(row: list[str], times: list[str]) -> bool:
    if filled(row) < 2 or not row[0]:
        return filled(row) > 1 and is_words(row)
    labels = means(row[0], *LABEL) or (len(row) == len(times) and mostly_times(row[1:]))
    return labels and filled(row) > 2


def _has_header(page: Page) -> bool:
    """Or is the first row a variable like the others?"""
    corner, *rest = page.top
    written = [to_number(cell.replace(",", "."), ".") for cell in rest if not is_missing(cell)]
    numbers = [number for number in written if number is not None and np.isfinite(number)]
    known = means(corner, "variable", "gene", "key", "row", *LABEL, *TIME, "loose time")
    if known or page.sheet.header_rows or page.options.get("samples") is not None:
        return True
    steps = np.diff(numbers)
    if len(numbers) < max(len(written), 2) or (steps[0] > 0 and np.allclose(steps, steps[0])):
        return True
    if page.options.get("step"):
        return False
    restarts = {numbers[k + 1] for k in np.flatnonzero(steps < 0)} <= {numbers[0]}
    doubt = "If it is a variable like the others, give --layout rows and --step."
    if not restarts and not (steps < 0).all() and page.options.get("layout") is None:
        raise InputError(
            f"{page.sheet.place(page.header)} holds neither names nor times in order. {doubt} "
            "If it holds the times, give --layout rows alone."
        )
    page.warn([page.header], f"this row was taken for the times. {doubt}")
    return True


def _holds_names(column: Column) -> bool:
    return not all(map(is_number, column.distinct)) or column.whole_numbers is not None


def _check_unused(page: Page, unused: list[int], kept: list[int], down: list[Column]) -> None:
    """Columns of numbers may annotate the rows from either side, but not from among the times."""
    unused = [j for j in unused if not down[j].is_empty]
    numeric = [j for j in unused if down[j].kind == "numbers" and not down[j].means("gene")]
    for j in numeric:
        if not down[j].name or (min(kept) < j < max(kept) and page.options.get("samples") is None):
            raise InputError(
                f"{page.sheet.place(page.header)}, column {j + 1}: {quote(down[j].name)} is not a "
                "time, and names none. Correct it, drop it with --ignore, or give --samples."
            )
    if numeric:
        names = listing([down[j].name for j in numeric])
        page.warn([page.header], f"left out for being no sample with a time: {names}.")


def _is_stacked(notes: list[Column], page: Page) -> bool:
    """Does each variable have several rows, as when a column names the experiment?"""
    chosen = matching(page.options.get("experiment_column"), [column.name for column in notes])
    uniform = any(c.means(*LABEL) and combinations(c) == 1 for c in notes)
    labelled = chosen or uniform or any(c.means("experiment") for c in notes)
    return len(notes) > 1 and bool(
        labelled or all(4 * combinations(c) <= 3 * len(c) for c in notes)
    )


def _melted(table: Table, notes: list[Column], timed: list[Column]) -> Table:
    count = len(timed)
    row, sample = np.divmod(np.arange(len(notes[0]) * count), count)
    cells = [column.cells[i] for i in range(len(notes[0])) for column in timed]
    values = Column("value", cells, lambda i: timed[i % count].place(i // count))
    table = table.take(sample)
    columns = [*table.columns, *(column.take(row) for column in notes), values]
    return replace(table, columns=columns, blocks=undivided(len(cells)))


def _names(page: Page, notes: list[Column], rows: list[int]) -> list[str]:
    """Genes go by their symbols, and by their identifiers where those are absent or shared."""
    if not notes:
        return [f"x{k + 1}" for k in range(len(rows))]

    def merit(c: Column) -> tuple[bool, ...]:
        return c.means("symbol"), not c.repeats, c.means("gene", "variable"), c.kind != "numbers"

    best = max(notes, key=merit)
    names = [name_in(cell, page.sheet) for cell in best.cells]
    others = [column for column in notes if column is not best and not column.repeats]
    if not others and len(rows) <= _MANY_ROWS:
        return names
    spares = others[0].cells if others else [f"line {page.sheet.lines[i]}" for i in rows]
    counts = Counter(names)
    page.warn(
        [row for row, name in zip(rows, names, strict=True) if counts[name] > 1],
        "the name is shared or absent, so the row's identifier was added to it.",
    )
    return [
        spare if is_missing(name) else f"{name} ({spare})" if counts[name] > 1 else name
        for name, spare in zip(names, spares, strict=True)
    ]
