"""Named collections of cases: simulated, read from a folder, or cut from the IRMA data."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from sdenet_jax.benchmark.cases import Case, is_case, read_case
from sdenet_jax.benchmark.published import TABLES
from sdenet_jax.benchmark.simulate import simulate
from sdenet_jax.benchmark.simulators.paths import TROUBLES
from sdenet_jax.errors import InputError

SEEDS_PER_RUN = 1000
"""Run `seed` has the networks of the simulator's seeds from 1000 × `seed` on, so none is shared."""
_IRMA_GENES = {"CBF1", "GAL4", "SWI5", "GAL80", "ASH1"}
_IRMA = TABLES["table7"]


@dataclass(frozen=True)
class Suite:
    name: str
    """A folder's name ends in a slash, to tell it from a simulated suite of the same name."""
    cases: dict[str, Callable[[], Case]]
    """By name. Each is loaded only when its turn comes."""

    @property
    def folder(self) -> str:
        """Its name as one part of a path."""
        return self.name.strip("/").replace("/", "_")


def _paper_cell(name: str) -> Callable[..., Case]:
    network, snr, points = name.split("_")
    return partial(simulate, network, snr=float(snr.removesuffix("dB")), points=int(points))


SIMULATED: dict[str, Callable[..., Case]] = {
    **{
        name: _paper_cell(name)
        for table in TABLES.values()
        if table is not _IRMA
        for name in table.suites
    },
    "no_inputs": partial(simulate, inputs=False),
    "weak_links": partial(simulate, weak_links=True),
    "slow": partial(simulate, interval=2.0),
    "messy": partial(simulate, irregular=True, missing=0.1, measurement_variance=0.1),
    **{name: partial(simulate, nodes=8, points=150, trouble=name) for name in TROUBLES},
    "large_100": partial(simulate, nodes=100, points=200),
    "large_1000": partial(simulate, nodes=1000, points=300, inputs=False),
    "hill": partial(simulate, "hill"),
    "hill_outliers": partial(simulate, "hill", outliers=0.03),
    "hill_knockouts": partial(simulate, "hill", knockouts=2),
    "large_hill": partial(simulate, "hill", nodes=100, experiments=10),
}


def resolve_suites(
    names: Sequence[str | Path],
    networks: int | None = None,
    seed: int = 0,
    irma: Path | None = None,
) -> list[Suite]:
    """The suites that `names` stand for, each once. A known name wins over a folder."""
    if networks is not None and not 1 <= networks <= SEEDS_PER_RUN:
        raise InputError(f"Cannot run {networks} networks. Give from 1 to {SEEDS_PER_RUN}.")
    if seed < 0:
        raise InputError(f"The seed is {seed}. Give a whole number that is 0 or more.")
    expanded = [
        cell
        for name in names
        for cell in (TABLES[name].suites if isinstance(name, str) and name in TABLES else [name])
    ]
    suites: dict[str, Suite] = {}
    for name in dict.fromkeys(expanded):
        if isinstance(name, str) and name in SIMULATED:
            suite = _simulated(name, networks, seed)
        elif isinstance(name, str) and name in _IRMA.suites:
            suite = _irma(name, irma and Path(irma).expanduser())
        else:
            suite = _folder(Path(name).expanduser())
        if suite.name in suites:
            suite = replace(suite, name=f"{Path(name)}/")
        suites[suite.name] = replace(suite, cases=dict(list(suite.cases.items())[:networks]))
    return list(suites.values())


def _simulated(name: str, networks: int | None, seed: int) -> Suite:
    first = SEEDS_PER_RUN * seed
    seeds = range(first, first + (networks or (1 if name.startswith("large") else 10)))
    return Suite(name, {f"seed{each}": partial(SIMULATED[name], seed=each) for each in seeds})


def _case_folders(folder: Path) -> list[Path]:
    if not folder.is_dir():
        raise InputError(
            f"{str(folder)!r} is neither a suite nor a folder. "
            f"The suites are {', '.join([*SIMULATED, *_IRMA.suites, *TABLES])}."
        )
    found = [folder] if is_case(folder) else sorted(filter(is_case, folder.iterdir()))
    if not found:
        raise InputError(
            f"{folder} holds no case. Give a folder with series.csv and edges.csv, "
            "or a folder of such folders."
        )
    return found


def _folder(folder: Path) -> Suite:
    cases: dict[str, Callable[[], Case]] = {
        path.absolute().name: partial(read_case, path) for path in _case_folders(folder)
    }
    return Suite(f"{folder.resolve().name}/", cases)


def _irma(name: str, folder: Path | None) -> Suite:
    """Every single replicate of one length, on the paper's pseudo-time of one unit per sample."""
    if folder is None or not folder.is_dir():
        raise InputError(
            f"{name} needs the IRMA measurements of Cantone et al. (2009), which are not included. "
            "Give --irma FOLDER: a case, or a folder of cases, with one experiment per replicate."
        )
    length = _IRMA.lengths[_IRMA.suites.index(name)]
    cases: dict[str, Callable[[], Case]] = {}
    for path in _case_folders(folder):
        case = read_case(path)
        if {node.upper() for node in case.series.nodes} != _IRMA_GENES:
            continue
        for run in case.series.experiments:
            label = re.sub(r"[^\w.-]", "_", f"{path.absolute().name}.{run.name}")
            if len(run.times) == length and not re.search("avg|average|mean", label.lower()):
                replicate = replace(run, times=np.arange(float(length)))
                series = replace(case.series, experiments=(replicate,), time_unit="")
                cases[label] = partial(Case, series, case.edges)
    if not cases:
        raise InputError(
            f"{folder} has no replicate of {length} points with the genes "
            f"{', '.join(sorted(_IRMA_GENES))}. Check the folder, or leave {name} out."
        )
    return Suite(name, cases)
