"""The x-y charts. Each draws on the axes that it is given, and returns them."""

from collections.abc import Callable
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from sdenet_jax.analysis.bands import INTERVAL, normal_band
from sdenet_jax.analysis.dynamics import responses
from sdenet_jax.analysis.paths import as_measured, measured_band, nearest_points, stretches
from sdenet_jax.analysis.run import Run
from sdenet_jax.analysis.tables import common
from sdenet_jax.data.clock import clock_of
from sdenet_jax.output.pictures import style
from sdenet_jax.output.pictures.date_axis import show_dates
from sdenet_jax.output.pictures.style import INK, MUTED, PATH, shorten, sign_colour

Chart = Callable[[Axes], Axes]
"""One of these functions, with all its arguments but the axes."""
_RECENT_INTERVALS = 30
"""The past beside a short forecast. A long recording would squeeze the forecast out of sight."""
_MOST_POINTS = 150
"""Of a band or of dots. More are drawn as an image, which keeps a file small."""
_NAMED_SHARES, _SMALLEST_SHARE = 4, 0.03
_BAND = ["estimate", "low", "high"]


def trajectory(ax: Axes, run: Run, node: int, experiment: int, since: float = -np.inf) -> Axes:
    paths, recorded = run.trajectories, run.series.experiments[experiment]
    path = measured_band(run, normal_band(paths.mean[node], paths.sd[node], INTERVAL))
    for at in stretches(run, experiment):
        at = at[paths.time[at] >= since]
        _band(ax, PATH, paths.time[at], *(path[name][at] for name in _BAND))
    seen = ~np.isnan(recorded.values[:, node]) & (recorded.times >= since)
    _dots(ax, INK, recorded.times[seen], as_measured(run, recorded.values[seen, node]))
    title = shorten(run.series.nodes[node], 26) + " (clamped)" * (node in dict(recorded.clamped))
    return _in_time(ax, run, experiment, title, "level")


def forecast(
    ax: Axes, run: Run, node: int, experiment: int, transient: Any, rest: pd.DataFrame | None
) -> Axes:
    """The end of the node's trajectory, then its rows of a forecast and of a steady state."""
    last, recent = stretches(run, experiment)[-1][-1], _RECENT_INTERVALS / run.responses.pole
    end, level = run.trajectories.time[last], as_measured(run, run.trajectories.mean[node, last])
    horizon = recent / 3 if transient is None else max(transient["time"].max() - end, recent / 30)
    if transient is not None:
        rows = transient.loc[transient["node"] == run.series.nodes[node], ["time", *_BAND]]
        _band(ax, style.FORECAST, *np.vstack([[end, *[level] * 3], rows]).T)
    if rest is not None:
        levels = np.tile(rest[_BAND].to_numpy()[node], (2, 1)).T
        _band(ax, MUTED, end + np.array([0, horizon]), *levels, ls="--")
    return trajectory(ax, run, node, experiment, float(end - max(horizon, recent)))


def cause_course(ax: Axes, run: Run, cause: int, experiment: int) -> Axes:
    course, sampled = common.causes_of(run).course[:, cause], nearest_points(run, experiment)
    for at in (np.intersect1d(at, sampled) for at in stretches(run, experiment)):
        _band(ax, style.COMMON, run.trajectories.time[at], *course[:, at])
    name = f"Experiment {shorten(run.series.experiments[experiment].name, 22)}"
    title = name if len(run.series.experiments) > 1 else "Its course"
    return _in_time(ax, run, experiment, title, "standard deviations")


def impulse_response(ax: Axes, run: Run, source: str, target: str) -> Axes:
    table = responses.impulse_response(run, source, target, None, INTERVAL)
    _response(ax, *table[["time", *_BAND]].to_numpy().T)
    return _labelled(ax, _link_title(source, target), _time_label(run), "change")


def effect(ax: Axes, run: Run, rows: pd.DataFrame, kind: str) -> Axes:
    """`rows` are one pair's of `Posterior.effects`."""
    _response(ax, *rows[["time", "total", "total_low", "total_high"]].to_numpy().T)
    title = _link_title(*rows[["source", "target"]].iloc[0])
    return _labelled(ax, title, _time_label(run, f"time after the {kind}"), "change")


def shares(ax: Axes, run: Run, rows: pd.DataFrame) -> Axes:
    """`rows` are one target's of `Posterior.variance_shares`. Its own share lies lowest."""
    table, target = (
        rows.pivot(index="time", columns="source", values="share"),
        rows["target"].iloc[0],
    )
    largest: Any = table.drop(columns=target).mean().nlargest(_NAMED_SHARES)
    named = [target, *(name for name, share in largest.items() if share >= _SMALLEST_SHARE)]
    layers = [*table[named].to_numpy().T, table.drop(columns=named).sum(axis=1)]
    colours = ["#b8c0c8", *style.CHAINS[: len(named) - 1], style.FAINT]
    areas = ax.stackplot(table.index, *layers, colors=colours, alpha=0.75, lw=0)
    labels = ["its own", *(shorten(name, 14) for name in named[1:])]
    key = ax.legend(areas[: len(named)][::-1], labels[::-1], loc="lower right", fontsize="small")
    for text in key.get_texts():
        text.set_parse_math(False)
    ax.margins(0)
    return _labelled(ax, shorten(target, 26), _time_label(run, "time ahead"), "share of variance")


