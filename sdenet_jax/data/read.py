"""Files, frames and arrays to a checked `TimeSeries`."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

from sdenet_jax.data.design import with_knockouts, with_perturbation
from sdenet_jax.data.grids.sources import to_tables
from sdenet_jax.data.names import select
from sdenet_jax.data.options import Options, flag
from sdenet_jax.data.recordings.build import to_recordings
from sdenet_jax.data.recordings.checks import checked
from sdenet_jax.data.recordings.merging import Locate, Part, merge
from sdenet_jax.data.recordings.variables import (
    with_inputs,
    with_interpolation,
    with_logarithms,
    without,
)
from sdenet_jax.data.series import TimeSeries
from sdenet_jax.errors import InputError


def read(
    data: Any,
    *,
    inputs: str | Sequence[str] | None = None,
    ignore: str | Sequence[str] | None = None,
    log: bool = False,
    perturbation: str | tuple[float, float] | None = None,
    knockout: str | Sequence[str] | None = None,
    interpolation: str | None = None,
    step: float | None = None,
    time_column: str | None = None,
    experiment_column: str | None = None,
    split: str | None = None,
    layout: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    times: Any = None,
    names: Sequence[str] | None = None,
) -> TimeSeries:
    """Read and check time series. What is ambiguous raises an `InputError` naming the option.

    Args:
        data: A path, a DataFrame, an array of (times, variables), a list or dictionary of
            these, or a `TimeSeries`.
        inputs: The variables that are known inputs: names or globs, comma-separated.
        ignore: Columns or variables to leave out: names or globs.
        log: Model the logarithms of the nodes.
        perturbation: `START:END`, the window in which each experiment had its own perturbation.
        knockout: Clamped nodes, each as `GENE`, `GENE@experiment` or `GENE@experiment=level`.
        interpolation: `linear` or `hold`, for every input or as `NAME=hold`.
        step: The time between rows, for data without times.
        time_column: The column of times, if its name does not give it away.
        experiment_column: The column or columns that tell experiments apart.
        split: Where else experiments start: `restarts`, `blank-lines` or `none`.
        layout: `wide`, `long`, or `rows` for variables in rows.
        sheet: The sheets of a workbook to read: names or globs.
        encoding: The encoding of text files without a byte-order mark.
        decimal: The decimal mark, `.` or `,`.
        date_order: `dmy`, `mdy` or `ymd`.
        times: For arrays, the time of each row: one vector for all, or one per array.
        names: For arrays, the name of each variable.
    """
    options = Options(
        inputs=inputs,
        ignore=ignore,
        step=step,
        time_column=time_column,
        experiment_column=experiment_column,
        split=split,
        layout=layout,
        sheet=sheet,
        encoding=encoding,
        decimal=decimal,
        date_order=date_order,
    )
    if isinstance(data, list | tuple) and len(data) == 1 and isinstance(data[0], TimeSeries):
        (data,) = data
    if isinstance(data, TimeSeries):
        series, locate, source = _from_series(data, times, names, options)
    else:
        series, locate, source = _from_tables(data, times, names, options)
    series = with_interpolation(with_inputs(series, inputs), interpolation)
    # Knock-outs go before the checks, which would leave out a node that is always zero.
    if knockout is not None:
        series = with_knockouts(series, knockout)
    series = checked(series, source)
    if log:
        series = with_logarithms(series, locate)
    return series if perturbation is None else with_perturbation(series, perturbation)


def _from_tables(
    data: Any, times: Any, names: Sequence[str] | None, options: Options
) -> tuple[TimeSeries, Locate, str]:
    warnings: list[str] = []
    parts, known = [], []
    for name, table in to_tables(data, times, names, options, warnings):
        recordings, table_names = to_recordings(table, options, warnings)
        parts.append(Part(name, table.source, recordings))
        known += table_names
    source = parts[0].source + (f" and {len(parts) - 1} more" if len(parts) > 1 else "")
    select(options.ignore, list(dict.fromkeys(known)), f"--ignore for {source}", "column")
    return *merge(parts, warnings), source


def _from_series(
    series: TimeSeries, times: Any, names: Sequence[str] | None, options: Options
) -> tuple[TimeSeries, Locate, str]:
    given = [
        flag(field.name)
        for field in fields(options)
        if field.name not in ("inputs", "ignore") and getattr(options, field.name) is not None
    ]
    given += [word for word, value in (("times=", times), ("names=", names)) if value is not None]
    if given:
        raise InputError(f"{given[0]} is for data not yet read, and this is a TimeSeries already.")
    known = series.nodes + series.inputs + series.left_out
    ignored = select(options.ignore, known, "--ignore", "variable")

    def locate(experiment: str, row: int, variable: str) -> str:
        return f"Experiment {experiment!r}, row {row}, variable {variable!r}"

    return without(series, ignored), locate, "the series"
