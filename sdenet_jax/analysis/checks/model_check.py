"""The model check, of the draws' errors and of the number of links. It changes no probability."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtrc

from sdenet_jax.analysis.checks import error_tests
from sdenet_jax.analysis.checks.error_tests import ALARM, Outcome
from sdenet_jax.analysis.checks.evidence import Evidence
from sdenet_jax.analysis.run import ModelCheck
from sdenet_jax.core.default_priors import densest_share
from sdenet_jax.core.panel import is_panel
from sdenet_jax.core.priors import LinkPrior
from sdenet_jax.data.series import TimeSeries

_TESTS = {
    "tails": error_tests.tails,
    "memory": error_tests.memory,
    "spells": error_tests.volatility_clustering,
    "togetherness": error_tests.residual_correlation,
}
"""By the names that results store."""

_FEWEST_RISES = 20
"""A shorter series may well rise throughout without being a total."""
_WIDE_RANGE = 4.0
"""Of a node's highest level over its median."""
_NAMED = 3
_MOST_HINTS = 2
"""Those that the data suggest come first. A run that has not settled adds a third."""
_REMEDIES = {
    "tails": "Look for wrong values, and try --noise heavy.",
    "memory": "If the values were smoothed, interpolated or repeated, use the raw ones.",
    "spells": "If the system has distinct regimes, fit each on its own.",
    "togetherness": "If you have a record of what the variables share, give it with --inputs.",
    "density": "If most pairs really are linked, say so with --prior.",
    "background": "If most pairs really are linked, count more rows with --evidence.",
}


def check_outcomes(
    errors: NDArray | list[NDArray], probability: NDArray, prior: LinkPrior
) -> dict[str, Outcome]:
    """Of each test, from one (node, interval) draw of the errors for each chain."""
    outcomes = {
        name: Outcome(*np.median([test(chain) for chain in errors], axis=0).tolist())
        for name, test in _TESTS.items()
    }
    nodes = len(probability)
    is_learned = np.asarray(prior.is_learned)[:, :nodes] & ~np.eye(nodes, dtype=bool)
    return outcomes | {"density": _density(probability[:, :nodes][is_learned], nodes)}


def model_check(series: TimeSeries, outcomes: dict[str, Outcome], evidence: Evidence) -> ModelCheck:
    p_values = {name: each.p_value for name, each in outcomes.items()}
    p_values["background"] = evidence.background.p_value
    failed = tuple(name for name, p_value in p_values.items() if p_value < ALARM)
    return ModelCheck(
        p_values=p_values,
        failed=failed,
        evidence_weight=evidence.power,
        hints=hints(series, failed),
        # Is a clear misfit more likely to be found than missed?
        is_conclusive=error_tests.detection_chance(len(series.nodes), evidence.rows) > 0.5,
        evidence=evidence.sentence,
    )


def _density(probability: NDArray, nodes: int) -> Outcome:
    """Far more links than the densest network that the prior expects."""
    count, share = round(probability.sum(dtype=float)), densest_share(nodes)
    p_value = bdtrc(count - 1, len(probability), share) if count else 1.0
    return Outcome(float(p_value), count / max(share * len(probability), 1e-9))


def hints(series: TimeSeries, failed: tuple[str, ...]) -> tuple[str, ...]:
    values = np.vstack([each.values for each in series.experiments])
    found = []
    if totals := [name for node, name in enumerate(series.nodes) if _only_rises(series, node)]:
        named = ", ".join(totals[:_NAMED]) + (" and others" if len(totals) > _NAMED else "")
        found.append(f"Never falling: {named}. Replace a running total by its differences.")
    if failed and not series.log and (values[np.isfinite(values)] > 0).all():
        seen = values[:, np.isfinite(values).any(0)]
        if (np.nanmax(seen, 0) > _WIDE_RANGE * np.nanmedian(seen, 0)).any():
            found.append("The values are positive, with high peaks, so try --log.")
    # Heavy noise would send a panel to the path sampler, for hours.
    remedies = _REMEDIES | ({"tails": "Look for wrong values."} if is_panel(series) else {})
    return (*found, *(remedies[name] for name in failed))[:_MOST_HINTS]


def _only_rises(series: TimeSeries, node: int) -> bool:
    columns = [each.values[:, node] for each in series.experiments]
    changes = np.concatenate([np.diff(column[np.isfinite(column)]) for column in columns])
    return bool((changes >= 0).all() and (changes > 0).sum() >= _FEWEST_RISES)
