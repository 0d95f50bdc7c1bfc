"""How many rows' worth of evidence to count, decided before sampling.

Sampling error shrinks as a series grows, but the model's own error does not, and in the end it
passes for links. In a sparse network most pairs are unlinked, so the typical pair's test statistic
should be what chance gives. Its excess measures that error, as in genomic control (Devlin and
Roeder 1999). The excess grows in step with the rows, so the count rises and then levels off.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import betainc, betaincinv, chdtr, chdtri, logit

from sdenet_jax.analysis.checks.error_tests import Outcome
from sdenet_jax.core.autoregression import NORMAL_FREEDOM, Floats, Lagged, student_weights
from sdenet_jax.core.causes import DRIVERS
from sdenet_jax.core.default_priors import usual_share
from sdenet_jax.data.series import TimeSeries

_FEWEST_ROWS, _FEWEST_PATH_ROWS = 150, 300
"""So many are always counted. With no more, sampling error outweighs most misfit. A sampled path
allows for bursts, outliers and curves, which an autoregression takes for misfit."""
_CHANCE = 0.05
"""That a usual network which obeys the model passes the limit, and then by little."""
_COST = 0.25
"""Of a unit of inflation, for each source that could become a node's false parent."""
_LEVELS = np.array([0.4, 1, 1.5, 4])
"""Multiples of the count, which chains take in turn. The count is rough, so a link is sure only if
it holds at the lowest, and the highest ranks the links that are too weak to select."""
_FACTOR_ROUNDS = 100
_OCCAM = 1.5
"""What a link's weights usually cost in log evidence, beside its prior odds."""
_SMALLEST_EFFECT, _LEAST_NOISE = 0.02, 0.002
"""As shares of a typical change, and of its variance."""
_UNEVEN_EFFECT = 0.2
"""Added to the smallest effect, per unit of the steps' variance."""


class Evidence(NamedTuple):
    rows: int
    """The intervals of the series."""
    counted: float
    doubts: tuple[str, ...] | None
    """How the data contradict the model, in words. None if the count was given."""
    background: Outcome
    """Of the typical pair's statistic. Its excess is the inflation."""
    noise: Floats
    """(node,): the share of its changes' variance that the past does not foretell."""
    smallest_effect: float = _SMALLEST_EFFECT
    share: float = 1.0
    """Of the rows, the most that can count, with levels or missing values filled in."""

    @property
    def power(self) -> float:
        """On the likelihood."""
        return self.counted / self.rows if self.rows else 1.0

    @property
    def sentence(self) -> str:
        """How much was counted, and why."""
        counted = f"Of {self.rows:,} rows, {self.counted:,.0f} were counted as evidence"
        if self.power == 1:
            counted = f"All {self.rows:,} rows were counted as evidence"
        if self.doubts is None:
            return f"{counted}, as was asked."
        if self.share < 1 and self.counted == self.rows * self.share:
            return f"{counted}, since the rest goes to what differs between people or is missing."
        if not self.doubts:
            return f"{counted}, since nothing suggests that a misfit makes links."
        if self.power == 1:
            return f"{counted}, since they are few, although {' and '.join(self.doubts)}."
        return f"{counted}, since {' and '.join(self.doubts)}. More would turn misfit into links."

    def levels(self) -> Floats:
        """The powers on the likelihood, for chains to take in turn."""
        levels = self.power * (_LEVELS if self.doubts else np.ones(1))
        return np.minimum(levels, max(self.share, self.power))

    def penalty(self, is_tempered: bool) -> Floats | None:
        """(node,): on the log odds of a link into it, or None. Tempering scales it too.

        A link is asked for enough evidence that a negligible effect is no link, as very long series
        and data without noise would make it. A sampler whose likelihood is not tempered asks also
        for as much more as a link would need if it were.
        """
        cost = _OCCAM - logit(usual_share(len(self.noise)))
        negligible = self.counted * self.smallest_effect**2 / (2 * (self.noise + _LEAST_NOISE))
        penalty = (
            np.maximum(negligible, cost) - cost * (1 if is_tempered else self.power)
        ) / self.power
        return penalty if penalty.any() else None


