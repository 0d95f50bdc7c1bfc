"""Run methods over suites, in one process so that compiled programs are reused.

Results are stored case by case, so that a stopped run can go on.
"""

import hashlib
import json
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, fields
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from sdenet_jax.benchmark.cases import Case
from sdenet_jax.benchmark.edge_lists import as_text
from sdenet_jax.benchmark.methods import Method, built_in, supplied
from sdenet_jax.benchmark.score import Scores, score
from sdenet_jax.benchmark.suites import resolve_suites
from sdenet_jax.errors import InputError, NumericalError
from sdenet_jax.runtime.atomic import write_text
from sdenet_jax.runtime.folder import check_writable, claimed, own_files
from sdenet_jax.version import VERSION

SCORES = [field.name for field in fields(Scores)]
MEASURES = [*SCORES, "seconds", "compile", "converged"]
_COLUMNS = ["suite", "case", "method", "settings", *MEASURES, "error", "edges", "truth"]
Record = dict[str, Any]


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
        out: The folder that keeps the results: a line for each in `results.jsonl`, and its edge
            list and true network in `links/`.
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
    ours = built_in(methods, options or {}, seed)
    lists = {name: Path(folder).expanduser() for name, folder in (edge_lists or {}).items()}
    # Looking now finds a missing edge list before hours have been spent on other methods.
    cases = [
        (suite, name, ours + [supplied(k, lists[k] / suite.folder, name) for k in lists])
        for suite in chosen
        for name in suite.cases
    ]
    rows = []
    with claimed(out, ["results.jsonl"], overwrite, writer="benchmark") as folder:
        log, links = folder / "results.jsonl", folder / "links"
        check_writable(links)
        for part in links.glob(".*.csv.*.part"):
            part.unlink()
        is_ours = own_files(folder, [log.name], "benchmark")
        lines = log.read_text("utf-8", "replace").splitlines() if is_ours else []
        stored = _by_key(lines)
        for suite, name, competitors in cases:
            case = suite.cases[name]()
            data = case.fingerprint()
            for method in competitors:
                head: Record = {"suite": suite.name, "case": name, "method": method.name}
                head["settings"] = method.settings
                identity = json.dumps([*head.values(), data, VERSION], sort_keys=True, default=repr)
                key = hashlib.sha256(identity.encode()).hexdigest()[:16]
                files = {"edges": links / f"{key}.csv", "truth": links / f"{key}.truth.csv"}
                if key not in stored or not all(map(Path.is_file, files.values())):
                    stored[key] = _run(method, case, {"key": key, **head}, files)
                    # A failure is not kept, so that the next run tries again.
                    if "error" not in stored[key]:
                        lines.append(json.dumps(stored[key], default=repr))
                        write_text(log, "\n".join(lines) + "\n")
                rows.append(stored[key] | files)
                if on_result is not None:
                    on_result(rows[-1], len(rows), len(cases) * len(competitors))
    return pd.DataFrame(rows, columns=pd.Index(_COLUMNS)).astype(dict.fromkeys(MEASURES, float))


def _run(method: Method, case: Case, head: Record, files: dict[str, Path]) -> Record:
    """The record with its measures, or with an `error`. The two edge lists go to `files`."""
    try:
        edges, measures = method.run(case)
        measures |= asdict(score(edges, case.edges, nodes=case.nodes))
    except NumericalError as error:
        return {**head, "error": str(error)}
    except InputError as error:
        raise InputError(f"{method.name} on {head['suite']} {head['case']}: {error}") from error
    write_text(files["edges"], as_text(edges))
    write_text(files["truth"], as_text(case.edges))
    # JSON has no NaN.
    defined = {name: value for name, value in measures.items() if not math.isnan(value)}
    return head | dict.fromkeys(MEASURES) | defined | {"version": VERSION}


def _by_key(lines: list[str]) -> dict[str, Record]:
    records = {}
    for line in lines:
        with suppress(ValueError, TypeError, KeyError):  # A run may have been killed in mid-line.
            record = json.loads(line)
            records[record["key"]] = record
    return records