def effect_panels(run: Run, table: pd.DataFrame, kind: str) -> list[Chart]:
    pairs = table.groupby(["source", "target"], sort=False)
    return [partial(effect, run=run, rows=rows, kind=kind) for _, rows in pairs]


def share_panels(run: Run, table: pd.DataFrame) -> list[Chart]:
    return [partial(shares, run=run, rows=rows) for _, rows in table.groupby("target", sort=False)]


def response_curve(ax: Axes, run: Run, source: str, target: str) -> Axes:
    table = responses.response_curve(run, source, target, INTERVAL)
    level, *effect = table[["level", *_BAND]].to_numpy().T
    _response(ax, level, *effect, weight=np.linspace(-1, 1, len(level)))
    return _labelled(
        ax, _link_title(source, target), f"level of {shorten(source, 22)}", "effect on rate"
    )


def own_gains(ax: Axes, rows: pd.DataFrame) -> Axes:
    """`rows` are one link's of `Posterior.individual`."""
    band = rows.sort_values("gain")[["gain", "gain_low", "gain_high"]].to_numpy().T
    _response(ax, np.arange(len(rows)) + 1, *band)
    title = _link_title(*rows.iloc[0][["source", "target"]])
    return _labelled(ax, title, "people, by their gain", "own gain")


def residual_histogram(ax: Axes, residuals: pd.DataFrame) -> Axes:
    x = np.linspace(-5, 5, 121)
    density = np.histogram(residuals["residual"].clip(x[0], x[-1]), x[::4], density=True)
    ax.stairs(*density, fill=True, color=PATH, alpha=0.4)
    ax.plot(x, np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi), "--", c=INK, lw=1)
    return _labelled(ax, "All residuals", "residual (noise standard deviations)", "density")


def residuals_in_time(ax: Axes, run: Run, residuals: pd.DataFrame) -> Axes:
    _dots(ax, PATH, residuals["time"], residuals["residual"])
    for level in (-3, 0, 3):
        ax.axhline(level, c=MUTED, ls="--", lw=1)
    # The experiments lie on top of one another, so only a date that they share is true.
    is_shared = len({experiment.origin for experiment in run.series.experiments}) == 1
    return _in_time(ax, run, 0 if is_shared else None, "Residuals over time", "residual")


def steady_states(ax: Axes, fitted: pd.DataFrame) -> Axes:
    _dots(ax, PATH, fitted["change"] - fitted["residual"], fitted["change"])
    ax.axline((0, 0), slope=1, c=MUTED, ls="--", lw=1)
    title = "Distance from each variable's usual level, in standard deviations of its noise"
    return _labelled(ax, title, "expected from its parents", "measured")


def chain_traces(ax: Axes, run: Run) -> Axes:
    for trace, colour in zip(run.draws.log_density, cycle(style.CHAINS)):
        ax.plot(np.arange(len(trace)) + 1, trace, c=colour, lw=0.8, rasterized=True)
    return _labelled(ax, "Log density of each chain", "kept draw", "log density")


def chain_agreement(ax: Axes, run: Run) -> Axes:
    links = run.links
    shown = (links.chain_probability.max(0) >= 0.01) & ~np.eye(*links.allowed.shape, dtype=bool)
    for first, colour in enumerate(style.CHAINS):
        own = links.chain_probability[first :: len(style.CHAINS), shown]
        _dots(ax, colour, np.tile(links.probability[shown], len(own)), own.ravel())
    ax.plot([0, 1], [0, 1], "--", c=MUTED, lw=1)
    return _labelled(ax, "Link probabilities, chain by chain", "all chains together", "one chain")


def _band(ax: Axes, colour: str, x: np.ndarray, *band: np.ndarray, **line: Any) -> None:
    estimate, low, high = band
    ax.fill_between(x, low, high, color=colour, alpha=0.2, lw=0, rasterized=len(x) > _MOST_POINTS)
    ax.plot(x, estimate, c=colour, lw=1.5, rasterized=len(x) > _MOST_POINTS, **line)


def _dots(ax: Axes, colour: str, x: Any, y: Any) -> None:
    is_dense = len(x) > _MOST_POINTS
    ax.plot(x, y, "o", c=colour, ms=2 if is_dense else 3, alpha=0.75, mew=0, rasterized=is_dense)


def _response(ax: Axes, x: np.ndarray, *band: np.ndarray, weight: Any = 1) -> None:
    """In the colour of the sign that it clearly has, for the most part."""
    estimate, low, high = band
    _band(ax, sign_colour(estimate @ (weight * (low * high >= 0))), x, *band)
    ax.axhline(0, c=MUTED, ls="--", lw=1)


def _in_time(ax: Axes, run: Run, experiment: int | None, title: str, y_label: str) -> Axes:
    _labelled(ax, title, _time_label(run), y_label)
    show_dates(ax, None if experiment is None else clock_of(run.series, experiment))
    return ax


def _labelled(ax: Axes, title: str, x_label: str, y_label: str) -> Axes:
    ax.set_title(title, parse_math=False)
    ax.set_xlabel(x_label, parse_math=False)
    ax.set_ylabel(y_label)
    return ax


def _time_label(run: Run, what: str = "time") -> str:
    return f"{what} ({run.series.time_unit})" if run.series.time_unit else what


def _link_title(source: str, target: str) -> str:
    # The marks keep the arrow pointing the right way between names written right to left.
    return f"{shorten(source, 14)}\u200e → \u200e{shorten(target, 14)}"
