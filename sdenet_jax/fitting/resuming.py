"""What a resumed run takes from its checkpoint: every keyword of `fit` that was not given."""

import atexit
import base64
import glob
import os
import shutil
import tempfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sdenet_jax.core.links.bases import BASES
from sdenet_jax.core.links.kernels import KERNELS
from sdenet_jax.fitting.checkpoint import Stored
from sdenet_jax.fitting.old_checkpoints import EDITIONS
from sdenet_jax.options import OPTIONS

_FILES = ("regulators", *(name for name, option in OPTIONS.items() if option.value == "FILE"))


def remembered(keywords: dict[str, Any]) -> dict[str, Any]:
    """Those that JSON can hold. A table or an array has to be given again."""

    def plain(name: str, value: Any) -> Any:
        if isinstance(value, list | tuple):
            items = [plain(name, each) for each in value]
            return None if None in items else items
        if name in _FILES and (path := _existing_file(value)):
            # A path would tell a folder's name to whoever is sent the checkpoint.
            packed = base64.b85encode(zlib.compress(path.read_bytes())).decode()
            return {"name": path.name, "contents": packed}
        value = value.item() if isinstance(value, np.generic) else value
        return value if isinstance(value, str | int | float) else None

    kept = {name: plain(name, value) for name, value in keywords.items()}
    return {name: value for name, value in kept.items() if value is not None}


def files_in(value: Any) -> list[Path]:
    """The files that an argument names, itself or among its items."""
    if isinstance(value, Mapping | list | tuple):
        items = value.values() if isinstance(value, Mapping) else value
        return [path for each in items for path in files_in(each)]
    if not isinstance(value, str | os.PathLike):
        return []
    path = os.path.expanduser(value)
    matches = glob.glob(path) if set(path) & set("*?") else []
    return [Path(each) for each in (path, *matches) if os.path.isfile(each)]


def _existing_file(value: Any) -> Path | None:
    is_file = isinstance(value, str | os.PathLike) and os.path.isfile(os.path.expanduser(value))
    return Path(value).expanduser() if is_file else None


def inherited(given: dict[str, Any], stored: Stored) -> dict[str, Any]:
    """`given` with its blanks filled."""
    earlier = stored.identity | stored.keywords
    for name, known in (("kernel", KERNELS), ("basis", BASES)):
        if earlier[name] not in known:
            del earlier[name]
    # A new limit of one kind lifts an old one of the other that would stand in its way.
    if given["sweeps"] is not None:
        earlier.pop("max_seconds", None)
    if given["max_seconds"] is not None and stored.done >= (earlier["sweeps"] or np.inf):
        del earlier["sweeps"]
    blank = {name for name, value in given.items() if value is None}
    if not given["log"]:
        blank.add("log")
    return given | {name: _unpacked(earlier[name]) for name in (*EDITIONS, *blank & earlier.keys())}


def _unpacked(value: Any) -> Any:
    """With a temporary copy for each file that `remembered` packed."""
    if isinstance(value, list):
        return [_unpacked(each) for each in value]
    if not isinstance(value, dict):
        return value
    folder = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    path = Path(folder, Path(value["name"]).name)
    path.write_bytes(zlib.decompress(base64.b85decode(value["contents"])))
    return str(path)
