"""The record of what commands wrote in a folder: a hash of each file, as it was written."""

import hashlib
import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from enum import Enum, auto
from pathlib import Path
from typing import Literal, NamedTuple

from sdenet_jax.runtime.atomic import write_text
from sdenet_jax.runtime.unlisted import looks_written

MANIFEST = ".sdenet.json"

Writer = Literal["fit", "simulation", "benchmark"]
"""Commands that may replace one another's files. Those on saved results count as `fit`."""


class Entry(NamedTuple):
    sha256: str
    writer: Writer
    data: str | None
    """For a fit's own files, a digest of the data that were fitted."""


class State(Enum):
    AS_WRITTEN = auto()
    CHANGED = auto()
    UNLISTED = auto()
    """It looks like ours, but has no hash to show whether it was changed."""
    FOREIGN = auto()


def entries(folder: Path) -> dict[str, Entry]:
    """A manifest that is lost or damaged vouches for nothing, so that nothing is deleted."""
    try:
        stored = json.loads((folder / MANIFEST).read_bytes())
        listed = {name: Entry(**entry) for name, entry in stored.items()}
    except (OSError, ValueError, TypeError, AttributeError):
        return {}
    # Folders get passed around, and a manifest has no say outside its own.
    return {path.name: listed[path.name] for path in folder.iterdir() if path.name in listed}


def states(folder: Path, names: Iterable[str], writer: Writer = "fit") -> dict[str, State]:
    """Of those of the files that exist."""
    listed = entries(folder)

    def state(path: Path) -> State:
        if (entry := listed.get(path.name)) is None:
            return State.UNLISTED if looks_written(path, writer) else State.FOREIGN
        if entry.writer != writer:
            return State.FOREIGN
        return State.AS_WRITTEN if _sha256(path) == entry.sha256 else State.CHANGED

    return {name: state(folder / name) for name in names if (folder / name).is_file()}


def store(folder: Path, listed: dict[str, Entry]) -> None:
    kept = {name: entry._asdict() for name, entry in listed.items() if (folder / name).is_file()}
    if kept:
        write_text(folder / MANIFEST, json.dumps(kept, indent=2, sort_keys=True) + "\n")
    else:
        (folder / MANIFEST).unlink(missing_ok=True)


def record(
    folder: Path, names: Iterable[str], writer: Writer = "fit", data: str | None = None
) -> None:
    written = {name: Entry(_sha256(folder / name), writer, data) for name in names}
    store(folder, entries(folder) | written)


@contextmanager
def recording(
    folder: Path, names: Iterable[str], writer: Writer = "fit", data: str | None = None
) -> Iterator[None]:
    """Record those of the files that the block writes, if it succeeds."""

    def stamps() -> set[tuple[str, int, int]]:
        found = {name: (folder / name).stat() for name in names if (folder / name).is_file()}
        return {(name, each.st_ino, each.st_mtime_ns) for name, each in found.items()}

    before = stamps()
    yield
    record(folder, [name for name, *_ in stamps() - before], writer, data)


def _sha256(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return ""
