"""Forecasts: sample paths of many posterior draws, simulated side by side, and their bands."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sdenet_jax.analysis import paths
from sdenet_jax.analysis.bands import band, check_whole, finite_numbers, index_of, quantile_levels
from sdenet_jax.analysis.draws import draws_of_futures, pooled
from sdenet_jax.analysis.dynamics.local import ABSORBED, absorbed_inputs, in_experiment
from sdenet_jax.analysis.dynamics.stability import Stability, are_stable
from sdenet_jax.analysis.dynamics.system import Curves, Dynamics, State, filter_states
from sdenet_jax.analysis.run import Run
from sdenet_jax.core.causes import DRIVERS, LAST_VALUE, driver_steps
from sdenet_jax.core.noise import FACTORS, OUTLIER_INFLATION, OUTLIER_PROBABILITY
from sdenet_jax.data.clock import as_times, time_text, with_dates
from sdenet_jax.errors import InputError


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
        end = float(run.trajectories.time[paths.last_point(run, index)])
        wanted = np.atleast_1d(finite_numbers(as_times(times, series, index), "times"))
        # With room for the rounding of times that were scaled and scaled back.
        if wanted[0] < end - 1e-6 / run.responses.pole or (np.diff(wanted) <= 0).any():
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
            if name in absorbed_inputs(run):
                raise InputError(f"The effect of {name!r} is unknown: {ABSORBED}.")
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

    def free_nodes(self, run: Run) -> np.ndarray:
        return np.delete(np.arange(len(run.series.nodes)), list(self.clamped))


def experiment_index(run: Run, name: str | None) -> int:
    """The last, if none is named. A person's name stands for their last."""
    names, people = zip(*((e.name, e.person) for e in run.series.experiments), strict=True)
    if name is not None and str(name) in people:
        return len(people) - 1 - people[::-1].index(str(name))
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
    """`report` is told what share of the steps has been taken."""
    quantile_levels(interval)
    check_whole(draws, "draws", 1)
    check_whole(seed, "seed", 0)
    # Each node of each path takes a few hundred bytes.
    nodes = np.array(run.series.nodes, dtype=object)
    if draws > (most := max(2_000_000 // len(nodes), 1000)):
        raise InputError(f"draws is {draws:,}, too many to hold in memory. Give at most {most:,}.")
    run = in_experiment(run, scenario.experiment)
    chosen, free = np.unique(draws_of_futures(run, draws)), scenario.free_nodes(run)
    # Curves that level off may hold an unstable draw in, as in a switch or a limit cycle.
    is_bounded = are_stable(run, chosen, free, dynamics := Dynamics.of(run, chosen, free))
    if dynamics.curve.any() and not is_bounded.all():
        flat = dynamics._replace(mean_slope=dynamics.mean_slope * (dynamics.curve == 0))
        is_bounded |= are_stable(run, chosen, free, flat)
    stability = Stability.of(run, is_bounded)
    chosen = chosen[stability.is_used][np.arange(draws) * stability.is_used.sum() // draws]
    simulated = _sample_paths(run, scenario, chosen, measurement_noise, seed, report)
    bands = [band(levels, interval) for levels in simulated]
    index = {"node": np.repeat(nodes, len(bands)), "time": np.tile(scenario.times[1:], len(nodes))}
    by_node = {name: np.ravel([each[name] for each in bands], "F") for name in bands[0]}
    table = pd.DataFrame(index | paths.measured_band(run, by_node))
    return stability.noted(with_dates(table, run.series, scenario.experiment))


def _sample_paths(
    run: Run, scenario: Scenario, chosen: np.ndarray, is_measured: bool, seed: int, report: Callable
) -> Iterator[np.ndarray]:
    """(draw, node) at each time to forecast: the levels, or their measurements."""
    random, shared = np.random.default_rng(seed), np.random.default_rng([seed, 1])
    nodes, pole, free = len(run.series.nodes), run.responses.pole, scenario.free_nodes(run)
    dynamics, gaps = Dynamics.of(run, chosen, free), np.diff(scenario.times)
    # Ten steps in a sampling interval, and three in the shortest time scale of any draw. Heun's
    # method has a relative error of the order of the squares of their inverses.
    longest = 1 / max(10 * pole, 3 * dynamics.fastest_rate(run))
    if gaps.sum() > 1_000_000 * longest:
        raise InputError(
            f"Reaching time {scenario.times[-1]:g} would take over 1,000,000 steps. Check that the "
            "times are in the data's unit, or forecast less far."
        )
    # A long gap is cut into equal parts of at most 200 steps.
    parts = np.ceil(gaps / longest / 200).clip(1)
    counts = (parts * np.ceil(gaps / parts / longest)).astype(int)
    steps = np.repeat(gaps / counts.clip(1), counts)
    disturbances = enumerate(_disturbances(run, scenario.experiment, chosen, steps * pole, shared))
    process, is_free = pooled(run.draws.process_variance)[chosen], np.isin(range(nodes), free)
    state = _start(run, scenario, dynamics, len(chosen), random)
    inputs, held = slice(nodes, nodes + len(run.series.inputs)), np.array(run.series.held, bool)
    for point, count in enumerate(counts):
        before, after = scenario.inputs[point : point + 2, :, None]
        state.levels[:, inputs] = before
        for share in np.linspace(0, 1, count + 1)[1:]:
            index, (forcing, burst_factor) = next(disturbances)
            step, ramped = steps[index], before + share * (after - before) * ~held[:, None]
            push = random.normal(step * forcing, np.sqrt(process * step * burst_factor))
            state = dynamics.step(state, step, push * is_free, (inputs, ramped))
            report(index / len(steps))
        levels = state.levels[:, :nodes, 0]
        if is_measured:
            factor = paths.noise_factor(run, levels)
            if not paths.has_plain_noise(run):
                factor[random.random(factor.shape) < OUTLIER_PROBABILITY] *= OUTLIER_INFLATION
            factor *= pooled(run.draws.measurement_variance)[chosen]
            levels = random.normal(levels, np.sqrt(factor))
            error = shared.normal(size=(len(chosen), 1))
            if run.disturbances is not None:
                levels += pooled(run.disturbances.sample_loading)[chosen] * error
        yield levels


def _start(
    run: Run, scenario: Scenario, dynamics: Dynamics, count: int, random: np.random.Generator
) -> State:
    """The nodes are drawn around their last levels, and the filters follow the mean path."""
    fitted, responses, nodes = run.trajectories, run.responses, len(run.series.nodes)
    points = paths.stretches(run, scenario.experiment)[-1]
    levels, scatter = np.ones((count, len(run.sources))), random.normal(size=(count, nodes))
    levels[:, :nodes] = fitted.mean[:, points[-1]] + fitted.sd[:, points[-1]] * scatter
    levels[:, list(scenario.clamped)] = list(scenario.clamped.values())
    # The filters remember nothing measurable from 80 intervals back.
    time = fitted.time[points] * responses.pole
    recent = slice(max(np.count_nonzero(time < time[-1] - 80) - 1, 0), None)
    source, curve = np.indices(responses.slope.shape).reshape(2, -1)
    signals = Curves.of(responses, source, curve)(paths.mean_paths(run, source, points[recent])).T
    ramps = ~np.isin(source, len(run.series.nodes) + np.flatnonzero(run.series.held))
    terms, before = run.draws.coefficient.shape[-1], signals[0] * responses.starts_steady[source]
    [last] = deque(filter_states(signals, np.diff(time[recent]), terms, before, ramps), maxlen=1)
    filters = last[1:].reshape(terms - 1, *responses.slope.shape)
    return State(levels[..., None], filters[:, dynamics.source, dynamics.curve, None])


def _disturbances(
    run: Run, experiment: int, chosen: np.ndarray, steps: np.ndarray, random: np.random.Generator
) -> Iterator[tuple[np.ndarray | float, np.ndarray]]:
    """For each step, by draw and node: what common causes add to the drift, and the factor by
    which a burst multiplies the variance. Steps are in intervals, which drivers and bursts last."""
    chance, causes = run.draws.burst_chance, run.disturbances
    thresholds = np.zeros(0) if chance is None else pooled(chance)[chosen].cumsum(1)[:, None, :-1]

    def bursts(rows: int) -> np.ndarray:
        return FACTORS[(thresholds <= random.random((len(chosen), rows, 1))).sum(-1)]

    middles, nodes = np.append(0, steps.cumsum())[:-1] + steps / 2, len(run.series.nodes)
    intervals = np.split(middles, np.flatnonzero(np.diff(middles.astype(int))) + 1)
    if causes is None:
        for interval in intervals:
            yield from [(0.0, bursts(nodes))] * len(interval)
        return
    end = run.trajectories.time[paths.last_point(run, experiment)]
    clock = (end - causes.calendar.origin[experiment]) * run.responses.pole
    loading, now = pooled(causes.loading)[chosen], pooled(causes.driver_end)[chosen, experiment]
    kept, variance = driver_steps(pooled(causes.driver_rate)[chosen], np.ones(1), np.ones(1))
    for interval in intervals:
        factor, last = bursts(nodes), now
        now = kept * last + random.normal(0, np.sqrt(variance * bursts(DRIVERS)))
        drivers = np.stack([now, LAST_VALUE * last], axis=-1)
        for known in np.moveaxis(causes.calendar.signals(clock + interval), -1, 0):
            signals = np.hstack([drivers, np.broadcast_to(known, (len(chosen), *known.shape))])
            yield np.einsum("fncs,fcs->fn", loading, signals), factor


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
