"""The saved format: a `Run` as an xarray DataTree, and back."""

import dataclasses
import json
from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime
from typing import Annotated, Any, get_args, get_origin, get_type_hints

import numpy as np
import xarray as xr

from sdenet_jax.analysis.run import (
    Baselines,
    Causes,
    Differences,
    Disturbances,
    Draws,
    Links,
    ModelCheck,
    Responses,
    Run,
    Trajectories,
)
from sdenet_jax.core.calendar import Calendar
from sdenet_jax.data.series import Experiment, SteadyStates, TimeSeries

FORMAT = "sdenet_jax"
FORMAT_VERSION = 5
"""A new one needs a step in `netcdf._upgraded`, unless it only adds optional parts."""

_GROUPS = {
    Draws: "posterior",
    Links: "links",
    Trajectories: "trajectories",
    Responses: "responses",
    Causes: "causes",
    Disturbances: "disturbances",
    Calendar: "disturbances",
    SteadyStates: "steady_states",
    Baselines: "baselines",
    Differences: "differences",
}
_DIMENSIONS = {
    Calendar: {
        "origin": "experiment",
        "span": "",
        "period": "",
        "trend": "signal power",
        "waves": "wave",
    },
    SteadyStates: {"values": "state node", "inputs": "state input", "clamps": "state node"},
}
"""Of the parts that `results.run` does not declare."""
_ELSEWHERE = {
    "log_density": ("sample_stats", "lp"),
    "acceptance_rate": ("sample_stats", "acceptance_rate"),
    "monte_carlo_error": (None, "mc_error"),
    "experiment": (None, "experiment_index"),
}
"""Arrays that are not stored under their own name in their part's group."""
_FLAGS = ("selected", "allowed", "starts_steady", "is_seen")
_TYPES = {"parent": "i4", "experiment": "i4"} | dict.fromkeys(("curve", "direct", *_FLAGS), "i1")


def to_tree(run: Run) -> xr.DataTree:
    """Flags are stored as integers and nested values as JSON, since netCDF has neither."""
    series, (chains, kept) = run.series, run.draws.log_density.shape
    labels = {
        "chain": np.arange(chains),
        "draw": np.arange(kept),
        "node": _names(series.nodes),
        "target": _names(series.nodes),
        "source": _names(run.sources),
        "input": _names(series.inputs),
        "experiment": _names([experiment.name for experiment in series.experiments]),
        "group": _names(series.groups),
    }
    groups: dict[str, dict[str, Any]] = defaultdict(dict)
    parts = [run.draws, run.links, run.trajectories, run.responses, run.causes, series.steady]
    parts += [run.disturbances, run.disturbances and run.disturbances.calendar]
    parts += [run.baselines, run.differences]
    for part in filter(None, parts):
        for field, dimensions, group, name in _places(type(part)):
            if (array := getattr(part, field)) is not None:
                groups[group][name] = dimensions, np.asarray(array, _TYPES.get(field))
    groups["observed_data"] = _observed(series)
    if run.held_out is not None:
        groups["held_out_data"] = _observed(run.held_out)
    if not series.inputs:
        del groups["trajectories"]["inputs"]
    if run.causes is not None:
        labels["cause"] = _names(run.causes.name)
        groups["causes"]["kind"] = ("cause", _names(run.causes.kind))
    if series.steady is not None:
        groups["steady_states"]["levels"] = (("state", "node"), run.steady_levels)
    root = xr.Dataset(
        attrs={
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "version": run.version,
            "converged": int(run.converged),
            "finished": int(run.finished),
            "pole": float(run.responses.pole),
            "log": int(series.log),
            "time_unit": series.time_unit,
            "longest_gap": series.longest_gap,
            "held": json.dumps([bool(held) for held in series.held]),
            "settings": json.dumps(run.settings),
            "seconds": json.dumps({name: float(value) for name, value in run.seconds.items()}),
            "warnings": json.dumps(run.warnings),
            "left_out": json.dumps(series.left_out),
            "data_warnings": json.dumps(series.warnings),
        }
    )
    if origins := {e.name: e.origin.isoformat() for e in series.experiments if e.origin}:
        root.attrs["origins"] = json.dumps(origins)
    if run.check is not None:
        check = dataclasses.asdict(run.check)
        # An attribute of its own, which a reader that does not know it passes over.
        root.attrs["check_is_conclusive"] = json.dumps(check.pop("is_conclusive"))
        root.attrs["model_check"] = json.dumps(check)
    datasets = {name: _labelled(variables, labels) for name, variables in groups.items()}
    return xr.DataTree.from_dict({"/": root, **datasets})


def from_tree(tree: xr.DataTree) -> Run:
    attributes, causes, disturbances = tree.attrs, None, None
    if "causes" in tree:
        names, kinds = (_strings(_arrays(tree, "causes")[each]) for each in ("cause", "kind"))
        causes = _part(tree, Causes, name=names, kind=kinds)
    if "disturbances" in tree:
        disturbances = _part(tree, Disturbances, calendar=_part(tree, Calendar))
    draws = _part(tree, Draws, burst_chance=None)
    no_inputs = np.empty((0, len(_arrays(tree, "trajectories")["time"])))
    return Run(
        series=(series := _series(tree)),
        sources=_strings(_arrays(tree, "links")["source"]),
        draws=draws,
        links=_part(tree, Links, model_probability=None),
        trajectories=_part(tree, Trajectories, inputs=no_inputs),
        responses=_part(tree, Responses, pole=float(attributes["pole"])),
        settings=json.loads(attributes["settings"]),
        converged=bool(attributes["converged"]),
        finished=bool(attributes["finished"]),
        warnings=tuple(json.loads(attributes["warnings"])),
        seconds=json.loads(attributes["seconds"]),
        causes=causes,
        disturbances=disturbances,
        check=_check(attributes) if "model_check" in attributes else None,
        version=str(attributes["version"]),
        steady_levels=_arrays(tree, "steady_states")["levels"] if "steady_states" in tree else None,
        baselines=_part(tree, Baselines, correlation=None) if "baselines" in tree else None,
        differences=_part(tree, Differences) if "differences" in tree else None,
        held_out=_held_out(tree, series) if "held_out_data" in tree else None,
    )


