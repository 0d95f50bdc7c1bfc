"""How much data is accepted. Each limit is far above what the method is used on."""

from sdenet_jax.errors import InputError

MAX_FILE_BYTES = 100_000_000
MAX_CELLS = 20_000_000
MAX_VARIABLES = 10_000
# Beyond this, sums of squares overflow.
MAX_MAGNITUDE = 1e100

_BYTES_PER_CELL = 100
_BYTES_PER_FILE_BYTE = 15


def check_file_size(size: int, source: str) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"{source} holds more than the limit of {MAX_FILE_BYTES / 1e6:.0f} MB, and reading it "
            f"would need at least {size * _BYTES_PER_FILE_BYTE / 1e9:.1f} GB of memory. "
            "Keep fewer variables or time points."
        )


def check_cells(rows: int, columns: int, source: str) -> None:
    if rows * columns > MAX_CELLS:
        raise InputError(
            f"{source}: {rows:,} rows by {columns:,} columns is more than the limit of "
            f"{MAX_CELLS:,} cells, and would need about "
            f"{rows * columns * _BYTES_PER_CELL / 1e9:.1f} GB of memory. "
            "Keep fewer variables or time points."
        )


def check_variables(count: int, source: str) -> None:
    if count > MAX_VARIABLES:
        raise InputError(
            f"{source}: {count:,} variables is more than the limit of {MAX_VARIABLES:,}. One "
            f"number per candidate link would need {8 * count**2 / 1e9:.1f} GB of memory. Keep "
            "the variables of interest or, if these are time points, give --layout."
        )
