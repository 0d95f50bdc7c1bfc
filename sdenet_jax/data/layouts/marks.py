"""Cells that are marked as no measurement, by a word in their place or a flag beside them."""

import re
from dataclasses import replace

import numpy as np

from sdenet_jax.data.columns.column import Column
from sdenet_jax.data.columns.numerals import is_number
from sdenet_jax.data.names import as_code, listing, missing_codes, quote
from sdenet_jax.data.notes import warn
from sdenet_jax.data.vocabulary import unit_named, words
from sdenet_jax.options import Options

_NO_READING = re.compile(
    r"(ove?r|under)[ -]?(flo?w|load|range)?|o[lr]|oor|out of range|sat(urated)?|#sat|\*{3,}|inv"
    r"|invalid|bad( input)?|err(or)?|no data|i/o timeout|undetermined|bdl|(< ?|b)l?lo[dq]",
    re.I,
)
_BAD = re.compile(r"bad.*|.*(invalid|fail|fault|error|reject|not valid|schlecht|ungültig).*", re.I)
_GOOD = re.compile(r"good.*|ok|valid|pass(ed)?|gut|no (error|fault)s?", re.I)
# Statistical offices mark a value as provisional, estimated, revised and so on.
_FOOTNOTE = re.compile(r"(?<=\d) (?:[bcdefinprsuz]{1,3}|\([a-z]{1,3}\))$")
# OPC's quality codes, as historians export them.
_OPC_GOOD, _OPC_BAD = "192", {str(code) for code in range(64)}


def without_words(columns: list[Column], options: Options) -> list[Column]:
    """Blank what instruments write in place of a number, and the words in --missing."""
    told, kept, guessed = set(missing_codes(options.get("missing"))[1]), [], {}
    for column in columns:
        texts = set(column.content) if isinstance(column.content, list | tuple) else set()
        texts = {cell for cell in texts if not cell[:1].isdigit() or told}
        named = {cell for cell in texts if told and as_code(cell) in told}
        usual = sorted(filter(_NO_READING.fullmatch, texts - named))
        guessed.update({cell: column for cell in usual if cell not in guessed})
        column = _blanked(column, column, {*named, *usual}) if named or usual else column
        kept.append(_without_footnotes(column))
    for cell, column in list(guessed.items())[:5]:
        where = column.place(column.cells.index(cell))
        warn(f"{where}: {quote(cell)} was taken as missing, here and elsewhere.")
    return kept


def _without_footnotes(column: Column) -> Column:
    """Letters after some of the numbers. After all of them, they would be a unit."""
    cells = column.content
    if isinstance(cells, np.ndarray) or " " not in "".join(cells):
        return column
    bare = [_FOOTNOTE.sub("", cell) if " " in cell else cell for cell in cells]
    notes = {cell[len(own) + 1 :] for cell, own in zip(cells, bare, strict=True) if is_number(own)}
    if len(notes) < 2 or any(unit_named(note) for note in notes - {"d", "s"}):
        return column
    warn("Letters after some numbers, as in '1.5 p', were taken for footnotes.")
    return replace(column, content=bare)


def without_flagged(columns: list[Column], source: str) -> list[Column]:
    """Blank what a flag calls bad: in the column that it names, the one before it, or all."""
    flags = {column: bad for column in columns if (bad := _bad_marks(column))}
    kept = {column: column for column in columns if column not in flags}
    values = [c for c in kept if c.kind != "words" and not c.means("flag", "person", "key")]
    is_shared = sum(column.means("flag") or column in flags for column in columns) == 1
    for flag, bad in flags.items():
        own = set(words(flag.name).split())
        named = [c for c in values if set() < set(words(c.name).split()) - {"value"} < own][-1:]
        before = [c for c in columns[: columns.index(flag)] if c in values][-1:]
        for column in named or (values if is_shared else before):
            kept[column] = _blanked(kept[column], flag, bad)
        marked = f"values that {quote(flag.name)} calls {listing(sorted(bad))}"
        warn(f"{source}: {marked} were taken as missing. To keep them, --ignore it.")
    return list(kept.values())


def _bad_marks(column: Column) -> set[str]:
    if column.kind != "words":
        is_opc = column.means("flag") and _OPC_GOOD in column.distinct and len(column.distinct) < 6
        return column.distinct & _OPC_BAD if is_opc else set()
    good = set(filter(_GOOD.fullmatch, column.distinct))
    is_flag = column.means("flag") or (good and column.repeats and not column.is_variable)
    return set(filter(_BAD.fullmatch, column.distinct - good)) if is_flag else set()


def _blanked(column: Column, by: Column, marks: set[str]) -> Column:
    pairs = zip(column.cells, by.cells, strict=True)
    return replace(column, content=["" if mark in marks else cell for cell, mark in pairs])
