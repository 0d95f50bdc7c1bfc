"""The report's section on what to measure next."""

from typing import Any

from sdenet_jax.results.experiments import candidates, ranking
from sdenet_jax.results.run import Run

_ROWS = 3


def next_steps(run: Run) -> dict[str, Any]:
    """`rows` that bear on some link, or the `problem` that kept them from being worked out."""
    try:
        table = ranking.suggest(run, candidates.Request.checked(run), _ROWS, ranking.QUICK, seed=0)
    except Exception as error:  # Advice is never worth the report.
        return {"rows": [], "problem": f"{type(error).__name__}: {error}"}
    return {"rows": [row for row in table.to_dict("records") if row["links"]], "problem": ""}
