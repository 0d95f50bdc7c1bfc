"""Whether the model fits, and what was done about it, in plain words."""

from typing import Any

import numpy as np

from sdenet_jax.analysis.run import Run
from sdenet_jax.analysis.tables import common

_FAULTS = {
    "tails": "too many large prediction errors",
    "memory": "prediction errors that foretell the next ones",
    "spells": "prediction errors that come in calm and rough spells",
    "togetherness": "prediction errors that variables share",
    "density": "far more links than a sparse network has",
    "background": "signs of a link in most pairs",
}


def as_summary(run: Run) -> dict[str, Any] | None:
    """None if the model was not checked. The `verdict` begins with a sentence that sums it up."""
    check = run.check
    if check is None:
        return None
    share = f"Only {100 * check.evidence_weight:.2g}% of the evidence was counted."
    actions = [check.evidence or share * (check.evidence_weight < 0.995), common.sentence(run)]
    chance = run.draws.burst_chance
    if chance is not None and (share := 1 - np.median(chance[..., 0])) > 0.01:
        actions.append(
            f"The noise comes in bursts, so {share:.0%} of the changes counted for less."
        )
    if check.failed:
        faults = "; ".join(_FAULTS[name] for name in check.failed)
        verdict = (
            f"The model does not fit these data. The check found {faults}. "
            "Misfit can pass for links."
        )
    elif check.is_conclusive:
        verdict = "The model fits these data. What it fails to predict looks like pure noise."
    else:
        verdict = (
            "The series are too short to check the model. No fault was found, but a clear one "
            "would probably have been missed."
        )
    return {
        "fits": check.fits,
        "verdict": verdict,
        "actions": list(filter(None, actions)),
        "advice": list(check.hints),
        "failed": list(check.failed),
        "p_values": dict(check.p_values),
        "evidence_weight": check.evidence_weight,
    }


def tests(run: Run) -> list[dict[str, Any]]:
    if run.check is None:
        return []
    return [
        {"name": name, "fault": _FAULTS[name], "p_value": p, "failed": name in run.check.failed}
        for name, p in run.check.p_values.items()
    ]
