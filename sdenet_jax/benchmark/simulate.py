"""Time series from networks whose links are known."""

import math
from dataclasses import dataclass, replace
from numbers import Integral
from os import PathLike
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sdenet_jax.benchmark.cases import Case, write_case
from sdenet_jax.benchmark.edge_lists import link_table
from sdenet_jax.benchmark.simulators import hill, linear, troubles
from sdenet_jax.benchmark.simulators.hill import GeneNetwork
from sdenet_jax.benchmark.simulators.linear import Floats
from sdenet_jax.data.series import Experiment, TimeSeries
from sdenet_jax.errors import InputError

NETWORKS = ("random", "ring", "hill")
BLOCK_SIZE = 100
"""Larger random networks are hardly ever stable, so they are built from independent blocks."""
_TICKS = 12
"""Irregular gaps are whole twelfths of the interval, so that few transitions are computed."""


@dataclass(frozen=True, eq=False)
class Simulation:
    """What `simulate` returns: measurements, and the network that made them."""

    series: TimeSeries
    edges: pd.DataFrame
    """The true links: `source,target,sign,gain,direct`."""
    states: Floats
    """(experiment, point, state), free of measurement noise: measured nodes, then hidden ones."""
    drift: Floats | None = None
    """A of dx = (A x + B u) dt + noise, for a linear network."""
    input_matrix: Floats | None = None
    """B, for a linear network."""
    process_variance: float | None = None
    """Of each measured node per unit of time, for a linear network."""
    genes: GeneNetwork | None = None
    """The kinetic constants of a Hill network."""
    perturbation: tuple[float, float] | None = None
    """The window in which each experiment had a perturbation of its own."""
    shifts: Floats | None = None
    """(experiment, node): each perturbation's change of the basal rate, 0 off its targets."""

    def table(self) -> pd.DataFrame:
        """The measurements: `experiment`, `time`, the nodes and the inputs."""
        return self.series.to_frame()

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write series.csv and edges.csv, and design.json if the experiments were perturbed.

        Files of those names that no simulation wrote are kept, unless `overwrite` is set.
        """
        write_case(Case(self.series, self.edges, self.perturbation), folder, overwrite)


class _Streams(NamedTuple):
    """Separate generators, so that a seed gives the same network however it is then measured."""

    network: np.random.Generator
    times: np.random.Generator
    dynamics: np.random.Generator
    measurement: np.random.Generator


def simulate(
    network: str = "random",
    *,
    nodes: int = 10,
    hidden: int | None = None,
    points: int | None = None,
    experiments: int | None = None,
    interval: float = 1.0,
    irregular: bool = False,
    inputs: bool | None = None,
    snr: float | None = None,
    measurement_variance: float | None = None,
    missing: float = 0.0,
    outliers: float = 0.0,
    weak_links: bool = False,
    blocks: int | None = None,
    knockouts: int = 0,
    trouble: str | None = None,
    seed: int = 0,
) -> Simulation:
    """Draw a network and measure it.

    Args:
        network: `random` or `ring`, which are linear, or `hill`, a gene network.
        nodes: How many are measured.
        hidden: How many are not; half of `nodes` by default. Linear only.
        points: Per experiment; 100 by default, and 21 for `hill`.
        experiments: 1 by default, and 5 for `hill`.
        interval: The mean time between measurements.
        irregular: Draw each gap between 0.25 and 1.75 intervals.
        inputs: Drive each measured node by a recorded Wiener process (the default). Linear only.
        snr: The process variance is 10^(−snr/10); 10 dB by default, 0 without inputs. Linear only.
        measurement_variance: 0.001 by default. For `hill` it is relative to the squared level,
            and 0.01 by default.
        missing: The share of node values that are lost.
        outliers: The share of node values that are grossly wrong.
        weak_links: Lift the lower bound of 0.5 on the weights. Linear only.
        blocks: Independent networks shuffled together; one per 100 nodes by default. Linear only.
        knockouts: In each of the last so many experiments, another gene is absent. `hill` only.
        trouble: One way of breaking the model, such as `season` or `batch`. Linear only. There
            are then no inputs, and the measurement noise is by default 5% of each node's spread.
        seed: The same seed gives the same data.

    Returns:
        The measurements as `series`, the true links as `edges`, and the network itself.
    """
    _require(network in NETWORKS, "network", network, f"one of {', '.join(NETWORKS)}")
    is_hill = network == "hill"
    points = (21 if is_hill else 100) if points is None else points
    experiments = (5 if is_hill else 1) if experiments is None else experiments
    if trouble is not None:
        _require(trouble in troubles.TROUBLES, "trouble", trouble, " or ".join(troubles.TROUBLES))
        _require(not inputs, "inputs", inputs, "inputs or a trouble, not both")
    noise_follows_spread = trouble is not None and measurement_variance is None
    if noise_follows_spread:
        measurement_variance = troubles.NOISE_SHARE**2
    elif measurement_variance is None:
        measurement_variance = 0.01 if is_hill else 0.001
    _require_count("nodes", nodes, 2)
    _require_count("points", points, 2)
    _require_count("experiments", experiments, 1)
    _require_count("seed", seed, 0)
    _require(0 < interval < math.inf, "interval", interval, "a positive number")
    _require(
        0 <= measurement_variance < math.inf,
        "measurement_variance",
        measurement_variance,
        "a number that is 0 or more",
    )
    for name, share in (("missing", missing), ("outliers", outliers)):
        _require(0 <= share < 1, name, share, "a share from 0 to below 1, such as 0.1")

    streams = _Streams(*np.random.default_rng(seed).spawn(4))
    ticks = np.full((experiments, points - 1), _TICKS)
    if irregular:
        ticks = streams.times.integers(_TICKS // 4, 7 * _TICKS // 4 + 1, ticks.shape)
    if is_hill:
        linear_only = {"hidden": hidden, "snr": snr, "blocks": blocks, "trouble": trouble}
        linear_only |= {"inputs": inputs or None, "weak_links": weak_links or None}
        for name, value in linear_only.items():
            _require(value is None, name, value, "it only for a random or ring network")
        times = _elapsed(ticks) / _TICKS * interval
        exact = _hill(streams, nodes, knockouts, times, (points - 1) * interval)
    else:
        _require(knockouts == 0, "knockouts", knockouts, "it only for a hill network")
        inputs = trouble is None and (inputs is None or inputs)
        snr = (10.0 if inputs else 0.0) if snr is None else snr
        _require(abs(snr) <= 200, "snr", snr, "decibels between -200 and 200")
        drift, members = _linear_network(streams, network, nodes, hidden, blocks, weak_links)
        speed = troubles.SPEEDS.get(trouble or "", 1.0)
        drift, variance = speed * drift, speed * 10 ** (-snr / 10)
        exact = _linear(streams, drift, members, nodes, inputs, variance, ticks, interval, trouble)
    noise = math.sqrt(measurement_variance)
    if noise_follows_spread:
        noise *= exact.states[..., :nodes].std(axis=(0, 1))
    return _measure(streams.measurement, exact, noise, missing, outliers)


def _require(holds: bool, name: str, value: object, remedy: str) -> None:
    if not holds:
        raise InputError(f"Cannot simulate with {name} = {value!r}. Give {remedy}.")


def _require_count(name: str, value: int, least: int, most: float = math.inf) -> None:
    bounds = f"of at least {least}" if most == math.inf else f"from {least} to {most}"
    holds = isinstance(value, Integral) and least <= int(value) <= most
    _require(holds, name, value, f"a whole number {bounds}")


def _elapsed(ticks: NDArray[np.integer]) -> NDArray[np.integer]:
    return np.pad(ticks.cumsum(axis=1), ((0, 0), (1, 0)))


def _linear_network(
    streams: _Streams,
    network: str,
    nodes: int,
    hidden: int | None,
    blocks: int | None,
    weak_links: bool,
) -> tuple[Floats, list[NDArray[np.intp]]]:
    """The drift matrix, and the states of each block with the measured ones first."""
    is_ring = network == "ring"
    hidden = nodes // 2 if hidden is None else hidden
    if blocks is None:
        blocks = 1 if is_ring else math.ceil(nodes / BLOCK_SIZE)
    _require_count("hidden", hidden, 0, nodes if is_ring else math.inf)
    _require_count("blocks", blocks, 1, nodes // 2)
    order = np.arange(nodes) if blocks == 1 else streams.network.permutation(nodes)
    draw = linear.ring_drift if is_ring else linear.random_drift
    drift, members = np.zeros((nodes + hidden, nodes + hidden)), []
    for seen, unseen in zip(
        np.array_split(order, blocks),
        np.array_split(nodes + np.arange(hidden), blocks),
        strict=True,
    ):
        block = np.concatenate([seen, unseen])
        drift[np.ix_(block, block)] = draw(streams.network, len(seen), len(unseen), weak_links)
        members.append(block)
    return drift, members


def _linear(
    streams: _Streams,
    drift: Floats,
    members: list[NDArray[np.intp]],
    nodes: int,
    inputs: bool,
    variance: float,
    ticks: NDArray[np.integer],
    interval: float,
    trouble: str | None,
) -> Simulation:
    times, gaps = _elapsed(ticks) / _TICKS * interval, ticks / _TICKS * interval
    states = np.zeros((*times.shape, len(drift)))
    drive = np.zeros((*times.shape, nodes if inputs else 0))
    links, gains = np.zeros((nodes, nodes), dtype=bool), np.zeros((nodes, nodes))
    for block in members:
        seen, part = block[block < nodes], drift[np.ix_(block, block)]
        links[np.ix_(seen, seen)] = linear.true_links(part, len(seen))
        gains[np.ix_(seen, seen)] = linear.steady_gains(part, len(seen))
        if trouble is None:
            paths = linear.sample_paths(streams.dynamics, part, len(seen), inputs, variance, gaps)
            states[..., block] = paths[..., : len(block)]
            if inputs:
                drive[..., seen] = paths[..., len(block) :]
    sensed = states[..., :nodes]
    if trouble is not None:
        states, sensed = troubles.troubled_paths(
            streams.dynamics, trouble, drift, nodes, variance, _elapsed(ticks), _TICKS, interval
        )
    series = _series("y", times, sensed, drive, np.ones((len(times), nodes)))
    signs, direct = np.sign(gains).astype(int), (drift[:nodes, :nodes] != 0).astype(int)
    edges = link_table(series.nodes, links, sign=signs, gain=gains, direct=direct)
    return Simulation(series, edges, states, drift, np.eye(len(drift), drive.shape[-1]), variance)


def _hill(
    streams: _Streams, genes: int, knockouts: int, times: Floats, duration: float
) -> Simulation:
    _require_count("knockouts", knockouts, 0, min(genes, len(times)))
    expressed = np.ones((len(times), genes))
    absent = streams.dynamics.permutation(genes)[:knockouts]
    expressed[np.arange(len(times) - knockouts, len(times)), absent] = 0
    network, wild_type, starts = hill.settled_network(streams.network, genes, expressed)
    shifts = np.array([hill.draw_perturbation(streams.dynamics, network, on) for on in expressed])
    states = np.array(
        [
            hill.sample_path(streams.dynamics, network, start, on, shift, duration / 2, its_times)
            for start, on, shift, its_times in zip(starts, expressed, shifts, times, strict=True)
        ]
    )
    signs = np.zeros((genes, genes), int)
    signs[network.target, network.source] = np.where(network.activates, 1, -1)
    series = _series("G", times, states[..., :genes], states[..., :0], expressed)
    gains = network.gains(wild_type)
    edges = link_table(series.nodes, signs != 0, sign=signs, gain=gains, direct=0 * signs)
    window = (0.0, duration / 2)
    return Simulation(series, edges, states, genes=network, perturbation=window, shifts=shifts)


def _series(
    prefix: str, times: Floats, values: Floats, inputs: Floats, expressed: Floats
) -> TimeSeries:
    return TimeSeries(
        nodes=tuple(f"{prefix}{node + 1}" for node in range(values.shape[-1])),
        inputs=tuple(f"u_{index + 1}" for index in range(inputs.shape[-1])),
        experiments=tuple(
            Experiment(
                str(run + 1),
                times[run],
                values[run],
                inputs[run],
                clamped=tuple((int(node), 0.0) for node in np.flatnonzero(expressed[run] == 0)),
            )
            for run in range(len(times))
        ),
        held=(False,) * inputs.shape[-1],
    )


def _measure(
    rng: np.random.Generator,
    exact: Simulation,
    noise: float | Floats,
    missing: float,
    outliers: float,
) -> Simulation:
    levels = np.array([run.values for run in exact.series.experiments])
    error, background = noise * rng.standard_normal((2, *levels.shape))
    blunder = rng.choice([-1.0, 1.0], levels.shape) * rng.uniform(1, 2, levels.shape)
    blunder *= rng.random(levels.shape) < outliers
    if exact.genes is None:
        values = levels + error + 3 * np.diff(levels, axis=1).std(axis=(0, 1)) * blunder
    else:
        # The background keeps weakly expressed genes from being measured with perfect precision.
        values = levels * np.exp(error) * 2.5**blunder + 0.1 * exact.genes.scale * background
        values = np.abs(values)
    values[rng.random(levels.shape) < missing] = np.nan
    runs = zip(exact.series.experiments, values, strict=True)
    measured = tuple(replace(run, values=its_values) for run, its_values in runs)
    return replace(exact, series=replace(exact.series, experiments=measured))
