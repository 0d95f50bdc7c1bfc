"""Cells that hold no measurement: a word in its place, a flag beside it, or a code like -999."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from sdenet_jax.data.columns.column import Column, is_number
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
_NINES = [10**digits - rest for digits in range(2, 11) for rest in (1, 0.1, 0.01)]
_OTHERS = [998, 9998, 9990, 6999, 7999, 8999, 777, 7777, 888, 8888, 888.8, 32767, 32768, 65535]
_CODES = np.round([*_NINES, *_OTHERS, 2**31 - 1, 2**31], 2)
# Less usual, so they are only pointed out: -5555, -777.7 and -9.99.
_DOUBTFUL = np.round([-9.99, *(-d * n for d in range(2, 9) for n in (111, 111.1, 1111, 11111))], 2)
_UNMISTAKABLE = [-nines for nines in _NINES if nines >= 9999]
_HUGE = 1e19
# Among this many variables, some count happens to be 999.
_MANY = 200
_Distance = Literal["near", "far", "impossible"]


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


def blank_codes(table: NDArray, names: Sequence[str], missing: Any, may_guess: bool) -> list[str]:
    """Blank the given codes, or else those that cannot be measurements. Warn of the doubtful."""
    numbers, words = missing_codes(missing)
    if numbers or (missing is not None and not words) or "none" in words:
        for code in numbers:
            tolerance = 1e-3 if abs(code) > _HUGE else 1e-7
            table[np.isclose(table, code, rtol=tolerance, atol=0)] = np.nan
        return []
    size = np.nan_to_num(np.abs(table))
    suspect = np.isin(size.round(2), _CODES) | (size >= _HUGE)
    largest, enough = size == size.max(axis=0), (size > 0).sum(axis=0) > 4
    second = np.where(largest, 0, size).max(axis=0)  # Zero in a switch, which has no code.
    suspect |= largest & enough & (size > 1000 * second) & (second > 0)
    if len(names) > _MANY:
        suspect &= (table < 0) | (size >= _HUGE) | (table == 9999) | (table == 99999)
    else:
        suspect |= np.isin(table, _DOUBTFUL)
        suspect |= enough & _lone_negative(np.where(suspect, np.nan, table))
    suspected = np.flatnonzero(suspect.any(axis=0)).tolist()
    warnings = []
    verdicts = [(j, *each) for j in suspected for each in _judge(table[:, j], suspect[:, j])]
    # A table has one code throughout, also where the values reach nearly as far.
    certain = {code for _, code, distance in verdicts if distance == "impossible"}
    for j, code, distance in verdicts:
        holds = f"{quote(names[j])} holds {code:g}, far from its other values"
        is_shared = code in certain and (distance == "far" or code <= -999)
        if may_guess and (distance == "impossible" or is_shared):
            table[table[:, j] == code, j] = np.nan
            advice = "If it is real, give --missing none."
            warnings.append(f"{holds}, which was taken as missing. {advice}")
        elif distance != "near":
            warnings.append(f"{holds}. If that means 'missing', give --missing={code:.10g}.")
    if len(warnings) > 10:
        warnings[9:] = [f"The same holds for {len(warnings) - 9} more codes for 'missing'."]
    return warnings


def _lone_negative(table: np.ndarray) -> np.ndarray:
    """A round number such as -1 that is alone below zero, and not just a step below the rest."""
    least = np.fmin.reduce(table)
    others = np.where(table == least, np.nan, table)
    is_round = (least % 1 == 0) | (least == -9.9)
    stands_out = (others % 1 > 0).any(axis=0) | (-least > np.fmax.reduce(others))
    return (table == least) & (least < 0) & ~(others < 0).any(axis=0) & is_round & stands_out


def _judge(column: np.ndarray, suspect: np.ndarray) -> Iterator[tuple[float, _Distance]]:
    """Each suspect, and how it lies to the other values."""
    others = column[~suspect & ~np.isnan(column)]
    for code in np.unique(column[suspect]) if others.size else ():
        ratio = abs(code) / max(np.abs(others).max(), 1e-200)
        if abs(code) >= _HUGE:
            is_sure = is_far = ratio > 1e6
        else:
            is_sure = (code < 0 <= others.min()) or (ratio > 5 and not 0 < code < 100)
            is_sure = is_sure or (code in _UNMISTAKABLE and code < others.min())
            is_far = is_sure or max(others.min() - code, code - others.max()) > np.ptp(others) / 2
            is_sure = is_sure and round(abs(code), 2) in _CODES
        yield code, "impossible" if is_sure and others.size >= 3 else "far" if is_far else "near"
