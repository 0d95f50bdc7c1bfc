"""Runs made up from a known linear system, so that every answer has an exact counterpart."""

from copy import copy
from dataclasses import fields, replace

import numpy as np
from scipy.linalg import expm

from sdenet_jax.analysis.run import (
    CONSTANT,
    Causes,
    Disturbances,
    Draws,
    Links,
    ModelCheck,
    Responses,
    Run,
    Trajectories,
)
from sdenet_jax.core.calendar import Calendar
from sdenet_jax.core.causes import CAUSES, DRIVERS
from sdenet_jax.data.series import Experiment, TimeSeries

HOSTILE = (
    "<script>alert(1)</script>",
    r"$\frac$",
    "=SUM(A1)",
    "a \"b\" 'c' & d,e",
    "遺伝子/β</svg>",
)

# a → b ⊣ c, each with its own decay; the input drives a. Rows are targets.
CHAIN = np.array([[-1.0, 0.0, 0.0], [0.8, -0.5, 0.0], [0.0, -0.6, -0.7]])
DRIVE = np.array([[1.0], [0.0], [0.0]])
TERMS = 3


def make_run(
    drift=CHAIN,
    drive=DRIVE,
    *,
    basal=None,
    names=None,
    spread=0.0,
    process_variance=0.0,
    chains=2,
    draws=40,
    points=12,
    experiments=2,
    pole=2.0,
):
    """dy = (drift y + drive u + basal) dt. Coefficients scatter by the fraction `spread`.

    Curve 1 of every source is tanh, and no link uses it.
    """
    random = np.random.default_rng(0)
    size, inputs = drive.shape
    nodes = tuple(names or (f"x{i}" for i in range(size)))
    input_names = tuple(f"u{i}" for i in range(inputs))
    sources = nodes + input_names + (() if basal is None else (CONSTANT,))
    weights = np.hstack([drift, drive, *([] if basal is None else [np.c_[basal]])])
    present = weights != 0

    # One slot to spare, and the slots in another order in every draw, as a sampler leaves them.
    slots = present.sum(1).max() + 1
    parent = np.full((size, slots), -1)
    for target, row in enumerate(present):
        parent[target, : row.sum()] = np.flatnonzero(row)
    parent = random.permuted(np.tile(parent, (chains, draws, 1, 1)), axis=-1)
    coefficient = np.zeros((*parent.shape, TERMS))
    scatter = 1 + spread * random.normal(size=parent.shape)
    coefficient[..., 0] = weights[np.arange(size)[:, None], parent] * scatter * (parent >= 0)

    def variances(level):
        return level * np.exp(spread * random.normal(size=(chains, draws, size)))

    recorded, paths = _simulate(weights, inputs, points, experiments, pole, random)
    level = np.tile(np.linspace(-6, 6, 241), (len(sources), 1))
    probability = np.where(present, 0.99, 0.01)
    return Run(
        series=TimeSeries(nodes, input_names, recorded, (True,) * inputs, "h"),
        sources=sources,
        draws=Draws(
            parent=parent,
            coefficient=coefficient,
            curve=np.zeros_like(parent),
            direct=(parent >= 0).astype(int),
            process_variance=variances(process_variance),
            measurement_variance=variances(0.05**2),
            log_density=random.normal(size=(chains, draws)),
            acceptance_rate=np.full((chains, draws), 0.75),
        ),
        links=Links(
            probability=probability,
            chain_probability=np.tile(probability, (chains, 1, 1)),
            monte_carlo_error=np.full(weights.shape, 0.002),
            selected=present,
            allowed=np.ones_like(present),
        ),
        trajectories=paths,
        responses=Responses(
            pole=pole,
            level=level,
            value=np.stack([level, np.tanh(level)], axis=1),
            slope=np.tile([1.0, 0.5], (len(sources), 1)),
            starts_steady=np.ones(len(sources), dtype=bool),
        ),
        settings={"seed": 0, "chains": chains, "sampler": "fast", "preset": None},
        converged=True,
        finished=True,
        warnings=(),
        seconds={"compile": 1.0, "sampling": 2.0, "total": 3.5},
    )


