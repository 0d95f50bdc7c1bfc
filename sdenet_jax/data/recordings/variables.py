"""Choosing and transforming the variables of a series."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import numpy as np

from sdenet_jax.data.names import listing, quote, select, split_list
from sdenet_jax.data.notes import warn
from sdenet_jax.data.series import TimeSeries
from sdenet_jax.errors import InputError
from sdenet_jax.options import Names

Locate = Callable[[str, float], str]
"""Where a variable has a value, for messages."""
_HELD = {"hold": True, "linear": False}
NO_LOGARITHM = "has no logarithm. Drop --log if these are logarithms already, or empty the cell."


def arranged(series: TimeSeries, nodes: Sequence[str], inputs: Sequence[str]) -> TimeSeries:
    """The series with these of its variables as the nodes, and these as the inputs."""
    if not nodes:
        raise InputError("No variable is left to model. Check --inputs and --ignore.")
    position = {name: i for i, name in enumerate(series.nodes + series.inputs)}
    columns, count = [position[name] for name in (*nodes, *inputs)], len(nodes)
    node_at, experiments = {column: i for i, column in enumerate(columns[:count])}, []
    for e in series.experiments:
        values, records = np.hsplit(np.hstack([e.values, e.inputs])[:, columns], [count])
        clamped = tuple((node_at[i], level) for i, level in e.clamped if i in node_at)
        experiments.append(replace(e, values=values, inputs=records, clamped=clamped))
    new = replace(series, nodes=nodes, inputs=inputs, experiments=experiments, held=())
    held = dict(zip(new.inputs + series.inputs, new.held + series.held, strict=True))
    return replace(new, held=tuple(held[name] for name in inputs))


def without(series: TimeSeries, names: Collection[str]) -> TimeSeries:
    """The series without these nodes and inputs."""
    kept = ([name for name in own if name not in names] for own in (series.nodes, series.inputs))
    return arranged(series, *kept) if names else series


def with_inputs(series: TimeSeries, inputs: Names | None) -> TimeSeries:
    """Turn the named nodes into inputs."""
    chosen = select(inputs, series.nodes + series.inputs + series.left_out, "--inputs", "variable")
    moved = {i: name for i, name in enumerate(series.nodes) if name in chosen}
    if late := [name for name in series.left_out if name in chosen]:
        warn(f"{listing(late)}: left out already. Give inputs= to read().")
    if not moved:
        return series
    if series.log or series.is_clamped()[:, list(moved)].any():
        raise InputError("--inputs must be applied before --log and --knockout. Give it to read().")
    table, owner = series.stacked(), series.owner
    # An experiment that will be left out, such as a day without answers, needs no inputs.
    needed = np.flatnonzero([len(times) > 1 for times in series.sampling_times])
    for column, name in moved.items():
        recorded = owner[~np.isnan(table[:, column])]
        lacking = [series.experiments[k].name for k in np.setdiff1d(needed, recorded)]
        if lacking and recorded.size:
            problem = f"The input {quote(name)} has no value in {listing(lacking)}"
            if 0 not in table[:, column]:
                raise InputError(f"{problem}. Give it at least one in every experiment.")
            warn(f"{problem} and was taken to be 0 there.")
        table[~np.isin(owner, recorded), column] = 0.0
    nodes = [name for i, name in enumerate(series.nodes) if i not in moved]
    return arranged(series.with_values(table), nodes, (*series.inputs, *moved.values()))


def with_interpolation(series: TimeSeries, interpolation: Names | None) -> TimeSeries:
    """Apply entries such as `hold`, for every input, or `dose*=hold`. Later ones win."""
    held = dict(zip(series.inputs, series.held, strict=True))
    for entry in split_list(interpolation):
        pattern, _, method = (part.strip() for part in entry.rpartition("="))
        if method not in _HELD:
            raise InputError(
                f"--interpolation must be 'linear', 'hold' or NAME=either, not {quote(entry)}."
            )
        if not held:
            raise InputError("--interpolation applies to inputs. Name them with --inputs.")
        for name in select(pattern or "*", series.inputs, "--interpolation", "input"):
            held[name] = _HELD[method]
    return replace(series, held=tuple(held.values()))


def with_logarithms(series: TimeSeries, locate: Locate) -> TimeSeries:
    """Take logarithms of the nodes. A zero counts as half the node's least positive value."""
    if series.log:
        raise InputError("--log: the series already holds logarithms. Leave the option out.")
    table = series.stacked()
    for row, node in np.argwhere(table < 0)[:1]:
        value = float(table[row, node])
        raise InputError(f"{locate(series.nodes[node], value)}: {value:g} {NO_LOGARITHM}")
    least = np.where(table > 0, table, np.inf).min(axis=0)
    floor = np.where(np.isfinite(least), np.log(least) - np.log(2), 0.0)
    zeros = np.sum((table == 0) & ~series.is_clamped(), axis=0)
    if affected := [series.nodes[i] for i in np.flatnonzero(zeros)]:
        warn(
            f"--log: each zero in {listing(affected)} ({zeros.sum()} in all) was replaced by half "
            "that variable's least positive value."
        )
    series = series.with_values(np.where(table == 0, floor, np.log(np.where(table == 0, 1, table))))
    experiments = tuple(
        replace(e, clamped=tuple((i, float(np.log(at) if at else floor[i])) for i, at in e.clamped))
        for e in series.experiments
    )
    return replace(series, experiments=experiments, log=True)
