"""A benchmark's results on disk, added case by case so that a stopped run can go on."""

import hashlib
import json
import math
from pathlib import Path
from typing import Any

import pandas as pd

from sdenet_jax.benchmark.cases import writing_to
from sdenet_jax.benchmark.edge_lists import write_edge_list

Record = dict[str, Any]


def result_key(suite: str, case: str, method: str, settings: dict[str, Any], data: str) -> str:
    identity = json.dumps([suite, case, method, settings, data], sort_keys=True, default=repr)
    return hashlib.sha256(identity.encode()).hexdigest()[:16]


class Store:
    """`results.jsonl` has a line per result, and `links/` each one's edge list and true network."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._log = folder / "results.jsonl"
        with writing_to(folder / "links"):
            self._log.touch()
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
        plain = {name: None if _is_nan(value) else value for name, value in record.items()}
        with writing_to(self._folder):
            for links, path in zip((edges, truth), self.edge_lists(record["key"]), strict=True):
                write_edge_list(links, path)
            # A run that was killed in mid-line must not spoil this line too.
            start = "\n" if self._log.read_bytes()[-1:] not in (b"", b"\n") else ""
            with self._log.open("a", encoding="utf-8") as log:
                log.write(f"{start}{json.dumps(plain, default=repr)}\n")
        self._records[record["key"]] = plain


def _is_nan(value: object) -> bool:
    return isinstance(value, float) and math.isnan(value)


def _parse(line: str) -> Record | None:
    try:
        record = json.loads(line)
    except ValueError:
        return None
    return record if isinstance(record, dict) and "key" in record else None
