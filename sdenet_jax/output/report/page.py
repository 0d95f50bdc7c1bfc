"""Gathers what the report shows. Names reach the page only through Jinja's autoescape."""

from base64 import b64encode
from functools import cache, partial
from hashlib import sha256
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from sdenet_jax.analysis.bands import INTERVAL
from sdenet_jax.analysis.dynamics.effects import totals
from sdenet_jax.analysis.dynamics.questions import Questions
from sdenet_jax.analysis.experiments import candidates, ranking
from sdenet_jax.analysis.paths import has_plain_noise
from sdenet_jax.analysis.run import Run
from sdenet_jax.analysis.scores.evaluation import NAMES
from sdenet_jax.analysis.tables import (
    common,
    model_check,
    open_links,
    panel,
    steady_fit,
    trajectories,
)
from sdenet_jax.analysis.tables.cached import Tables
from sdenet_jax.analysis.words import counted, percent
from sdenet_jax.output.pictures import charts, style
from sdenet_jax.output.pictures.charts import Chart
from sdenet_jax.output.pictures.network import POSSIBLE, is_notable, network
from sdenet_jax.output.report import findings, pictures
from sdenet_jax.output.report.methods import methods
from sdenet_jax.output.summary import summary

_MOST_ROWS, _SUGGESTIONS = 500, 3
_MOST_PATH_NODES, _MOST_PATHS, _MOST_COURSES = 20, 40, 4
"""These keep the page readable and small, however large the network."""
_MOST_CHARTS = 6
_SYSTEM_UP_TO_NODES, _DRAWS = 30, 100
"""Every fit waits for these."""
_FEWEST_PAIRS, _MOST_PAIRS, _MOST_BASELINES = 3, 60, 12


def page(tables: Tables) -> str:
    run = tables.run
    edges, inputs, every = tables.leading_edges(), tables.input_edges(), tables.all_edges()
    residuals, diagnostics = trajectories.residuals(run), tables.diagnostics
    selected = every.query("selected == 1 and sign != 0")
    # The prior gives one half, so more than that is needed to say anything.
    curved = selected.loc[selected["nonlinear_probability"] > 0.75]
    likely_inputs = inputs.loc[is_notable(inputs)]
    outliers = residuals.loc[residuals["residual"].abs() > 3]
    environment = _environment()
    script = environment.get_template("report.js").render()
    return environment.get_template("report.html").render(
        **_opening(tables, every),
        script=script,
        script_hash=b64encode(sha256(script.encode()).digest()).decode(),
        summary=summary(tables),
        version=run.version,
        methods=methods(run),
        edges=every,
        links=_rows(edges, _MOST_ROWS) | {"total": len(tables.links)},
        inputs=_rows(likely_inputs, _MOST_ROWS),
        questions=_sections(tables),
        next_steps=_next_steps(run),
        causes=_causes(run),
        checks=model_check.tests(run),
        paths=_paths(run, edges),
        impulses=_of_links(charts.impulse_response, run, selected),
        curves=_of_links(charts.response_curve, run, curved),
        selected=_rows(selected, 3),
        curved=len(curved),
        plain_noise=has_plain_noise(run),
        measurements=len(residuals),
        fit=[
            partial(charts.residual_histogram, residuals=residuals),
            partial(charts.residuals_in_time, run=run, residuals=residuals),
        ],
        outliers=_rows(outliers.sort_values("residual", key=np.abs, ascending=False), 8),
        steady=run.series.steady and _steady_states(run),
        chains=[partial(each, run=run) for each in (charts.chain_traces, charts.chain_agreement)],
        diagnostics=_rows(diagnostics.dropna().sort_values("rhat", ascending=False), 6),
    )


def notebook_card(tables: Tables) -> str:
    edges = tables.all_edges()
    template = _environment().get_template("card.html")
    links = _rows(edges, 10) | {"total": len(tables.links) + len(tables.input_edges())}
    return template.render(**_opening(tables, edges), links=links)


def _opening(tables: Tables, edges: pd.DataFrame) -> dict[str, Any]:
    run = tables.run
    return {
        "series": run.series,
        "headline": findings.headline(run, edges),
        "finding": " ".join(
            [findings.finding(run, edges), *open_links.sentences(run, tables.leading_edges())]
        ).strip(),
        "verdicts": [
            findings.verdict(run, tables.diagnostics),
            *findings.model_verdict(run),
            *findings.held_out_verdict(tables.held_out),
            *findings.data_verdict(run),
        ],
        "network": network(run.series.nodes, edges, common.as_links(run)),
    }


def _rows(table: pd.DataFrame, most: int) -> dict[str, Any]:
    return {"rows": table.head(most).to_dict("records"), "total": len(table)}


def _of_links(chart: Any, run: Run, links: pd.DataFrame) -> list[Chart]:
    leading = links.head(_MOST_CHARTS).to_dict("records")
    return [
        partial(chart, run=run, source=link["source"], target=link["target"]) for link in leading
    ]


def _next_steps(run: Run) -> dict[str, Any]:
    """`rows` that bear on some link, or the `problem` that kept them from being worked out."""
    try:
        request = candidates.Request.checked(run)
        table = ranking.suggest(run, request, _SUGGESTIONS, ranking.QUICK, seed=0)
    except Exception as error:  # Advice is never worth the report.
        return {"rows": [], "problem": f"{type(error).__name__}: {error}"}
    return {"rows": [row for row in table.to_dict("records") if row["links"]], "problem": ""}


