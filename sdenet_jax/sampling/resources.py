"""What a run will need, worked out before anything is compiled."""

import dataclasses
from typing import TYPE_CHECKING, NamedTuple

from sdenet_jax.data.series import TimeSeries
from sdenet_jax.errors import InputError
from sdenet_jax.runtime.machine import cores, memory
from sdenet_jax.sampling.sizes import ENOUGH_CHAINS, PATH_CHAINS

if TYPE_CHECKING:
    from sdenet_jax.sampling.settings import Settings

MOST_POINTS = 1_000_000
MOST_SOURCES = 30_000
"""Parent indices are stored in 16 bits."""
USUAL_SIZE = 3200
"""Nodes times grid points, for 10 nodes and 100 measurements. Smaller problems may run longer."""

_BASE_BYTES = 1.3e9
"""Most of it is the compiler's."""
_BYTES_PER_PAIR = {"sweeping": (46, 4), "tallying": (51, 8), "writing": (55, 4)}
"""Of a target and a source: in all, and for each chain."""
_BYTES_PER_PAIR_AT_START = 125
_BYTES_PER_VALUE = 150, 450
"""Of a source at a point: for each chain, and for each chain that is running."""
_BYTES_PER_NODE = 25_000, 1000
"""For each chain: of what a chunk returns, and of each draw that is kept."""
_BYTES_PER_POINT = 6000
_SECONDS_PER_VALUE = 2.4e-6
"""Per sweep and node and point, on one core."""
_PATIENT_SWEEPS = 16_000
_BANDS, _COLUMNS_PER_SOURCE, _COLUMNS_PER_SIGMOIDS = 8, 14, 3
_SECONDS_PER_COLUMN = 2.5e-6
"""Per collapsed sweep and node and column of the design, on one core."""
_PATIENT_SECONDS = 0.6
"""The most that one collapsed sweep of all chains should take on one core."""


class Needs(NamedTuple):
    points: int
    gigabytes: float
    sweep_seconds: float
    """For one sweep of all chains on this machine's cores. Good to a factor of about 3."""
    chain_seconds: float = 0.0
    """For one sweep of one chain on one core."""


def estimate(series: TimeSeries, settings: "Settings") -> Needs:
    if settings.sampler == "collapsed":
        return collapsed_needs(series, bool(settings.model.nonlinear), settings.chains)
    # This imports JAX, which `sdenet check` does without.
    from sdenet_jax.core.grid import grid_length

    return needs_for(series, grid_length(series, settings.model.refine), settings.chains, cores())


def needs_for(series: TimeSeries, points: int, chains: int, cores: int) -> Needs:
    nodes, sources = len(series.nodes), len(series.nodes) + len(series.inputs) + 1
    running = min(chains, cores)
    stages = {
        stage: nodes * sources * (shared + chains * each)
        for stage, (shared, each) in _BYTES_PER_PAIR.items()
    }
    stages["sweeping"] += sources * points * running * _BYTES_PER_VALUE[1]
    draws = min(max(50, 100_000 // nodes), 1000)  # About as many as a tally keeps.
    per_chain = sources * points * _BYTES_PER_VALUE[0]
    per_chain += nodes * (_BYTES_PER_NODE[0] + draws * _BYTES_PER_NODE[1])
    peak = max(
        nodes * sources * _BYTES_PER_PAIR_AT_START, max(stages.values()) + chains * per_chain
    )
    total = _BASE_BYTES + peak + points * _BYTES_PER_POINT
    return Needs(points, total / 1e9, _SECONDS_PER_VALUE * nodes * points * chains / running)


def collapsed_needs(series: TimeSeries, nonlinear: bool, chains: int) -> Needs:
    nodes, rows = len(series.nodes), sum(int(each.measured.sum()) for each in series.experiments)
    columns = _COLUMNS_PER_SOURCE * (nodes + len(series.inputs))
    columns += _COLUMNS_PER_SIGMOIDS * nodes * nonlinear
    running = min(chains, cores())
    # The Gram matrices exist on the host and placed, and each core may add up a copy of its own.
    numbers = _BANDS * columns * ((2 + running) * columns + 2 * chains * nodes) + 6 * columns * rows
    seconds = _SECONDS_PER_COLUMN * nodes * columns
    total = _BASE_BYTES + 8 * numbers + 3 * rows * _BYTES_PER_POINT
    return Needs(rows, total / 1e9, seconds * chains / running, seconds)


def most_collapsed_chains(needs: Needs, group: int) -> int:
    """It counts operations and not time, so that a seed always gives the same result."""
    most = min(ENOUGH_CHAINS, _PATIENT_SECONDS / needs.chain_seconds)
    return group * max(int(most / group), 1)


def patient_sweeps(size: int) -> float:
    """The fast sweeps that all chains together may do while they disagree widely."""
    return _PATIENT_SWEEPS * min(USUAL_SIZE / size, 1)


def affordable(series: TimeSeries, settings: "Settings") -> "Settings":
    """With fewer of an accelerator's many chains, if the host has no room to tally them."""
    while settings.is_wide and settings.chains > PATH_CHAINS:
        if estimate(series, settings).gigabytes <= memory()[0] / 1e9:
            break
        settings = dataclasses.replace(settings, chains=settings.chains // 2)
    return settings


def check_feasible(series: TimeSeries, settings: "Settings") -> Needs:
    needs = estimate(series, settings)
    need = f"would need about {needs.gigabytes:,.1f} GB of memory"
    variables = len(series.nodes) + len(series.inputs)
    if variables > MOST_SOURCES:
        raise InputError(
            f"{variables:,} variables are more than the limit of {MOST_SOURCES:,}, and {need}. "
            "Keep fewer with --top or --ignore."
        )
    if needs.points > MOST_POINTS:
        raise InputError(
            f"The time grid would have {needs.points:,} points, more than the limit of "
            f"{MOST_POINTS:,}, and {need}. Lower --refine, or thin the measurements."
        )
    allowed, limit = memory()
    if needs.gigabytes > allowed / 1e9:
        raise InputError(
            f"{variables:,} variables on {needs.points:,} grid points {need}, and {limit} "
            f"{allowed / 1e9:,.1f}. Allow more, or use --top, fewer --chains or a lower --refine."
        )
    return needs
