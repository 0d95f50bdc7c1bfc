"""Each target's measurements as a linear regression, with one signal for each possible parent.

A link's signal is its source passed through the link's usual curve and filter, and its effect is
the multiple of that signal which reaches the target. Effects are scaled to a prior variance of 1,
so their precision is the identity plus the Gram matrices of all experiments.
"""

from typing import final

import numpy as np

from sdenet_jax.analysis.draws import occurrences, pooled, spread_draws
from sdenet_jax.analysis.dynamics.system import Curves, filter_states
from sdenet_jax.analysis.experiments.candidates import LEAD_IN, Focus
from sdenet_jax.analysis.experiments.outcomes import TimeGrid, process_variance, replayed
from sdenet_jax.analysis.paths import stretches, without_clamped
from sdenet_jax.analysis.run import Run
from sdenet_jax.analysis.tables.steady_fit import source_levels
from sdenet_jax.core.linalg.cascade import cascade


@final
class Regressions:
    """Of the targets in focus. Rates and variances are per sampling interval.

    Attributes:
        coefficient: (target, parent, term): the filter of an effect of 1. Zero if never drawn.
        mean, variance: (target, parent): of each effect, if its link exists.
        decay: (target,)
    """

    def __init__(self, run: Run, focus: Focus) -> None:
        self._run, self._focus, targets, pole = run, focus, focus.targets, run.responses.pole
        # Many, since the effect of an improbable link is known only from the few that have it.
        chosen, shape = spread_draws(run, 1000), focus.parents.shape
        found, links = occurrences(run, chosen, targets), run.links
        curve, self.mean, self.variance = np.zeros(shape, int), np.zeros(shape), np.zeros(shape)
        self.coefficient = np.zeros((*shape, found.coefficient.shape[-1]))
        share = links.probability if links.model_probability is None else links.model_probability
        for at, source in np.ndenumerate(focus.parents):
            present = np.flatnonzero((found.target == targets[at[0]]) & (found.source == source))
            usual_curve = np.bincount(found.curve[present], minlength=1).argmax()
            drawn = found.coefficient[present[found.curve[present] == usual_curve]].astype(float)
            if drawn.any() and (probability := share[targets[at[0]], source]) > 0:
                direction = np.linalg.eigh(drawn.T @ drawn)[1][:, -1]
                size = drawn @ direction
                unit = np.sqrt(probability * np.mean(size**2))
                curve[at], self.coefficient[at] = usual_curve, unit * direction / pole
                self.mean[at], self.variance[at] = size.mean() / unit, size.var() / unit**2
        self._curves = Curves.of(run.responses, focus.parents, curve)
        # Where the model does not fit, tempering discounts new data and old alike.
        self._tempering = 1.0 if run.check is None else run.check.evidence_weight

        own, gain = found.source == found.target, np.zeros((len(chosen), len(targets)))
        gain[found.draw[own], np.searchsorted(targets, found.target[own])] = found.gain[own]
        self.decay = np.maximum(-np.median(gain, axis=0) / pole, 1e-6)
        # Data with no noise at all would make the precision singular.
        least = (1e-4 * run.responses.span[targets]) ** 2
        self._process = np.median(process_variance(run, chosen, targets), axis=0) + least
        self._measurement = np.median(pooled(run.draws.measurement_variance)[chosen], 0)[targets]

    def gram(self, grid: TimeGrid, levels: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """(case, target, parent, parent), from the parents' (target, parent, time, case) levels.

        `weight` is (target, interval, case): how many times each interval counts.
        """
        steps, terms = grid.steps_per_interval, self.coefficient.shape[-1]
        # (term, time, time): each all-pass power, for a signal that ramps between the times.
        basis = np.eye(len(grid.times))
        states = np.array(list(filter_states(basis, np.diff(grid.times), terms, before=basis[0])))
        filtered = np.swapaxes(cascade(1.0, terms).signals @ states, 0, 1)[:, LEAD_IN * steps :]
        by_step = (filtered[:, 1:] + filtered[:, :-1]).reshape(terms, grid.intervals, steps, -1) / 2
        # What enters early in an interval has decayed by the measurement at its end.
        left = np.exp(-np.outer(self.decay, np.arange(steps)[::-1] + 0.5) / steps) / steps
        by_interval = np.einsum("rs,mist->rmit", left, by_step)
        whitened = self._whitening(grid.intervals)[:, None] @ by_interval
        operator = np.einsum("rpm,rmit->rpit", self.coefficient, whitened)
        values = self._curves(levels.reshape(*levels.shape[:2], -1)).reshape(levels.shape)
        signals = np.moveaxis(operator @ values * np.sqrt(self._tempering * weight)[:, None], -1, 0)
        return signals @ signals.mT

    def present_precision(self, steps_per_interval: int) -> np.ndarray:
        """(target, parent, parent), from the steady states and the mean paths.

        These are replayed in at most 200 pieces of one length, which share one operator.
        """
        run, focus, grid = self._run, self._focus, TimeGrid(steps_per_interval, 32)
        pieces = []
        for index in np.unique(run.trajectories.experiment):
            recorded = run.series.experiments[index]
            # The share of its intervals in which each target was free and measured. A pause is
            # not replayed, so it must not thin what is.
            gaps = np.diff(recorded.times[recorded.measured]) * run.responses.pole
            count = np.isfinite(without_clamped(recorded).values[:, focus.targets]).sum(0)
            share = np.minimum(count / (gaps[gaps <= grid.intervals].sum() + 1), 1)
            for stretch in stretches(run, index):
                length = round(np.ptp(run.trajectories.time[stretch]) * run.responses.pole)
                for start in range(0, max(length, 1), grid.intervals):
                    weight = np.outer(share, np.arange(grid.intervals) < length - start)
                    pieces.append((stretch, start + grid.times, weight))
        count, (sources, position) = min(len(pieces), 200), np.unique_inverse(focus.parents)
        kept = [pieces[index] for index in np.arange(count) * len(pieces) // count]
        levels = np.dstack([replayed(run, sources, stretch, times) for stretch, times, _ in kept])
        weights = np.dstack([weight for *_, weight in kept]) * len(pieces) / count
        precision = np.eye(position.shape[1]) + self.gram(grid, levels[position], weights).sum(0)
        if (steady := run.series.steady) is not None:
            variance = self.decay * self._process / 2 + self.decay**2 * self._measurement
            weight = np.isfinite(steady.values.T[focus.targets]) / variance[:, None]
            values = self._curves(source_levels(run)[focus.parents])
            signals = self.coefficient.sum(-1)[..., None] * values
            precision += self._tempering * (signals * weight[:, None]) @ signals.mT
        return precision

    def _whitening(self, intervals: int) -> np.ndarray:
        """(target, interval, interval). Neighbouring intervals share a measurement's error."""
        decay, measurement = self.decay[:, None, None], self._measurement[:, None, None]
        kept, process = np.exp(-decay), self._process[:, None, None]
        variance = process * -np.expm1(-2 * decay) / (2 * decay) + measurement * (1 + kept**2)
        beside = np.eye(intervals, k=1) + np.eye(intervals, k=-1)
        covariance = variance * np.eye(intervals) - kept * measurement * beside
        return np.linalg.inv(np.linalg.cholesky(covariance))