def _simulate(weights, inputs, points, experiments, pole, random, refine=5):
    size, width = weights.shape
    time = np.arange((points - 1) * refine + 1) / (refine * pole)
    step = expm(np.vstack([weights, np.zeros((width - size, width))]) * time[1])
    recorded, states = [], []
    for index in range(experiments):
        state = np.ones((len(time), width))
        state[0, :size] = random.normal(size=size)
        held = np.repeat(random.normal(size=(points, inputs)), refine, axis=0)
        state[:, size : size + inputs] = held[: len(time)]
        for point in range(1, len(time)):
            state[point, :size] = step[:size] @ state[point - 1]
        values = state[::refine, :size] + 0.05 * random.normal(size=(points, size))
        drive = state[::refine, size : size + inputs]
        recorded.append(Experiment(f"run {index + 1}", time[::refine], values, drive))
        states.append(state)
    state = np.concatenate(states).T
    return tuple(recorded), Trajectories(
        experiment=np.repeat(np.arange(experiments), len(time)),
        time=np.tile(time, experiments),
        mean=state[:size],
        sd=np.zeros_like(state[:size]),
        inputs=state[size : size + inputs],
    )


def sparse_system(size, inputs=1, degree=1.5):
    """A stable random drift matrix, and a drive whose inputs reach one node each."""
    random = np.random.default_rng(size)
    linked = random.random((size, size)) < degree / size
    drift = linked * random.choice([-1, 1], (size, size)) * random.uniform(0.3, 0.6, (size, size))
    np.fill_diagonal(drift, -1.2)
    return drift, np.eye(size, inputs)


def with_causes(run, *, found=2, loading=0.0, rate=1.0, sample_loading=0.0, burst_chance=None):
    """The run with a failed check, and with a cycle and a driver that reach its first two nodes.

    Forecasts feel only `loading` (node, cause, 2) and the arguments after it.
    """
    draws, nodes = run.draws.log_density.shape, len(run.series.nodes)
    experiments, time = len(run.series.experiments), run.trajectories.time
    reach = np.tile(0.9 * (np.arange(nodes) < 2), (found, 1))
    spread = np.array([1.0, 0.5, 1.5])[:, None, None]
    kinds = ("cycle", "driver")[:found]
    course = np.tile(np.sin(time), (found, 1)) + spread - 1
    chance = np.eye(5)[0] if burst_chance is None else burst_chance
    return replace(
        run,
        draws=replace(run.draws, burst_chance=np.tile(chance, (*draws, 1))),
        links=replace(run.links, model_probability=run.links.probability),
        causes=Causes(kinds, kinds, np.full(found, 4.0), reach, reach / 2, spread * reach, course),
        disturbances=Disturbances(
            loading=np.broadcast_to(loading, (*draws, nodes, CAUSES, 2)),
            driver_rate=np.full((*draws, DRIVERS), rate),
            driver_end=np.ones((*draws, experiments, DRIVERS)),
            sample_loading=np.broadcast_to(sample_loading, (*draws, nodes)),
            calendar=Calendar(np.zeros(experiments), 11.0, 8.0, np.eye(2)),
        ),
        check=ModelCheck({"tails": 0.4, "memory": 1e-6}, ("memory",), 0.25, ("Try --log.",)),
    )


def with_origins(run, *origins):
    """The run in days, with a date for each experiment's time 0."""
    pairs = zip(run.series.experiments, origins, strict=True)
    dated = tuple(replace(experiment, origin=origin) for experiment, origin in pairs)
    return replace(run, series=replace(run.series, experiments=dated, time_unit="days"))


def with_link(run, source, target, *, coefficient=None, curve=None, direct=None):
    """The run with one link changed in every draw."""
    draws = replace(run.draws, **{f.name: copy(getattr(run.draws, f.name)) for f in fields(Draws)})
    slot = draws.parent[:, :, target] == source
    for array, value in (
        (draws.coefficient, coefficient),
        (draws.curve, curve),
        (draws.direct, direct),
    ):
        if value is not None:
            array[:, :, target][slot] = value
    return replace(run, draws=draws)
