"""What was done to the system: perturbations with unknown targets, and known knock-outs."""

import math
from dataclasses import replace

import numpy as np

from sdenet_jax.data.limits import check_cells
from sdenet_jax.data.names import as_number, listing, matches, quote, select, split_list
from sdenet_jax.data.notes import warn
from sdenet_jax.data.series import Experiment, TimeSeries
from sdenet_jax.errors import InputError
from sdenet_jax.options import Names

PERTURBATION_PREFIX = "perturbation:"


def with_perturbation(series: TimeSeries, window: str | tuple[float, float]) -> TimeSeries:
    """Add one input per experiment: 1 there from START up to END, and 0 everywhere else."""
    start, end = _window(window)
    if any(name.startswith(PERTURBATION_PREFIX) for name in series.nodes + series.inputs):
        raise InputError("--perturbation: the series already has its perturbations. Leave it out.")
    missed = [e.name for e in series.experiments if end <= e.times[0] or start >= e.times[-1]]
    count = len(series.experiments)
    if len(missed) == count:
        times = series.experiments[0].times
        span = f"{times[0]:g} to {times[-1]:g} {series.time_unit}".strip()
        where = f"outside every experiment. The first runs from {span}"
        raise InputError(f"--perturbation {start:g}:{end:g} lies {where}.")
    check_cells(len(series.owner), count, "--perturbation")
    if missed:
        warn(f"--perturbation lies outside the experiments {listing(missed)}.")
    experiments = [_perturbed(e, k, count, start, end) for k, e in enumerate(series.experiments)]
    inputs = series.inputs + tuple(PERTURBATION_PREFIX + e.name for e in series.experiments)
    held = series.held + (True,) * count
    return replace(series, inputs=inputs, held=held, experiments=experiments)


def _window(window: str | tuple[float, float]) -> tuple[float, float]:
    try:
        start, end = map(float, window.split(":") if isinstance(window, str) else window)
    except (TypeError, ValueError):
        start = end = math.nan
    if not start < end:
        raise InputError(
            f"--perturbation must be START:END with START before END, as in 0:500, not {window!r}."
        )
    return start, end


def _perturbed(experiment: Experiment, k: int, count: int, start: float, end: float) -> Experiment:
    times = experiment.times
    start, end = _snapped(start, experiment), _snapped(end, experiment)
    edges = [edge for edge in (start, end) if times[0] < edge < times[-1] and edge not in times]
    rows = np.searchsorted(times, edges)
    times = np.insert(times, rows, edges)
    switches = np.zeros((len(times), count))
    switches[:, k] = (start <= times) & (times < end)
    group = experiment.group
    return replace(
        experiment,
        group=None if group is None else np.insert(group, rows, group[rows - 1]),
        times=times,
        values=np.insert(experiment.values, rows, np.nan, axis=0),
        inputs=np.hstack([np.insert(experiment.inputs, rows, np.nan, axis=0), switches]),
    )


def _snapped(edge: float, experiment: Experiment) -> float:
    """The recorded time that differs from the edge only by rounding, or else the edge."""
    times = experiment.times
    nearest = times[np.abs(times - edge).argmin()]
    return float(nearest) if abs(nearest - edge) <= 1e-12 * np.ptp(times) else edge


def with_knockouts(series: TimeSeries, knockout: Names) -> TimeSeries:
    """Clamp nodes, given as `GENE`, `GENE@experiment` or `GENE@experiment=level`.

    The level is in the units of measurement, even in a log series. It replaces whatever was
    measured of the node there.
    """
    names = [experiment.name for experiment in series.experiments]
    clamps = {e.name: dict(e.clamped) for e in series.experiments}
    for entry in split_list(knockout, series.nodes):
        nodes, experiments, level = _parse(entry, series, names)
        for node in nodes:
            stored = log_level(series, node, level) if series.log else level
            for name in experiments:
                if clamps[name].setdefault(node, stored) != stored:
                    levels = f"{quote(series.nodes[node])} two levels in {quote(name)}"
                    raise InputError(f"--knockout gives {levels}. Keep one.")
    if all(len(own) == len(series.nodes) for own in clamps.values()):
        raise InputError("--knockout clamps every variable everywhere, leaving nothing to infer.")
    experiments = tuple(_clamped(e, clamps[e.name]) for e in series.experiments)
    return replace(series, experiments=experiments)


def _parse(entry: str, series: TimeSeries, names: list[str]) -> tuple[list[int], list[str], float]:
    # Names may themselves hold = or @, so a reading in which the names exist goes first.
    target, level = entry, 0.0
    if "=" in entry and _divide(entry, series.nodes, names) is None:
        target, _, written = entry.rpartition("=")
        if not math.isfinite(level := as_number(written)):
            raise InputError(f"--knockout {quote(entry)}: the level after = must be a number.")
    gene, at, where = target.partition("@")
    gene, where = _divide(target, series.nodes, names) or (gene, where if at else "*")
    if not gene.strip() or not where.strip():
        raise InputError(f"--knockout {quote(entry)}: write GENE, or GENE@EXPERIMENT=LEVEL.")
    if gene in series.left_out:
        raise InputError(
            f"--knockout: {quote(gene)} was left out for being constant or empty. "
            "Give knockout= to read(), which then keeps it."
        )
    nodes = select(gene, series.nodes, "--knockout", "node")
    experiments = select(where, names, "--knockout", "experiment")
    return [series.nodes.index(node) for node in nodes], experiments, level


def _divide(target: str, nodes: tuple[str, ...], names: list[str]) -> tuple[str, str] | None:
    if target in nodes:
        return target, "*"
    pairs = ((target[:i], target[i + 1 :]) for i, letter in enumerate(target) if letter == "@")
    return next(((g, e) for g, e in pairs if matches(g, nodes) and matches(e, names)), None)


def log_level(series: TimeSeries, node: int, level: float) -> float:
    """Zero counts as half the node's least value."""
    if level < 0:
        raise InputError("--knockout: a negative level has no logarithm. Drop --log.")
    if level > 0:
        return math.log(level)
    free = [e.values[:, node] for e in series.experiments if node not in dict(e.clamped)]
    measured = [value for values in free for value in values if not math.isnan(value)]
    return float(min(measured)) - math.log(2) if measured else 0.0


def _clamped(experiment: Experiment, levels: dict[int, float]) -> Experiment:
    values = experiment.values.copy()
    for node, level in levels.items():
        values[experiment.measured, node] = level
    return replace(experiment, values=values, clamped=tuple(sorted(levels.items())))
