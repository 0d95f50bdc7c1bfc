"""Checkpoints: a snapshot of a run, with enough about its data and settings to refuse others."""

import hashlib
import json
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from sdenet_jax.data.series import TimeSeries
from sdenet_jax.errors import InputError
from sdenet_jax.fitting import own
from sdenet_jax.fitting.old_checkpoints import EDITIONS, upgraded_arrays, upgraded_header
from sdenet_jax.options import OPTIONS
from sdenet_jax.runtime.atomic import replacing
from sdenet_jax.sampling.chunk import sharing, split_shared
from sdenet_jax.sampling.settings import Settings
from sdenet_jax.sampling.snapshot import Snapshot
from sdenet_jax.version import VERSION

FILE_NAME = "checkpoint.npz"
FORMAT = 8
_START_AFRESH = "leave out --resume to start afresh."


class Stored(NamedTuple):
    """What a checkpoint says about its run."""

    done: int
    identity: dict[str, Any]
    keywords: dict[str, Any]
    """Those of `fit` that may change, or that count only through the data."""
    first_sweeps: int | None
    """The `sweeps` that the run began with, which set its warm-up."""


def describe(path: Path) -> Stored:
    with _opened(path) as (header, file):
        header = upgraded_header(header)
        done = int(file[".waiting.done" if ".waiting.done" in file else ".done"])
        return Stored(done, header["identity"], header["keywords"], header["first_sweeps"])


def identify(series: TimeSeries, link_prior: NDArray, settings: Settings) -> dict[str, Any]:
    """What must be the same for a run to go on from a checkpoint."""
    data = hashlib.sha256(repr((series.nodes, series.inputs, series.held, series.log)).encode())
    for experiment in series.experiments:
        data.update(repr((len(experiment.times), experiment.clamped)).encode())
        for values in (experiment.times, experiment.values, experiment.inputs):
            data.update(_canonical(values))
        if experiment.group is not None:
            data.update(_canonical(experiment.group))
    if (steady := series.steady) is not None:
        data.update(b"".join(map(_canonical, (steady.values, steady.inputs, steady.clamps))))
    keywords = {k: v for k, v in settings.as_keywords().items() if not OPTIONS[k].may_change}
    prior = hashlib.sha256(_canonical(link_prior))
    digests = {"data": data.hexdigest(), "prior knowledge": prior.hexdigest()}
    editions = {name: getattr(settings.model, name) for name in EDITIONS}
    return {**digests, **own.identity(settings), **keywords, **editions}


def _canonical(values: NDArray) -> bytes:
    return np.where(np.isnan(values), np.nan, values).tobytes()


def save(path: Path, snapshot: Snapshot, about: Stored) -> None:
    told = {"identity": about.identity, "keywords": about.keywords}
    header = json.dumps(
        {"format": FORMAT, "version": VERSION, **told, "first_sweeps": about.first_sweeps}
    )
    chains, shared = split_shared(snapshot.chains)
    leaves = jax.tree.leaves_with_path(snapshot._replace(chains=chains.holding(shared)))
    arrays = {jax.tree_util.keystr(name): np.asarray(leaf) for name, leaf in leaves}
    with replacing(path) as temporary, temporary.open("wb") as file:
        np.savez(file, header=np.array(header), **arrays)  # pyright: ignore[reportArgumentType]


def load(path: Path, blank: Snapshot) -> Snapshot:
    """`blank` gives the structure to fill."""
    with _opened(path) as (header, file):
        arrays = upgraded_arrays(dict(file), header["format"])
        parts = {name.split(".")[1] for name in arrays if "." in name}
        blank = blank._replace(
            tally=blank.tally if "tally" in parts else None,
            warm=blank.warm if "warm" in parts else None,
            waiting=blank.running if "waiting" in parts else None,
        )
        snapshot = jax.tree.map_with_path(lambda name, _: arrays[jax.tree_util.keystr(name)], blank)
    chains = sharing(snapshot.chains, snapshot.chains.shared)
    waiting = snapshot.waiting and snapshot.waiting._replace(done=int(snapshot.waiting.done))
    return snapshot._replace(done=int(snapshot.done), chains=chains, waiting=waiting)


@contextmanager
def _opened(path: Path) -> Iterator[tuple[dict[str, Any], Any]]:
    """The header and the arrays."""
    try:
        with np.load(path, allow_pickle=False) as file:
            header = json.loads(str(file["header"]))
            if header["format"] > FORMAT:
                raise InputError(
                    f"{path} has format {header['format']}, from a newer sdenet_jax. "
                    "Upgrade to resume it."
                )
            yield header, file
    except InputError:
        raise
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path} is damaged, or is not a checkpoint. Restore it, or {_START_AFRESH}"
        ) from error


def check_identity(path: Path, stored: dict[str, Any], identity: dict[str, Any]) -> None:
    for name, keyword in own.KEYWORDS.items():
        if stored.get(name) != identity.get(name):
            remedy = f"Give `{keyword}` as it was then" if name in stored else f"Omit `{keyword}`"
            raise InputError(
                f"{path} is from a run with other {name}. {remedy}, or {_START_AFRESH}"
            )
    for name, before in stored.items():
        if identity[name] != before:
            is_digest = name in ("data", "prior knowledge")
            what = f"other {name}" if is_digest else f"--{name} {before}, not {identity[name]}"
            remedy = "Give the same files and options" if is_digest else "Leave that option out"
            raise InputError(f"{path} is from a run with {what}. {remedy}, or {_START_AFRESH}")
