"""Checkpoints: a snapshot of a run, with enough about its data and settings to refuse others."""

import hashlib
import json
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from sdenet_jax.data.series import TimeSeries
from sdenet_jax.errors import InputError
from sdenet_jax.inference.chunk import Chain, CommonRecord, Errors, Record
from sdenet_jax.inference.sampling import Snapshot
from sdenet_jax.inference.settings import Settings
from sdenet_jax.inference.tally import Tally
from sdenet_jax.results.atomic import replacing

FILE_NAME = "checkpoint.npz"
FORMAT = 3

_BLANK: Any = 0
_FREE_TO_CHANGE = ("max_seconds", "fdr")
_START_AFRESH = "Leave out --resume to start afresh, or choose another --out."


def identify(series: TimeSeries, link_prior: NDArray, settings: Settings) -> dict[str, Any]:
    """What must be the same for a run to go on from a checkpoint."""
    data = hashlib.sha256(repr((series.nodes, series.inputs, series.held, series.log)).encode())
    for experiment in series.experiments:
        data.update(repr((len(experiment.times), experiment.clamped)).encode())
        for values in (experiment.times, experiment.values, experiment.inputs):
            data.update(_canonical(values))
    keywords = {k: v for k, v in settings.as_keywords().items() if k not in _FREE_TO_CHANGE}
    prior = hashlib.sha256(_canonical(link_prior))
    digests = {"data": data.hexdigest(), "prior knowledge": prior.hexdigest()}
    return {**digests, **keywords, "robust": settings.model.robust}


def began_robust(path: Path) -> bool:
    """False if the run began in format 1 or 2. It has to go on under the model that it had."""
    with _opened(path) as (header, _):
        return header["identity"].get("robust", False)


def _canonical(values: NDArray) -> bytes:
    return np.where(np.isnan(values), np.nan, values).tobytes()


def save(path: Path, snapshot: Snapshot, identity: dict[str, Any]) -> None:
    header = json.dumps({"format": FORMAT, "identity": identity})
    leaves = jax.tree.leaves_with_path(snapshot)
    arrays = {jax.tree_util.keystr(name): np.asarray(leaf) for name, leaf in leaves}
    with replacing(path) as temporary, temporary.open("wb") as file:
        np.savez(file, header=np.array(header), **arrays)  # pyright: ignore[reportArgumentType]


def load(path: Path, chains: Chain, identity: dict[str, Any]) -> Snapshot:
    """`chains` gives the structure to fill."""
    with _opened(path) as (header, file):
        _check_identity(path, header["identity"], identity)
        tally = _blank_tally(chains) if ".tally.thinning" in file else None
        snapshot = jax.tree.map_with_path(
            lambda name, _: file[jax.tree_util.keystr(name)], Snapshot(0, chains, _BLANK, tally)
        )
    snapshot = snapshot._replace(done=int(snapshot.done))
    return _from_format_1(snapshot) if header["format"] == 1 else snapshot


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
        raise InputError(f"{path} is damaged, or is not a checkpoint. {_START_AFRESH}") from error


def _blank_tally(chains: Chain) -> Tally:
    """With a placeholder for each array that a tally of these chains has."""

    def blank(kind: Any, **parts: Any) -> Any:
        return kind(**dict.fromkeys(kind._fields, _BLANK) | parts)

    common = None if chains.position.causes is None else blank(CommonRecord)
    if chains.position.bursts is None:
        return blank(Tally, draws=blank(Record, common=None, tail=None), evidence=None, errors=None)
    return blank(Tally, draws=blank(Record, common=common), errors=blank(Errors))


def _from_format_1(snapshot: Snapshot) -> Snapshot:
    """Self-links then shared the location of their scales with the links between nodes."""
    position = snapshot.chains.position
    position = position._replace(scale_location=position.scale_location[:, [0, 1, 2, 0]])
    return snapshot._replace(chains=snapshot.chains._replace(position=position))


def _check_identity(path: Path, stored: dict[str, Any], identity: dict[str, Any]) -> None:
    for name, before in stored.items():
        if identity[name] != before:
            is_digest = name in ("data", "prior knowledge")
            what = f"other {name}" if is_digest else f"--{name} {before}, not {identity[name]}"
            raise InputError(f"{path} is from a run with {what}. {_START_AFRESH}")
