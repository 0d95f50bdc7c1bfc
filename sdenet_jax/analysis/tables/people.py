"""The networks that a panel has beside its links: within a sample, between people, and each one's.

They come from autoregressions on the fitted series, about each person's levels.
"""

from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import exprel, ndtri, softmax, stdtrit

from sdenet_jax.analysis.bands import quantile_levels
from sdenet_jax.analysis.run import Run
from sdenet_jax.analysis.tables.panel import differences
from sdenet_jax.core.autoregression import ONE_STEP, Floats, Lagged, Regression
from sdenet_jax.errors import InputError

_COLUMNS = ["experiment", "source", "target", "gain", "gain_low", "gain_high"]
_COLUMNS += ["weight", "spread", "varies_probability"]
_CLUSTERS = 20
"""With so many people, intervals allow for how they differ. With fewer, they rest on the rows."""
_SPREADS = np.linspace(0, 1, 41) ** 2
"""Of people's weights, with source and target standardised. Half of the prior is on the first."""
_USUAL_SPREAD = 0.1
"""The mode of the gamma prior on the others. It avoids 0, which would make intervals too narrow."""
_ROUNDS, _SHARED_ROWS = 4, 5
"""Of learning the spreads. And a person's noise is shrunk as by so many rows of everyone's."""


def contemporaneous(run: Run, group: int | None, interval: float) -> pd.DataFrame:
    lagged, nodes = _steps(run), len(run.series.nodes)
    is_used = lagged.is_whole & (group is None or _groups(run)[lagged.experiment] == group)
    lagged = lagged.where(is_used)
    if not lagged.most_lags:
        raise InputError(
            f"{is_used.sum()} complete steps are too few for partial correlations of {nodes} "
            "variables. Fit fewer variables, or more data."
        )
    person, features = run.series.person_index[lagged.experiment], lagged.features(1)
    errors, fitted = lagged.regression(1).errors, features.shape[1]
    for rows in _rows_of(person):
        # Or weights that differ between people would pass for noise.
        if len(rows) > 2 * features.shape[1]:
            errors[rows] = Regression.of(features[rows], lagged.now[rows]).errors
            fitted += features.shape[1]
    precision = np.linalg.pinv(errors.T @ errors)
    own = errors @ precision / np.sqrt(precision.diagonal())
    a, b = np.triu_indices(nodes, 1)
    found = -(own.T @ own)[a, b]
    clusters = person if len(np.unique(person)) >= _CLUSTERS else np.arange(len(person))
    variance = np.zeros(len(a))
    for first in range(nodes):
        pair = a == first
        one, others = own[:, [first]], own[:, b[pair]]
        influence = one * others + found[pair] * (one**2 + others**2) / 2
        variance[pair] = np.square(np.asarray(pd.DataFrame(influence).groupby(clusters).sum())).sum(
            0
        )
    count = len(np.unique(clusters))
    variance *= count / max(count - (1 if count < len(person) else fitted + nodes), 1)
    error = np.sqrt(variance) / np.maximum(1 - found**2, 1e-12)
    return _by_pair(run, "partial_correlation", found, error, count, interval)


def level_correlations(run: Run, interval: float) -> pd.DataFrame:
    if run.baselines is None or run.baselines.correlation is None:
        raise InputError("This fit has no such levels. Fit again with --baselines experiment.")
    own, people = run.baselines, len(run.series.people)
    a, b = np.triu_indices(len(own.spread), 1)
    # Each level is measured with an error, as if there were fewer people.
    reliability = 1 - (own.error**2).mean(0) / np.maximum(own.spread**2, 1e-300)
    size = np.where(own.spread > 0, reliability, 0).clip(1e-9)
    error = 1 / np.sqrt(max(people - 3, 1e-9) * size[a] * size[b])
    return _by_pair(run, "correlation", run.baselines.correlation[a, b], error, people, interval)


def _by_pair(
    run: Run, name: str, found: Floats, error: Floats, count: int, interval: float
) -> pd.DataFrame:
    """Correlations, the strongest first. The `error` is that of Fisher's transform."""
    names = np.array(run.series.nodes, dtype=object)
    a, b = np.triu_indices(len(names), 1)
    reach = stdtrit(max(count - 1, 1), max(quantile_levels(interval))) * error
    middle = np.arctanh(found.clip(-1 + 1e-12, 1 - 1e-12))
    columns = {name: found, "low": np.tanh(middle - reach), "high": np.tanh(middle + reach)}
    table = pd.DataFrame({"a": names[a], "b": names[b]}, dtype="str").assign(**columns)
    return table.sort_values(name, key=abs, ascending=False, kind="stable", ignore_index=True)


