"""The saved format: a `Run` as an xarray DataTree, and back."""

import dataclasses
import json
from typing import Any

import numpy as np
import xarray as xr

from sdenet_jax.data.series import Experiment, SteadyStates, TimeSeries
from sdenet_jax.model.components.calendar import Calendar
from sdenet_jax.results.run import (
    Causes,
    Disturbances,
    Draws,
    Links,
    ModelCheck,
    Responses,
    Run,
    Trajectories,
)

FORMAT = "sdenet_jax"
FORMAT_VERSION = 2
"""Version 2 only adds parts, which may be absent: bursts, common causes, the model check and
steady states."""

_VERSION_OF_FORMAT_1 = "0.1.0"

_DRAW = ("chain", "draw")
_SLOT = (*_DRAW, "target", "slot")
_LINK = ("target", "source")
_CAUSES = {
    "time_scale": ("cause",),
    "probability": ("cause", "node"),
    "share": ("cause", "node"),
    "gain": ("quantile", "cause", "node"),
    "course": ("quantile", "cause", "point"),
}
_DISTURBANCES = {
    "loading": (*_DRAW, "node", "component", "signal"),
    "driver_rate": (*_DRAW, "driver"),
    "driver_end": (*_DRAW, "experiment", "driver"),
    "sample_loading": (*_DRAW, "node"),
}
_STEADY = {"values": ("state", "node"), "inputs": ("state", "input"), "clamps": ("state", "node")}
_CALENDAR = {"origin": ("experiment",), "span": (), "period": (), "trend": ("signal", "power")}


def to_tree(run: Run) -> xr.DataTree:
    """Flags are stored as integers and nested values as JSON, since netCDF has neither."""
    series, draws, links = run.series, run.draws, run.links
    paths, responses = run.trajectories, run.responses
    chains, kept = draws.log_density.shape
    labels = {
        "chain": np.arange(chains),
        "draw": np.arange(kept),
        "node": _names(series.nodes),
        "target": _names(series.nodes),
        "source": _names(run.sources),
        "input": _names(series.inputs),
        "experiment": _names([experiment.name for experiment in series.experiments]),
    }
    groups: dict[str, dict[str, Any]] = {
        "posterior": {
            "parent": (_SLOT, draws.parent.astype(np.int32)),
            "coefficient": ((*_SLOT, "term"), draws.coefficient),
            "curve": (_SLOT, draws.curve.astype(np.int8)),
            "direct": (_SLOT, draws.direct.astype(np.int8)),
            "process_variance": ((*_DRAW, "node"), draws.process_variance),
            "measurement_variance": ((*_DRAW, "node"), draws.measurement_variance),
        },
        "sample_stats": {
            "lp": (_DRAW, draws.log_density),
            "acceptance_rate": (_DRAW, draws.acceptance_rate),
        },
        "links": {
            "probability": (_LINK, links.probability),
            "chain_probability": (("chain", *_LINK), links.chain_probability),
            "mc_error": (_LINK, links.monte_carlo_error),
            "selected": (_LINK, links.selected.astype(np.int8)),
            "allowed": (_LINK, links.allowed.astype(np.int8)),
        },
        "trajectories": {
            "experiment_index": ("point", paths.experiment.astype(np.int32)),
            "time": ("point", paths.time),
            "mean": (("node", "point"), paths.mean),
            "sd": (("node", "point"), paths.sd),
        },
        "responses": {
            "level": (("source", "knot"), responses.level),
            "value": (("source", "curve", "knot"), responses.value),
            "slope": (("source", "curve"), responses.slope),
            "starts_steady": ("source", responses.starts_steady.astype(np.int8)),
        },
        "observed_data": _observed(series),
    }
    if series.inputs:
        groups["trajectories"]["inputs"] = (("input", "point"), paths.inputs)
    if links.model_probability is not None:
        groups["links"]["model_probability"] = (_LINK, links.model_probability)
    if draws.burst_chance is not None:
        groups["posterior"]["burst_chance"] = ((*_DRAW, "burst_level"), draws.burst_chance)
    if run.causes is not None:
        labels["cause"] = _names(run.causes.name)
        groups["causes"] = _fields(run.causes, _CAUSES)
        groups["causes"]["kind"] = ("cause", _names(run.causes.kind))
    if run.disturbances is not None:
        groups["disturbances"] = _fields(run.disturbances, _DISTURBANCES)
        groups["disturbances"] |= _fields(run.disturbances.calendar, _CALENDAR)
    if series.steady is not None:
        groups["steady_states"] = _fields(series.steady, _STEADY)
        groups["steady_states"]["levels"] = (("state", "node"), run.steady_levels)
    root = xr.Dataset(
        attrs={
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "version": run.version,
            "converged": int(run.converged),
            "finished": int(run.finished),
            "pole": float(responses.pole),
            "log": int(series.log),
            "time_unit": series.time_unit,
            "held": json.dumps([bool(held) for held in series.held]),
            "settings": json.dumps(run.settings),
            "seconds": json.dumps({name: float(value) for name, value in run.seconds.items()}),
            "warnings": json.dumps(run.warnings),
            "left_out": json.dumps(series.left_out),
            "data_warnings": json.dumps(series.warnings),
        }
    )
    if run.check is not None:
        check = dataclasses.asdict(run.check)
        # An attribute of its own, which a reader that does not know it passes over.
        root.attrs["check_is_conclusive"] = json.dumps(check.pop("is_conclusive"))
        root.attrs["model_check"] = json.dumps(check)
    datasets = {name: _labelled(variables, labels) for name, variables in groups.items()}
    return xr.DataTree.from_dict({"/": root, **datasets})


