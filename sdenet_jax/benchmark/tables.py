"""A benchmark's rows, summed up and laid out as text."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from sdenet_jax.benchmark.methods import SAMPLED
from sdenet_jax.benchmark.published import published
from sdenet_jax.benchmark.runner import MEASURES, SCORES
from sdenet_jax.benchmark.score import link_counts, reliability

_HEADINGS = ["AUPRC", "AUROC", "precision", "recall", "signs", "seconds", "compile", "converged"]


def summarise(results: pd.DataFrame) -> pd.DataFrame:
    """Per suite and method: means over the cases where each is defined, but the total `compile`."""
    groups = results.groupby(["suite", "method"], sort=False)
    summary = pd.DataFrame(groups[MEASURES].mean())
    summary["compile"] = groups["compile"].sum(min_count=1)
    summary["cases"] = groups.size()
    summary["failed"] = groups["error"].count()
    return summary.reset_index()


def results_table(results: pd.DataFrame, per_case: bool = False) -> str:
    """Markdown that also reads well in a terminal. The paper's figures are in brackets."""
    rows = []
    for total in summarise(results).to_dict("records"):
        suite, method = total["suite"], total["method"]
        for row in results.to_dict("records") if per_case else []:
            if (row["suite"], row["method"]) == (suite, method):
                failed = " (failed)" if isinstance(row["error"], str) else ""
                rows.append([suite, method, f"{row['case']}{failed}", *_cells(row, {})])
        count = f"mean of {total['cases'] - total['failed']}"
        count += f" ({total['failed']} failed)" if total["failed"] else ""
        rows.append([suite, method, count, *_cells(total, published(suite.rstrip("/"), method))])
    return _markdown(["suite", "method", "cases", *_HEADINGS], rows)


def pooled_table(results: pd.DataFrame) -> str:
    """Scores that pool the links of all cases, for each suite and for all together."""
    done = results.loc[results["error"].isna()]
    counts = [link_counts(*lists) for lists in zip(done["edges"], done["truth"], strict=True)]
    table = done.join(pd.DataFrame(counts, done.index))
    rows = []
    both = pd.concat([table, table.assign(suite="all")])
    for _, cases in both.groupby(["suite", "method"], sort=False):
        suite, method = cases[["suite", "method"]].iloc[0]
        total = {name: int(cases[name].to_numpy().sum()) for name in counts[0]}
        shares = [("selected_true", "selected"), ("selected_true", "links"), ("sure_true", "sure")]
        cells = [
            f"{100 * total[part] / total[whole]:.1f} ({total[part]}/{total[whole]})"
            if total[whole] and (whole != "sure" or method in SAMPLED)
            else "-"
            for part, whole in shares
        ]
        rows.append([suite, method, _number(cases["auprc"].to_numpy().mean()), *cells])
    return _markdown(
        ["suite", "method", "mean AUPRC", "precision", "recall", "sure and true"], rows
    )


def reliability_table(results: pd.DataFrame) -> str:
    """For each method that gives probabilities: how often its links are true, over all suites."""
    rows, done = [], [row for row in results.to_dict("records") if pd.isna(row["error"])]
    for method in SAMPLED:
        cases = [(row["edges"], row["truth"]) for row in done if row["method"] == method]
        for row in reliability(cases).to_dict("records") if cases else []:
            means = [_number(row[name], 3) for name in ("probability", "frequency")]
            rows.append([method, f"{row['low']:g} to {row['high']:g}", str(row["links"]), *means])
    return _markdown(["method", "probability", "links", "mean probability", "share true"], rows)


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