def individual(run: Run, edges: pd.DataFrame, interval: float) -> pd.DataFrame:
    """For the selected `edges`. A person counts in the group that they end in."""
    series, lagged, edges = run.series, _steps(run), edges.query("selected == 1")
    if len(series.people) < 2:
        raise InputError("This fit has one experiment, whose links are in edges().")
    names, groups = pd.Index(series.nodes), np.zeros(len(series.people), int)
    groups[series.person_index] = _groups(run)
    sources, targets = (names.get_indexer(edges[end].to_numpy()) for end in ("source", "target"))
    if lagged.is_whole.mean() > 0.5:
        lagged = lagged.where(lagged.is_whole)
    person, before = series.person_index[lagged.experiment], lagged.past[:, : len(names), 0]
    errors, pooled = np.zeros_like(lagged.now), np.zeros((groups.max() + 1, len(names), len(names)))
    for rows in _rows_of(groups[person]):
        fit = Regression.of(lagged.features(1)[rows], lagged.now[rows])
        errors[rows], pooled[groups[person[rows[0]]]] = fit.errors, fit.weights[: len(names)].T
    kept = pooled.diagonal(0, 1, 2).mean(0).clip(0.05, 0.99)
    gains = _gains(run, edges)
    spread, tables = lagged.scale, {}
    for target in np.unique(targets):
        own = np.flatnonzero(targets == target)
        found = _departures(before[:, [*sources[own], target]], errors[:, target], person, groups)
        for index, (link, source) in enumerate(zip(own, sources[own], strict=True)):
            departure, variance, shared, deviation, varies = (each[..., index] for each in found)
            unit = spread[target] / spread[source]
            # The gain that adds one unit to the weight of a step.
            step = np.sqrt(kept[source] * kept[target])
            if run.settings.get("timing") == "discrete":
                step = exprel(np.log(kept[target]))
            slope, (gain, error) = (
                unit / step / series.interval,
                (each[groups, link] for each in gains),
            )
            gain = gain + slope * departure
            reach = ndtri(max(quantile_levels(interval))) * np.sqrt(
                slope**2 * variance + shared * error**2
            )
            weight = unit * (pooled[groups, target, source] + departure)
            ends = series.people, series.nodes[source], series.nodes[target]
            numbers = gain, gain - reach, gain + reach, weight, slope * deviation, varies
            tables[link] = pd.DataFrame(dict(zip(_COLUMNS, (*ends, *numbers), strict=True)))
    blank = pd.DataFrame(columns=pd.Index(_COLUMNS))
    return pd.concat([tables[link] for link in sorted(tables)] or [blank], ignore_index=True)


def _gains(run: Run, edges: pd.DataFrame) -> tuple[Floats, Floats]:
    """(group, link): each one's gain, and its standard error."""
    columns = [["gain", "gain_low", "gain_high"]]
    if run.differences is not None:
        edges = edges[["source", "target"]].merge(differences(run))
        columns = [[f"{x}_{name}" for x in ("gain", "low", "high")] for name in run.series.groups]
    gain, low, high = np.stack([edges[each].to_numpy().T for each in columns], 1)
    return gain, (high - low) / (2 * ndtri(0.95))


def _departures(features: Floats, errors: Floats, person: NDArray, groups: NDArray) -> list[Floats]:
    """How far each person's weights are from their group's, under a learned normal spread.

    Gives the (person, weight) mean and variance, and the square of the share that comes from the
    group. Then each weight's spread, and the probability that it has one.
    """
    people, size = len(groups), features.shape[1]
    table, products = np.column_stack([features, errors]), np.zeros((people, size + 1, size + 1))
    for rows in _rows_of(person):
        products[person[rows[0]]] = table[rows].T @ table[rows]
    count = np.bincount(person, minlength=people)
    noise = (products[:, -1, -1] + _SHARED_ROWS * errors.var()) / (count + _SHARED_ROWS)
    products /= noise[:, None, None]
    slab = (np.gradient(_SPREADS) * _SPREADS * np.exp(-_SPREADS / _USUAL_SPREAD))[1:]
    prior, member = np.log(np.append(1, slab / slab.sum())), np.eye(groups.max() + 1)[groups]
    between, found = np.full(size, _USUAL_SPREAD**2), []
    for _ in range(_ROUNDS):
        # What a person's rows say of one weight, with the others' spreads allowed for.
        covariance = np.linalg.inv(products[:, :-1, :-1] + np.diag(1 / between))
        marginal = covariance.diagonal(0, 1, 2)
        within = 1 / np.maximum(1 / marginal - 1 / between, 1e-6)
        own = (covariance @ products[:, :-1, -1:])[..., 0] * within / marginal
        # From here on the first axis is that of the spreads.
        weight = 1 / (within + _SPREADS[:, None, None] ** 2)
        total = member.T @ weight + 1e-9
        left = own - member @ (member.T @ (weight * own) / total)
        fit = (np.log(weight) - weight * left**2).sum(1) - np.log(total).sum(1)
        chance = softmax(prior[:, None] + fit / 2, axis=0)
        given = softmax(prior[1:, None] + fit[1:] / 2, axis=0)[:, None]
        between, shared = (given[:, 0].T @ _SPREADS[1:] ** 2), (within * weight)[1:]
        mean = (given * (1 - shared) * left[1:]).sum(0)
        variance = (1 - shared) * within + ((1 - shared) * left[1:] - mean) ** 2
        found = [mean, *((given * x).sum(0) for x in (variance, shared**2))]
        found += [np.sqrt(between), 1 - chance[0]]
    return found


def _steps(run: Run) -> Lagged:
    return Lagged.of(run.series, run.baselines and run.baselines.offset, ONE_STEP)


def _groups(run: Run) -> NDArray:
    """(experiment,): the one that it ends in."""
    return np.array(
        [0 if each.group is None else each.group[-1] for each in run.series.experiments]
    )


def _rows_of(labels: NDArray) -> list[NDArray]:
    order = labels.argsort(kind="stable")
    ends = np.flatnonzero(np.diff(labels[order], prepend=-1, append=-1))
    return [order[first:stop] for first, stop in pairwise(ends)]
