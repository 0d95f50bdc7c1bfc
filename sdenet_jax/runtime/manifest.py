"""Whose a file is. A folder's manifest has a hash of each file that we wrote, as it was written.

Earlier releases kept no manifest, and a run that is killed does not complete it. Their files are
told by how they start. Such a file is moved aside and never deleted, so a rough likeness is enough.
"""

import hashlib
import json
import re
from collections.abc import Iterable
from enum import Enum, auto
from pathlib import Path
from typing import Literal, NamedTuple

from sdenet_jax.runtime.atomic import write_text

MANIFEST = ".sdenet.json"

Writer = Literal["fit", "simulation", "benchmark"]
"""Commands that may replace one another's files. Those on saved results count as `fit`."""

_LINKS = rb"source,target,probability,selected,sign,gain,gain_low,gain_high,mc_error,"
STARTS = {
    "fit": {
        "checkpoint.npz": rb"PK\x03\x04.{26}header\.npy|[PK\x00-\x04]*\Z",  # Or left blank.
        "posterior.nc": rb"\x89HDF.*?sdenet_jax",
        "edges.csv": _LINKS,
        "inputs.csv": _LINKS,
        "common.csv": rb"part,cause,kind,time_scale,",
        "baselines.csv": rb"experiment,node,level,level_low,",
        "differences.csv": rb"source,target,probability,selected,mc_error,",
        "holdout.csv": rb"method,experiment,time,node,measured,",
        "summary.json": rb'{\s*"format_version": \d.*"converged": ',
        "network.graphml": rb'<\?xml.*<key id="kind" [^>]*>\s*<key id="name" ',
        "report.html": rb".*<footer>Made by sdenet-jax ",
        "suggestions.csv": rb"rank,kind,node,",
        "forecast.csv": rb"node,time,estimate,low,high,scenario",
        "forecast_steady.csv": rb"node,estimate,low,high,stable_probability,scenario",
        "forecast.svg": rb"<\?xml.*<dc:title>sdenet predict<",
        "effects.csv": rb"source,target,probability,total,[a-z_,]*,group\n",
        "evaluation.csv": rb"method,rmse,[a-z_,]*,data\n",
        ".follow-ups.sha256": rb"",
    },
    "simulation": {"origin.json": rb'{\s*"made_by": "sdenet_jax"'},
    "benchmark": {"results.jsonl": rb'\Z|{"key": "[0-9a-f]{16}"'},
}
"""By writer and name. A new kind of file needs no entry."""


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
            return State.UNLISTED if _looks_written(path, writer) else State.FOREIGN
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


def _looks_written(path: Path, writer: Writer) -> bool:
    try:
        if (start := STARTS[writer].get(path.name)) is None:
            # Simulations once listed their files' hashes in origin.json.
            hashes = path.with_name("origin.json").read_bytes() if writer == "simulation" else b""
            return (_sha256(path) or "unreadable").encode() in hashes
        with path.open("rb") as file:
            return re.match(start, file.read(50_000_000), re.DOTALL) is not None
    except OSError:
        return False


def _sha256(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return ""
