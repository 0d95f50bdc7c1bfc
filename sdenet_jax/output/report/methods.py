"""A methods paragraph, from what the run did. Each of its parts yields its sentences."""

from collections.abc import Iterator

import numpy as np

from sdenet_jax.analysis.bands import INTERVAL
from sdenet_jax.analysis.paths import known_inputs
from sdenet_jax.analysis.run import Run
from sdenet_jax.analysis.tables.common import causes_of
from sdenet_jax.analysis.tables.unsettled import TOLERANCE, convergence
from sdenet_jax.analysis.words import counted, duration

_PAPER = "Wang, Jin and Gonçalves (Bayesian Inference of Stochastic Dynamical Networks, 2022)"
_NOISE = {
    "gaussian": "normal measurement noise",
    "heavy": "measurement noise that allows for outliers",
    "expression": "measurement noise that allows for outliers and grows with the level",
}
_SAMPLERS = {
    "collapsed": "a collapsed Gibbs sampler, on a discrete-time approximation of the model that "
    "gives unusually large changes less weight",
    "fast": "a sampler that imputes the paths between measurements by Hamiltonian Monte Carlo",
    "paper": "a sampler that imputes the paths between measurements by preconditioned "
    "Crank–Nicolson moves",
}
_TESTS = {
    "tails": "heavy tails",
    "memory": "autocorrelation",
    "spells": "volatility clustering",
    "togetherness": "correlation between variables",
    "density": "an excess of links",
    "background": "inflated test statistics among all pairs",
}


def methods(run: Run) -> str:
    parts = _software, _data, _model, _panel, _sampling, _convergence, _check, _selection
    return " ".join(sentence for part in parts for sentence in part(run))


def _software(run: Run) -> Iterator[str]:
    is_published = run.settings.get("preset") == "paper"
    how = "using its preset for the model" if is_published else "which extends the method"
    yield f"We inferred the network with sdenet-jax {run.version}, {how} of {_PAPER}."


def _data(run: Run) -> Iterator[str]:
    series = run.series
    points = sum(len(np.unique(e.times[e.measured])) for e in series.experiments)
    known = len(known_inputs(run))
    inputs = f" and {counted(known, 'known input')}" * bool(known)
    yield (
        f"The data were {counted(len(series.nodes), 'variable')}{inputs}, at "
        f"{counted(points, 'time point')} in {counted(len(series.experiments), 'experiment')}, "
        f"with a median interval of {duration(f'{series.interval:.4g}', series.time_unit)}."
    )
    if series.left_out:
        yield f"We left out {counted(len(series.left_out), 'further variable')} before the fit."
    if series.log:
        yield "The variables were modelled as natural logarithms."
    if known < len(series.inputs):
        yield "Each experiment had a perturbation with known times and unknown targets."
    if clamped := sum(bool(e.clamped) for e in series.experiments):
        yield f"In {counted(clamped, 'experiment')}, variables were held at known levels."
    if series.steady is not None:
        yield f"The fit also used {counted(len(series.steady.values), 'steady state')}."


def _model(run: Run) -> Iterator[str]:
    settings = run.settings
    shape = "linear or saturating" if settings.get("nonlinear") else "linear"
    noise = settings.get("noise") or "gaussian"
    # A logarithm's noise does not grow with its level.
    noise = _NOISE["heavy" if noise == "expression" and run.series.log else noise]
    kernel = f" ({settings['kernel']} kernel)" if "kernel" in settings else ""
    yield (
        f"Each variable followed a stochastic differential equation with {shape} links, which "
        f"could act through unmeasured variables{kernel}, and with {noise}."
    )
    is_fixed = settings.get("preset") == "paper"
    prior = f"Links had a {'fixed sparse' if is_fixed else 'sparse hierarchical'} prior"
    is_informed = "prior" in settings or "regulators" in settings or not run.links.allowed.all()
    yield prior + ", except where prior knowledge set their probability" * is_informed + "."
    if run.draws.burst_chance is not None:
        yield "The process noise could come in bursts."
    if settings.get("common") == "auto":
        kinds = causes_of(run).kind
        found = f"{len(kinds)} ({', '.join(kinds)})" if kinds else "none"
        yield f"The model allowed for unmeasured common causes, and found {found}."
    else:
        yield "Unmeasured common causes were not modelled."


def _panel(run: Run) -> Iterator[str]:
    if run.disturbances is not None and len(run.disturbances.calendar.waves):
        yield "Seasons were estimated as sums of harmonics, and taken off before the fit."
    if run.baselines is not None:
        yield "Each person or experiment had separate levels, estimated before the fit."
    if run.settings.get("timing") == "discrete":
        yield (
            "Links acted from one sample to the next, as in a first-order vector autoregression, "
            "and a missed sample broke the series."
        )
    if groups := run.series.groups:
        yield (
            f"In one joint model, each link could differ between {len(groups)} groups "
            f"({', '.join(groups)}), with a sparse prior on the differences."
        )
    if run.held_out is not None:
        yield (
            f"The data above leave out the last {run.settings['holdout']:.0%} of each experiment, "
            "which served to score one-step forecasts."
        )


def _sampling(run: Run) -> Iterator[str]:
    settings, chains = run.settings, len(run.draws.log_density)
    length = ""
    if sweeps := settings.get("sweeps"):
        length = f" of {counted(sweeps, 'sweep')}, warm-up included"
    sampler = _SAMPLERS.get(settings.get("sampler", ""), "Markov chain Monte Carlo")
    seed = f"; seed {settings['seed']}" if "seed" in settings else ""
    yield f"The posterior was sampled with {sampler} ({counted(chains, 'chain')}{length}{seed})."


def _convergence(run: Run) -> Iterator[str]:
    found = convergence(run)
    if not run.finished:
        yield "The run was interrupted, so its results are provisional."
    elif found.state != "converged":
        yield "The run did not meet its criterion of convergence."
    # Elsewhere the errors themselves cannot be trusted.
    if found.state == "converged" or found.selected is not None:
        above = f", and that of {counted(len(found.links), 'link')} was above {TOLERANCE}"
        yield (
            "The largest Monte Carlo error of a link's probability was "
            f"{found.largest_error:.2g}{above * bool(found.links)}."
        )


def _check(run: Run) -> Iterator[str]:
    if (check := run.check) is None:
        yield "The fit of the model was not checked."
        return
    failed = bool(check.failed)
    if failed:
        yield f"The model failed its check, which found {_listed(check.failed)}."
    elif check.is_conclusive:
        yield f"The model passed its check for {_listed(tuple(check.p_values))}."
    else:
        yield "The series were too short for a conclusive check of the model."
    if (power := f"{check.evidence_weight:.2g}") != "1":
        how = "The likelihood was tempered with"
        if run.settings.get("sampler") != "collapsed":
            how = "Links had to clear the bar that they would if the likelihood were tempered with"
        yield f"{how} a typical power of {power}."
    was_doubted = failed or (run.settings.get("sampler") == "collapsed" and check.fits is None)
    if was_doubted and not check.evidence:
        yield "All link probabilities were lowered to allow for artefacts."


def _listed(tests: tuple[str, ...]) -> str:
    *others, last = (_TESTS[name] for name in tests)
    return f"{', '.join(others)} and {last}" if others else last


def _selection(run: Run) -> Iterator[str]:
    fdr = run.settings.get("fdr")
    rule = "a posterior probability above 0.5"
    rule = f"an expected false discovery rate of at most {fdr:g}" if fdr else rule
    yield (
        f"Links between variables were selected at {rule}. Gains are posterior medians with "
        f"{INTERVAL:.0%} credible intervals, given that the link exists."
    )
