"""The contents of `summary.json`."""

import copy
from typing import Any

import numpy as np

from sdenet_jax.analysis.tables import common, links, model_check, open_links, panel, unsettled
from sdenet_jax.analysis.tables.cached import Tables
from sdenet_jax.output.store.tree import FORMAT_VERSION


def summary(tables: Tables) -> dict[str, Any]:
    run = tables.run
    health, edges = tables.diagnostics, tables.leading_edges()
    between = ~np.eye(len(run.series.nodes), dtype=bool)
    errors = run.links.monte_carlo_error[:, : len(between)][between]
    targets: dict[str, list[dict[str, Any]]] = {name: [] for name in run.series.inputs}
    for link in tables.input_edges().query("selected == 1").to_dict("records"):
        targets[link["source"]].append({k: link[k] for k in ("target", "probability", "sign")})
    noise = tables.noise()
    chains, draws = run.draws.log_density.shape
    result = {
        "format_version": FORMAT_VERSION,
        "version": run.version,
        "converged": run.converged,
        "finished": run.finished,
        "warnings": list(run.warnings),
        "convergence": unsettled.as_summary(run),
        "model_check": model_check.as_summary(run),
        "common_causes": common.as_summary(run),
        "settings": copy.deepcopy(run.settings),
        "seconds": dict(run.seconds),
        "nodes": len(run.series.nodes),
        "experiments": len(run.series.experiments),
        "selected_links": int(edges["selected"].to_numpy().sum()),
        "open_links": open_links.sentences(run, edges),
        "diagnostics": {
            "chains": chains,
            "draws_per_chain": draws,
            "max_rhat": _number(health["rhat"].max()),
            "min_ess": _number(health["ess"].min()),
            "max_mc_error": _number(errors.max(initial=-np.inf)),
            "acceptance_rate": _number(run.draws.acceptance_rate.mean()),
        },
        "process_variance": noise["process_variance"].to_dict(),
        "measurement_variance": noise["measurement_variance"].to_dict(),
        "input_targets": targets,
    }
    if tables.held_out is not None:
        result["holdout"] = tables.held_out.as_summary()
    if run.differences is not None:
        result["groups"] = panel.as_summary(run)
    if run.settings.get("preset") == "paper":
        result["most_probable_topology"] = {
            row["target"]: {"parents": list(row["parents"]), "probability": row["probability"]}
            for row in links.most_probable_topology(run).to_dict("records")
        }
    return result


def _number(value: Any) -> float | None:
    """JSON has no NaN or infinity."""
    return float(value) if np.isfinite(value) else None
