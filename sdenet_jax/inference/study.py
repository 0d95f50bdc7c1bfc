"""From the user's series to the one that a sampler sees, and from its run back again.

The samplers know nothing of held-out data, of experiments' own levels or of groups.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sdenet_jax.data.habits.inputs import holding
from sdenet_jax.data.holdout import split_ends
from sdenet_jax.data.names import listing
from sdenet_jax.data.series import TimeSeries
from sdenet_jax.errors import InputError
from sdenet_jax.inference.chains.tally import Tally
from sdenet_jax.inference.choice import settled_on
from sdenet_jax.inference.engine import Estimates
from sdenet_jax.inference.panel.baselines import Levels, own_levels, without_levels
from sdenet_jax.inference.panel.contrasts import Contrasts, with_contrasts
from sdenet_jax.inference.panel.differences import with_differences
from sdenet_jax.inference.resources import affordable
from sdenet_jax.inference.settings import Settings
from sdenet_jax.results.run import Run


@dataclass(frozen=True)
class Study:
    series: TimeSeries
    """As it was read, but for what is held out."""
    known: NDArray[np.float64]
    """What is known of its links."""
    sampled: TimeSeries
    link_prior: NDArray[np.float64]
    """Of `sampled`."""
    settings: Settings
    """With what the data decide."""
    path_reason: str | None
    """Why `auto` took a sampled path, if it did."""
    held_out: TimeSeries | None
    levels: Levels | None
    contrasts: Contrasts | None

    @classmethod
    def of(cls, series: TimeSeries, known: NDArray, given: dict[str, Any]) -> Self:
        """`given` are the keywords of `fit` that are not None."""
        held_out, contrasts, prior = None, None, known
        if series.groups and "start" in given:
            raise InputError("`start` has no place for differences. Leave it out, or `groups`.")
        if "interpolation" not in given:
            series = series.warned(*holding(series))
        if "holdout" in given:
            series, held_out = split_ends(series, given["holdout"])
        usual = "shared" if given.get("preset") == "paper" else "auto"
        levels = own_levels(series, given.get("baselines", usual))
        given = given | {"baselines": "shared" if levels is None else "experiment"}
        if levels is not None:
            # Levels of one's own mean that zero is no origin, so these are not amounts.
            given = {"nonlinear": False, "noise": "gaussian"} | given
            prior = np.where(np.pad(levels.is_absorbed, (len(known), 0)), 0, known)
            series = series.warned(*_absorbed(series, levels))
        sampled = series if levels is None else without_levels(series, levels.removed)
        if series.groups and not (given := {"constant": True} | given)["constant"]:
            raise InputError("--groups gives each group basal rates. Leave out --no-constant.")
        settings, reason = settled_on(sampled, Settings.from_keywords(given), known, given)
        if series.groups:
            sampled, contrasts = with_contrasts(sampled, prior)
            prior = np.hstack([prior, contrasts.prior])
        settings = settings if "chains" in given else affordable(sampled, settings)
        return cls(series, known, sampled, prior, settings, reason, held_out, levels, contrasts)

    def describe(self) -> list[str]:
        lines = [self.series.describe()]
        if self.held_out is not None:
            count = sum(each.measured.sum() for each in self.held_out.experiments)
            lines.append(f"Another {count} points, at the experiments' ends, are held out.")
        if self.levels is not None:
            lines.append("Each experiment has levels of its own.")
        return lines + [f"Warning: {warning}" for warning in self.series.warnings]

    def discounted(self, found: Estimates, tally: Tally) -> Estimates:
        """A misfit can pass for a difference between groups as well as for a link."""
        if self.contrasts is None or found.discount is None:
            return found
        added = slice(self.known.shape[1], self.link_prior.shape[1])
        return found._replace(discount=found.discount.extended(tally, added, self.contrasts.prior))

    def restored(self, run: Run) -> Run:
        """A run on `sampled` as one on `series`."""
        if self.contrasts is not None:
            run = with_differences(run, self.series, self.contrasts)
        if self.levels is not None:
            paths = run.trajectories.shifted(self.levels.removed)
            run = replace(run, trajectories=paths, baselines=self.levels.baselines)
        return replace(run, series=self.series, held_out=self.held_out)


def _absorbed(series: TimeSeries, levels: Levels) -> list[str]:
    names = [name for name, is_so in zip(series.inputs, levels.is_absorbed, strict=True) if is_so]
    warning = (
        f"Constant within each experiment: {listing(names)}. Its effect cannot be told from the "
        "experiments' own levels, so it was given no links. Compare those levels in baselines.csv, "
        "or use --baselines shared if nothing else sets the experiments apart."
    )
    return [warning] if names else []