def from_tree(tree: xr.DataTree) -> Run:
    attributes = tree.attrs
    draws, statistics, links, paths, responses = (
        _arrays(tree, group)
        for group in ("posterior", "sample_stats", "links", "trajectories", "responses")
    )
    return Run(
        series=_series(tree),
        sources=_strings(links["source"]),
        draws=Draws(
            parent=draws["parent"],
            coefficient=draws["coefficient"],
            curve=draws["curve"],
            direct=draws["direct"],
            process_variance=draws["process_variance"],
            measurement_variance=draws["measurement_variance"],
            log_density=statistics["lp"],
            acceptance_rate=statistics["acceptance_rate"],
            burst_chance=draws.get("burst_chance"),
        ),
        links=Links(
            probability=links["probability"],
            chain_probability=links["chain_probability"],
            monte_carlo_error=links["mc_error"],
            selected=links["selected"].astype(bool),
            allowed=links["allowed"].astype(bool),
            model_probability=links.get("model_probability"),
        ),
        trajectories=Trajectories(
            experiment=paths["experiment_index"],
            time=paths["time"],
            mean=paths["mean"],
            sd=paths["sd"],
            inputs=paths.get("inputs", np.empty((0, len(paths["time"])))),
        ),
        responses=Responses(
            pole=float(attributes["pole"]),
            level=responses["level"],
            value=responses["value"],
            slope=responses["slope"],
            starts_steady=responses["starts_steady"].astype(bool),
        ),
        settings=json.loads(attributes["settings"]),
        converged=bool(attributes["converged"]),
        finished=bool(attributes["finished"]),
        warnings=tuple(json.loads(attributes["warnings"])),
        seconds=json.loads(attributes["seconds"]),
        causes=_causes(_arrays(tree, "causes")) if "causes" in tree else None,
        disturbances=(
            _disturbances(_arrays(tree, "disturbances")) if "disturbances" in tree else None
        ),
        check=_check(attributes) if "model_check" in attributes else None,
        version=str(attributes.get("version", _VERSION_OF_FORMAT_1)),
        steady_levels=_arrays(tree, "steady_states")["levels"] if "steady_states" in tree else None,
    )