def _causes(run: Run) -> list[dict[str, Any]]:
    reach = common.reach_table(run).query("selected == 1").sort_values("share", ascending=False)
    experiments = range(min(len(run.series.experiments), _MOST_COURSES))
    return [
        {
            "name": name,
            "meaning": common.describe(run, index),
            "reach": _rows(reach.loc[reach["cause"] == name], _MOST_PATH_NODES),
            "courses": [
                partial(charts.cause_course, run=run, cause=index, experiment=each)
                for each in experiments
            ],
        }
        for index, name in enumerate(common.causes_of(run).name)
    ]


def _steady_states(run: Run) -> dict[str, Any]:
    fitted = steady_fit.table(run)
    moved, missed = np.abs(fitted[["change", "residual"]].to_numpy()).T > 3
    return {
        "states": fitted["state"].nunique(),
        "measurements": len(fitted),
        "moved": int(moved.sum()),
        "explained": int((moved & ~missed).sum()),
        "chart": partial(charts.steady_states, fitted=fitted),
        "missed": _rows(fitted.loc[missed].sort_values("residual", key=np.abs, ascending=False), 8),
    }


def _paths(run: Run, edges: pd.DataFrame) -> dict[str, list[Chart]]:
    """By experiment, for the nodes of the most probable links."""
    nodes = run.series.nodes
    ends = edges.head(len(nodes))[["source", "target"]].to_numpy().ravel()
    shown = sorted(map(nodes.index, list(dict.fromkeys([*ends, *nodes]))[:_MOST_PATH_NODES]))
    experiments = run.series.experiments[: _MOST_PATHS // len(shown)]
    return {
        experiment.name: [
            partial(charts.trajectory, run=run, node=node, experiment=index) for node in shown
        ]
        for index, experiment in enumerate(experiments)
    }


def _number(value: float) -> str:
    text = f"{value:,.0f}" if 100 <= abs(value) < 1e6 else f"{value:#.3g}" if value else "0"
    return text.replace("-", "−").replace("inf", "∞")


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("sdenet_jax.output.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        optimized=False,
    )
    environment.filters.update(
        number=_number,
        percent=percent,
        counted=counted,
        repr=repr,
    )
    constants: dict[str, Any] = {"POSSIBLE": POSSIBLE, "style": style, "pictures": pictures}
    environment.globals.update(constants)
    return environment


def _sections(tables: Tables) -> dict[str, Any]:
    """On the whole system, groups, baselines and held-out data. None if the run lacks one."""
    run = tables.run
    found: dict[str, Any] = dict.fromkeys(("system", "groups", "baselines", "held_out"))
    if len(run.series.nodes) <= _SYSTEM_UP_TO_NODES:
        found["system"] = _system(run)
    if run.differences is not None:
        table = panel.differences(run, self_links=True)
        count = max((table["probability"] >= POSSIBLE).sum(), _FEWEST_PAIRS)
        unknown = table.loc[table["unknown_in"] != ""]
        shown = table.loc[(table.index < count) | (table["unknown_in"] != "")]
        found["groups"] = {"rows": shown[:_MOST_PAIRS].to_dict("records"), "unknown": len(unknown)}
    if run.baselines is not None:
        levels = panel.baselines(run, INTERVAL).groupby("node", sort=False)["level"]
        ranges = levels.agg(["min", "median", "max"]).head(_MOST_BASELINES).reset_index()
        found["baselines"] = ranges.to_dict("records")
    networks: dict[str, Any] = dict(tables.networks)
    found["networks"] = networks
    if "individual" in networks:
        by_link = [
            rows for _, rows in networks["individual"].groupby(["source", "target"], sort=False)
        ]
        networks["individual"] = {
            "rows": [rows.iloc[0].to_dict() for rows in by_link[:_MOST_PAIRS]],
            "charts": [partial(charts.own_gains, rows=rows) for rows in by_link[:_MOST_CHARTS]],
        }
    if tables.held_out is not None:
        scores = tables.held_out.scores()
        found["held_out"] = scores.assign(name=[*NAMES.values()]).to_dict("records")
    return found


def _system(run: Run) -> dict[str, Any]:
    names, asked = run.series.nodes + run.series.inputs, Questions(run, _DRAWS)
    likely: Any = totals(run, range(len(names)), INTERVAL, _DRAWS).query("probability > 0.5")
    pairs: Any = likely.head(_MOST_CHARTS)[["source", "target"]]
    steps = []
    if len(pairs):
        table = asked.responses([*map(names.index, pairs["source"].unique())], None, "step")
        steps = charts.effect_panels(run, pairs.merge(table), "step")
    shares: Any = asked.variance_shares(None)
    own: Any = shares.query("source == target").groupby("target")["share"].agg("mean")
    shares = shares.loc[shares["target"].isin([*own.sort_values().index[:_MOST_CHARTS]])]
    return {
        "effects": {"rows": likely.head(_MOST_PAIRS).to_dict("records"), "total": len(likely)},
        "steps": steps,
        "shares": charts.share_panels(run, shares),
        "modes": asked.time_constants.head(_MOST_CHARTS).to_dict("records"),
        "stability": asked.stability.sentence,
    }