def _places(part: type) -> Iterator[tuple[str, list[str], str, str]]:
    """Each array's field and dimensions, and the group and name that it is stored under."""
    hints = get_type_hints(part, include_extras=True) if part not in _DIMENSIONS else {}
    declared = {f: get_args(hint)[1] for f, hint in hints.items() if get_origin(hint) is Annotated}
    for field, dimensions in _DIMENSIONS.get(part, declared).items():
        group, name = _ELSEWHERE.get(field, (None, field))
        yield field, dimensions.split(), group or _GROUPS[part], name


def _part(tree: xr.DataTree, part: type, /, **fields: Any) -> Any:
    """`fields` are those that the file does not hold, or may not. Any other raises KeyError."""
    for field, _, group, name in _places(part):
        arrays = _arrays(tree, group)
        if name in arrays or field not in fields:
            fields[field] = arrays[name].astype(bool) if field in _FLAGS else arrays[name][()]
    return part(**fields)


def _check(attributes: dict[Any, str]) -> ModelCheck:
    fields = json.loads(attributes["model_check"])
    fields["is_conclusive"] = json.loads(attributes["check_is_conclusive"])
    return ModelCheck(**fields | {name: tuple(fields[name]) for name in ("failed", "hints")})


def _observed(series: TimeSeries) -> dict[str, Any]:
    experiments = series.experiments
    clamped = np.full((len(experiments), len(series.nodes)), np.nan)
    for index, experiment in enumerate(experiments):
        for node, level in experiment.clamped:
            clamped[index, node] = level
    rows = [len(experiment.times) for experiment in experiments]
    arrays = {
        "experiment": ("experiment", _names([each.name for each in experiments])),
        "experiment_index": ("row", np.repeat(np.arange(len(rows), dtype=np.int32), rows)),
        "time": ("row", np.concatenate([each.times for each in experiments])),
        "measurement": (("row", "node"), np.concatenate([each.values for each in experiments])),
        "clamped": (("experiment", "node"), clamped),
    }
    if series.inputs:
        arrays["inputs"] = ("row", "input"), np.concatenate([each.inputs for each in experiments])
    if any(each.person for each in experiments):
        arrays["person"] = "experiment", _names(each.person or "" for each in experiments)
    if series.groups:
        arrays["group_index"] = "row", np.concatenate([each.group for each in experiments])  # pyright: ignore
    return arrays


def _experiments(tree: xr.DataTree, group: str) -> tuple[Experiment, ...]:
    observed, origins = _arrays(tree, group), json.loads(tree.attrs.get("origins", "{}"))
    inputs = observed.get("inputs", np.empty((len(observed["time"]), 0)))

    def experiment(index: int, name: str) -> Experiment:
        rows = slice(*np.searchsorted(observed["experiment_index"], [index, index + 1]))
        levels = observed["clamped"][index]
        return Experiment(
            name=name,
            times=observed["time"][rows],
            values=observed["measurement"][rows],
            inputs=inputs[rows],
            origin=datetime.fromisoformat(origins[name]) if name in origins else None,
            clamped=tuple((int(i), float(levels[i])) for i in np.flatnonzero(~np.isnan(levels))),
            group=observed["group_index"][rows] if "group_index" in observed else None,
            person=observed["person"][index] or None if "person" in observed else None,
        )

    return tuple(experiment(*each) for each in enumerate(_strings(observed["experiment"])))


def _held_out(tree: xr.DataTree, series: TimeSeries) -> TimeSeries:
    experiments = _experiments(tree, "held_out_data")
    return dataclasses.replace(series, experiments=experiments, steady=None, warnings=())


def _series(tree: xr.DataTree) -> TimeSeries:
    observed = _arrays(tree, "observed_data")
    return TimeSeries(
        nodes=_strings(observed["node"]),
        inputs=_strings(observed.get("input", ())),
        experiments=_experiments(tree, "observed_data"),
        held=tuple(json.loads(tree.attrs["held"])),
        time_unit=str(tree.attrs["time_unit"]),
        log=bool(tree.attrs["log"]),
        warnings=tuple(json.loads(tree.attrs["data_warnings"])),
        left_out=tuple(json.loads(tree.attrs["left_out"])),
        steady=_part(tree, SteadyStates) if "steady_states" in tree else None,
        groups=_strings(_arrays(tree, "differences")["group"]) if "differences" in tree else (),
        longest_gap=float(tree.attrs["longest_gap"]),
    )


def _labelled(variables: dict[str, Any], labels: dict[str, np.ndarray]) -> xr.Dataset:
    used = {name for dimensions, _ in variables.values() for name in np.atleast_1d(dimensions)}
    return xr.Dataset(variables, {k: v for k, v in labels.items() if k in used - variables.keys()})


def _arrays(tree: xr.DataTree, group: str) -> dict[str, np.ndarray]:
    return {str(name): array.values for name, array in tree.children[group].variables.items()}


def _names(names: Any) -> np.ndarray:
    return np.array(list(names), dtype=object)


def _strings(names: Any) -> tuple[str, ...]:
    return tuple(str(name) for name in names)