def weigh_evidence(
    series: TimeSeries,
    given: float | None,
    is_path: bool = False,
    is_discrete: bool = False,
    share: float = 1.0,
) -> Evidence:
    """`given` is a count of the user's, which stands. `share` is that of `Evidence`."""
    lagged, nodes = Lagged.of(series), len(series.nodes)
    rows, noise, freedom = len(lagged.now), np.ones(nodes), NORMAL_FREEDOM
    found = [(0.0, Outcome(1.0, 1.0))]
    if nodes > 1 and (lags := lagged.most_lags):
        weight, freedom = student_weights(lagged.regression(lags).errors)
        fit, between = lagged.regression(lags, weight), ~np.eye(nodes, dtype=bool)
        instant = rows * unexplained_correlations(fit.noise, DRIVERS)[np.triu(between)] ** 2
        noise = fit.noise.diagonal() / ((lagged.now - lagged.past[:, :nodes, 0]).var(0) + 1e-12)
        found = [
            _inflation(fit.wald(nodes, lags)[between], lags, usual_share(nodes), 2 * nodes),
            # What the drivers were fitted to take away makes up for what links add.
            _inflation(instant, 1, 0, 2 * nodes),
        ][: 1 if is_discrete else 2]  # A discrete link cannot pass for what moves together.
    excess, background = max(found, key=lambda each: (each[0], -each[1].p_value))
    # A discrete link claims only to foretell, so misfit cannot stand in for one many times over.
    counted, doubts = rows / (1 + (1 if is_discrete else _COST * (nodes - 1)) * excess), []
    if excess:
        times = f"{background.excess:,.1f} times"
        doubts.append(
            f"even a typical pair's test for a link comes out {times} as high as by chance"
        )
    if freedom < NORMAL_FREEDOM:
        # The share of a Student variance that is not owed to its tails.
        counted = min(counted, (rows if is_discrete else counted) * (1 - 2 / freedom))
        doubts.append("the errors have heavy tails")
    counted = max(counted, _FEWEST_PATH_ROWS if is_path else _FEWEST_ROWS)
    counted = min(given, rows) if given else min(counted, rows * share)
    # Over a long step, a grandparent shows through the straight lines between samples.
    gaps = np.concatenate([*map(np.diff, series.sampling_times)]) / series.interval
    uneven = 0 if is_path or is_discrete else min(gaps[gaps <= series.longest_gap].std(), 1)
    return Evidence(
        rows=rows,
        counted=counted,
        doubts=None if given else tuple(doubts),
        background=background,
        noise=noise,
        smallest_effect=_SMALLEST_EFFECT + _UNEVEN_EFFECT * uneven**2,
        share=share,
    )


def _inflation(statistics: Floats, freedom: int, share: float, most: int) -> tuple[float, Outcome]:
    """How far it is beyond the limit of chance, and its test, from χ² statistics of all pairs.

    That `share` of the pairs is expected to be linked. The typical one is the median, or is lower
    in a network so small that links and their traces, of which there may be `most`, would reach it.
    """
    rank = max(min(len(statistics) // 2, len(statistics) - most), 1)
    typical, above = np.sort(statistics)[rank - 1], len(statistics) * (1 - share) - rank + 1
    usual = chdtri(freedom, 1 - rank / (len(statistics) + 1))
    limit = chdtri(freedom, betaincinv(above, rank, _CHANCE))
    p_value = betainc(above, rank, 1 - chdtr(freedom, typical))
    excess = max(typical - limit, 0) / chdtri(freedom, 0.5)
    return float(excess), Outcome(float(p_value), float(typical / usual))


def unexplained_correlations(covariance: Floats, drivers: int) -> Floats:
    """The partial correlations, less those of the best model with only so many drivers."""
    correlation, own = _normalised(covariance), np.ones(len(covariance))
    shared = 0 * correlation
    for _ in range(_FACTOR_ROUNDS):
        sizes, directions = np.linalg.eigh(correlation / np.sqrt(np.outer(own, own)))
        loading = directions * np.sqrt(np.outer(own, np.maximum(sizes - 1, 0)))
        loading = loading[:, ::-1][:, :drivers]
        shared = loading @ loading.T
        own = np.maximum(1 - shared.diagonal(), 1e-6)
    found, explained = (_normalised(np.linalg.inv(x)) for x in (correlation, shared + np.diag(own)))
    return found - explained


def _normalised(matrix: Floats) -> Floats:
    return matrix / np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))
