"""Scores of one-step forecasts, and what they say in a sentence."""

from collections.abc import Mapping
from itertools import islice
from typing import Any, final

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logsumexp

from sdenet_jax.analysis.bands import INTERVAL, normal_band
from sdenet_jax.analysis.draws import pooled, spread_draws
from sdenet_jax.analysis.dynamics.stability import Stability, are_stable, free_nodes
from sdenet_jax.analysis.run import Run
from sdenet_jax.analysis.scores.filtering import Filter, Forecast, mixture_moments
from sdenet_jax.analysis.scores.simple import simple_forecasts
from sdenet_jax.analysis.scores.task import Piece, pieces
from sdenet_jax.data.series import TimeSeries
from sdenet_jax.errors import InputError

NAMES = {
    "model": "the network",
    "last_value": "the last value",
    "mean": "the mean",
    "var": "a vector autoregression",
}


@final
class Evaluation:
    """Every method's forecast of every new value. A fit of logarithms is scored on those.

    Rows that were fitted are scored only if there are no others.
    """

    def __init__(self, run: Run, new: TimeSeries) -> None:
        todo = pieces(run, new)
        unseen = [each for each in map(Piece.unseen, todo) if each.is_scored.any()]
        self.is_unseen, self.is_log, todo = bool(unseen), run.series.log, unseen or todo
        simple, scale = simple_forecasts(run, todo)
        names, times, values, is_scored = _scored_rows(todo)
        (row, node), tables = np.nonzero(is_scored), []
        for method, (mean, variance, density) in ({"model": _mixture(run, todo)} | simple).items():
            columns = {
                "method": method,
                "experiment": names[row],
                "time": times[row],
                "node": np.array(run.series.nodes, dtype=object)[node],
                "measured": values[row, node],
                **normal_band(mean[row, node], np.sqrt(variance[row, node]), INTERVAL),
                "log_score": (density / is_scored.sum(1))[row],
            }
            tables.append(pd.DataFrame(columns))
        self.pointwise = table = pd.concat(tables, ignore_index=True)
        square = (table["estimate"] - table["measured"]) ** 2
        self._losses = table.assign(
            square=square,
            scaled=square / np.tile(scale[node], len(tables)) ** 2,
            coverage=table["measured"].between(table["low"], table["high"]),
        )

    def scores(self) -> pd.DataFrame:
        by_method = self._losses.groupby("method", sort=False)
        means: Any = by_method[["square", "log_score", "coverage", "scaled"]].mean()
        means = means.rename(columns={"square": "rmse", "scaled": "scaled_rmse"})
        means[["rmse", "scaled_rmse"]] **= 0.5
        return means.assign(count=by_method.size()).reset_index()

    def verdict(self) -> tuple[bool, str]:
        """Does it beat both naive forecasts, and lose to none? And the same in words."""
        scores = self.scores().set_index("method")
        by_row: Any = self._losses.groupby(["method", "experiment", "time"])["scaled"].sum()
        outcomes = {
            name: _clear_sign((by_row[name] - by_row["model"]).to_numpy()) for name in NAMES
        }
        rival, ours = str(scores["scaled_rmse"].drop("model").idxmin()), scores.loc["model"]
        outcome, beats_naive = outcomes[rival], outcomes["last_value"] == outcomes["mean"] == 1
        ratio = ours["scaled_rmse"] / max(scores.loc[rival, "scaled_rmse"], 1e-300)
        seen = "it had not seen" if self.is_unseen else "were fitted, and so are no test"
        return beats_naive and outcome >= 0, (
            f"On {ours['count']:,.0f} values that {seen}, the network predicts "
            f"{['about as well as', 'better than', 'worse than'][outcome]} {NAMES[rival]}, the "
            f"best of three simple forecasts: its errors are {abs(ratio - 1):.1%} "
            f"{'smaller' if ratio < 1 else 'larger'}{'' if outcome else ', which may be chance'}. "
            + "It beats the last value and the mean. " * (beats_naive and outcome < 1)
            + f"Its {INTERVAL:.0%} bands hold {ours['coverage']:.0%} of the values."
        )

    def as_summary(self) -> dict[str, Any]:
        scores = self.scores().set_index("method").to_dict("index")
        return {"verdict": self.verdict()[1], "scores": scores}


def _clear_sign(gains: np.ndarray) -> int:
    """Of their mean, or 0 if that is within two standard errors of 0."""
    is_clear = len(gains) > 2 and abs(gains.sum()) > 2 * _standard_error(gains)
    return int(np.sign(gains.mean()) * is_clear)


