"""Tables and words for the common causes."""

from typing import Any

import numpy as np
import pandas as pd

from sdenet_jax.analysis.paths import nearest_points
from sdenet_jax.analysis.run import Causes, Run
from sdenet_jax.analysis.words import counted, unlike

_MEANINGS = {
    "driver": "something unmeasured that drives",
    "shocks": "sudden unmeasured events that hit",
    "cycle": "a regular rhythm that drives",
    "trend": "a slow change that runs through",
    "sample error": "an error of the whole sample that shifts",
}


def causes_of(run: Run) -> Causes:
    """Empty if the run did not look for any."""
    if run.causes is not None:
        return run.causes
    by_node = np.zeros((3, 0, len(run.series.nodes)))
    course = np.zeros((3, 0, len(run.trajectories.time)))
    return Causes((), (), np.zeros(0), by_node[0], by_node[0], by_node, course)


def reach_table(run: Run) -> pd.DataFrame:
    causes = causes_of(run)
    cause, node = np.indices(causes.probability.shape).reshape(2, -1)
    gain, low, high = causes.gain.reshape(3, -1)
    return pd.DataFrame(
        {
            "cause": np.array(causes.name, object)[cause],
            "kind": np.array(causes.kind, object)[cause],
            "time_scale": causes.time_scale[cause],
            "target": np.array(run.series.nodes, object)[node],
            "probability": causes.probability.ravel(),
            "selected": (causes.probability.ravel() > 0.5).astype(int),
            "share": causes.share.ravel(),
            "gain": gain,
            "gain_low": low,
            "gain_high": high,
        }
    )


def course_table(run: Run) -> pd.DataFrame:
    causes, paths = causes_of(run), run.trajectories
    experiments = np.array([each.name for each in run.series.experiments], object)
    points = np.unique(np.hstack([nearest_points(run, each) for each in range(len(experiments))]))
    cause, index = np.indices((len(causes.name), len(points))).reshape(2, -1)
    estimate, low, high = causes.course[:, cause, points[index]]
    return pd.DataFrame(
        {
            "cause": np.array(causes.name, object)[cause],
            "kind": np.array(causes.kind, object)[cause],
            "experiment": experiments[paths.experiment[points[index]]],
            "time": paths.time[points[index]],
        }
    ).assign(estimate=estimate, low=low, high=high)


def as_links(run: Run) -> pd.DataFrame:
    """The nodes that the causes reach, laid out as `edges` is. No cause has a variable's name."""
    table = reach_table(run).query("selected == 1").drop(columns=["kind", "time_scale"])
    labels = {name: unlike(name, run.sources) for name in causes_of(run).name}
    return table.assign(cause=table["cause"].map(labels.get)).rename(columns={"cause": "source"})


def describe(run: Run, index: int) -> str:
    causes, unit = causes_of(run), f" {run.series.time_unit}".rstrip()
    kind, reached = causes.kind[index], int((causes.probability[index] > 0.5).sum())
    time_scale = f"{float(f'{causes.time_scale[index]:.3g}'):g}{unit}"
    detail = {
        "driver": f", with a memory of about {time_scale}",
        "cycle": f", of period {time_scale}",
    }
    return f"{_MEANINGS[kind]} {counted(reached, 'variable')}{detail.get(kind, '')}"


def as_summary(run: Run) -> list[dict[str, Any]]:
    causes, nodes = causes_of(run), np.array(run.series.nodes, object)
    return [
        {
            "name": name,
            "kind": causes.kind[index],
            "time_scale": None if np.isnan(time_scale) else float(time_scale),
            "targets": nodes[causes.probability[index] > 0.5].tolist(),
        }
        for index, (name, time_scale) in enumerate(zip(causes.name, causes.time_scale, strict=True))
    ]


def sentence(run: Run) -> str:
    """Empty if none was found."""
    names = causes_of(run).name
    listed = "; ".join(f"{name} ({describe(run, index)})" for index, name in enumerate(names))
    return listed and f"Allowed for {counted(len(names), 'common cause')}: {listed}."
