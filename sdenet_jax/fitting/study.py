"""From the user's series to the one that a sampler sees, and from its run back again.

The samplers know nothing of held-out data, of experiments' own levels, of seasons or of groups.
"""

import os
from dataclasses import dataclass, replace
from typing import Any, Self

import jax
import numpy as np
from numpy.typing import NDArray

from sdenet_jax.analysis.checks.evidence import Evidence, weigh_evidence
from sdenet_jax.analysis.run import Run
from sdenet_jax.collapsed.build import missing_shares
from sdenet_jax.collapsed.engine import CollapsedEngine
from sdenet_jax.core.panel import in_steps, is_panel
from sdenet_jax.data.clock import in_own_unit
from sdenet_jax.data.habits.edition import heeding_habits
from sdenet_jax.data.habits.inputs import holding
from sdenet_jax.data.holdout import split_ends
from sdenet_jax.data.names import listing
from sdenet_jax.data.prior import link_prior
from sdenet_jax.data.read import read
from sdenet_jax.data.series import TimeSeries
from sdenet_jax.errors import InputError
from sdenet_jax.fitting import own
from sdenet_jax.fitting.choice import settled_on
from sdenet_jax.fitting.panel.baselines import Levels, own_levels
from sdenet_jax.fitting.panel.contrasts import Contrasts, with_contrasts
from sdenet_jax.fitting.panel.differences import with_differences
from sdenet_jax.fitting.resuming import files_in
from sdenet_jax.fitting.seasons import Seasons, find_seasons
from sdenet_jax.mcmc.chains.engine import PathEngine
from sdenet_jax.options import READING
from sdenet_jax.path.model import build_model
from sdenet_jax.sampling.resources import affordable
from sdenet_jax.sampling.settings import Settings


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
    seasons: Seasons | None
    evidence: Evidence
    keywords: dict[str, Any]
    """The arguments of `fit` that said how to read the data, as JSON can hold them."""
    chooses_refine: bool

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
            prior = np.where(np.pad(levels.is_absorbed, (len(known), 0)), 0, known)
            series = series.warned(*_absorbed(series, levels))
        sampled = series if levels is None else levels.removed_from(series)
        seasons = find_seasons(sampled) if _may_have_seasons(series, given) else None
        if seasons is not None:
            sampled = seasons.removed_from(sampled)
        if levels or seasons:
            # With those taken off, zero is no origin, so these are not amounts.
            given = {"nonlinear": False, "noise": "gaussian"} | given
        if series.groups and not (given := {"constant": True} | given)["constant"]:
            raise InputError("--groups gives each group basal rates. Leave out --no-constant.")
        share = 1.0 if levels is None else levels.share
        if is_panel(sampled) and given.get("sampler") in (None, "collapsed"):
            # A link needs both its ends measured, and one draw of those that are not adds noise.
            measured = 1 - missing_shares(sampled)
            share *= (measured.min() * measured.mean()) ** 2
        settings, reason = settled_on(sampled, known, given, share)
        # The model as published takes itself to be right.
        usual_rows = None if settings.model.is_robust else np.inf
        sampled = in_steps(sampled) if settings.model.is_discrete else sampled
        evidence = weigh_evidence(
            sampled,
            settings.evidence or usual_rows,
            is_path=settings.sampler != "collapsed",
            is_discrete=settings.model.is_discrete,
            share=share,
        )
        if series.groups:
            sampled, contrasts = with_contrasts(sampled, prior, settings.model.is_discrete)
            prior = np.hstack([prior, contrasts.prior])
        settings = settings if "chains" in given else affordable(sampled, settings)
        about_data = given.keys() & {*READING, "data", "prior", "regulators"} - {"times", "names"}
        return cls(
            series=series,
            known=known,
            sampled=sampled,
            link_prior=prior,
            settings=settings,
            path_reason=reason,
            held_out=held_out,
            levels=levels,
            contrasts=contrasts,
            seasons=seasons,
            evidence=evidence,
            keywords={k: _plain(v) for k, v in given.items() if k in about_data and v is not False},
            chooses_refine="refine" not in given and not settings.model.is_paper,
        )

    def engine(self, is_resumed: bool = False) -> CollapsedEngine | PathEngine:
        series, prior, settings = self.sampled, self.link_prior, self.settings
        is_collapsed = settings.sampler == "collapsed"
        is_penalised = settings.model.is_robust or settings.evidence
        penalty = self.evidence.penalty(is_tempered=is_collapsed) if is_penalised else None
        with jax.enable_x64(True):
            if is_collapsed:
                return CollapsedEngine(series, prior, settings, self.powers(), penalty)
            if is_resumed:
                # The checkpoint has the chains, so there is no start to search for.
                return PathEngine(settings, build_model(series, settings.model, prior), penalty)
            return PathEngine.prepared(series, prior, settings, self.chooses_refine, penalty)

    def describe(self) -> list[str]:
        lines, is_diary = [self.series.describe()], self.series.experiments[0].person is not None
        if self.held_out is not None:
            count = sum(each.measured.sum() for each in self.held_out.experiments)
            lines.append(f"Another {count} points, at the experiments' ends, are held out.")
        if self.levels is not None:
            lines.append(f"Each {'person' if is_diary else 'experiment'} gets separate levels.")
        if self.settings.model.is_discrete:
            lines.append("Links act from one sample to the next, and not within one.")
        return lines + [f"Warning: {warning}" for warning in self.series.warnings]

    def powers(self) -> NDArray:
        """On the likelihood, for the collapsed sampler's chains to take in turn."""
        levels, chains = self.evidence.levels(), self.settings.chains
        # Each level needs two chains, or its error would be unknown.
        is_pooled = chains % len(levels) == 0 and chains > len(levels)
        return levels if is_pooled else np.array([self.evidence.power])

    def restored(self, run: Run) -> Run:
        """A run on `sampled` as one on `series`."""
        if self.contrasts is not None:
            run = with_differences(run, self.series, self.contrasts)
        paths = run.trajectories
        if self.seasons is not None:
            paths = paths.raised(self.seasons.course(paths.experiment, paths.time))
        if self.levels is not None:
            paths, run = (
                paths.shifted(self.levels.removed),
                replace(run, baselines=self.levels.baselines),
            )
        return replace(run, series=self.series, trajectories=paths, held_out=self.held_out)


