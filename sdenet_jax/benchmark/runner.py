"""Run methods over suites, in one process so that compiled programs are reused.

Results are stored case by case, so that a stopped run can go on.
"""

import hashlib
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, fields
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from sdenet_jax.benchmark.cases import Case, write_case
from sdenet_jax.benchmark.edge_lists import as_text
from sdenet_jax.benchmark.methods import Method, folder_name, resolve_methods
from sdenet_jax.benchmark.score import Scores, score
from sdenet_jax.benchmark.suites import Suite, resolve_suites
from sdenet_jax.errors import InputError, NumericalError
from sdenet_jax.runtime.atomic import write_text
from sdenet_jax.runtime.folder import check_writable, claimed, own_files
from sdenet_jax.version import VERSION

SCORES = [field.name for field in fields(Scores)]
MEASURES = [*SCORES, "seconds", "compile", "converged"]
_COLUMNS = ["suite", "case", "method", "settings", *MEASURES, "error", "edges", "truth"]
Record = dict[str, Any]

_LOG = "results.jsonl"


def run_benchmark(
    suites: Sequence[str | Path],
    out: str | PathLike[str],
    *,
    methods: Sequence[str] = ("default",),
    networks: int | None = None,
    seed: int = 0,
    options: Mapping[str, Any] | None = None,
    edge_lists: Mapping[str, Path] | None = None,
    irma: Path | None = None,
    overwrite: bool = False,
    on_result: Callable[[Record, int, int], None] | None = None,
) -> pd.DataFrame:
    """One row per suite, case and method. Results already in `out` are not computed again.

    Args:
        suites: Names of suites or of the paper's tables, or folders of cases.
        out: The folder that keeps the results.
        methods: `default`, `paper-tc`, `paper-ss`, `paper-dc`, or a baseline.
        networks: Cases per suite; by default 10 simulated, 1 if large, and all in a folder.
        seed: Of the simulated networks and of the sampler.
        options: Further keywords for `fit`.
        edge_lists: For each other program, the folder of its lists, as SUITE/CASE.csv.
        irma: The folder of IRMA cases, for `table7`.
        overwrite: Replace a `results.jsonl` that no benchmark wrote.
        on_result: Called with each row, its number, and how many there will be.
    """
    chosen = resolve_suites(suites, networks, seed, irma)
    competitors = resolve_methods(methods, options or {}, edge_lists or {}, seed)
    cases = [(suite.name, name, load) for suite in chosen for name, load in suite.cases.items()]
    # Asking now finds a missing edge list before hours have been spent on other methods.
    settings = [
        [method.settings(suite, name) for method in competitors] for suite, name, _ in cases
    ]
    rows = []
    with claimed(out, [_LOG], overwrite, writer="benchmark") as folder:
        store = Store(folder)
        for (suite, name, load), its_settings in zip(cases, settings, strict=True):
            case = load()
            data = case.fingerprint()
            for method, used in zip(competitors, its_settings, strict=True):
                key = result_key(suite, name, method.name, used, data)
                head = {"key": key, "suite": suite, "case": name, "method": method.name}
                record = store.get(key) or _run(method, case, {**head, "settings": used}, store)
                edges, truth = store.edge_lists(key)
                rows.append({**record, "edges": edges, "truth": truth})
                if on_result is not None:
                    on_result(rows[-1], len(rows), len(cases) * len(competitors))
    return pd.DataFrame(rows, columns=pd.Index(_COLUMNS)).astype(dict.fromkeys(MEASURES, float))


def export_cases(suites: Sequence[Suite], folder: Path, overwrite: bool = False) -> None:
    """Write each case as FOLDER/SUITE/CASE, for other programs to run on.

    Args:
        suites: From `suites.resolve_suites`.
        folder: Where to write.
        overwrite: Replace files that no simulation wrote.
    """
    for suite in suites:
        for name, load in suite.cases.items():
            write_case(load(), folder / folder_name(suite.name) / name, overwrite)


def result_key(suite: str, case: str, method: str, settings: dict[str, Any], data: str) -> str:
    identity = json.dumps(
        [suite, case, method, settings, data, VERSION], sort_keys=True, default=repr
    )
    return hashlib.sha256(identity.encode()).hexdigest()[:16]


class Store:
    """`results.jsonl` has a line per result, and `links/` each one's edge list and true network."""

    def __init__(self, folder: Path) -> None:
        self._links, self._log = folder / "links", folder / _LOG
        check_writable(self._links)
        for part in self._links.glob(".*.csv.*.part"):
            part.unlink()
        if not own_files(folder, [_LOG], "benchmark"):
            write_text(self._log, "")
        lines = self._log.read_text(encoding="utf-8", errors="replace").splitlines()
        self._records = {record["key"]: record for record in map(_parse, lines) if record}

    def edge_lists(self, key: str) -> tuple[Path, Path]:
        """Where the inferred and the true links of a result are."""
        return self._links / f"{key}.csv", self._links / f"{key}.truth.csv"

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


def _run(method: Method, case: Case, head: Record, store: Store) -> Record:
    try:
        outcome = method.run(head["suite"], head["case"], case)
        scores = score(outcome.edges, case.truth, nodes=case.nodes)
    except NumericalError as error:
        # Counted as a failure, but not stored, so that the next run tries again.
        return {**head, "error": str(error)}
    except InputError as error:
        raise InputError(f"{method.name} on {head['suite']} {head['case']}: {error}") from error
    record = {
        **head,
        **asdict(scores),
        "seconds": outcome.seconds,
        "compile": outcome.compile_seconds,
        "converged": None if outcome.converged is None else bool(outcome.converged),
    }
    store.add(record, outcome.edges, case.truth)
    return record


def _parse(line: str) -> Record | None:
    try:
        record = json.loads(line)
    except ValueError:
        return None
    return record if isinstance(record, dict) and "key" in record else None
