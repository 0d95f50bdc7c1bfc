"""Whether the model fits, and what was done about it, in plain words."""

from typing import Any, NamedTuple

import numpy as np

from sdenet_jax.results.run import Run
from sdenet_jax.results.tables import common

_FAULTS = {
    "tails": "too many large prediction errors",
    "memory": "prediction errors that foretell the next ones",
    "spells": "prediction errors that come in calm and rough spells",
    "togetherness": "prediction errors that variables share",
    "density": "far more links than a sparse network has",
    "background": "signs of a link in most pairs",
}
_NOTICEABLE_BURSTS = 0.01
"""As a share of the intervals."""


class Account(NamedTuple):
    fits: bool | None
    title: str
    finding: str
    actions: tuple[str, ...]
    hints: tuple[str, ...]


def account(run: Run) -> Account | None:
    """None if the model was not checked."""
    check = run.check
    if check is None:
        return None
    share = f"Only {100 * check.evidence_weight:.2g}% of the evidence was counted."
    actions = [check.evidence or share * (check.evidence_weight < 0.995), common.sentence(run)]
    chance = run.draws.burst_chance
    if chance is not None and (share := 1 - np.median(chance[..., 0])) > _NOTICEABLE_BURSTS:
        actions.append(
            f"The noise comes in bursts, so {share:.0%} of the changes counted for less."
        )
    if check.failed:
        title = "The model does not fit these data"
        faults = "; ".join(_FAULTS[name] for name in check.failed)
        finding = f"The check found {faults}. Misfit can pass for links."
    elif check.is_conclusive:
        title = "The model fits these data"
        finding = "What it fails to predict looks like pure noise."
    else:
        title = "The series are too short to check the model"
        finding = "No fault was found, but a clear one would probably have been missed."
    return Account(check.fits, title, finding, tuple(filter(None, actions)), check.hints)


def tests(run: Run) -> list[dict[str, Any]]:
    if run.check is None:
        return []
    return [
        {"name": name, "fault": _FAULTS[name], "p_value": p, "failed": name in run.check.failed}
        for name, p in run.check.p_values.items()
    ]


def as_summary(run: Run) -> dict[str, Any] | None:
    told = account(run)
    if told is None or run.check is None:
        return None
    return {
        "fits": told.fits,
        "verdict": f"{told.title}. {told.finding}",
        "actions": list(told.actions),
        "advice": list(told.hints),
        "failed": list(run.check.failed),
        "p_values": dict(run.check.p_values),
        "evidence_weight": run.check.evidence_weight,
    }