def _standard_error(values: np.ndarray) -> float:
    """Of the sum of a series, by Newey and West's estimate, which allows for autocorrelation."""
    width = int(len(values) ** (1 / 3)) + 1
    sums = np.convolve(values - values.mean(), np.ones(width))
    return float(np.sqrt(sums @ sums / width * len(values) / max(len(values) - width, 1)))


def comparison(fits: Mapping[str, Evaluation]) -> pd.DataFrame:
    """Each fit's log score on the rows that none of them saw, the best first."""
    rows = {}
    for name, found in fits.items():
        if not found.is_unseen:
            raise InputError(f"{name} was fitted to all these rows. Give others, or use --holdout.")
        table = found.pointwise.query("method == 'model'").sort_values("node", kind="stable")
        # The density of a logarithm becomes that of the value as it was measured.
        score = table["log_score"] - found.is_log * table["measured"]
        value = np.exp(table["measured"]) if found.is_log else table["measured"]
        by_row = table.assign(score=score, value=value).groupby(["experiment", "time"])
        rows[name] = by_row.agg(
            score=("score", "sum"), nodes=("node", tuple), value=("value", "sum")
        )
    both = pd.concat(rows, axis=1, join="inner").swaplevel(axis=1)
    is_same = len(both) > 2 and all(len(set(row)) == 1 for row in both["nodes"].to_numpy())
    if not (is_same and np.allclose(both["value"], both["value"].iloc[:, :1], rtol=1e-6)):
        raise InputError("The fits must forecast the same values. Fit the same nodes and holdout.")
    scores = both["score"]
    losses = scores.sub(scores[scores.sum().idxmax()], axis=0)
    columns = {
        "log_score": scores.sum(),
        "difference": losses.sum(),
        "standard_error": losses.apply(lambda each: _standard_error(each.to_numpy())),
    }
    table = pd.DataFrame(columns).assign(rows=len(both)).rename_axis("fit")
    return table.sort_values("log_score", ascending=False, kind="stable")


@np.errstate(all="ignore")
def _mixture(run: Run, todo: list[Piece]) -> Forecast:
    """The draws' forecasts of the scored rows as one: their moments, and the exact density."""
    # Doubt about the network is a small part of a one-step error, so few draws describe it.
    model, batches = Filter(run, spread_draws(run, 48)), []
    rows = (row for each in todo for row in model.forecasts(each))
    while batch := list(islice(rows, 200)):
        mean, variance, density = (np.stack(each, 1) for each in zip(*batch, strict=True))
        density = logsumexp(density, 0) - np.log(len(density))
        batches.append((*mixture_moments(mean, variance), density))
    return Forecast(*map(np.concatenate, zip(*batches, strict=True)))


def _scored_rows(todo: list[Piece]) -> tuple[np.ndarray, ...]:
    """The experiment's name, the time, the values and which of them are scored."""
    parts = []
    for experiment, _, _, rows, is_scored, _ in todo:
        kept = is_scored.any(1)
        names, at = np.full(kept.sum(), experiment.name, dtype=object), rows[kept]
        parts.append((names, experiment.times[at], experiment.values[at], is_scored[kept]))
    return tuple(np.concatenate(each) for each in zip(*parts, strict=True))


@np.errstate(all="ignore")
def log_likelihood(run: Run, series: TimeSeries, draws: int) -> xr.DataTree:
    """Each stable draw's log density of each row given those before, laid out for ArviZ."""
    todo, chosen = pieces(run, series), spread_draws(run, draws)
    chosen = chosen[Stability.of(run, are_stable(run, chosen, free_nodes(run))).is_used]
    model, (names, times, *_) = Filter(run, chosen), _scored_rows(todo)
    density = np.array([row.log_density for each in todo for row in model.forecasts(each)]).T
    labels = {"chain": [0], "draw": np.arange(len(chosen))}
    variance = ("chain", "draw", "node"), pooled(run.draws.process_variance)[None, chosen]
    rows = {"row": np.arange(len(times)), "experiment": ("row", names), "time": ("row", times)}
    groups = {
        "posterior": xr.Dataset({"process_variance": variance}, labels),
        "log_likelihood": xr.Dataset(
            {"measurement": (("chain", "draw", "row"), density[None])}, labels | rows
        ),
    }
    return xr.DataTree.from_dict(groups)
