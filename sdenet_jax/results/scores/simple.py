"""The forecasts to beat. Each has normal errors, whose covariance it learns from the fit's data."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from sdenet_jax.data.series import Experiment
from sdenet_jax.data.standardising import centre_and_scale
from sdenet_jax.model.grid import input_levels
from sdenet_jax.results.paths import without_clamped
from sdenet_jax.results.run import Run
from sdenet_jax.results.scores.filtering import Forecast, log_density
from sdenet_jax.results.scores.task import Piece

_ORDERS = (1, 2, 3)
_PENALTIES = np.geomspace(1e-5, 10, 13)
"""Of the ridge, per row of standardised values."""


class _Past(NamedTuple):
    """What was known before each measured row of an experiment, standardised."""

    values: np.ndarray
    """(row, node): the row itself, with NaN where there is nothing to forecast."""
    lags: np.ndarray
    """(lag, row, node): the latest values."""
    mean: np.ndarray
    inputs: np.ndarray
    """(row, 2 × input): at the row and at the one before."""


class Simple(NamedTuple):
    """One method, in standardised values."""

    predict: Callable[[_Past], np.ndarray]
    covariance: np.ndarray


class SimpleForecasts:
    """The last value, the experiment's mean so far, and a vector autoregression with the inputs."""

    def __init__(self, run: Run) -> None:
        self._run, experiments = run, [*map(without_clamped, run.series.experiments)]
        table = np.vstack([np.hstack([e.values, e.inputs]) for e in experiments])
        self._centre, self._scale = centre_and_scale(table)
        self.scale = self._scale[: len(run.series.nodes)]
        pasts = [self._past(each) for each in experiments if each.measured.any()]
        values, lags, mean, inputs = zip(*pasts, strict=True)
        past = _Past(np.vstack(values), np.hstack(lags), np.vstack(mean), np.vstack(inputs))
        self.methods = {
            "last_value": Simple(
                lambda past: past.lags[0], _covariance(past.values - past.lags[0])
            ),
            "mean": Simple(lambda past: past.mean, _covariance(past.values - past.mean)),
            "var": _autoregression(past, is_centred=run.baselines is not None),
        }

    def forecasts(self, method: str, piece: Piece) -> Iterator[Forecast]:
        (predict, covariance), past = self.methods[method], self._past(piece.experiment)
        at = np.searchsorted(np.flatnonzero(piece.experiment.measured), piece.rows)
        centre, variance = self._centre[: len(self.scale)], np.diag(covariance) * self.scale**2
        for mean, values, scored in zip(
            predict(past)[at], past.values[at], piece.is_scored, strict=True
        ):
            if scored.any():
                density = log_density((values - mean)[scored], covariance[np.ix_(scored, scored)])
                density -= np.log(self.scale[scored]).sum()
                yield Forecast((mean * self.scale + centre)[None], variance[None], density[None])

    def _past(self, experiment: Experiment) -> _Past:
        rows, nodes = experiment.measured, len(self.scale)
        since = experiment.times[rows] - experiment.times[0]
        inputs = input_levels(experiment, self._run.series.held, 1.0, since, False).T
        table = (np.hstack([experiment.values[rows], inputs]) - self._centre) / self._scale
        values, inputs = pd.DataFrame(table[:, :nodes]), table[:, nodes:]
        latest, earlier = values.ffill(), np.arange(len(table)) - np.array(_ORDERS)[:, None]
        return _Past(
            values.where(latest.shift().notna()).to_numpy(),
            latest.fillna(0).to_numpy()[earlier.clip(0)],
            values.expanding().mean().shift().fillna(0).to_numpy(),
            np.hstack([inputs, inputs[earlier[0].clip(0)]]),
        )


def _autoregression(past: _Past, is_centred: bool) -> Simple:
    """Its order and its ridge are those that forecast best when each row is left out in turn."""

    def features(past: _Past, order: int) -> np.ndarray:
        lags = past.lags[:order] - is_centred * past.mean
        return np.hstack([*lags, past.inputs, np.ones((len(past.mean), 1))])

    def trials(order: int) -> Iterator[tuple[float, int, np.ndarray, np.ndarray]]:
        left, singular, right = np.linalg.svd(features(past, order)[rows], full_matrices=False)
        along = left.T @ targets
        for penalty in _PENALTIES * len(targets):
            kept = singular**2 / (singular**2 + penalty)
            errors = (targets - (left * kept) @ along) / (1 - left**2 @ kept)[:, None]
            errors = np.where(is_known[rows], errors, np.nan)
            weights = (right.T * singular / (singular**2 + penalty)) @ along
            yield float(np.nanmean(errors**2)), order, weights, errors

    is_known = np.isfinite(past.values)
    rows = is_known.any(1)
    targets = (np.where(is_known, past.values, past.lags[0]) - is_centred * past.mean)[rows]
    _, order, weights, errors = min(
        (trial for order in _ORDERS for trial in trials(order)), key=lambda trial: trial[0]
    )
    return Simple(
        lambda past: features(past, order) @ weights + is_centred * past.mean, _covariance(errors)
    )


def _covariance(errors: np.ndarray) -> np.ndarray:
    """Nearer to its diagonal, the fewer rows there are for its size."""
    count, known = np.isfinite(errors).sum(0), np.nan_to_num(errors)
    known /= np.sqrt(np.maximum(count, 1))
    covariance, doubt = known.T @ known, len(count) / (len(count) + count.max())
    variance = np.where(count > 0, np.maximum(np.diag(covariance), 1e-12), 1)
    covariance *= 1 - doubt
    np.fill_diagonal(covariance, variance)
    return covariance
