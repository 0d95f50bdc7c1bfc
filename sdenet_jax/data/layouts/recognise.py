"""A grid to its tables, by the layout whose recogniser is surest."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sdenet_jax.data.columns.column import Column
from sdenet_jax.data.columns.times import mostly_times
from sdenet_jax.data.grids.sheet import Grid, Matrix, Sheet, cell_text
from sdenet_jax.data.layouts import across, blocks, down, samples
from sdenet_jax.data.layouts.header import to_page
from sdenet_jax.data.layouts.roles import assign_roles
from sdenet_jax.data.layouts.sample_names import times_in
from sdenet_jax.data.layouts.stacking import stacked
from sdenet_jax.data.layouts.table import Table, undivided
from sdenet_jax.data.limits import check_variables
from sdenet_jax.data.names import quote
from sdenet_jax.errors import InputError
from sdenet_jax.options import Options

# Of two that are equally sure, the earlier wins.
_LAYOUTS = (blocks, down, across)


def to_tables(grid: Grid, options: Options) -> list[Table]:
    if isinstance(grid, Matrix):
        return [assign_roles(_from_matrix(grid, options), options)]
    assert isinstance(grid, Sheet)
    page = to_page(grid, options)
    is_timed = options.get("step") and len(times_in(page.top)) > max(2, len(page.top) / 2)
    if is_timed and not mostly_times([page.sheet.rows[i][0] for i in page.body[:9]]):
        page.warn([page.header], "these names seem to hold times. If they do, drop --step.")
    layout = max(_LAYOUTS[bool(grid.channel) :], key=lambda layout: layout.sureness(page))
    tables = layout.tables(page)
    if grid.channel:
        tables = [blocks.of_channel(table, grid.channel) for table in tables]
    elif layout is down:
        tables = [stacked(table, options) for table in tables]
    return [assign_roles(table, options) for table in tables]


def _from_matrix(matrix: Matrix, options: Options) -> Table:
    source, layout = matrix.source, options.get("layout")
    if layout in ("long", "blocks"):
        raise InputError(f"--layout {layout} is for tables. An array is 'wide' or 'rows'.")
    values = matrix.values.T if layout == "rows" else matrix.values
    count, width = values.shape
    check_variables(width, source, to_choose_from=True)
    names = [f"x{i + 1}" for i in range(width)] if matrix.names is None else matrix.names
    hint = "Times run down the rows; if they run across, give layout='rows'."
    if len(names) != width or not all(names):
        raise InputError(f"names= needs {width} names, one per variable of {source}. {hint}")

    def column(name: str, content: Sequence[str] | np.ndarray, is_variable: bool) -> Column:
        at = f"column {quote(name)}"
        return Column(name, content, lambda i: f"{source}, row {i}, {at}", False, is_variable)

    columns = [column(name, cells, True) for name, cells in zip(names, values.T, strict=True)]
    about = [column(k, [*map(cell_text, np.ravel(v))], False) for k, v in matrix.about_rows.items()]
    table = Table(source, columns, undivided(count))
    if matrix.of_samples:
        rows, design = samples.describe(about[0], about, [], options)
        columns = design.columns + table.take(rows).columns
        return replace(design, source=source, columns=columns, of_samples=True)
    if bool(about) == bool(options.get("step") or options.get("time_column")):
        raise InputError(
            f"{source} has {'its' if about else 'no'} times. Give one of times= (in Python), the "
            "time between rows as step= (--step), and a column of times (--time-column x1)."
        )
    if about and len(about[0]) != count:
        raise InputError(f"times= has {len(about[0])} times for {count} rows of {source}. {hint}")
    return replace(table, time=about[0] if about else None)
