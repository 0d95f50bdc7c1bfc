"""`sdenet predict`: what the network will do, left alone or interfered with."""

import math
import re
import time
from collections.abc import Callable
from datetime import timedelta
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from sdenet_jax.cli.findings import printable, show_table
from sdenet_jax.cli.help import Overwrite
from sdenet_jax.cli.saved import Interval, Out, Saved, Seed, opened
from sdenet_jax.errors import InputError

_MOST_TIMES = 100_000
_FIRST_REPORT_SECONDS, _LONGEST_SILENCE_SECONDS = 2.0, 30.0


def predict(
    saved: Saved,
    times: Annotated[
        str | None,
        Option(
            metavar="LIST",
            help="On the experiment's clock: 80,81,82 or FIRST:LAST:STEP. Or dates, as in "
            "2025-01-31,2025-02-07 or 2025-01:2025-12:1month.",
        ),
    ] = None,
    steady: Annotated[
        bool, Option("--steady", help="Give the levels at which the nodes come to rest.")
    ] = False,
    inputs: Annotated[
        list[str] | None,
        Option(
            "--inputs",
            "--input",
            metavar="NAME=LEVEL",
            help="An input's new level, or one for each time, as in dose=2,0,0. May be repeated.",
        ),
    ] = None,
    clamp: Annotated[
        list[str] | None,
        Option(metavar="NODE=LEVEL", help="Hold a node; NODE alone means 0. May be repeated."),
    ] = None,
    data: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="New measurements to go on from. May be repeated."),
    ] = None,
    experiment: Annotated[
        str | None, Option(metavar="NAME", help="The one to continue.", show_default="the last")
    ] = None,
    measurement_noise: Annotated[
        bool, Option("--measurement-noise", help="Make the forecast cover new measurements.")
    ] = False,
    interval: Interval = 0.9,
    draws: Annotated[int, Option(help="How many futures to simulate.")] = 400,
    seed: Seed = 0,
    out: Out = None,
    overwrite: Overwrite = False,
) -> None:
    """Forecast from a saved fit, and write forecast.csv and forecast.svg."""
    if times is None and not steady:
        raise InputError("Give --times, as in --times 80,81,82, or --steady, or both.")
    wanted = None if times is None else _times(times)

    import pandas as pd

    from sdenet_jax.analysis.dynamics import equilibrium, forecast
    from sdenet_jax.output.files import as_csv
    from sdenet_jax.output.pictures.figures import forecast_svg, most_changed

    names = "forecast.csv", "forecast_steady.csv", "forecast.svg"
    with opened(saved, out, names, overwrite, data or ()) as (posterior, files):
        run, experiment = posterior._continued(data or None, experiment, draws, wanted)
        index, transient, rest = forecast.experiment_index(run, experiment), None, None
        levels = _assignments("--inputs", inputs, (), "dose=2")
        clamps: dict[str, Any] = _assignments("--clamp", clamp, posterior.nodes, "SWI5=0")
        if wanted is not None:
            asked = forecast.Scenario.checked(run, wanted, experiment, levels, clamps)
            transient = forecast.predict(
                run, asked, measurement_noise, interval, draws, seed, _progress()
            )
        if steady:
            lasting = {name: x[-1] if isinstance(x, list) else x for name, x in levels.items()}
            try:
                rest = equilibrium.steady_state(run, experiment, lasting, clamps, interval, draws)
            except equilibrium.UnstableError as error:
                if transient is None:
                    raise
                typer.echo(f"Warning: {error}", err=True)
        scenario = _scenario(run.series.experiments[index].name, levels, clamps, interval)
        tables = {names[k]: x for k, x in enumerate([transient, rest]) if x is not None}
        for name, table in tables.items():
            table = table.assign(scenario=scenario)
            # The dates come last, so that every other column is where it is without them.
            files[name] = as_csv(table.loc[:, sorted(table, key=lambda name: name == "date")])
        files["forecast.svg"] = forecast_svg(run, index, transient, rest, scenario)

    # The last time and the steady state, of the nodes that change most.
    *_, last = tables.values()
    columns = {"node": [posterior.nodes[k] for k in sorted(most_changed(run, index, last))]}
    for table in tables.values():
        final = table.drop_duplicates("node", keep="last").set_index("node")
        rows = final.loc[columns["node"]].to_dict("records")
        when = "rest" if table is rest else rows[0].get("date", f"time {rows[0]['time']:.10g}")
        bands = map("{estimate:.4g} [{low:.4g}, {high:.4g}]".format_map, rows)
        columns[f"at {when}".removesuffix(" 00:00:00")] = list(bands)
    typer.echo(printable(scenario))
    show_table(pd.DataFrame(columns))
    typer.echo(printable(last.attrs["stability"]))


