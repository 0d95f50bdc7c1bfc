"""The fitted system as matrices, for python-control, SciPy or MATLAB."""

from typing import NamedTuple

import numpy as np

from sdenet_jax.model.components.causes import DRIVERS
from sdenet_jax.results.bands import check_size
from sdenet_jax.results.draws import pooled
from sdenet_jax.results.dynamics.linear import Linear
from sdenet_jax.results.dynamics.stability import Stability
from sdenet_jax.results.run import Run


class StateSpace(NamedTuple):
    """dx = (A x + B u) dt + G dW and y = C x + D u, in the user's units, stacked over draws.

    x, u and y are departures from a steady state, and W is a standard Wiener process.
    """

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray
    G: np.ndarray
    measurement_variance: np.ndarray
    """(draw, output): what a sensor adds to y."""
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    states: tuple[str, ...]
    """The nodes, the filters that stand for hidden steps, and any hidden drivers."""
    time_unit: str
    stable_probability: float
    stability: str
    """Which draws these are, in words."""


def state_space(run: Run, system: Linear, chosen: np.ndarray, stability: Stability) -> StateSpace:
    """With every state that any draw has. One that a draw lacks only decays in it."""
    series, pole, draws = run.series, run.responses.pole, len(chosen)
    known, nodes = len(series.nodes + series.inputs), len(series.nodes)
    names = (*run.sources, *(f"(driver {index + 1})" for index in range(DRIVERS)))
    # Levels come first, and a constant is no part of a departure.
    is_kept = (system.variable < known) | (system.variable >= len(run.sources))
    key = system.term * len(names) + system.variable
    keys = np.union1d(np.arange(known), key[is_kept])
    check_size(draws * len(keys) ** 2)
    (term, variable), place = np.divmod(keys, len(names)), keys.searchsorted(key)
    drift, noise = np.tile(-np.eye(len(keys)), (draws, 1, 1)), np.zeros((draws, len(keys)))
    for members, block in system.blocks(np.where(is_kept, system.draw, -1)):
        draw, at = system.draw[members], place[members]
        drift[draw[..., None], at[..., None], at[:, None]] = block
        noise[draw, at] = system.noise[members]
    unit = np.append(run.responses.span, np.ones(DRIVERS))[variable]
    is_state = (keys < nodes) | (keys >= known)
    drift = (drift * pole * unit[:, None] / unit)[:, is_state]
    noise = (noise * unit * pole**0.5)[:, is_state, None] * np.eye(is_state.sum())
    labels = (
        names[v] + f" (filter {t})" * (t > 0) for v, t in zip(variable, term.tolist(), strict=True)
    )
    return StateSpace(
        A=drift[..., is_state],
        B=drift[..., ~is_state],
        C=np.tile(np.eye(nodes, is_state.sum()), (draws, 1, 1)),
        D=np.zeros((draws, nodes, len(series.inputs))),
        G=noise[..., term[is_state] == 0],
        measurement_variance=pooled(run.draws.measurement_variance)[chosen],
        inputs=series.inputs,
        outputs=series.nodes,
        states=tuple(label for label, kept in zip(labels, is_state, strict=True) if kept),
        time_unit=series.time_unit,
        stable_probability=stability.share,
        stability=stability.sentence,
    )
