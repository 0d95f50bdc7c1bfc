"""Compiled programs on disk. Whatever goes wrong here only costs the time to compile."""

import functools
import hashlib
import os
import pickle
import stat
import sys
from contextlib import suppress
from pathlib import Path

import jax
import numpy as np
import platformdirs
from jax.experimental import serialize_executable

from sdenet_jax.runtime.atomic import replacing
from sdenet_jax.runtime.jax_cache import chosen_folder

MOST_BYTES = 500_000_000
"""Room for some sixty shapes of data."""
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_USER = None if sys.platform == "win32" else os.geteuid()


def folder() -> Path | None:
    """It follows JAX's settings for JAX's own cache, but is on by default."""
    if not jax.config.values["jax_enable_compilation_cache"]:
        return None
    root = chosen_folder()
    if not root or "://" in root:
        root = platformdirs.user_cache_dir("sdenet_jax")
    return Path(root, f"sdenet-programs-{_USER or 0}")


def load(key: str, arguments: tuple) -> jax.stages.Compiled | None:
    if (place := folder()) is None:
        return None
    with suppress(Exception), open(place / key, "rb") as file:
        # Loading a program runs its code, so nobody else may have been able to write it.
        if not (_is_private(place.stat()) and _is_private(os.fstat(file.fileno()))):
            return None
        checksum, contents = file.read(_CHECKSUM_BYTES), file.read()
        if checksum != _checksum(key, contents):
            return None
        with suppress(OSError):  # A cache that cannot be written is still of use.
            os.utime(place / key)
        _load_lapack()
        program, results, used = pickle.loads(contents)
        return serialize_executable.deserialize_and_load(
            program,
            jax.tree.structure((arguments, {})),
            jax.tree.structure(results),
            execution_devices=[device for device in jax.devices() if device.id in used],
        )
    return None


def save(key: str, compiled: jax.stages.Compiled) -> None:
    if (place := folder()) is None:
        return
    with suppress(Exception):
        place.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not _is_private(place.stat()):
            return
        program, _, structure = serialize_executable.serialize(compiled)
        # A module can be pickled, but its tree structure does not survive that.
        results = structure.unflatten(range(structure.num_leaves))
        used = {device.id for device in jax.tree.leaves(compiled.output_shardings)[0].device_set}
        contents = pickle.dumps((program, results, used))
        with replacing(place / key) as scratch:
            scratch.touch(0o600)
            scratch.write_bytes(_checksum(key, contents) + contents)
        _drop_least_used(place)


def _is_private(status: os.stat_result) -> bool:
    is_shared = status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    return _USER is None or (status.st_uid == _USER and not is_shared)


def _checksum(key: str, contents: bytes) -> bytes:
    return hashlib.sha256(key.encode() + contents).digest()


def _drop_least_used(place: Path) -> None:
    files, total = {path: path.stat() for path in place.iterdir()}, 0
    for path in sorted(files, key=lambda path: -files[path].st_mtime_ns):
        total += files[path].st_size
        if total > MOST_BYTES:
            path.unlink(missing_ok=True)


@functools.cache
def _load_lapack() -> None:
    """JAX does so when it lowers a factorisation. Without it, a loaded program would crash."""
    jax.jit(lambda matrix: jax.lax.linalg.cholesky(matrix, symmetrize_input=False)).lower(
        np.eye(2, dtype=np.float32)
    )
