"""The competitors in a benchmark: `fit`, the baselines, and other programs' edge lists."""

import difflib
import hashlib
import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from sdenet_jax.benchmark.baselines import KERNELS, fit_baseline
from sdenet_jax.benchmark.cases import Case
from sdenet_jax.benchmark.edge_lists import read_edge_list
from sdenet_jax.data.read import read
from sdenet_jax.errors import InputError
from sdenet_jax.options import OPTIONS

SAMPLED: dict[str, dict[str, Any]] = {
    "default": {},
    **{f"paper-{kernel}": {"preset": "paper", "kernel": kernel} for kernel in ("tc", "ss", "dc")},
}
Outcome = tuple[pd.DataFrame, dict[str, Any]]
"""An edge list, with any of `seconds` (without compiling), `compile` and `converged`."""


class Method(NamedTuple):
    name: str
    settings: dict[str, Any]
    """Whatever, besides the data, decides the outcome."""
    run: Callable[[Case], Outcome]


def built_in(names: Sequence[str], options: Mapping[str, Any], seed: int) -> list[Method]:
    """`options` are keywords of `fit`. Those that describe the data reach the baselines too."""
    about_data = {key: options[key] for key in ("perturbation", "log") if key in options}
    methods = []
    for name in dict.fromkeys(names):
        if name in SAMPLED:
            settings = {"seed": seed, **SAMPLED[name], **options}
            methods.append(Method(name, settings, partial(run_sampler, settings)))
        elif name in KERNELS:
            methods.append(Method(name, about_data, partial(run_baseline, name, about_data)))
        else:
            raise InputError(
                f"There is no method {name!r}. Choose from {', '.join([*SAMPLED, *KERNELS])}, "
                "or score another program's edge lists with --edges NAME=FOLDER."
            )
    for name in options.keys() - about_data.keys():
        if SAMPLED.keys().isdisjoint(names):
            raise InputError(
                f"The option {name!r} is for {', '.join(SAMPLED)}, and none of them is run. "
                "Leave it out, or add one of those methods."
            )
        if name not in OPTIONS:
            nearest = difflib.get_close_matches(name, OPTIONS) or OPTIONS
            raise InputError(f"`fit` has no option {name!r}. Try {', '.join(nearest)}.")
    return methods


def supplied(name: str, folder: Path, case: str) -> Method:
    """Another program's result for one case, which is its file CASE.csv, .tsv or .txt."""
    if name in SAMPLED or name in KERNELS:
        raise InputError(f"{name!r} is a built-in method. Give the edge lists another name.")
    paths = (folder / f"{case}{ending}" for ending in (".csv", ".tsv", ".txt"))
    if (path := next(filter(Path.is_file, paths), None)) is None:
        raise InputError(
            f"{name} has no edge list for this case. Save it as {folder / case}.csv "
            "(or .tsv, or .txt), or run fewer networks."
        )
    settings = {"sha256": hashlib.sha256(path.read_bytes()).hexdigest()}
    return Method(name, settings, lambda _: (read_edge_list(path), {}))


def run_sampler(options: dict[str, Any], case: Case) -> Outcome:
    from sdenet_jax.fitting.fit import fit

    options = {"perturbation": case.perturbation, "progress": False, **options}
    started = time.perf_counter()
    posterior = fit(case.series, **options)
    seconds, compiling = time.perf_counter() - started, posterior.summary()["seconds"]["compile"]
    if not posterior.finished:
        # `fit` survives Ctrl-C to keep its draws, but a run cut short is no result.
        raise KeyboardInterrupt
    times = {"seconds": seconds - compiling, "compile": compiling}
    return posterior.edges(), times | {"converged": posterior.converged}


def run_baseline(name: str, options: dict[str, Any], case: Case) -> Outcome:
    options = {"perturbation": case.perturbation, **options}
    series = read(case.series, **options)
    started = time.perf_counter()
    fitted = fit_baseline(series, name)
    seconds = time.perf_counter() - started - fitted.compile_seconds
    return fitted.edges, {"seconds": seconds, "compile": fitted.compile_seconds}
