"""Forecasts: what to simulate, checked, and the bands of the simulated futures."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sdenet_jax.data.clock import as_times, time_text, with_dates
from sdenet_jax.errors import InputError
from sdenet_jax.results.bands import band, check_whole, finite_numbers, index_of, quantile_levels
from sdenet_jax.results.dynamics.futures import Futures
from sdenet_jax.results.paths import last_point, measured_band
from sdenet_jax.results.run import Run

# So long a forecast is far more likely to be a mistake in the unit of time.
_MOST_STEPS = 1_000_000
# Of draws times nodes, each of which takes a few hundred bytes.
_MOST_LEVELS = 2_000_000
# A long gap between two times is cut into such pieces, so that progress can be shown.
_STEPS_PER_REPORT = 200
# In sampling intervals: room for the rounding of times that were scaled and scaled back.
_SAME_TIME = 1e-6


@dataclass(frozen=True)
class Scenario:
    """What is done to the network after the end of an experiment."""

    experiment: int
    times: np.ndarray
    """The experiment's end, then the times to forecast."""
    inputs: np.ndarray
    """(time, input)"""
    clamped: dict[int, float]
    """Levels on the model's scale, by node."""

    @classmethod
    def checked(
        cls,
        run: Run,
        times: ArrayLike,
        experiment: str | None,
        inputs: Mapping[str, ArrayLike],
        clamp: Mapping[str, float],
    ) -> Self:
        series, index = run.series, experiment_index(run, experiment)
        end = float(run.trajectories.time[last_point(run, index)])
        wanted = np.atleast_1d(finite_numbers(as_times(times, series, index), "times"))
        if wanted[0] < end - _SAME_TIME / run.responses.pole or (np.diff(wanted) <= 0).any():
            raise InputError(
                f"times must increase, starting at or after {time_text(series, index, end)}, where "
                f"experiment {series.experiments[index].name!r} ends. For earlier times, use "
                "trajectories()."
            )

        recorded = series.experiments[index].times
        last = recorded[np.abs(recorded - end).argmin()]
        values = np.tile(
            series.experiments[index].inputs_at(last, series.held), (len(wanted) + 1, 1)
        )
        for name, given in inputs.items():
            column = index_of(name, series.inputs, "input")
            numbers = finite_numbers(given, f"Input {name!r}")
            if numbers.ndim == 1 and len(numbers) != len(wanted):
                raise InputError(
                    f"Input {name!r} has {len(numbers)} values for {len(wanted)} times. "
                    "Give one value per time, or a single number."
                )
            values[numbers.ndim :, column] = numbers

        clamped = dict(series.experiments[index].clamped)
        for name, level in clamp.items():
            clamped[index_of(name, series.nodes, "node")] = _model_level(run, name, level)
        return cls(index, np.append(min(end, wanted[0]), wanted), values, clamped)


def experiment_index(run: Run, name: str | None) -> int:
    """The last, if none is named."""
    names = [each.name for each in run.series.experiments]
    return len(names) - 1 if name is None else index_of(str(name), names, "experiment")


def predict(
    run: Run,
    scenario: Scenario,
    measurement_noise: bool,
    interval: float,
    draws: int,
    seed: int,
    report: Callable[[float], None] = lambda share: None,
) -> pd.DataFrame:
    """`report` is told now and then what share of the time has been simulated."""
    quantile_levels(interval)
    check_whole(draws, "draws", 1)
    check_whole(seed, "seed", 0)
    if draws > (most := max(_MOST_LEVELS // len(run.series.nodes), 1000)):
        raise InputError(f"draws is {draws:,}, too many to hold in memory. Give at most {most:,}.")
    futures = Futures(run, scenario.experiment, scenario.clamped, draws, seed)
    times, inputs = scenario.times, scenario.inputs
    if times[-1] - times[0] > _MOST_STEPS * futures.longest_step:
        raise InputError(
            f"Reaching time {times[-1]:g} would take over {_MOST_STEPS:,} steps. Check that the "
            "times are in the data's unit, or forecast less far."
        )
    held = np.array(run.series.held, dtype=bool)
    bands = []
    for point in range(1, len(times)):
        before, after = inputs[point - 1], inputs[point]
        duration = times[point] - times[point - 1]
        pieces = max(math.ceil(duration / futures.longest_step / _STEPS_PER_REPORT), 1)
        levels = np.linspace(before, np.where(held, before, after), pieces + 1)
        for piece in range(pieces):
            futures.advance(duration / pieces, levels[piece], levels[piece + 1])
            reached = times[point - 1] + duration * (piece + 1) / pieces
            report((reached - times[0]) / (times[-1] - times[0] or 1))
        bands.append(band(futures.measure() if measurement_noise else futures.levels, interval))
    nodes = np.array(run.series.nodes, dtype=object)
    index = {"node": np.repeat(nodes, len(bands)), "time": np.tile(times[1:], len(nodes))}
    by_node = {name: np.ravel([each[name] for each in bands], "F") for name in bands[0]}
    table = pd.DataFrame(index | measured_band(run, by_node))
    return futures.stability.noted(with_dates(table, run.series, scenario.experiment))


def _model_level(run: Run, name: str, level: float) -> float:
    number = finite_numbers(level, f"The level of {name!r}")
    if number.ndim:
        raise InputError(f"{name!r} is clamped to a list. Give a single level.")
    if run.series.log and number <= 0:
        raise InputError(
            f"{name!r} cannot be clamped to {level}, because the fit modelled logarithms. "
            "Give a small positive level, such as the lowest that you can measure."
        )
    return float(np.log(number) if run.series.log else number)