def read_study(data: Any, options: dict[str, Any], habits: bool = True) -> Study:
    """`options` are all those of `fit`. Without `habits`, data read as for older checkpoints."""
    given = own.completed({name: value for name, value in options.items() if value is not None})
    settings = Settings.from_keywords(given)
    with heeding_habits(habits):
        series = read(data, **{name: given[name] for name in given.keys() & READING})
    series = in_own_unit(series, given.get("time_column")) if habits else series
    if series.steady is not None and settings.sampler == "paper":
        raise InputError("--steady-state needs the default sampler. Leave out the choice `paper`.")
    known = link_prior(series, given.get("prior"), given.get("regulators"))
    return Study.of(series, known, {"data": data} | given)


def _may_have_seasons(series: TimeSeries, given: dict[str, Any]) -> bool:
    """Taking them off is exact only for linear links, and a level that was imposed has none."""
    options = Settings.from_keywords(given).model
    is_imposed = series.steady is not None or any(each.clamped for each in series.experiments)
    is_linear = not options.nonlinear and options.noise != "expression"
    return options.has_common and options.seasons and is_linear and not is_imposed


def _absorbed(series: TimeSeries, levels: Levels) -> list[str]:
    names = [name for name, is_so in zip(series.inputs, levels.is_absorbed, strict=True) if is_so]
    warning = (
        f"Constant within each experiment: {listing(names)}. Its effect cannot be told from the "
        "experiments' own levels, so it was given no links. Compare those levels in baselines.csv, "
        "or use --baselines shared if nothing else sets the experiments apart."
    )
    return [warning] if names else []


def _plain(value: Any) -> Any:
    """An argument as JSON can hold it. Tables and arrays are only named."""
    # Reports get sent on, and a folder's name may be private.
    if isinstance(value, os.PathLike) or (isinstance(value, str) and files_in(value)):
        return os.path.basename(value)
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return value if isinstance(value, str | int | float) else f"<{type(value).__name__}>"
