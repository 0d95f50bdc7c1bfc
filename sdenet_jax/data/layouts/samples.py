"""The time and the experiment of each sample, from a sample sheet or from the samples' names."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace

from sdenet_jax.data.columns.column import Column, is_missing
from sdenet_jax.data.grids.files import read_sheet
from sdenet_jax.data.grids.sheet import Sheet, frame_sheet, is_frame
from sdenet_jax.data.layouts import down
from sdenet_jax.data.layouts.clock import take_time
from sdenet_jax.data.layouts.header import to_page
from sdenet_jax.data.layouts.sample_names import split_names
from sdenet_jax.data.layouts.table import Table, combinations, group_column, undivided
from sdenet_jax.data.names import fold, listing, matching, quote, select
from sdenet_jax.data.notes import warn
from sdenet_jax.data.vocabulary import LABEL, REPLICATE
from sdenet_jax.errors import InputError
from sdenet_jax.options import Options

_REMEDY = "give --samples FILE, a table of sample, time and condition"
_FEWEST_CELLS = 100, 1000
"""So many samples are single cells, with pseudotime and with any other time."""


def given_sheet(options: Options) -> list[Column]:
    given = options.get("samples")
    if given is None:
        return []
    if not is_frame(given) and not isinstance(given, str | os.PathLike):
        raise InputError("--samples must be a file or a DataFrame with a row per sample.")
    sheet = frame_sheet(given, "the samples") if is_frame(given) else read_sheet(given)
    return described(sheet) or down.tables(to_page(sheet, {}))[0].columns


def match(names: Sequence[str], sheet: list[Column]) -> tuple[int, Column, dict[int, int]]:
    """How many names the sheet has in its best column, that column, and each name's row there."""
    best = 0, sheet[0], {}
    for spelling in (str, _as_r_spells):
        spelled = list(map(spelling, names))
        for column in sheet:
            row_of = {spelling(cell): row for row, cell in enumerate(column.cells) if cell}
            rows = {k: row_of[name] for k, name in enumerate(spelled) if name in row_of}
            if (count := len(set(rows.values()))) > best[0]:
                best = count, column, rows
    return best


def _as_r_spells(name: str) -> str:
    return re.sub(r"^x(?=\d)", "", re.sub(r"[\W_]+", ".", fold(name)))


def describe(
    names: Column, own: list[Column], bands: list[Column], options: Options
) -> tuple[list[int], Table]:
    """Which of the names are samples with a time, and a table of those without the variables.

    `own` is what the file itself says of each, and `bands` are labels written above the names.
    """
    where = names.place(0) if len(names) else "The header"
    if sheet := given_sheet(options):
        count, key, rows = max((match(c.cells, sheet) for c in [names, *own]), key=lambda m: m[0])
        if count < 2:
            raise InputError(
                f"{where}: the sample sheet lacks {listing(names.cells)}. It has "
                f"{listing(key.cells)}. Name the samples alike in both."
            )
        used = {key.cells[row] for row in rows.values()}
        for row in (r for r in set(range(len(key))) - {*rows.values()} if key.cells[r] in used):
            raise key.refusal(row, "is listed twice. Keep one.")
        if absent := [cell for cell in key.cells if cell not in used]:
            warn(f"{listing(absent)}: in the sample sheet, but not in the data.")
        # Merged labels must be filled in while the rows are in their own order.
        sheet = [replace(c, content=c.labels) if c.means("condition") else c for c in sheet]
        kept, table = _from_sheet([c.take(list(rows.values())) for c in sheet], options)
        return [list(rows)[k] for k in kept], table
    if own:
        return _from_sheet(own, options)
    kept, time, parts = split_names(names)
    if not kept:
        raise InputError(
            f"{where}: no time was found in {listing(names.cells)}. For samples, {_REMEDY}. "
            "If these are one series in order, give --layout rows and --step."
        )
    labels = _labels(time, [*(band.take(kept) for band in bands), *parts], [])
    if parts:
        times = listing([*dict.fromkeys(time.cells)], 8)
        warn(f"{time.place(0)}: the names gave the times {times}. If wrong, {_REMEDY}.")
    return kept, Table("", [], undivided(len(kept)), time, _joined(labels))


