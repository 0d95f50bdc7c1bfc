"""How much data is accepted. Each limit is far above what the method is used on."""

from sdenet_jax.errors import InputError

MAX_FILE_BYTES = 100_000_000
MAX_CELLS = 20_000_000
MAX_ROWS = 2_000_000
MAX_STORED_NUMBERS = 500_000_000
MAX_VARIABLES = 10_000
MAX_GENES = 250_000
# Beyond this, sums of squares overflow.
MAX_MAGNITUDE = 1e100

_BYTES_PER_CELL, _BYTES_PER_NUMBER = 100, 8
_BYTES_PER_FILE_BYTE = 15


def check_file_size(size: int, source: str) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"{source} holds more than the limit of {MAX_FILE_BYTES / 1e6:.0f} MB, and reading it "
            f"would need at least {size * _BYTES_PER_FILE_BYTE / 1e9:.1f} GB of memory. "
            "Keep fewer variables or time points."
        )


def check_cells(rows: int, columns: int, source: str, *, stored: bool = False) -> None:
    """Numbers that are `stored` as such take far less memory than cells of text."""
    limit = MAX_STORED_NUMBERS if stored else MAX_CELLS
    each = _BYTES_PER_NUMBER if stored else _BYTES_PER_CELL
    if rows * columns > limit or (rows > MAX_ROWS and not stored):
        most = f"{limit:,} cells" if rows * columns > limit else f"{MAX_ROWS:,} rows"
        raise InputError(
            f"{source}: {rows:,} rows by {columns:,} columns is more than the limit of {most}, "
            f"and would need about {rows * columns * each / 1e9:.1f} GB of memory. Keep fewer "
            "variables or time points, and delete any stray cells."
        )


def check_variables(count: int, source: str, *, to_choose_from: bool = False) -> None:
    limit = MAX_GENES if to_choose_from else MAX_VARIABLES
    if count > limit:
        remedy = "Keep fewer" if count > MAX_GENES else "Keep those that change most with --top 50"
        raise InputError(
            f"{source}: {count:,} variables is more than the limit of {limit:,}. One "
            f"number per candidate link would need {8 * count**2 / 1e9:.1f} GB of memory. "
            f"{remedy} or, if these are time points, give --layout."
        )
