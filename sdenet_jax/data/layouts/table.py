"""What the recognisers of layouts are given, and what they pass on."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property

import numpy as np

from sdenet_jax.data.columns.column import Column, Rows
from sdenet_jax.data.grids.sheet import Sheet
from sdenet_jax.data.names import listing, matches, tidy
from sdenet_jax.data.notes import warn
from sdenet_jax.errors import InputError
from sdenet_jax.options import Options

Sure = IntEnum("Sure", "NO POSSIBLE LIKELY CERTAIN")
"""How sure a recogniser is that it sees its layout. The surest one reads the page."""


@dataclass(frozen=True)
class Page:
    """A sheet whose header has been found."""

    sheet: Sheet
    header: int
    options: Options

    @property
    def top(self) -> list[str]:
        return self.sheet.rows[self.header]

    @cached_property
    def body(self) -> list[int]:
        rows = self.sheet.rows
        used = (i for i in range(self.header + 1, len(rows)) if any(rows[i]))
        return [i for i in used if not rows[i][0].lower().startswith("!series_")]

    def warn(self, rows: Sequence[int], text: str) -> None:
        if rows:
            more = f" and {len(rows) - 1} more" if len(rows) > 1 else ""
            warn(f"{self.sheet.place(rows[0])}{more}: {text}")


@dataclass(frozen=True)
class Table:
    """Columns of equal length. Once all have their roles, `columns` are the values."""

    source: str
    columns: list[Column]
    blocks: Rows
    """Per row, how many blank lines or other dividers came before it."""
    time: Column | None = None
    labels: list[Column] = field(default_factory=list)
    """Together they name each row's experiment."""
    keys: list[Column] = field(default_factory=list)
    """In a long table, they say what the one column of values measures."""
    pairs: dict[str, tuple[str, str]] = field(default_factory=dict)
    """The variable and the experiment of each column that stands for both."""
    known: list[str] = field(default_factory=list)
    """The names that --ignore could have meant."""
    units: dict[str, str] = field(default_factory=dict)
    quantity: str = ""
    """What all of its values measure, if it says so."""
    of_samples: bool = False
    of_cells: bool = False
    """Is a row a single cell, to be pooled with others?"""
    groups: Column | None = None
    """The column of --groups."""
    groups_among_labels: int | None = None
    """Where it would stand among the labels without that option, if it would be one."""

    def take(self, rows: Sequence[int] | Rows) -> "Table":
        if np.array_equal(rows, np.arange(len(self.blocks))):
            return self
        return replace(
            self,
            columns=[column.take(rows) for column in self.columns],
            blocks=self.blocks[rows],
            time=self.time and self.time.take(rows),
            # Merged labels must be filled in while the rows that carry them are still there.
            labels=[replace(c, content=c.labels).take(rows) for c in self.labels],
            keys=[replace(c, content=c.labels).take(rows) for c in self.keys],
            groups=self.groups and self.groups.take(rows),
        )


def undivided(count: int) -> Rows:
    return np.zeros(count, np.intp)


def remove(free: list[Column], taken: list[Column]) -> list[Column]:
    gone = set(taken)
    free[:] = [column for column in free if column not in gone]
    return taken


def group_column(columns: list[Column], options: Options) -> Column | None:
    """The one that --groups names. Another table may have it, so its absence is no error yet."""
    names = [column.name for column in columns]
    wanted = options.get("groups")
    found = [] if wanted is None else matches(tidy(str(wanted)), names)
    if len(found) > 1 or (found and names.count(found[0]) > 1):
        raise InputError(f"--groups takes one column, but several match: {listing(found)}.")
    return columns[names.index(found[0])] if found else None


def quantity_in(columns: list[Column]) -> str:
    """What a column such as `Indicator` says, if it says the same of every row."""
    named = (c for c in columns if c.means("quantity") and c.kind == "words")
    return next((column.spelled[0] for column in named if combinations(column) == 1), "")


def joined_labels(columns: list[Column]) -> list[str]:
    keys = list(zip(*(column.labels for column in columns), strict=True))
    # With a slash in a label, two different pairs could join into the same name.
    joint = "/" if len({"/".join(key) for key in keys}) == len(set(keys)) else " | "
    return [joint.join(key) for key in keys]


def combinations(*columns: Column) -> int:
    """How many different rows the columns have between them."""
    return len(set(zip(*(column.cells for column in columns), strict=True))) or 1
