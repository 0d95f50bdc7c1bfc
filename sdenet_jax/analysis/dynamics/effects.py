"""Effects over all paths: how far every node moves, and how soon, if one variable is moved."""

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.sparse import csc_array, eye_array
from scipy.sparse.linalg import splu

from sdenet_jax.analysis.bands import band, check_size
from sdenet_jax.analysis.draws import spread_draws
from sdenet_jax.analysis.dynamics.linear import Linear, stepper
from sdenet_jax.analysis.dynamics.stability import has_growing_mode
from sdenet_jax.analysis.run import Run
from sdenet_jax.errors import InputError


def totals(run: Run, sources: Sequence[int], interval: float, draws: int) -> pd.DataFrame:
    """Where each other node ends up if a source is held higher, the likeliest paths first."""
    chosen, nodes, tables = spread_draws(run, draws), len(run.series.nodes), []
    system = Linear.of(run, chosen)
    loops = system.loops(system.variable < nodes)
    is_node, grows = system.is_level(range(nodes)), has_growing_mode(system, loops)
    for source in sources:
        is_held = system.is_level(source)
        is_reached = system.downstream(is_held) & ~is_held
        # Holding the source changes only the loops that it is in.
        is_opened = np.isin(loops, loops[is_held]) & is_reached
        reopened = has_growing_mode(system, system.loops(is_opened))
        is_unstable = system.downstream(grows & is_reached & ~is_opened | reopened, ~is_held)
        total, delay = np.where(is_unstable, np.nan, 0), np.full(len(loops), np.nan)
        if (moves := is_reached & ~is_unstable).any():
            total[moves], delay[moves] = _settling(system, moves, is_held)
        is_reached, total, delay = (
            x[is_node].reshape(-1, nodes) for x in (is_reached, total, delay)
        )
        stable = np.isfinite(total).mean(0)
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # All may be NaN.
            delay = np.nanquantile(delay, 0.5, axis=0, method="lower") / run.responses.pole
        total *= run.responses.span[:nodes] / run.responses.span[source]
        numbers = _widened_band(total, is_reached, interval) | {"delay": delay}
        columns = {name: np.where(stable >= 0.5, x, np.nan) for name, x in numbers.items()}
        table = _pairs(run, system, source, is_reached).assign(**columns, stable_probability=stable)
        tables.append(table.drop(index=source, errors="ignore"))
    return _likeliest_first(tables)


def responses(
    run: Run, system: Linear, sources: Sequence[int], times: np.ndarray, kind: str, interval: float
) -> pd.DataFrame:
    """Each node's course after a step or a shock in a source. A step's own source is left out."""
    if kind not in ("step", "shock"):
        raise InputError(f"kind is {kind!r}. Give step or shock.")
    nodes, tables = len(run.series.nodes), []
    check_size((system.draw[-1] + len(sources)) * nodes * len(times))
    for source in sources:
        found, is_reached = courses(run, system, source, times, kind, np.arange(nodes))
        columns = _widened_band(found, is_reached[..., None], interval)
        table = _pairs(run, system, source, is_reached).loc[np.arange(nodes).repeat(len(times))]
        table.insert(2, "time", np.tile(times, nodes))
        table = table.assign(**{name: values.ravel() for name, values in columns.items()})
        tables.append(table.drop(index=source, errors="ignore") if kind == "step" else table)
    return _likeliest_first(tables)


def courses(
    run: Run, system: Linear, source: int, times: np.ndarray, kind: str, targets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(draw, target, time) changes per unit of the source, and (draw, target): is there a path?

    A `step` holds the source higher. A `shock` raises a node's level at once and lets it go, and
    is a `pulse` of unit area in an input.
    """
    nodes, pole, span = len(run.series.nodes), run.responses.pole, run.responses.span
    is_source = system.is_level(source)
    is_reached, start = system.downstream(is_source), is_source / span[source]
    if kind == "pulse" or (kind == "shock" and source >= nodes):
        start = system.drift @ start * pole
    found = np.zeros((system.draw[-1] + 1, len(targets), len(times)))
    is_shown, row = is_reached & system.is_level(targets), targets.searchsorted(system.variable)
    for members, drift in system.blocks(np.where(is_reached, system.draw, -1)):
        drift[is_source[members] & (kind == "step")] = 0
        step, state, shown = stepper(drift), start[members, None], members[is_shown[members]]
        for index, gap in enumerate(np.diff(times, prepend=0) * pole):
            state = step(state, gap)
            found[system.draw[shown], row[shown], index] = state[is_shown[members], 0]
    has_path = np.zeros(found.shape[:2], bool)
    has_path[system.draw[is_shown], row[is_shown]] = True
    return found * span[targets, None], has_path


def _pairs(run: Run, system: Linear, source: int, is_reached: np.ndarray) -> pd.DataFrame:
    """The `probability` of a path to each target. That of the link itself is known more precisely
    than some draws show it, so they only say how often there is a path without it."""
    reads = abs(system.drift) @ (system.variable == source) > 0
    # A node that is always clamped has a level only in the draws in which a link reads it.
    reads &= system.is_level(range(len(run.series.nodes)))
    is_linked = np.zeros_like(is_reached)
    is_linked[system.draw[reads], system.variable[reads]] = True
    otherwise = (is_reached & ~is_linked).sum(0) / np.maximum((~is_linked).sum(0), 1)
    link = run.links.probability[:, source]
    names = {"source": run.sources[source], "target": run.series.nodes}
    return pd.DataFrame(names, dtype="str").assign(probability=link + (1 - link) * otherwise)


def _likeliest_first(tables: list[pd.DataFrame]) -> pd.DataFrame:
    table = pd.concat(tables)
    return table.sort_values("probability", ascending=False, kind="stable", ignore_index=True)


def _widened_band(values: np.ndarray, is_reached: np.ndarray, interval: float) -> dict:
    """The median over all draws, with a band that also holds if there is a path.

    Or a weak path that the data cannot show would be ruled out, by an interval of 0 to 0.
    """
    total, low, high = band(values, interval).values()
    _, least, most = band(np.where(is_reached, values, np.nan), interval).values()
    return {"total": total, "total_low": np.fmin(low, least), "total_high": np.fmax(high, most)}


def _settling(system: Linear, moves: np.ndarray, is_held: np.ndarray) -> tuple[np.ndarray, ...]:
    """Where the states that move come to rest, and when they first get half-way.

    A delay is infinite where it is longer than in most draws.
    """
    drift, push = system.drift[moves][:, moves], (system.drift @ is_held)[moves]
    total, is_level = splu(csc_array(drift)).solve(-push), system.term[moves] == 0
    variable, state, time = system.variable[moves][is_level], np.zeros(len(total)), 0.0
    delay, before = np.where(total == 0, 0, np.inf), np.zeros(len(total))
    # By the trapezoidal rule, which is stable for any step. They reach to millions of intervals.
    for step in 2.0 ** np.arange(-3, 21):
        implicit = splu(csc_array(eye_array(len(state)) - drift * (step / 2)))
        for _ in range(8):
            state, time = 2 * implicit.solve(state + push * step / 2) - state, time + step
            share = state / np.where(total == 0, 1, total)
            new = (share >= 0.5) & (delay == np.inf)
            delay[new] = time - step * (share[new] - 0.5) / (share[new] - before[new])
            before = share
        if (2 * np.bincount(variable, delay[is_level] < np.inf) >= np.bincount(variable)).all():
            break
    return total, delay
