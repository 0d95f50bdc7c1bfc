"""The files of `sdenet figure`: the network as a picture, and the positions of its nodes."""

from pathlib import Path

import pandas as pd

from sdenet_jax.data.names import as_number, quote
from sdenet_jax.data.spreadsheet import read_rows, unescape_name
from sdenet_jax.errors import InputError
from sdenet_jax.results.files import write_table
from sdenet_jax.results.pictures.figures import FORMATS, network_figure, save
from sdenet_jax.results.pictures.layout import Positions
from sdenet_jax.results.pictures.network import Network
from sdenet_jax.runtime.atomic import replacing

__all__ = ["FORMATS", "read_positions", "write_figure", "write_positions"]


def write_figure(picture: Network, path: Path, legend: bool) -> None:
    with replacing(path) as scratch:
        save(network_figure(picture, legend), scratch, path.suffix.lower(), bbox_inches="tight")


def write_positions(positions: Positions, path: Path) -> None:
    rows = [(name, *place) for name, place in positions.items()]
    write_table([pd.DataFrame(rows, columns=pd.Index(["node", "x", "y"]))], path)


def read_positions(path: Path) -> Positions:
    header, *rows = read_rows(path) or [[]]
    if [cell.lower() for cell in header] != ["node", "x", "y"] or {*map(len, rows)} != {3}:
        raise InputError(f"{path} needs the header node,x,y, and those three cells in each row.")
    positions = {}
    for name, x, y in ((unescape_name(row[0]), *row[1:]) for row in rows):
        if name in positions:
            raise InputError(f"{path} places {quote(name)} twice. Keep one row.")
        positions[name] = as_number(x), as_number(y)
    return positions
