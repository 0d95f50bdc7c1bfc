"""The forecasts to beat. Each has normal errors, whose covariance it learns from the fit's data."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from sdenet_jax.analysis.paths import without_clamped
from sdenet_jax.analysis.run import Run
from sdenet_jax.analysis.scores.filtering import Forecast, log_density
from sdenet_jax.analysis.scores.task import Piece
from sdenet_jax.core.grid import input_levels
from sdenet_jax.data.series import Experiment
from sdenet_jax.data.standardising import centre_and_scale


class _Past(NamedTuple):
    """What was known before some rows, standardised."""

    values: np.ndarray
    """(row, node): the row itself, with NaN where there is nothing to forecast."""
    lags: np.ndarray
    """(row, lag, node): the three latest values."""
    mean: np.ndarray
    inputs: np.ndarray
    """(row, 2 × input): at the row and at the one before."""


def simple_forecasts(run: Run, todo: list[Piece]) -> tuple[dict[str, Forecast], np.ndarray]:
    """Of the scored rows, by the last value, the experiment's mean so far, and a vector
    autoregression with the inputs. The nodes' standard deviations come second."""
    fitted, nodes = [*map(without_clamped, run.series.experiments)], len(run.series.nodes)
    centre, scale = centre_and_scale(np.vstack([np.hstack([e.values, e.inputs]) for e in fitted]))

    def past(experiment: Experiment, rows: np.ndarray) -> list[np.ndarray]:
        measured = np.flatnonzero(experiment.measured)
        since = experiment.times[measured] - experiment.times[0]
        inputs = input_levels(experiment, run.series.held, 1.0, since, False).T
        table = (np.hstack([experiment.values[measured], inputs]) - centre) / scale
        values, inputs = pd.DataFrame(table[:, :nodes]), table[:, nodes:]
        latest, at = values.ffill(), measured.searchsorted(rows)
        earlier = (at[:, None] - [1, 2, 3]).clip(0)
        return [
            values.where(latest.shift().notna()).to_numpy()[at],
            latest.fillna(0).to_numpy()[earlier],
            values.expanding().mean().shift().fillna(0).to_numpy()[at],
            np.hstack([inputs[at], inputs[earlier[:, 0]]]),
        ]

    before = [past(each, np.flatnonzero(each.measured)) for each in fitted if each.measured.any()]
    after = [past(each.experiment, each.rows[each.is_scored.any(1)]) for each in todo]
    old, new = (_Past(*map(np.concatenate, zip(*each, strict=True))) for each in (before, after))
    methods = {
        "last_value": (new.lags[:, 0], old.values - old.lags[:, 0]),
        "mean": (new.mean, old.values - old.mean),
        "var": _autoregression(old, new, is_centred=run.baselines is not None),
    }
    is_scored = np.vstack([each.is_scored[each.is_scored.any(1)] for each in todo])
    forecasts, sd = {}, scale[:nodes]
    for method, (mean, errors) in methods.items():
        covariance, misses = _covariance(errors), zip(new.values - mean, is_scored, strict=True)
        density = np.array([log_density(miss[k], covariance[np.ix_(k, k)]) for miss, k in misses])
        variance = np.broadcast_to(covariance.diagonal() * sd**2, mean.shape)
        density -= is_scored @ np.log(sd)
        forecasts[method] = Forecast(mean * sd + centre[:nodes], variance, density)
    return forecasts, sd


def _autoregression(old: _Past, new: _Past, is_centred: bool) -> tuple[np.ndarray, np.ndarray]:
    """Its forecasts of the new rows, and its errors when each old row is left out in turn.

    Its order and its ridge are those that make these errors smallest.
    """

    def features(past: _Past, order: int) -> np.ndarray:
        lags = past.lags.swapaxes(0, 1)[:order] - is_centred * past.mean
        return np.hstack([*lags, past.inputs, np.ones((len(past.mean), 1))])

    def trials(order: int) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        left, singular, right = np.linalg.svd(features(old, order)[rows], full_matrices=False)
        along = left.T @ targets
        for penalty in np.geomspace(1e-5, 10, 13) * len(targets):
            kept = singular**2 / (singular**2 + penalty)
            errors = (targets - (left * kept) @ along) / (1 - left**2 @ kept)[:, None]
            weights = (right.T * singular / (singular**2 + penalty)) @ along
            yield order, weights, np.where(is_known[rows], errors, np.nan)

    is_known = np.isfinite(old.values)
    rows = is_known.any(1)
    targets = (np.where(is_known, old.values, old.lags[:, 0]) - is_centred * old.mean)[rows]
    every = (trial for order in (1, 2, 3) for trial in trials(order))
    order, weights, errors = min(every, key=lambda trial: np.nanmean(trial[-1] ** 2))
    return features(new, order) @ weights + is_centred * new.mean, errors


def _covariance(errors: np.ndarray) -> np.ndarray:
    """Nearer to its diagonal, the fewer rows there are for its size."""
    count, known = np.isfinite(errors).sum(0), np.nan_to_num(errors)
    known /= np.sqrt(np.maximum(count, 1))
    covariance, doubt = known.T @ known, len(count) / (len(count) + count.max())
    variance = np.where(count > 0, np.maximum(np.diag(covariance), 1e-12), 1)
    covariance *= 1 - doubt
    np.fill_diagonal(covariance, variance)
    return covariance
