"""A grid to its tables, by the layout whose recogniser is surest."""

from dataclasses import replace

from sdenet_jax.data.columns.column import Column
from sdenet_jax.data.grids.sheet import Grid, Matrix, Sheet, cell_text
from sdenet_jax.data.layouts import across, blocks, down, samples
from sdenet_jax.data.layouts.header import to_page
from sdenet_jax.data.layouts.roles import assign_roles
from sdenet_jax.data.layouts.table import Table, undivided
from sdenet_jax.data.limits import check_variables
from sdenet_jax.data.names import quote
from sdenet_jax.data.options import Options
from sdenet_jax.errors import InputError

# Of two that are equally sure, the earlier wins.
_LAYOUTS = (blocks, down, across)


def to_tables(grid: Grid, options: Options, warnings: list[str]) -> list[Table]:
    if isinstance(grid, Matrix):
        return [assign_roles(_from_matrix(grid, options, warnings), options, warnings)]
    assert isinstance(grid, Sheet)
    warnings += grid.warnings
    page = to_page(grid, options, warnings)
    layout = max(_LAYOUTS, key=lambda layout: layout.sureness(page))
    return [assign_roles(table, options, warnings) for table in layout.tables(page)]


def _from_matrix(matrix: Matrix, options: Options, warnings: list[str]) -> Table:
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

    def column(name: str, content: object, is_variable: bool = False) -> Column:
        at = f"column {quote(name)}"
        cells = content if is_variable else list(map(cell_text, content))  # pyright: ignore
        return Column(name, cells, lambda i: f"{source}, row {i}, {at}", False, is_variable)  # pyright: ignore

    columns = [column(name, cells, True) for name, cells in zip(names, values.T, strict=True)]
    table = Table(source, columns, undivided(count))
    if matrix.of_samples:
        about = [column(name, cells) for name, cells in matrix.about_rows.items()]
        rows, design = samples.describe(about[0], about, [], options, warnings)
        columns = design.columns + table.take(rows).columns
        return replace(design, source=source, columns=columns, of_samples=True)
    times, is_told = (
        matrix.about_rows.get("time"),
        options.get("step") or options.get("time_column"),
    )
    if times is None and not is_told:
        raise InputError(
            f"{source} has no times. Give times= in Python, the time between rows as step= "
            "(--step), or a column of times, as in --time-column x1."
        )
    if times is None:
        return table
    if is_told:
        raise InputError(f"{source} has times. Give only one of times=, --step and --time-column.")
    if len(times) != count or getattr(times, "ndim", 1) != 1:
        raise InputError(f"times= has {len(times)} times for {count} rows of {source}. {hint}")
    return replace(table, time=column("time", times))
