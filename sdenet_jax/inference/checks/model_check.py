"""The model check, of the draws' errors and of the number of links. It changes no probability."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtrc

from sdenet_jax.data.series import TimeSeries
from sdenet_jax.inference.checks import error_tests
from sdenet_jax.inference.checks.error_tests import ALARM, Outcome
from sdenet_jax.inference.checks.evidence import Evidence
from sdenet_jax.inference.checks.hints import hints
from sdenet_jax.model.default_priors import densest_share
from sdenet_jax.model.priors import LinkPrior
from sdenet_jax.results.run import ModelCheck

_TESTS = {
    "tails": error_tests.tails,
    "memory": error_tests.memory,
    "spells": error_tests.volatility_clustering,
    "togetherness": error_tests.residual_correlation,
}
"""By the names that results store."""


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