def _from_sheet(columns: list[Column], options: Options) -> tuple[list[int], Table]:
    known, source = [c.name for c in columns], columns[0].place(0).rpartition(", line")[0]
    source = source or columns[0].place(0).partition(",")[0]
    ignored = matching(options.get("ignore"), known)
    free = [column for column in columns if column.name not in ignored]
    time = take_time(free, source, options, in_order=False)
    of_cells = time is not None and len(time) >= _FEWEST_CELLS[not time.means("pseudotime")]
    # Titles and groups such as WT_0h hold the condition, the replicate and maybe the only time.
    splits = [] if of_cells else [split_names(c) for c in free if c.kind != "numbers"]
    splits = [(own, parts) for rows, own, parts in splits if len(rows) == len(columns[0])]
    if time is None and not splits:
        raise InputError(f"{source}: none of {listing(known)} is a time. Give --time-column.")
    time = time or replace(splits[0][0], name="time")
    kept = [k for k, cell in enumerate(time.cells) if not is_missing(cell) and fold(cell) != "inf"]
    if len(kept) < len(time):
        warn(f"{source}: {len(time) - len(kept)} samples have no time; left out.")
    if not kept:
        raise InputError(f"{source}: {quote(time.name)} is empty. Fill in the times.")
    time, free = time.take(kept), [column.take(kept) for column in free]
    groups = (groups := group_column(columns, options)) and groups.take(kept)
    chosen = select(options.get("experiment_column"), known, "--experiment-column", "column")
    inputs = [c for c in free if c.name in matching(options.get("inputs"), known)]
    named = [c for c in free if c.means(*LABEL) and "batch" not in fold(c.name) and c not in inputs]
    named.sort(key=lambda column: column.means("recording"))
    others = [c for c in free if c not in named + inputs and "" not in c.cells and not of_cells]
    others += [part.take(kept) for _, parts in splits for part in parts]
    labels = [c for c in free if c.name in chosen] or _labels(time, named, others)
    labels.sort(key=lambda column: column.means("recording"))
    if groups and of_cells:
        # A pool of cells must lie in one group.
        labels += [groups] * all(c.name != groups.name for c in labels)
    elif groups and groups.name not in chosen:
        rest = [column for column in labels if column.name != groups.name]
        changes = combinations(groups, *rest) > combinations(*rest)
        if changes and combinations(time, groups, *rest) == combinations(time, *rest):
            labels = rest
    spare = [c for c in free if c not in labels + inputs and not (groups and c.name == groups.name)]
    if not chosen and (unused := [c.name for c in spare if c.repeats]):
        warn(
            f"{source}: {listing(unused)} did not tell experiments apart. If they should, name "
            "every column that does in --experiment-column."
        )
    blocks = undivided(len(kept))
    table = Table("", inputs, blocks, time, _joined(labels), known=known, of_cells=of_cells)
    return kept, replace(table, groups=groups)


def _labels(time: Column, named: list[Column], others: list[Column]) -> list[Column]:
    """The columns that divide the samples into series, unlike those that name single samples."""
    kept: list[Column] = []
    for column in named + others:
        series, finer = combinations(*kept), combinations(*kept, column)
        points, more = combinations(time, *kept), combinations(time, column, *kept)
        if column in others:
            fits = finer > series and more / finer >= 0.8 * points / series
        else:
            # An untreated start is no series of its own, if the rest is one.
            pairs = [cell for cell, _ in set(zip(column.cells, time.cells, strict=True))]
            fits = more >= 1.5 * finer and (finer > series or not kept)
            fits = fits and (more > points or min(map(pairs.count, set(pairs))) > 1)
        kept += [column] * fits
    return kept


def _joined(labels: list[Column]) -> list[Column]:
    rows = zip(*(column.cells for column in labels), strict=True)
    names = ["/".join(filter(None, row)) or "1" for row in rows]
    return [replace(column, content=names) for column in labels[:1]]


def described(sheet: Sheet, places: Sequence[int] | None = None) -> list[Column]:
    """The characteristics that vary, the titles and the accessions, as a sample sheet."""
    found: dict[str, tuple[int, dict[int, str]]] = {}
    for i, row in enumerate(sheet.rows[:1000]):
        field = row[0].lower().removeprefix("!sample_") if row and row[0][:1] == "!" else ""
        if field.startswith(("title", "geo_accession", "characteristics")):
            places = places or range(1, len(row))
            # One row may hold different characteristics for different samples.
            for j, cell in enumerate(row[1:], 1):
                key, _, value = cell.partition(": ") if field[0] == "c" else (field, "", cell)
                found.setdefault(key if value else field, (i, {}))[1][j] = value or key
                if field == "title" and (replicate := REPLICATE.search(cell)):
                    found.setdefault("rep", (i, {}))[1][j] = replicate[1]
    return [
        Column(key, [cells.get(j, "none") for j in places or ()], lambda _, i=i: sheet.place(i))
        for key, (i, cells) in found.items()
        if len({cells.get(j) for j in places or ()}) > 1
    ]
