"""What the report says on effects, groups, baselines and held-out data."""

from collections.abc import Iterator
from typing import Any

from sdenet_jax.results.bands import INTERVAL
from sdenet_jax.results.dynamics.effects import totals
from sdenet_jax.results.pictures.network import POSSIBLE
from sdenet_jax.results.report.findings import Verdict
from sdenet_jax.results.scores.evaluation import NAMES
from sdenet_jax.results.tables import panel
from sdenet_jax.results.tables.cached import Tables

_EFFECTS_UP_TO_NODES, _EFFECT_DRAWS = 30, 100
"""Every fit waits for these."""
_FEWEST_ROWS, _MOST_ROWS, _MOST_NODES = 3, 60, 12


def verdicts(tables: Tables) -> Iterator[Verdict]:
    if tables.held_out is not None:
        is_useful, sentence = tables.held_out.verdict()
        yield Verdict("good" if is_useful else "caution", "Tested on held-out data", sentence, ())


def sections(tables: Tables) -> dict[str, Any]:
    """None stands for one that the run does not have."""
    run, nodes = tables.run, tables.run.series.nodes
    found: dict[str, Any] = dict.fromkeys(("effects", "groups", "baselines", "held_out"))
    if len(nodes) <= _EFFECTS_UP_TO_NODES:
        table = totals(run, list(range(len(nodes))), INTERVAL, _EFFECT_DRAWS)
        likely = table.loc[table["probability"] > 0.5]
        found["effects"] = {"rows": likely[:_MOST_ROWS].to_dict("records"), "total": len(likely)}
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
