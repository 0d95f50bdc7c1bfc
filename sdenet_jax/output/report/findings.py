"""The report's opening: what was found, and whether to trust it."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from sdenet_jax.analysis.run import Run
from sdenet_jax.analysis.scores.evaluation import Evaluation
from sdenet_jax.analysis.tables import model_check
from sdenet_jax.analysis.tables.unsettled import convergence
from sdenet_jax.analysis.words import counted
from sdenet_jax.output.pictures.network import POSSIBLE

UNSETTLED_RHAT = 1.1
"""The customary limit."""


@dataclass(frozen=True)
class Verdict:
    level: Literal["good", "caution", "bad"]
    title: str
    advice: str
    notes: tuple[str, ...]


def headline(run: Run, edges: pd.DataFrame) -> str:
    selected = int(edges["selected"].to_numpy().sum())
    found = counted(selected, "link") if selected else "No link"
    state = "found" if convergence(run).state in ("converged", "few unsettled") else "found so far"
    inputs = f" and {counted(len(run.series.inputs), 'input')}" * bool(run.series.inputs)
    return f"{found} {state} among {counted(len(run.series.nodes), 'variable')}{inputs}"


def finding(run: Run, edges: pd.DataFrame) -> str:
    probability, selected = edges["probability"].to_numpy(), edges["selected"].to_numpy() == 1
    sentences = []
    if selected.any():
        sure, mistaken = (probability[selected] > 0.95).sum(), (1 - probability[selected]).sum()
        expected = "fewer than one" if mistaken < 1 else f"about {mistaken:,.0f}"
        allowed = run.links.allowed[:, : len(run.series.nodes + run.series.inputs)]
        candidates = counted(allowed.sum() - allowed.trace(), "candidate link")
        sentences.append(
            f"Of {candidates}, {_are(selected.sum())} selected, and {_are(sure)} more than 95% "
            "probable."
        )
        if run.converged and run.finished:
            sentences.append(
                f"If the model suits the system, expect {expected} of those selected to be wrong."
            )
        if possible := (~selected & (probability >= POSSIBLE)).sum():
            sentences.append(f"Of the rest, {_are(possible)} at least {POSSIBLE:.0%} probable.")
    return " ".join(sentences)


def model_verdict(run: Run) -> list[Verdict]:
    """Empty if the model was not checked."""
    if (told := model_check.as_summary(run)) is None:
        return []
    level = "good" if told["fits"] and not told["advice"] else "caution"
    title, _, finding = told["verdict"].partition(". ")
    return [Verdict(level, title, finding, (*told["actions"], *told["advice"]))]


def held_out_verdict(held_out: Evaluation | None) -> list[Verdict]:
    if held_out is None:
        return []
    is_useful, sentence = held_out.verdict()
    return [Verdict("good" if is_useful else "caution", "Tested on held-out data", sentence, ())]


def data_verdict(run: Run) -> list[Verdict]:
    """What the reader remarked on. It says nothing about the computation."""
    notes = tuple(each for each in run.warnings if each in run.series.warnings)
    return [Verdict("caution", "Notes on the data", "", notes)] if notes else []


def verdict(run: Run, diagnostics: pd.DataFrame) -> Verdict:
    notes = tuple(each for each in run.warnings if each not in run.series.warnings)
    if not run.finished:
        advice = "It was stopped early, so the probabilities may be far off. Resume it to finish."
        return Verdict("bad", "Do not rely on this run yet", advice, notes)
    found = convergence(run)
    marks = "In the picture and the table, a question mark means unsettled."
    if found.state == "few unsettled":
        advice = f"{found.sentence} {marks}"
        return Verdict("caution", "All but a few links have settled", advice, notes)
    if found.state == "rough":
        advice = f"Another run may move those named below, but {found.why_usable}."
        return Verdict("caution", "Some probabilities are still rough", advice, notes)
    if found.state == "unreliable" and found.settled_count:
        advice = f"{found.sentence} {marks}"
        return Verdict("bad", "Rely only on the links that have settled", advice, notes)
    if found.state == "unreliable":
        advice = "The computation has not settled, so another run may give other probabilities."
        return Verdict("bad", "Do not rely on this run yet", advice, notes)
    if unsettled := np.count_nonzero(diagnostics["rhat"] > UNSETTLED_RHAT):
        notes += (
            f"The chains still differ on {unsettled} of {len(diagnostics)} gains, noise levels and "
            f"other quantities (R-hat above {UNSETTLED_RHAT}). Treat those as rough; "
            "the worst are listed under “Chains”.",
        )
    advice = (
        "The link probabilities have settled. A link is still a hypothesis to test, and a cause "
        "that was not measured can mimic one."
    )
    if notes:
        return Verdict("caution", "The computation converged, with cautions", advice, notes)
    return Verdict("good", "The computation converged", advice, notes)


def _are(number: int) -> str:
    return {0: "none is", 1: "1 is"}.get(number, f"{number:,} are")
