"""What the report says on the whole system, groups, baselines and held-out data."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from sdenet_jax.results.bands import INTERVAL
from sdenet_jax.results.dynamics.effects import totals
from sdenet_jax.results.dynamics.questions import Questions
from sdenet_jax.results.pictures import charts
from sdenet_jax.results.pictures.network import POSSIBLE
from sdenet_jax.results.report.findings import Verdict
from sdenet_jax.results.run import Run
from sdenet_jax.results.scores.evaluation import NAMES
from sdenet_jax.results.tables import panel
from sdenet_jax.results.tables.cached import Tables

MOST_CHARTS = 6
_SYSTEM_UP_TO_NODES, _DRAWS = 30, 100
"""Every fit waits for these."""
_FEWEST_ROWS, _MOST_ROWS, _MOST_NODES = 3, 60, 12


def verdicts(tables: Tables) -> Iterator[Verdict]:
    if tables.held_out is not None:
        is_useful, sentence = tables.held_out.verdict()
        yield Verdict("good" if is_useful else "caution", "Tested on held-out data", sentence, ())


def sections(tables: Tables) -> dict[str, Any]:
    """None stands for one that the run does not have."""
    run = tables.run
    found: dict[str, Any] = dict.fromkeys(("system", "groups", "baselines", "held_out"))
    if len(run.series.nodes) <= _SYSTEM_UP_TO_NODES:
        found["system"] = _system(run)
    if run.differences is not None:
        table = panel.differences(run, self_links=True)
        count = max((table["probability"] >= POSSIBLE).sum(), _FEWEST_ROWS)
        unknown = table.loc[table["unknown_in"] != ""]
        shown = table.loc[(table.index < count) | (table["unknown_in"] != "")]
        found["groups"] = {"rows": shown[:_MOST_ROWS].to_dict("records"), "unknown": len(unknown)}
    if run.baselines is not None:
        levels = panel.baselines(run, INTERVAL).groupby("node", sort=False)["level"]
        ranges = levels.agg(["min", "median", "max"]).head(_MOST_NODES).reset_index()
        found["baselines"] = ranges.to_dict("records")
    if tables.held_out is not None:
        scores = tables.held_out.scores()
        found["held_out"] = scores.assign(name=[*NAMES.values()]).to_dict("records")
    return found


def _system(run: Run) -> dict[str, Any]:
    names, asked = run.series.nodes + run.series.inputs, Questions(run, _DRAWS)
    likely: Any = totals(run, range(len(names)), INTERVAL, _DRAWS).query("probability > 0.5")
    pairs: Any = likely.head(MOST_CHARTS)[["source", "target"]]
    steps = []
    if len(pairs):
        table = asked.responses([*map(names.index, pairs["source"].unique())], None, "step")
        steps = pairs.merge(table).groupby(["source", "target"], sort=False)
    shares: Any = asked.variance_shares(None)
    own: Any = shares.query("source == target").groupby("target")["share"].agg("mean")
    shares = shares.loc[shares["target"].isin([*own.sort_values().index[:MOST_CHARTS]])]
    return {
        "effects": {"rows": likely.head(_MOST_ROWS).to_dict("records"), "total": len(likely)},
        "steps": [partial(charts.effect, run=run, rows=rows, kind="step") for _, rows in steps],
        "shares": [
            partial(charts.shares, run=run, rows=rows)
            for _, rows in shares.groupby("target", sort=False)
        ],
        "modes": asked.time_constants.head(MOST_CHARTS).to_dict("records"),
        "stability": asked.stability.sentence,
    }