def _fields(part: Any, dimensions: dict[str, Any]) -> dict[str, Any]:
    return {name: (dims, getattr(part, name)) for name, dims in dimensions.items()}


def _causes(arrays: dict[str, Any]) -> Causes:
    names, kinds = _strings(arrays["cause"]), _strings(arrays["kind"])
    return Causes(names, kinds, **{name: arrays[name] for name in _CAUSES})


def _disturbances(arrays: dict[str, Any]) -> Disturbances:
    calendar = Calendar(**{name: arrays[name][()] for name in _CALENDAR})
    return Disturbances(**{name: arrays[name] for name in _DISTURBANCES}, calendar=calendar)


def _check(attributes: dict[Any, str]) -> ModelCheck:
    fields = json.loads(attributes["model_check"])
    fields["is_conclusive"] = json.loads(attributes.get("check_is_conclusive", "true"))
    return ModelCheck(**fields | {name: tuple(fields[name]) for name in ("failed", "hints")})


def _observed(series: TimeSeries) -> dict[str, Any]:
    experiments = series.experiments
    clamped = np.full((len(experiments), len(series.nodes)), np.nan)
    for index, experiment in enumerate(experiments):
        for node, level in experiment.clamped:
            clamped[index, node] = level
    rows = [len(experiment.times) for experiment in experiments]
    observed: dict[str, Any] = {
        "experiment_index": ("row", np.repeat(np.arange(len(rows), dtype=np.int32), rows)),
        "time": ("row", np.concatenate([each.times for each in experiments])),
        "measurement": (("row", "node"), np.concatenate([each.values for each in experiments])),
        "clamped": (("experiment", "node"), clamped),
    }
    if series.inputs:
        observed["inputs"] = (
            ("row", "input"),
            np.concatenate([each.inputs for each in experiments]),
        )
    return observed


def _series(tree: xr.DataTree) -> TimeSeries:
    observed = _arrays(tree, "observed_data")
    inputs = observed.get("inputs", np.empty((len(observed["time"]), 0)))

    def experiment(index: int, name: str) -> Experiment:
        rows = observed["experiment_index"] == index
        levels = observed["clamped"][index]
        return Experiment(
            name=name,
            times=observed["time"][rows],
            values=observed["measurement"][rows],
            inputs=inputs[rows],
            clamped=tuple((int(i), float(levels[i])) for i in np.flatnonzero(~np.isnan(levels))),
        )

    return TimeSeries(
        nodes=_strings(observed["node"]),
        inputs=_strings(observed.get("input", ())),
        experiments=tuple(
            experiment(index, name) for index, name in enumerate(_strings(observed["experiment"]))
        ),
        held=tuple(json.loads(tree.attrs["held"])),
        time_unit=str(tree.attrs["time_unit"]),
        log=bool(tree.attrs["log"]),
        warnings=tuple(json.loads(tree.attrs["data_warnings"])),
        left_out=tuple(json.loads(tree.attrs["left_out"])),
        steady=_steady(_arrays(tree, "steady_states")) if "steady_states" in tree else None,
    )


def _steady(arrays: dict[str, Any]) -> SteadyStates:
    return SteadyStates(**{name: arrays[name] for name in _STEADY})


def _labelled(variables: dict[str, Any], labels: dict[str, np.ndarray]) -> xr.Dataset:
    dataset = xr.Dataset(variables)
    return dataset.assign_coords({name: labels[name] for name in labels if name in dataset.dims})


def _arrays(tree: xr.DataTree, group: str) -> dict[str, np.ndarray]:
    return {str(name): array.values for name, array in tree.children[group].variables.items()}


def _names(names: Any) -> np.ndarray:
    return np.array(list(names), dtype=object)


def _strings(names: Any) -> tuple[str, ...]:
    return tuple(str(name) for name in names)