def _progress() -> Callable[[float], None]:
    """Plain lines, which show in a log too. A quick forecast has none."""
    started = time.monotonic()
    due = _FIRST_REPORT_SECONDS

    def report(share: float) -> None:
        nonlocal due
        if (elapsed := time.monotonic() - started) >= due and 0 < share < 1:
            left = elapsed * (1 - share) / share
            typer.echo(f"Forecasting: {share:.0%} done, about {left:,.0f} s left", err=True)
            due = elapsed + min(elapsed, _LONGEST_SILENCE_SECONDS)

    return report


def _times(text: str) -> list[Any]:
    if re.match(r"\s*\d{4}[-/QM]", text, re.I):
        return _dates(text)
    return numbers_of(text, ", or dates as in --times 2025-01-31")


def numbers_of(text: str, otherwise: str = "") -> list[float]:
    """Of `--times`, as a list or a range."""
    example = f"--times 80,81,82 or --times 80:100:2{otherwise}"
    if ":" not in text:
        return _numbers(text, f"--times {text}", example)
    ends = _numbers(text.replace(":", ","), f"--times {text}", example)
    if len(ends) != 3 or not (ends[2] > 0 and 0 <= (ends[1] - ends[0]) / ends[2] < _MOST_TIMES):
        raise InputError(
            f"--times {text} must be FIRST:LAST:STEP, rising in under {_MOST_TIMES:,} steps, as "
            "in 80:100:2."
        )
    first, last, step = ends
    # Rounding neither loses the last time, nor shows in the table.
    count = math.floor((last - first) / step + 1e-9) + 1
    return [float(f"{first + index * step:.15g}") for index in range(count)]


def _dates(text: str) -> list[Any]:
    from dateutil.relativedelta import relativedelta

    from sdenet_jax.data.clock import MONTHS, to_date
    from sdenet_jax.data.vocabulary import SECONDS, unit_named

    # A time of day has colons too, but no year after them.
    first, *rest = re.split(r":(?=\d{4}[-/QMqm])", text.strip(), maxsplit=1)
    if not rest:
        return [to_date(each.strip()) for each in text.split(",")]
    last, _, step = rest[0].rpartition(":")
    # A bare m would be read as minutes, and meant as months.
    found = re.fullmatch(r"([1-9]\d{0,8}) ?(?!m$)([a-z]+)", step, re.I)
    if not (last and found and (unit := unit_named(found[2]))):
        raise InputError(
            f"--times {text} must be FIRST:LAST:STEP, with a whole step such as 30min, 6h, 7days, "
            "1month, 1quarter or 1year."
        )
    start, end, size = to_date(first), to_date(last), int(found[1])
    if (start.tzinfo is None) != (end.tzinfo is None):
        raise InputError(f"--times {text} needs a time zone at both ends, or at neither.")
    steps = (end - start).total_seconds() / (size * SECONDS[unit])
    if not 0 <= steps < _MOST_TIMES:
        raise InputError(f"--times {text} must rise, in under {_MOST_TIMES:,} steps.")
    # Months and years differ in length, so one more may fit than of the mean length.
    months = size * MONTHS.get(unit, 0)
    step_size = relativedelta(months=months) if months else timedelta(seconds=size * SECONDS[unit])
    dates = (start + step_size * index for index in range(math.floor(steps + 0.2) + 1))
    return [date for date in dates if date <= end]


def _assignments(
    flag: str, texts: list[str] | None, zero_if_bare: tuple[str, ...], example: str
) -> dict[str, float | list[float]]:
    assigned: dict[str, float | list[float]] = {}
    for text in texts or []:
        name, _, levels = (text, "", "0") if text in zero_if_bare else text.rpartition("=")
        if not name:
            raise InputError(f"{flag} {text} needs a known name and a level, as in {example}.")
        if name in assigned:
            raise InputError(f"{flag} names {name!r} twice. Keep one.")
        numbers = _numbers(levels, f"{flag} {text}", f"{flag} {example}")
        assigned[name] = numbers if len(numbers) > 1 else numbers[0]
    return assigned


def _numbers(text: str, where: str, example: str) -> list[float]:
    try:
        numbers = [float(each) for each in text.split(",")]
    except ValueError:
        numbers = [math.nan]
    if not all(map(math.isfinite, numbers)):
        raise InputError(f"{where} needs finite numbers, as in {example}.")
    return numbers


def _scenario(
    experiment: str, inputs: dict[str, Any], clamps: dict[str, float], interval: float
) -> str:
    changes = [f"{name} held at {level:.10g}" for name, level in clamps.items()]
    changes += [
        f"{name} varied" if isinstance(level, list) else f"{name} set to {level:.10g}"
        for name, level in inputs.items()
    ]
    changed = ", ".join(changes) or "nothing changed"
    return f"After experiment {experiment}, with {changed} ({100 * interval:g}% bands)"
