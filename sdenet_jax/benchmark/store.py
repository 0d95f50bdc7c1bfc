"""A benchmark's results on disk, added case by case so that a stopped run can go on."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from sdenet_jax.benchmark.edge_lists import as_text
from sdenet_jax.errors import InputError
from sdenet_jax.runtime.atomic import write_text
from sdenet_jax.runtime.folder import check_writable, claimed, own_files
from sdenet_jax.version import VERSION

Record = dict[str, Any]

_LOG = "results.jsonl"


def result_key(suite: str, case: str, method: str, settings: dict[str, Any], data: str) -> str:
    identity = json.dumps(
        [suite, case, method, settings, data, VERSION], sort_keys=True, default=repr
    )
    return hashlib.sha256(identity.encode()).hexdigest()[:16]


@contextmanager
def opened_store(folder: str | PathLike[str], overwrite: bool) -> Iterator["Store"]:
    with claimed(folder, [_LOG], overwrite, writer="benchmark") as folder:
        check_writable(folder / "links")
        for part in (folder / "links").glob(".*.csv.*.part"):
            part.unlink()
        if not own_files(folder, [_LOG], "benchmark"):
            write_text(folder / _LOG, "")
        yield Store(folder)


class Store:
    """`results.jsonl` has a line per result, and `links/` each one's edge list and true network."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._log = folder / _LOG
        lines = self._log.read_text(encoding="utf-8", errors="replace").splitlines()
        self._records = {record["key"]: record for record in map(_parse, lines) if record}

    def edge_lists(self, key: str) -> tuple[Path, Path]:
        """Where the inferred and the true links of a result are."""
        links = self._folder / "links"
        return links / f"{key}.csv", links / f"{key}.truth.csv"

    def get(self, key: str) -> Record | None:
        complete = all(path.is_file() for path in self.edge_lists(key))
        return self._records.get(key) if complete else None

    def add(self, record: Record, edges: pd.DataFrame, truth: pd.DataFrame) -> None:
        # JSON has no NaN.
        plain = record | {name: None for name, value in record.items() if pd.isna(value) is True}
        plain["version"] = VERSION
        for links, path in zip((edges, truth), self.edge_lists(record["key"]), strict=True):
            write_text(path, as_text(links))
        try:
            # A run that was killed in mid-line must not spoil this line too.
            start = "\n" if self._log.read_bytes()[-1:] not in (b"", b"\n") else ""
            with self._log.open("a", encoding="utf-8") as log:
                log.write(f"{start}{json.dumps(plain, default=repr)}\n")
        except OSError as error:
            raise InputError(
                f"Cannot write {self._log}: {error.strerror}. Make room, and run again to go on."
            ) from error
        self._records[record["key"]] = plain


def _parse(line: str) -> Record | None:
    try:
        record = json.loads(line)
    except ValueError:
        return None
    return record if isinstance(record, dict) and "key" in record else None
