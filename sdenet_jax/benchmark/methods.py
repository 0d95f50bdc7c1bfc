"""The competitors in a benchmark, behind one interface."""

import difflib
import hashlib
import inspect
import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from sdenet_jax.benchmark.baselines import KERNELS, fit_baseline
from sdenet_jax.benchmark.cases import Case
from sdenet_jax.benchmark.edge_lists import read_edge_list
from sdenet_jax.data.read import read
from sdenet_jax.errors import InputError

SAMPLED: dict[str, dict[str, Any]] = {
    "default": {},
    **{f"paper-{kernel}": {"preset": "paper", "kernel": kernel} for kernel in ("tc", "ss", "dc")},
}
_EDGE_LIST_ENDINGS = (".csv", ".tsv", ".txt")


@dataclass(frozen=True, eq=False)
class Outcome:
    edges: pd.DataFrame
    seconds: float = math.nan
    """Without compilation."""
    compile_seconds: float = math.nan
    converged: bool | None = None


@dataclass(frozen=True)
class _BuiltIn:
    name: str
    options: Mapping[str, Any]

    def settings(self, suite: str, case: str) -> dict[str, Any]:
        """Whatever, besides the data, decides the outcome."""
        return dict(self.options)


class Sampled(_BuiltIn):
    """`fit`, with the options as its keywords."""

    def run(self, suite: str, case: str, data: Case) -> Outcome:
        from sdenet_jax.inference.fit import fit

        options = {"perturbation": data.perturbation, "progress": False, **self.options}
        started = time.perf_counter()
        posterior = fit(data.series, **options)
        seconds, summary = time.perf_counter() - started, posterior.summary()
        if not summary["finished"]:
            # `fit` survives Ctrl-C to keep its draws, but a run cut short is no result.
            raise KeyboardInterrupt
        compiling = summary["seconds"]["compile"]
        return Outcome(posterior.edges(), seconds - compiling, compiling, summary["converged"])


class Baseline(_BuiltIn):
    """Its options are those of `fit`'s keywords that describe the data."""

    def run(self, suite: str, case: str, data: Case) -> Outcome:
        options: dict[str, Any] = {"perturbation": data.perturbation, **self.options}
        series = read(data.series, **options)
        started = time.perf_counter()
        fitted = fit_baseline(series, self.name)
        seconds = time.perf_counter() - started - fitted.compile_seconds
        return Outcome(fitted.edges, seconds, fitted.compile_seconds)


@dataclass(frozen=True)
class Supplied:
    """Another program's edge lists, as FOLDER/SUITE/CASE.csv, .tsv or .txt."""

    name: str
    folder: Path

    def settings(self, suite: str, case: str) -> dict[str, Any]:
        return {"sha256": hashlib.sha256(self.path(suite, case).read_bytes()).hexdigest()}

    def run(self, suite: str, case: str, data: Case) -> Outcome:
        return Outcome(read_edge_list(self.path(suite, case)))

    def path(self, suite: str, case: str) -> Path:
        folder = self.folder / folder_name(suite)
        for ending in _EDGE_LIST_ENDINGS:
            if (folder / f"{case}{ending}").is_file():
                return folder / f"{case}{ending}"
        raise InputError(
            f"{self.name} has no edge list for this case. Save it as {folder / case}.csv "
            "(or .tsv, or .txt), or run fewer networks."
        )


Method = Sampled | Baseline | Supplied


def folder_name(suite: str) -> str:
    """A suite's name as one part of a path."""
    return suite.strip("/").replace("/", "_")


def resolve_methods(
    names: Sequence[str], options: Mapping[str, Any], edge_lists: Mapping[str, Path], seed: int
) -> list[Method]:
    """The methods called `names`, and then one for each folder of edge lists."""
    about_data = {key: options[key] for key in ("perturbation", "log") if key in options}
    methods: list[Method] = []
    for name in dict.fromkeys(names):
        if name in SAMPLED:
            methods.append(Sampled(name, {"seed": seed, **SAMPLED[name], **options}))
        elif name in KERNELS:
            methods.append(Baseline(name, about_data))
        else:
            raise InputError(
                f"There is no method {name!r}. Choose from {', '.join([*SAMPLED, *KERNELS])}, "
                "or score another program's edge lists with --edges NAME=FOLDER."
            )
    if options and set(names) & set(SAMPLED):
        _check_options(options)
    elif unused := sorted(set(options) - set(about_data)):
        raise InputError(
            f"The option {unused[0]!r} is for {', '.join(SAMPLED)}, and none of them is run. "
            "Leave it out, or add one of those methods."
        )
    for name, folder in edge_lists.items():
        if name in SAMPLED or name in KERNELS:
            raise InputError(f"{name!r} is a built-in method. Give the edge lists another name.")
        methods.append(Supplied(name, Path(folder).expanduser()))
    return methods


def _check_options(options: Mapping[str, Any]) -> None:
    from sdenet_jax.inference.fit import fit

    known = list(inspect.signature(fit).parameters)[1:]
    for name in options:
        if name not in known:
            nearest = difflib.get_close_matches(name, known) or known
            raise InputError(f"`fit` has no option {name!r}. Try {', '.join(nearest)}.")
