"""A benchmark's rows, summed up and laid out as text."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sdenet_jax.benchmark.methods import SAMPLED
from sdenet_jax.benchmark.published import published
from sdenet_jax.benchmark.runner import MEASURES, SCORES
from sdenet_jax.benchmark.score import link_counts, reliability

_HEADINGS = ["AUPRC", "AUROC", "precision", "recall", "signs", "seconds", "compile", "converged"]


def results_table(results: pd.DataFrame, per_case: bool = False) -> str:
    """Markdown, with means over the cases where each is defined, but the total `compile`."""
    rows, note = [], ""
    for suite, method, cases in _by_suite_and_method(results):
        for row in cases.to_dict("records") if per_case else []:
            name = row["case"] + " (failed)" * isinstance(row["error"], str)
            rows.append([suite, method, name, *_cells(row, {})])
        means = {**cases[MEASURES].mean(), "compile": cases["compile"].sum(min_count=1)}
        failed, paper = cases["error"].count(), published(suite.rstrip("/"), method)
        count = f"mean of {len(cases) - failed}" + f" ({failed} failed)" * bool(failed)
        rows.append([suite, method, count, *_cells(means, paper)])
        if paper:
            note = "\n\nIn brackets: the paper's figure (beside default, that of its TC kernel)."
    return _markdown(["suite", "method", "cases", *_HEADINGS], rows) + note


def pooled_table(results: pd.DataFrame) -> str:
    """Scores that pool the links of all cases, for each suite and for all together."""
    rows, done = [], results.loc[results["error"].isna()]
    done = done.assign(counts=list(map(link_counts, done["edges"], done["truth"])))
    for suite, method, cases in _by_suite_and_method(pd.concat([done, done.assign(suite="all")])):
        counts = np.sum([*cases["counts"]], axis=0)
        # Only a probability can be called sure.
        counts[-1] *= method in SAMPLED
        cells = [f"{100 * true / n:.1f} ({true}/{n})" if n else "-" for true, n in counts]
        rows.append([suite, method, _number(cases["auprc"].mean()), *cells])
    headings = ["suite", "method", "mean AUPRC", "precision", "recall", "sure and true"]
    return _markdown(headings, rows)


def reliability_table(results: pd.DataFrame) -> str:
    """For each method that gives probabilities: how often its links are true, over all suites."""
    rows, done = [], [row for row in results.to_dict("records") if pd.isna(row["error"])]
    for method in SAMPLED:
        cases = [(row["edges"], row["truth"]) for row in done if row["method"] == method]
        for row in reliability(cases).to_dict("records") if cases else []:
            means = [_number(row[name], 3) for name in ("probability", "frequency")]
            rows.append([method, f"{row['low']:g} to {row['high']:g}", str(row["links"]), *means])
    return _markdown(["method", "probability", "links", "mean probability", "share true"], rows)


def _by_suite_and_method(results: Any) -> list[tuple[str, str, Any]]:
    return [(*key, cases) for key, cases in results.groupby(["suite", "method"], sort=False)]


def _cells(row: Mapping[Any, Any], paper: Mapping[str, float]) -> list[str]:
    scores = [
        _number(row[name]) + (f" ({paper[name]})" if name in paper else "") for name in SCORES
    ]
    converged = "-" if math.isnan(row["converged"]) else f"{row['converged']:.0%}"
    return [*scores, _number(row["seconds"]), _number(row["compile"]), converged]


def _number(value: float, decimals: int = 1) -> str:
    return "-" if math.isnan(value) else f"{value:.{decimals}f}"


def _markdown(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(headings, *rows, strict=True)]
    lines = [headings, ["-" * width for width in widths], *rows]
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)
