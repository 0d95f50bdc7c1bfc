"""What the preamble of a GEO series matrix says of its samples."""

from collections.abc import Sequence

from sdenet_jax.data.columns.column import Column
from sdenet_jax.data.grids.sheet import Sheet
from sdenet_jax.data.vocabulary import REPLICATE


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
