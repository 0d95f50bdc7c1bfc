"""`sdenet check`: how the files are read, and what a fit would cost. It does without JAX."""

import math
from typing import TYPE_CHECKING, Any

import typer

from sdenet_jax.cli.fit import Files, takes_flags
from sdenet_jax.data.limits import MAX_VARIABLES
from sdenet_jax.options import READING, USUAL_REFINE
from sdenet_jax.sampling import sizes

if TYPE_CHECKING:
    from sdenet_jax.data.series import Experiment, TimeSeries

_SHOWN = 6


@takes_flags(READING)
def check(data: Files, **reading: Any) -> None:
    """Show how the files are read, and roughly what a fit would cost."""
    from sdenet_jax.data.read import read

    series = read(data, **reading)
    warnings = "\n".join(f"Warning: {warning}" for warning in series.warnings)
    sections = series.describe(), _times(series), _first_rows(series), warnings, _cost(series)
    typer.echo("\n\n".join(filter(None, sections)))


def _times(series: "TimeSeries") -> str:
    lines = [f"Times ({series.time_unit})" if series.time_unit else "Times"]
    for experiment in series.experiments[:_SHOWN]:
        times = [f"{time:.10g}" for time in experiment.times.tolist()]
        shown = times if len(times) <= 2 * _SHOWN else [*times[:_SHOWN], "...", times[-1]]
        lines.append(f"  {_title(experiment)}: {', '.join(shown)}")
    if len(series.experiments) > _SHOWN:
        kind = "days" if series.experiments[0].person else "experiments"
        lines.append(f"  and {len(series.experiments) - _SHOWN} more {kind}")
    return "\n".join(lines)


def _title(experiment: "Experiment") -> str:
    return experiment.name + (f" (person {experiment.person})" if experiment.person else "")


def _first_rows(series: "TimeSeries") -> str:
    first, names = series.experiments[0], series.nodes + series.inputs
    rows = [["time", *names[:_SHOWN]]]
    for time, values, inputs in zip(first.times[:5], first.values, first.inputs, strict=False):
        numbers = [*values[:_SHOWN], *inputs][:_SHOWN]
        rows.append([f"{time:.10g}", *("" if math.isnan(x) else f"{x:.6g}" for x in numbers)])
    widths = [max(map(len, column)) + 2 for column in zip(*rows, strict=True)]
    lines = ["".join(map(str.rjust, row, widths)) + "  ..." * (len(names) > _SHOWN) for row in rows]
    return "\n".join([f"First rows of experiment {_title(first)}", *lines])


def _cost(series: "TimeSeries") -> str:
    import numpy as np

    from sdenet_jax.runtime.machine import cores
    from sdenet_jax.sampling.resources import (
        MOST_POINTS,
        collapsed_needs,
        most_collapsed_chains,
        needs_for,
    )

    gaps = np.concatenate([np.diff(e.times[e.measured]) for e in series.experiments])
    gaps /= series.interval
    points = int(np.round(USUAL_REFINE * np.where(gaps > series.longest_gap, 0, gaps)).sum()) + 1
    points += 0 if series.steady is None else len(series.steady.values)
    needs = needs_for(series, points, sizes.PATH_CHAINS, cores())
    if len(series.nodes) > MAX_VARIABLES:
        return f"A fit would be refused: it needs {needs.gigabytes:,.0f} GB of memory. Give --top."
    if points > MOST_POINTS:
        return f"A fit would be refused for its {points:,} grid points. Thin the measurements."
    sweeps = sizes.PATH_FIRST_STOP, _most_sweeps(series, points)
    least, most = (math.ceil(needs.sweep_seconds * each / 60) for each in sweeps)
    path = f"{needs.gigabytes:.1f} GB of memory and {_minutes(least, most)} of sampling"
    if (
        series.steady is not None
        or len(series.nodes + series.inputs) > sizes.MOST_COLLAPSED_VARIABLES
    ):
        return f"A fit would need roughly {path} on these cores, after compiling."
    needs = collapsed_needs(series, nonlinear=True, chains=sizes.COLLAPSED_CHAINS)
    groups = 1, most_collapsed_chains(needs, sizes.COLLAPSED_CHAINS) / sizes.COLLAPSED_CHAINS
    least, most = (
        math.ceil(needs.sweep_seconds * sizes.COLLAPSED_SWEEPS * each / 60) for each in groups
    )
    return (
        f"A fit would need roughly {needs.gigabytes:.1f} GB of memory and {_minutes(least, most)} "
        f"of sampling on these cores, after compiling. If it has to sample the path, {path}."
    )


def _minutes(least: int, most: int) -> str:
    return f"{least:,} to {most:,} minutes" if most > 1 else "a minute or less"


def _most_sweeps(series: "TimeSeries", points: int) -> float:
    """Chains that are added count as further sweeps of the first ones."""
    from sdenet_jax.sampling.resources import patient_sweeps

    if len(series.nodes) + len(series.inputs) >= sizes.ADDS_CHAINS_UP_TO:
        return sizes.PATH_SWEEPS
    return max(sizes.PATH_SWEEPS, patient_sweeps(len(series.nodes) * points) / sizes.PATH_CHAINS)
