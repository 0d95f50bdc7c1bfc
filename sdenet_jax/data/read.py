"""Files, frames and arrays to a checked `TimeSeries`."""

from typing import Any, Unpack

from sdenet_jax.data.columns.missing import blank_codes
from sdenet_jax.data.design import with_knockouts, with_perturbation
from sdenet_jax.data.grids.files import to_grids
from sdenet_jax.data.habits.edition import are_heeded, as_released
from sdenet_jax.data.habits.inputs import with_steps_held
from sdenet_jax.data.habits.pauses import with_pauses
from sdenet_jax.data.layouts.recognise import to_tables
from sdenet_jax.data.names import find, matching, quote, select
from sdenet_jax.data.notes import warn, with_warnings
from sdenet_jax.data.recordings import variables
from sdenet_jax.data.recordings.build import to_part
from sdenet_jax.data.recordings.genes import with_top
from sdenet_jax.data.recordings.groups import as_groups, check_comparable
from sdenet_jax.data.recordings.merging import Part, merge
from sdenet_jax.data.recordings.screening import checked, screened
from sdenet_jax.data.recordings.variables import Locate
from sdenet_jax.data.series import TimeSeries
from sdenet_jax.data.steady import with_steady_states
from sdenet_jax.errors import InputError
from sdenet_jax.options import READING, Options, check_options, flag, takes_options

_LATER = (
    "inputs ignore log perturbation knockout groups top interpolation missing screen steady_state"
)
"""The options that still apply to a series."""


@takes_options
@with_warnings
def read(data: Any, **options: Unpack[Options]) -> TimeSeries:
    """Read and check time series. What is ambiguous raises an `InputError` naming the option.

    Args:
        data: A path, a DataFrame, an array of (times, variables), a list or dictionary of
            these, or a `TimeSeries`.
    """
    check_options(options, READING)
    if isinstance(data, list | tuple) and len(data) == 1 and isinstance(data[0], TimeSeries):
        (data,) = data
    series, locate, source = as_recorded(data, options)
    series = with_steps_held(variables.with_inputs(series, options.get("inputs")), series.inputs)
    series = variables.with_interpolation(series, options.get("interpolation"))
    # Knock-outs go before the checks, which would leave out a node that is always zero.
    if (knockout := options.get("knockout")) is not None:
        series = with_knockouts(series, knockout)
    series = checked(with_top(series, options.get("top")), source)
    # A series may have been screened already, and told not to be mended.
    is_read = isinstance(data, TimeSeries)
    usual = "none" if is_read else "warn" if options.get("missing") == "none" else "mend"
    series = screened(series, options.get("screen") or usual)
    series = series if is_read else with_pauses(series)
    series = series if are_heeded() else as_released(series)
    check_comparable(series, options.get("groups") or "the group")
    if options.get("log"):
        series = variables.with_logarithms(series, locate)
    if (window := options.get("perturbation")) is not None:
        series = with_perturbation(series, window)
    steady = options.get("steady_state")
    return series if steady is None else with_steady_states(series, steady, options)


def as_recorded(data: Any, options: Options) -> tuple[TimeSeries, Locate, str]:
    """All variables, before any is chosen or changed. Also how to name a cell, and the source."""
    is_read = isinstance(data, TimeSeries)
    series, parts = (_from_series(data, options), []) if is_read else _from_tables(data, options)
    table = series.stacked()
    for warning in blank_codes(table, series.nodes, options.get("missing"), may_guess=not is_read):
        warn(warning)
    series = series.with_values(table)
    if (groups := options.get("groups")) is not None and not series.groups:
        series = as_groups(series, str(groups), options.get("inputs"))

    def locate(variable: str, value: float) -> str:
        places = [place for part in parts for place in part.places(value)] or [quote(variable)]
        return next((place for place in places if quote(variable) in place), places[0])

    return series, locate, _source(parts) if parts else "the series"


def _source(parts: list[Part]) -> str:
    return parts[0].source + (f" and {len(parts) - 1} more" if len(parts) > 1 else "")


def _from_tables(data: Any, options: Options) -> tuple[TimeSeries, list[Part]]:
    grids = to_grids(data, options)
    if options.get("encoding") and not any(grid.delimiter for grid in grids):
        raise InputError("--encoding is for text files, and there is none among the data.")
    parts = [to_part(table, grid, options) for grid in grids for table in to_tables(grid, options)]
    source, known = (
        _source(parts),
        list(dict.fromkeys(name for part in parts for name in part.known)),
    )
    select(options.get("ignore"), known, f"--ignore for {source}", "column")
    if not (parts := [part for part in parts if part.recordings]):
        raise InputError(f"{source}: --ignore leaves no variable.")
    series, groups = merge(parts, options), options.get("groups")
    if groups is not None and not series.groups and not matching([groups], series.nodes):
        find(str(groups), known, f"--groups for {source}", "column")
        raise InputError(
            f"--groups: in the layout of {source}, {quote(str(groups))} does not give each time "
            "a group. Write the data with a row per time, and the groups in a column."
        )
    return series, parts


def _from_series(series: TimeSeries, options: Options) -> TimeSeries:
    for keyword, given in options.items():
        if given is not None and keyword not in _LATER.split():
            raise InputError(f"{flag(keyword)} is for data not yet read, and this is a TimeSeries.")
        if series.steady is not None and given is not None and given is not False:
            raise InputError(
                f"This TimeSeries has its steady states, so it is too late for {flag(keyword)}. "
                "Give it to the read() that takes steady_state."
            )
    if series.groups and options.get("groups") is not None:
        raise InputError("--groups: the series already has its groups. Leave the option out.")
    known = series.nodes + series.inputs + series.left_out
    ignored = select(options.get("ignore"), known, "--ignore", "variable")
    return variables.without(series, set(ignored))
